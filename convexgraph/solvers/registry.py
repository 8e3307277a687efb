"""Every solver, which problems it accepts, and what `auto` picks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from convexgraph.arguments import one_of
from convexgraph.loss_functions.base import Likelihood, LossFunction, OfCovariance, Smooth
from convexgraph.loss_functions.flat import Flat
from convexgraph.loss_functions.log_det import LogDet
from convexgraph.numerics.memory import SURELY_FITS, memory_limit, require_memory
from convexgraph.solvers.conic import solver as conic
from convexgraph.solvers.fast import (
    admm,
    centred,
    fusion_newton,
    glasso,
    gradient,
    interior_point,
    programs,
    simplex,
    subspace_newton,
)
from convexgraph.solvers.papers import cbcd, hub_admm, la_admm, primal_glasso
from convexgraph.solvers.problem import Problem, Steps, Task
from convexgraph.splits.absolute_values import AbsoluteValues
from convexgraph.splits.base import Direct, Linear, Proximal, Split
from convexgraph.splits.capabilities import Boxed
from convexgraph.splits.composite.smooth import is_smooth
from convexgraph.splits.composite.split import Composite
from convexgraph.splits.composite.whole_loss import WholeLoss
from convexgraph.splits.fusion import Fusion
from convexgraph.splits.hub import HubNorm
from convexgraph.splits.restriction import Restriction
from convexgraph.splits.tree import TreeNorms

F = TypeVar("F", bound=LossFunction)
S = TypeVar("S", bound=Split)

STACK_PATIENCE = 90  # Steps. On a stack, a dual step costs a third of one of ADMM's.
SIMPLEX_ROWS = 100_000  # With more rows, the matrix that is written out takes gigabytes.
NESTED_SHARE = 10  # Where each of ADMM's iterations holds a loop, it gets a tenth as many.


@dataclass(frozen=True)
class Solver(Generic[F, S]):
    """An algorithm, and the kinds of loss function and split that its steps are typed for."""

    name: str
    purpose: str
    loss: type[F]
    split: type[S]
    steps: Callable[[Task[F, S]], Steps]
    suits: Callable[[LossFunction], bool] = lambda loss: True  # A further condition on the loss.
    only: Callable[[Split], bool] = lambda split: True  # A further condition on each split.
    together: Callable[[Sequence[Split]], bool] = lambda splits: True
    is_first_choice: Callable[[Sequence[Split]], bool] = lambda splits: True  # Or only a rescuer.
    max_iter: int = 20_000
    first_check: int = 100  # Iterations before a certificate is due whatever the residual.
    patience: int = 0  # The iterations that `auto` would rather spend on ADMM.
    matrices: int = 45  # Peak memory, in copies of each split's variables.
    traced: bool = False  # Whether, when asked for by name, it certifies each early step.
    options: tuple[str, ...] = ()
    is_conic: bool = False

    def refusal(self, problem: Problem) -> str | None:
        """Say why this solver does not accept the problem."""
        if self.is_conic:
            return conic.refusal(problem, "clarabel" if self.name == "clarabel" else "scs")
        if not (isinstance(problem.loss, self.loss) and self.suits(problem.loss)):
            return f"it solves {self.purpose}, and the loss is {problem.loss.title}"
        for split in problem.splits:
            if not (isinstance(split, self.split) and self.only(split)):
                return f"it solves {self.purpose}, and the model has {split.source or 'no penalty'}"
        return None if self.together(problem.splits) else f"it solves {self.purpose} only"

    def default_limit(self, problem: Problem) -> int:
        """Return the most iterations to take."""
        nested = problem.loss.iterative and self.name.endswith("admm")
        return self.max_iter // NESTED_SHARE if nested else self.max_iter

    def patience_with(self, problem: Problem) -> int:
        """Return the steps after which "auto" would rather turn to ADMM."""
        on_stack = len(problem.loss.shape) > 2 and self.name == "dual_gradient"
        return STACK_PATIENCE if on_stack else self.patience

    def require_memory(self, problem: Problem) -> None:
        """Refuse a problem that would not fit."""
        numbers = self.matrices * problem.numbers
        if 8 * numbers > SURELY_FITS:
            remedy = "Keep fewer variables, or use a Lasso alone, which needs the least."
            require_memory(numbers, f"Solver {self.name!r} on {problem.p:,} variables", remedy)

    def fits_in_memory(self, problem: Problem) -> bool:
        return 8.0 * self.matrices * problem.numbers <= memory_limit()


def _alone(splits: Sequence[Split]) -> bool:
    return len(splits) == 1 and splits[0].member is None


def _zeros_at_most(split: Split) -> bool:
    """A restriction is a box only where it neither ties entries nor zeroes the diagonal."""
    return not isinstance(split, Restriction) or split.free_diagonal


def _has_kinks(splits: Sequence[Split]) -> bool:
    """A smooth loss is better left to the methods that can start from an earlier fit."""
    return not (isinstance(splits[0], WholeLoss) and is_smooth(splits[0].stack))


def _is_small(splits: Sequence[Split]) -> bool:
    rows = sum(len(split.stack.offset) for split in splits if isinstance(split, Composite))
    return rows <= SIMPLEX_ROWS


def _tag_lasso(splits: Sequence[Split]) -> bool:
    return len(splits) <= 2 and sum(isinstance(split, TreeNorms) for split in splits) == 1


RESCUERS = ("interior_point", "simplex", "admm")
CONIC = {"cvxpy": ("clarabel", "scs"), "scs": ("scs",), "clarabel": ("clarabel",)}
_LASSO = "Gaussian + Lasso, with or without KnownZeros"
_CLUSTERS = "Gaussian + Clusterpath"

# `auto` takes the first of these that accepts the problem.
_FASTEST: list[Solver] = [
    Solver[Likelihood, Restriction](
        "subspace_newton",
        "the Gaussian likelihood under a fixed structure",
        Likelihood,
        Restriction,
        subspace_newton.steps,
        together=_alone,
        max_iter=300,
        patience=300,
        matrices=20,
    ),
    Solver[LogDet, Boxed](
        "glasso",
        _LASSO,
        LogDet,
        Boxed,
        glasso.steps,
        only=_zeros_at_most,
        max_iter=2000,
        patience=1000,
        matrices=7,
        traced=True,
    ),
    Solver[LogDet, Fusion](
        "fusion_newton",
        _CLUSTERS,
        LogDet,
        Fusion,
        fusion_newton.steps,
        together=_alone,
        max_iter=300,
        patience=150,
        matrices=14,
    ),
    Solver[OfCovariance, Linear](
        "dual_gradient",
        "a Gaussian or Frobenius loss + penalties on linear maps of Θ",
        OfCovariance,
        Linear,
        gradient.dual_steps,
        patience=200,
        matrices=24,
    ),
    Solver[Smooth, Direct](
        "primal_gradient",
        "Ising + one penalty that has a prox",
        Smooth,
        Direct,
        gradient.primal_steps,
        suits=lambda loss: loss.iterative,
        together=_alone,
        patience=5000,
        matrices=20,
    ),
    Solver[Flat, Proximal](
        "centred_gradient",
        "a smooth CustomLoss + penalties on Θ's entries or groups of them",
        Flat,
        Proximal,
        centred.steps,
        together=centred.accepts,
        first_check=1000,
        patience=1500,
        matrices=20,
    ),
    Solver[Flat, Proximal](
        "interior_point",
        "a CustomLoss and penalties that are smooth, or linear in pieces",
        Flat,
        Proximal,
        interior_point.steps,
        only=programs.is_linear_or_smooth,
        is_first_choice=_has_kinks,
        max_iter=200,
        matrices=30,
    ),
    Solver[Flat, Proximal](
        "simplex",
        "a CustomLoss and penalties that form a linear program",
        Flat,
        Proximal,
        simplex.steps,
        only=programs.is_linear,
        together=_is_small,
        is_first_choice=lambda splits: False,
    ),
    Solver[LossFunction, Proximal](
        "admm", "sums of terms that split", LossFunction, Proximal, admm.steps
    ),
    *(
        Solver(
            name,
            "any model",
            LossFunction,
            Split,
            conic.solver(*order),
            max_iter=10**6,
            is_conic=True,
        )
        for name, order in CONIC.items()
    ),
]
_PUBLISHED: list[Solver] = [
    Solver[LogDet, Boxed](
        "primal_glasso",
        _LASSO,
        LogDet,
        Boxed,
        primal_glasso.steps,
        only=_zeros_at_most,
        matrices=9,
        traced=True,
    ),
    Solver[LogDet, Proximal](
        "la_admm",
        "Gaussian + TreeAggregation + Lasso",
        LogDet,
        Proximal,
        la_admm.steps,
        only=lambda split: isinstance(split, TreeNorms | AbsoluteValues),
        together=_tag_lasso,
        options=("schedule",),
    ),
    Solver[LogDet, Fusion](
        "cbcd",
        _CLUSTERS,
        LogDet,
        Fusion,
        cbcd.steps,
        together=_alone,
        max_iter=3000,
        matrices=14,
        traced=True,
    ),
    Solver[LossFunction, HubNorm](
        "hub_admm", "a loss + Hub", LossFunction, HubNorm, hub_admm.steps, together=_alone
    ),
]
SOLVERS = {solver.name: solver for solver in _FASTEST + _PUBLISHED}


def chosen(problem: Problem, name: str) -> Solver:
    """Return the solver of that name, or for "auto" the fastest that accepts the problem."""
    if name == "auto":
        for solver in _FASTEST:
            if solver.refusal(problem) is None and solver.is_first_choice(problem.splits):
                return solver
        name = "cvxpy"  # Its refusal says most.
    one_of(name, ("auto", *SOLVERS), "solver")
    if reason := SOLVERS[name].refusal(problem):
        others = accepting(problem)
        hint = f" These accept it: {', '.join(others)}." if others else ""
        raise ValueError(f"Solver {name!r} does not accept this model: {reason}.{hint}")
    return SOLVERS[name]


def with_rescuers(problem: Problem, first: Solver) -> Iterator[Solver]:
    """Yield a fast solver, and then those that "auto" turns to if it stalls."""
    yield first
    for solver in (SOLVERS[name] for name in RESCUERS if name != first.name):
        if solver.refusal(problem) is None and solver.fits_in_memory(problem):
            yield solver
    if conic_can_rescue(problem) and SOLVERS["clarabel"].fits_in_memory(problem):
        yield SOLVERS["clarabel"]


def conic_can_rescue(problem: Problem) -> bool:
    """Tell whether Clarabel could take over."""
    has_conic = all(split.has_conic or split.written for split in problem.splits)
    return has_conic and SOLVERS["clarabel"].refusal(problem) is None


def accepting(problem: Problem) -> list[str]:
    """Return the names of the solvers that accept the problem, starting with "auto"'s choice."""
    found = [solver for solver in SOLVERS.values() if solver.refusal(problem) is None]
    return [
        each.name for each in sorted(found, key=lambda s: not s.is_first_choice(problem.splits))
    ]


def explain(problem: Problem, is_convex: bool) -> str:
    """Say what "auto" will run, and why. A model that is not convex gives its first problem."""
    terms = " + ".join(dict.fromkeys(s.source for s in problem.splits if s.source)) or "no penalty"
    if problem.opaque:
        reasons = "; ".join(f"{split.source} has {split.reason}" for split in problem.opaque)
        text = f"auto runs 'cvxpy', because {reasons}."
        if refusal := SOLVERS["cvxpy"].refusal(problem):
            return f"{text} But {refusal}."
        return f"{text} The fit will not be certified: its gap is the conic solver's estimate."
    first, *rest = with_rescuers(problem, chosen(problem, "auto"))
    text = f"auto runs {first.name!r}, which solves {first.purpose}. That follows from {terms}."
    if rest:
        text += f" Should it stall, {' and then '.join(repr(s.name) for s in rest)} takes over."
    if not is_convex:
        return (
            f"{text} The model is not convex, so that is the first of a series of reweighted fits. "
            "The last is a stationary point, and is not certified."
        )
    return f"{text} The fit's gap will be a proof."
