"""A loss written in cvxpy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from convexgraph.arguments import one_of
from convexgraph.compiler.calling import Function, Written, called, checked_cost, stated
from convexgraph.compiler.compile import compiled
from convexgraph.compiler.evaluation import evaluate
from convexgraph.compiler.refitting import is_dropped
from convexgraph.compiler.statement import Statement, fingerprint
from convexgraph.data.observations import Observations
from convexgraph.errors import NoMinimumError
from convexgraph.loss_functions.flat import Flat
from convexgraph.losses.frobenius import FrobeniusSample
from convexgraph.numerics.linalg import Array, off, outer
from convexgraph.solvers import driver
from convexgraph.solvers.problem import Problem
from convexgraph.solvers.value import penalty_value
from convexgraph.splits.absolute_values import AbsoluteValues
from convexgraph.splits.base import Conic
from convexgraph.terms.covariance import CovarianceSample, CovarianceScoring
from convexgraph.terms.covariance_loss import CovarianceLoss
from convexgraph.terms.gaussian_sample import GaussianSample
from convexgraph.terms.scoring import Score, Scoring
from convexgraph.terms.term import Formula

if TYPE_CHECKING:
    import cvxpy as cp

KINDS = ("precision", "covariance", "interaction")
SCORE_TOLERANCE = 1e-7  # For a score that takes a minimisation over the loss's own variables.
PROBE_TOLERANCE = 1e-6  # For the trial fit that tells what kind of matrix the loss estimates.
PROBE_ITERATIONS = 1000
PROBE_LASSO = 1e-3  # Its strength, against the loss's gradient. It picks among equal minima.
NO_EDGE = 0.01  # The largest correlation that counts as none in that fit.


class CustomLoss(CovarianceLoss):
    """The loss fn(Θ, S), for any convex function written in cvxpy.

    Θ is symmetric, and is definite only if `fn` says so. The loss's size, which scales `tol`, is
    |fn(2D, S) − fn(D, S)|, or p where that is zero. D is the diagonal of S, inverted unless `kind`
    is "covariance".

    Parameters
    ----------
    fn : callable
        Takes the p×p cvxpy matrix Θ and the NumPy matrix S, and returns what a `Custom`'s
        function does. Cross-validation scores its expression on the held-out S.
    X, standardize, covariance, n_samples, missing, correlation, by, class_weights
        As for `Gaussian`.
    kind : {"precision", "covariance", "interaction"}
        What Θ estimates, which decides how its edges are reported.
    """

    def __init__(
        self,
        fn: Callable[[Any, Array], Any],
        X: Any = None,
        standardize: bool = False,
        *,
        kind: str = "precision",
        covariance: Any = None,
        n_samples: int | None = None,
        missing: str = "error",
        correlation: str = "pearson",
        by: Any = None,
        class_weights: str = "size",
    ) -> None:
        self._function = Function(fn, "CustomLoss", "the cvxpy matrix theta and the covariance S")
        self.kind = one_of(kind, KINDS, "kind")
        super().__init__(
            X,
            standardize,
            covariance=covariance,
            n_samples=n_samples,
            missing=missing,
            correlation=correlation,
            by=by,
            class_weights=class_weights,
        )

    @property
    def fn(self) -> Callable[..., Any]:
        """The function."""
        return self._function.fn

    def _new_sample(self, **known: Any) -> CustomSample:
        return CustomSample(**known, function=self._function, estimates=self.kind)


@dataclass(frozen=True, eq=False, kw_only=True)
class CustomSample(CovarianceSample):
    """S, and the user's function of it, which is compiled on first use."""

    function: Function
    estimates: str

    @property
    def kind(self) -> str:
        return self.estimates

    @property
    def title(self) -> str:
        return f"CustomLoss({self.function.name})"

    def _written(self, S: Array, theta: cp.Expression) -> Written:
        result = called(lambda theta: self.function.fn(theta, S.copy()), theta, self.title)
        cost, constraints = checked_cost(result, self.title)
        if any(map(is_dropped, constraints)):
            raise ValueError(
                f"{self.title} has a constraint marked with drop_in_refit, but a refit minimises "
                "the whole loss. Move that constraint to a cg.Constraint."
            )
        return cost, constraints

    def statement(self, S: Array) -> Statement:
        return Statement(partial(self._written, S), S.shape, self.title)

    @cached_property
    def loss_function(self) -> Flat:
        statement = self.statement(self.covariance)
        variances = self.covariance.diagonal()
        diagonal = variances if self.kind == "covariance" else 1 / variances
        rise = abs(_cost(statement, np.diag(2 * diagonal)) - _cost(statement, np.diag(diagonal)))
        loss = Flat(diagonal, rise if 0 < rise < np.inf else float(self.p))
        loss.splits = [split.at((1.0,)) for split in compiled(statement, loss, is_loss=True)]
        for split in loss.splits:
            split.source = self.title
        return loss

    def fresh(self) -> Self:
        return replace(self)

    def stated(self, theta: cp.Expression) -> Conic:
        return stated(self._written(self.covariance, theta), self.title)

    def formula(self) -> Formula:
        return Formula(f"{self.function.name}(Θ, S)", rf"{self.function.latex}(\Theta, S)")

    def require_resampling(self) -> None:
        if not self.depends_on_covariance:
            raise ValueError(
                f"{self.title} does not depend on S, so it would be the same on any rows, and "
                "cannot be resampled. Write it in terms of S, and not of data from outside the "
                "function: for centred rows X, ‖XΘ‖²/n is cp.sum_squares(sqrtm(S) @ theta)."
            )

    @cached_property
    def depends_on_covariance(self) -> bool:
        """Tell whether the function says something else when every entry of S changes."""
        S = self.covariance
        change = np.random.default_rng(0).uniform(0.1, 0.5, self.p) * np.sqrt(S.diagonal())
        statements = (self.statement(each) for each in (S, S + outer(change)))
        first, second = ([fingerprint(piece) for piece in each.pieces] for each in statements)
        return first != second

    def scoring(self) -> CustomScoring:
        return CustomScoring(self)


class CustomScoring(CovarianceScoring[CustomSample]):
    """The user's function at a held-out S. Structures are compared under a built-in loss."""

    def held_out_loss(self, training: CustomSample, held_out: Observations) -> Score:
        """A fit seldom meets the constraints on another S, so only own variables bring them in."""
        S = training.held_out_covariance(held_out)
        statement = training.statement(S)
        if statement.variables:
            loss = replace(training, covariance=S).loss_function
            return lambda theta: penalty_value(Problem(loss, loss.splits), theta, SCORE_TOLERANCE)

        start = training.loss_function.start()
        probe = start + start.diagonal().min() / (2 * training.p)  # It is definite, and has edges.
        same_cost = _cost(statement, probe) == _cost(training.statement(training.covariance), probe)
        if same_cost and not np.allclose(S, training.covariance):
            raise ValueError(
                f"{training.title} has no S outside its constraints, so held-out rows cannot score "
                "it. Use criterion='stars'."
            )
        return partial(_cost, statement)

    def deviance(self, theta: Array) -> float:
        raise ValueError(
            f"{self.sample.title} is not known to be a likelihood, so it has no BIC. Use "
            "criterion='cv'."
        )

    def likelihood(self) -> Scoring:
        sample = self.sample
        if not _estimates_the_graph_of_covariance(sample):
            raise ValueError(
                f"criterion='structure' scores a graph by how well it explains S. {sample.title} "
                "estimates something else: for independent variables, its minimum is not a "
                "positive diagonal matrix. Use criterion='cv' or 'stars'."
            )
        shared = {field.name: getattr(sample, field.name) for field in fields(CovarianceSample)}
        built_in = FrobeniusSample if sample.kind == "covariance" else GaussianSample
        return built_in(**shared).scoring()


def _estimates_the_graph_of_covariance(sample: CustomSample) -> bool:
    """Fit the loss to uncorrelated variables, where a graph of S has no edge.

    A loss for the difference from another sample, or one that reads other data, fails this.
    """
    if not sample.depends_on_covariance:
        return False
    try:
        loss = replace(sample, covariance=np.diag(sample.variances)).loss_function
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


def _cost(statement: Statement, theta: Array) -> float:
    """Return the cost with the own variables at zero, or infinity outside its domain."""
    values = {key: np.zeros(variable.shape) for key, variable in statement.variables.items()}
    try:
        cost = float(evaluate(statement.cost, values | statement.at(theta)).real)
    except (ValueError, np.linalg.LinAlgError):
        return np.inf
    return cost if np.isfinite(cost) else np.inf
