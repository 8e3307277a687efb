"""How the fits of a user's loss are scored."""

from __future__ import annotations

from dataclasses import fields, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from convexgraph.compiler.compile import compiled
from convexgraph.compiler.statement import Statement
from convexgraph.data.observations import Observations
from convexgraph.errors import NoMinimumError, listing
from convexgraph.loss_functions.flat import Flat
from convexgraph.losses.custom_checks import depends_on_covariance
from convexgraph.losses.frobenius import FrobeniusSample
from convexgraph.numerics.linalg import Array, off, outer
from convexgraph.solvers import driver
from convexgraph.solvers.problem import Problem
from convexgraph.solvers.value import penalty_value
from convexgraph.splits.absolute_values import AbsoluteValues
from convexgraph.splits.base import Parts
from convexgraph.splits.composite.whole_loss import WholeLoss
from convexgraph.terms.covariance import CovarianceSample, CovarianceScoring
from convexgraph.terms.gaussian_sample import GaussianSample
from convexgraph.terms.scoring import Score, Scoring

if TYPE_CHECKING:
    from convexgraph.losses.custom_sample import CustomSample
    from convexgraph.results.base import BaseFit

SCORE_TOLERANCE = 1e-7  # For a score that takes a minimisation over the loss's own variables.
PROBE_TOLERANCE = 1e-6  # For the trial fit that tells what kind of matrix the loss estimates.
PROBE_ITERATIONS = 1000
PROBE_LASSO = 1e-3  # Its strength, against the loss's gradient. It picks among equal minima.
NO_EDGE = 0.01  # The largest correlation that counts as none in that fit.


class Estimate(NamedTuple):
    """A fit's Θ and own variables, and its loss, which holds the strengths that it had."""

    theta: Array
    parts: Parts
    sample: CustomSample

    def cost(self, statement: Statement) -> float:
        """Return a statement's cost at this Θ and these own variables."""
        names = statement.names.items()
        own = {key: self.parts[name] for key, name in names if name in self.parts}
        return statement.cost_at(self.theta, own)


class CustomScoring(CovarianceScoring["CustomSample"]):
    """The user's function on held-out data, and as a deviance if it is a likelihood."""

    def estimate(self, fit: BaseFit) -> Estimate:
        return Estimate(fit.matrix, fit.parts, fit._details.sample)  # type: ignore[arg-type]

    def held_out_notes(self) -> tuple[str, ...]:
        sample = self.sample
        least = sample.strengths.least_values()
        free = [name for name, value in sample.strengths.values.items() if value != least[name]]
        if sample.is_likelihood or not free:
            return ()
        return (
            f"Losses with different values of {listing(free)} cannot be compared, so every "
            f"candidate is scored at the least: {listing(least[name] for name in free)}.",
        )

    def held_out_loss(self, training: CustomSample, held_out: Observations) -> Score:
        """Score all the candidates by one function, unless they are likelihoods, which compare."""
        arguments = training.arguments(held_out)

        @cache
        def score_at(strengths: tuple[tuple[str, float], ...]) -> Score:
            statement = training.statement_of(arguments._replace(strengths=dict(strengths)))
            return _score_by(statement, training, len(held_out))

        common = score_at(tuple(training.strengths.least_values().items()))
        if not training.is_likelihood:
            return common
        return lambda fit: score_at(tuple(fit.sample.strengths.values.items()))(fit)

    def deviance(self, fit: Estimate) -> float:
        if not self.sample.is_likelihood:
            raise ValueError(
                f"{self.sample.title} is not known to be a likelihood, so it has no BIC. Use "
                "criterion='cv', or pass likelihood=True if it is one."
            )
        return self._deviance_per_unit * self.n * fit.cost(fit.sample.statement)

    @cached_property
    def _deviance_per_unit(self) -> float:
        """A pseudo-likelihood counts each pair twice, which supplies the deviance's factor 2."""
        whole = self.sample.loss_function.splits[0]
        return 1.0 if isinstance(whole, WholeLoss) and whole.counts_pairs_twice() else 2.0

    def signals(self, fit: Estimate, j: Array, k: Array) -> Array:
        """An edge is two entries of Θ, and so raises the loss by θ² times the curvature of one."""
        whole = fit.sample.loss_function.splits[0]
        curvature = (
            whole.edge_curvature(fit.theta, fit.parts) if isinstance(whole, WholeLoss) else None
        )
        if curvature is None:  # Nothing tells a weak edge from a strong one, so all are kept.
            return np.full(len(j), np.inf)
        return self._deviance_per_unit * (curvature * fit.theta**2)[j, k]

    def likelihood(self) -> Scoring:
        sample = self.sample
        if sample.is_likelihood:
            return self
        if sample.takes_rows:
            raise ValueError(
                f"criterion='structure' compares likelihoods, and {sample.title} is not known to "
                "be one. Pass likelihood=True if it is, or use criterion='cv' or 'stars'."
            )
        if not _estimates_the_graph_of_covariance(sample):
            raise ValueError(
                f"criterion='structure' scores a graph by how well it explains S. {sample.title} "
                "estimates something else: for independent variables, its minimum is not a "
                "positive diagonal matrix. Use criterion='cv' or 'stars'."
            )
        shared = {field.name: getattr(sample, field.name) for field in fields(CovarianceSample)}
        built_in = FrobeniusSample if sample.kind == "covariance" else GaussianSample
        return built_in(**shared).scoring()


def _score_by(statement: Statement, training: CustomSample, rows: int) -> Score:
    """Return the score that a statement on `rows` held-out rows gives.

    A fit seldom meets the constraints on other data, so only own variables bring them in.
    """
    units = training.loss_function
    if statement.variables and not _has_only_parameters(statement, training, rows):
        splits = compiled(statement, units, is_loss=True)
        splits = [split.at(() if split.constraint else (1.0,)) for split in splits]
        return lambda fit: penalty_value(Problem(units, splits), fit.theta, SCORE_TOLERANCE)

    start = units.start()
    probe = start + start.diagonal().min() / (2 * training.p)  # It is definite, and has edges.
    at_least = training.arguments()._replace(strengths=training.strengths.least_values())
    if statement.constraints and (
        statement.cost_at(probe) == training.statement_of(at_least).cost_at(probe)
    ):
        data = "rows" if training.takes_rows else "S"
        raise ValueError(
            f"{training.title} has no {data} outside its constraints, so held-out rows cannot "
            "score it. Use criterion='stars'."
        )
    return lambda fit: fit.cost(statement)


def _has_only_parameters(statement: Statement, training: CustomSample, rows: int) -> bool:
    """Tell whether the own variables are parameters such as intercepts, which carry over.

    The other kind, such as a slack for each row, must be found anew for the held-out data.
    """
    if not training.takes_rows:
        return False
    constrained = {v.id for constraint in statement.constraints for v in constraint.variables()}
    shapes = [variable.shape for variable in statement.variables.values()]
    if rows == len(training.observations or ()) and any(rows in shape for shape in shapes):
        return False
    in_training = [variable.shape for variable in training.statement.variables.values()]
    return shapes == in_training and constrained.isdisjoint(statement.variables)


def _estimates_the_graph_of_covariance(sample: CustomSample) -> bool:
    """Fit the loss to uncorrelated variables, where a graph of S has no edge.

    A loss for the difference from another sample, or one that reads other data, fails this.
    """
    if not depends_on_covariance(sample):
        return False
    strengths = sample.strengths._with(**sample.strengths.least_values())
    try:
        apart = replace(sample, covariance=np.diag(sample.variances), strengths=strengths)
        loss = apart.loss_function
        lasso = AbsoluteValues(off(np.ones(loss.shape)), np.zeros(sample.p))
        problem = Problem(loss, [*loss.splits, lasso.at((PROBE_LASSO * _least_unit(loss),))])
        theta = driver.solve(problem, "auto", PROBE_TOLERANCE, PROBE_ITERATIONS).best.matrix
    except (NoMinimumError, ValueError):
        return False
    if not (theta.diagonal() > NO_EDGE * loss.diagonal).all():
        return False
    return bool((np.abs(off(theta)) <= NO_EDGE * outer(np.sqrt(theta.diagonal()))).all())


def _least_unit(loss: Flat) -> float:
    """Return the size of the loss's gradient in the entry where it is smallest."""
    return float(loss.size / len(loss.diagonal) / loss.diagonal.max())
