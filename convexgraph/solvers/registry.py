"""Every solver, which problems it accepts, and what `auto` picks."""

from collections.abc import Callable
from dataclasses import dataclass

from convexgraph.compiler.opaque import Opaque
from convexgraph.data.tables import one_of
from convexgraph.losses import Frobenius, Gaussian, Ising
from convexgraph.numerics.runtime import require_memory
from convexgraph.penalties.clusterpath import Fusion
from convexgraph.penalties.hub import HubNorm
from convexgraph.penalties.lasso import AbsoluteValues
from convexgraph.penalties.tree_aggregation import TreeNorms
from convexgraph.solvers.conic import solver as conic
from convexgraph.solvers.fast import admm, fusion_newton, glasso, gradient, subspace_newton
from convexgraph.solvers.fast.screening import screened
from convexgraph.solvers.papers import cbcd
from convexgraph.solvers.papers import la_admm as published_admm
from convexgraph.solvers.problem import Problem, Steps, Task
from convexgraph.splits.base import Split
from convexgraph.splits.restriction import Restriction


@dataclass(frozen=True)
class Solver:
    """An algorithm, and what it needs."""

    name: str
    steps: Callable[[Task], Steps]
    purpose: str
    takes: Callable[[Split], bool]
    losses: tuple[type, ...] = (object,)
    together: Callable[[list[Split]], bool] = lambda splits: True
    max_iter: int = 20_000
    patience: int = 0  # The iterations that `auto` would rather spend on ADMM.
    matrices: int = 45  # Peak memory, in copies of each split's variables.
    traced: bool = False  # Whether, when asked for by name, it certifies each early step.
    options: tuple[str, ...] = ()

    def refusal(self, problem: Problem) -> str | None:
        """Say why this solver does not accept the problem."""
        if self.name in CONIC:
            return conic.refusal(problem, "clarabel" if self.name == "clarabel" else "scs")
        if not isinstance(problem.loss, self.losses):
            return f"it solves {self.purpose}, and the loss is {type(problem.loss).__name__}"
        for split in problem.splits:
            if not self.takes(split):
                return f"it solves {self.purpose}, and the model has {split.source or 'no penalty'}"
        return None if self.together(problem.splits) else f"it solves {self.purpose} only"

    def default_limit(self, problem: Problem) -> int:
        """Return the most iterations to take. Under the Ising loss, each of ADMM's is a loop."""
        nested = isinstance(problem.loss, Ising) and self.name.endswith("admm")
        return self.max_iter // 10 if nested else self.max_iter

    def require_memory(self, problem: Problem) -> None:
        """Refuse a problem that would not fit."""
        require_memory(
            self.matrices * sum(split.size(problem.p) for split in problem.splits),
            f"Solver {self.name!r} on {problem.p:,} variables",
            "Keep fewer variables, or use a Lasso alone, which needs the least.",
        )


def _alone(splits: list[Split]) -> bool:
    return len(splits) == 1


def _is(*kinds: type) -> Callable[[Split], bool]:
    return lambda split: isinstance(split, kinds)


def _in_form(*forms: str) -> Callable[[Split], bool]:
    return lambda split: split.form in forms


def _entrywise(split: Split) -> bool:
    if isinstance(split, Restriction):
        zeros = split.allowed.zeros
        return split.allowed.ties is None and (zeros is None or not zeros.diagonal().any())
    return isinstance(split, AbsoluteValues)


def _tag_lasso(splits: list[Split]) -> bool:
    return len(splits) <= 2 and sum(isinstance(split, TreeNorms) for split in splits) == 1


CONIC = {"cvxpy": ("clarabel", "scs"), "scs": ("scs",), "clarabel": ("clarabel",)}
_LASSO, _CLUSTERS = "Gaussian + Lasso, with or without KnownZeros", "Gaussian + Clusterpath"

# `auto` takes the first of these that accepts the problem.
_FASTEST = [
    Solver(
        "subspace_newton",
        subspace_newton.steps,
        "the Gaussian likelihood under a fixed structure",
        _is(Restriction),
        (Gaussian,),
        _alone,
        max_iter=300,
        patience=300,
        matrices=20,
    ),
    Solver(
        "glasso",
        screened(glasso.dual_steps),
        _LASSO,
        _entrywise,
        (Gaussian,),
        max_iter=2000,
        patience=1000,
        matrices=7,
        traced=True,
    ),
    Solver(
        "fusion_newton",
        fusion_newton.steps,
        _CLUSTERS,
        _is(Fusion),
        (Gaussian,),
        _alone,
        max_iter=300,
        patience=150,
        matrices=14,
    ),
    Solver(
        "dual_gradient",
        screened(gradient.dual_steps),
        "a Gaussian or Frobenius loss + penalties on linear maps of Θ",
        _in_form("direct", "mapped"),
        (Gaussian, Frobenius),
        patience=200,
        matrices=24,
    ),
    Solver(
        "primal_gradient",
        gradient.primal_steps,
        "Ising + one penalty that has a prox",
        _in_form("direct"),
        (Ising,),
        _alone,
        patience=5000,
        matrices=20,
    ),
    Solver("admm", admm.steps, "sums of terms that split", _in_form("direct", "mapped", "lifted")),
    *(Solver(n, conic.solver(*of), "any model", bool, max_iter=10**6) for n, of in CONIC.items()),
]
_PUBLISHED = [
    Solver(
        "primal_glasso",
        screened(glasso.primal_steps),
        _LASSO,
        _entrywise,
        (Gaussian,),
        matrices=9,
        traced=True,
    ),
    Solver(
        "la_admm",
        published_admm.la_admm,
        "Gaussian + TreeAggregation + Lasso",
        _is(TreeNorms, AbsoluteValues),
        (Gaussian,),
        _tag_lasso,
        options=("schedule",),
    ),
    Solver(
        "cbcd",
        cbcd.steps,
        _CLUSTERS,
        _is(Fusion),
        (Gaussian,),
        _alone,
        3000,
        matrices=14,
        traced=True,
    ),
    Solver(
        "hub_admm", screened(published_admm.hub_admm), "a loss + Hub", _is(HubNorm), together=_alone
    ),
]
SOLVERS = {solver.name: solver for solver in _FASTEST + _PUBLISHED}


def plan(problem: Problem, name: str) -> list[Solver]:
    """Return the solver of that name; for "auto", the fastest and what takes over if it stalls."""
    if one_of(name, ("auto", *SOLVERS), "solver") == "auto":
        first = next((s for s in _FASTEST if s.refusal(problem) is None), SOLVERS["cvxpy"])
        if first.name not in CONIC:
            rescue = ["admm"] + ["clarabel"] * (SOLVERS["clarabel"].refusal(problem) is None)
            return [first, *(SOLVERS[other] for other in rescue if other != first.name)]
        name = first.name
    if reason := SOLVERS[name].refusal(problem):
        others = accepting(problem)
        hint = f" These accept it: {', '.join(others)}." if others else ""
        raise ValueError(f"Solver {name!r} does not accept this model: {reason}.{hint}")
    return [SOLVERS[name]]


def accepting(problem: Problem) -> list[str]:
    """Return the names of the solvers that accept the problem, the fastest first."""
    return [name for name, solver in SOLVERS.items() if solver.refusal(problem) is None]


def explain(problem: Problem) -> str:
    """Say what "auto" will run, and why."""
    terms = " + ".join(dict.fromkeys(s.source for s in problem.splits if s.source)) or "no penalty"
    if opaque := [split for split in problem.splits if isinstance(split, Opaque)]:
        reasons = "; ".join(f"{split.source} has {split.reason}" for split in opaque)
        text = f"auto runs 'cvxpy', because {reasons}, which the fast solvers cannot read."
        if refusal := SOLVERS["cvxpy"].refusal(problem):
            return f"{text} But {refusal}."
        return f"{text} The fit will not be certified: its gap is the conic solver's estimate."
    first, *rest = plan(problem, "auto")
    text = f"auto runs {first.name!r}, which solves {first.purpose}. That follows from {terms}."
    if rest:
        text += f" Should it stall, {' and then '.join(repr(s.name) for s in rest)} takes over."
    return f"{text} The fit's gap will be a proof."
