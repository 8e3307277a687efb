"""What `select` returns."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from convexgraph.errors import counted
from convexgraph.model import Model
from convexgraph.numerics.linalg import Array
from convexgraph.results.joint import AnyFit
from convexgraph.terms.specification import Params
from convexgraph.tuning.criteria import Criterion

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TITLES = {
    "cv": "cross-validation",
    "bic": "BIC",
    "ebic": "EBIC",
    "stars": "StARS",
    "structure": "the evidence for its structure",
}


class Lines(NamedTuple):
    """How the candidates line up in a picture of their scores."""

    along: str  # The setting on the axis.
    numbers: Array  # Equal for the candidates that differ in that setting alone.


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """What `select` chose, and why.

    Attributes
    ----------
    fit : Fit
        The chosen model's fit on all the data, refitted if `refit` is true. Under
        ``"structure"``, the refit keeps only the edges and hubs that it confirms.
    params : dict
        The chosen settings, named like ``"Lasso.lam"``.
    model : Model
        The model with those settings.
    scores : DataFrame
        A row for each candidate: its settings, `score` (lower is better; for StARS the
        instability), `std_error` under cross-validation, `edges`, `clusters` and `hubs`
        (averaged over the folds, unless all the data was fitted too), `converged` and `chosen`.
    criterion : str
    refit : bool
    frequencies : DataFrame or None
        Under StARS, `source`, `target` and how often the subsamples had that edge.
    notes : tuple of str
        What selection had to do, or warns of.
    """

    fit: AnyFit
    params: Params
    model: Model
    scores: pd.DataFrame
    criterion: str
    refit: bool
    frequencies: pd.DataFrame | None
    notes: tuple[str, ...]
    _lines: Lines
    _criterion: Criterion  # It knows how to finish a bootstrap's fit as the chosen one was.
    _doubts: tuple[str, ...] = ()  # Those of the notes that could overturn the result.
    _repeated: Any = None  # It takes another sample of the loss, and tunes the model on that.

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the scores, and return the Axes."""
        from convexgraph import plots

        return plots.scores(self, ax)

    @property
    def _own_notes(self) -> list[str]:
        return [note for note in self.notes if note not in self.fit.notes]

    def __repr__(self) -> str:
        notes = [f"Note: {note}" for note in self._own_notes]
        return "\n".join([choice_in_words(self), *notes, repr(self.fit)])

    def _repr_html_(self) -> str:
        texts = [choice_in_words(self), *self._own_notes]
        lines = "".join(f"<p>{escape(text)}</p>" for text in texts)
        return f'<div class="tex2jax_ignore">{lines}</div>{self.fit._repr_html_()}'


def choice_in_words(selection: Selection) -> str:
    """Say what was chosen, by what, and among how many."""
    method = TITLES[selection.criterion]
    if selection.refit and selection.criterion != "structure":
        method += " with refit"
    chosen = ", ".join(f"{key} = {value:.4g}" for key, value in selection.params.items())
    return f"Chosen by {method} among {counted(len(selection.scores), 'candidate')}: {chosen}"
