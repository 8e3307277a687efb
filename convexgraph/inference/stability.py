"""How well the order of the centralities survives the loss of rows."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from convexgraph.arguments import one_of, whole_number
from convexgraph.data import resampling
from convexgraph.inference.bootstrap import TASKS, Recipe, recipe_of, solved_again
from convexgraph.model import Model
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.threads import blas_threads
from convexgraph.parallel import in_parallel
from convexgraph.results.graph import edge_list
from convexgraph.results.joint import AnyFit
from convexgraph.results.nodes import centralities
from convexgraph.tuning.selection import Selection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DROPPED = np.linspace(0.05, 0.75, 10)  # The shares of the rows that go.
ENOUGH_CORRELATION = 0.7
ENOUGH_DRAWS = 0.95
TAILS = (0.025, 0.975)
# Where a field's custom calls a coefficient too low to interpret, and where good.
POOR = 0.25
GOOD = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """What `stability` returns.

    Attributes
    ----------
    coefficients : Series
        For `degree`, `strength` and `expected_influence`: the largest share of the rows that can go
        while 95% of the draws still correlate 0.7 with the full sample. It is at most 0.75. By
        custom, an order is not interpreted below 0.25, and is good from 0.5.
    table : DataFrame
        A row for each `centrality` and share `dropped`: the mean `correlation`, the central 95% of
        the draws from `lower` to `upper`, and the share of them that `passed` 0.7.
    draws : int
    retuned : bool
        Whether each draw chose its strengths anew.
    """

    coefficients: pd.Series
    table: pd.DataFrame
    draws: int
    retuned: bool

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each centrality's correlation against the share of rows, and return the Axes."""
        from convexgraph import plots

        return plots.stability(self, ax)

    def __repr__(self) -> str:
        lines = [f"Stability over {self.draws:,} draws: the share of the rows that can go"]
        for name, share in self.coefficients.items():
            verdict = (
                "good" if share >= GOOD else "fair" if share >= POOR else "too low to interpret"
            )
            lines.append(f"  {name}: {share:.2f} ({verdict})")
        return "\n".join(lines)


def stability(
    model: Model | Selection,
    draws: int = 500,
    n_jobs: int | None = None,
    random_state: Any = 0,
    *,
    retune: bool | None = None,
) -> Stability:
    """Drop more and more of the rows, and see how well each centrality keeps its order.

    Ten shares of the rows go, from 5% to 75%. Each draw fits the model to the rest, and correlates
    the variables' centralities with those of the full sample. Of a `Data`, whole subjects or
    stretches of time go. A draw without a fit, or with an empty graph, has the correlation 0.

    Parameters
    ----------
    model : Model or Selection
    draws : int
        The number of draws, for all the shares together.
    n_jobs : int, optional
        As in joblib, whose `parallel_config` applies. The result does not depend on it.
    random_state : int or Generator
        Seeds the draws.
    retune : bool, optional
        Whether each draw repeats a selection's tuning. By default it does where that is quick: for
        one free strength, chosen by ``"bic"``, ``"ebic"`` or ``"structure"``.

    Returns
    -------
    Stability
        The `coefficients`, the `table` behind them, and a `plot`.

    Examples
    --------
    >>> import convexgraph as cg
    >>> X = cg.simulate.hub_design("A", 15, 2, random_state=0).sample(2000, random_state=0)
    >>> result = cg.stability(cg.Gaussian(X, standardize=True) + cg.Lasso(0.05), draws=100)
    >>> float(result.coefficients["strength"])
    0.75
    """
    each = whole_number(draws, "draws", len(DROPPED)) // len(DROPPED)
    recipe, fit = recipe_of(model, "stability")
    selection = model if isinstance(model, Selection) else None
    if one_of(retune, (None, False, True), "retune") and selection is None:
        raise ValueError("retune=True repeats a selection. Pass what select returns.")
    if retune is None and selection is not None:
        retune = len(selection.params) == 1 and selection._criterion.scores_all_rows
    if not retune:
        selection = None

    shares = np.repeat(DROPPED, each)
    seeds = np.random.default_rng(random_state).integers(2**63, size=len(shares))
    batches = np.array_split(np.arange(len(shares)), min(TASKS, len(shares)))
    full = _centralities(fit)
    tasks = [(recipe, selection, full, shares[own], seeds[own]) for own in batches]
    found = np.vstack(list(in_parallel(_batch, tasks, n_jobs, "stability")))
    correlations = found.T.reshape(len(full), len(DROPPED), each)

    passed = (correlations > ENOUGH_CORRELATION).mean(axis=2)
    lower, upper = np.quantile(correlations, TAILS, axis=2)
    columns = {"correlation": correlations.mean(axis=2), "lower": lower, "upper": upper}
    table = pd.DataFrame(
        {name: values.ravel() for name, values in (columns | {"passed": passed}).items()},
        pd.MultiIndex.from_product([list(full), DROPPED], names=["centrality", "dropped"]),
    )
    largest = np.where(passed >= ENOUGH_DRAWS, DROPPED, 0.0).max(axis=1)
    coefficients = pd.Series(largest, list(full), name="coefficient")
    return Stability(coefficients, table.reset_index(), len(shares), bool(retune))


def _centralities(fit: AnyFit) -> dict[str, Array]:
    """Return each centrality of every variable. Several classes lie end to end."""
    each = [centralities(edge_list(own), len(own.names)) for own in fit._members]
    return {name: np.ravel([own[name] for own in each]) for name in each[0]}


def _batch(
    recipe: Recipe, selection: Selection | None, full: dict[str, Array], shares: Array, seeds: Array
) -> Array:
    """Return a row of correlations for each draw."""
    observations = recipe.spec.sample.observations
    assert observations is not None
    found = np.zeros((len(shares), len(full)))
    with blas_threads(recipe.spec.sample.p), warnings.catch_warnings(action="ignore"):
        for row, share, seed in zip(found, shares, seeds):
            rest = observations[
                resampling.part(observations, 1 - share, np.random.default_rng(seed))
            ]
            try:
                if selection is None:
                    fit = solved_again(recipe, rest)
                else:
                    fit = selection._repeated(recipe.spec.sample.on(rest)).fit
            except ValueError:  # So few rows have no estimate.
                continue
            row[:] = [_correlation(own, full[name]) for name, own in _centralities(fit).items()]
    return found


def _correlation(first: Array, second: Array) -> float:
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) and np.ptp(second) else 0.0
