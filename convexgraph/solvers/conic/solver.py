"""The reference: the problem in cvxpy, solved by SCS or Clarabel, and checked like any other."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from convexgraph.losses import Ising, Loss
from convexgraph.numerics.linalg import Array, outer, sym
from convexgraph.penalties.penalty import OwnProx
from convexgraph.solvers.conic.program import ConeProgram
from convexgraph.solvers.problem import Estimate, Point, Problem, Step, Steps, Task
from convexgraph.splits.base import Conic

LIMITS = {"clarabel": (50, 20_000), "scs": (200, 200_000)}  # Variables, and Ising values n·p.
SCS_FIRST_FROM = 21  # From this many variables, SCS is the faster of the two.
SHARPER = 30  # How much more accuracy each further attempt asks for.
DUST = 30  # Without a pattern, entries up to this many times the accuracy count as zero.
# A norm has its full effect at a finite strength, and far larger ones break the solvers. So the
# attempts cap it, in units of p times the gradient. Tiny weights may need more, or no cap at all.
CAPS = (1e3, 1e7, np.inf)


def refusal(problem: Problem, name: str) -> str | None:
    """Say why the problem is too large for this conic solver."""
    (variables, values), p = LIMITS[name], problem.p
    instead = "solver='auto'" + (" or 'scs'" if name == "clarabel" else "")
    if problem.opaque:
        instead = "'scs', " * (name == "clarabel") + "fewer variables, or a cg.Penalty with a prox"
    if isinstance(problem.loss, Ising) and problem.loss._size > values:
        size = f"{problem.loss._size:,.0f} data values, each with its cones"
        return f"it is too large: {size}, against a limit of {values:,}. Use {instead}"
    if p > variables:
        memory = 8e-9 * 3 * (p * (2 * p + 1)) ** 2
        cost = f"about {memory:,.0f} GB" if name == "clarabel" else "many minutes"
        return (
            f"it is too large: {p:,} variables would take {cost}, and the limit is {variables}. "
            f"Use {instead}"
        )
    return None


def plain(loss: Loss, forms: Callable[[Any], Iterable[tuple[Sequence[float], Conic]]]) -> Any:
    """Return the problem with Θ itself as the variable. `forms` gives the penalties at Θ."""
    import cvxpy as cp

    theta = cp.Variable(loss._matrix.shape, symmetric=True, name="Theta")
    objective, constraints = loss._conic(theta, np.ones(theta.shape))
    for strengths, form in forms(theta):
        objective += sum(lam * cost for lam, cost in zip(strengths, form.costs))
        constraints += form.constraints
    return cp.Problem(cp.Minimize(objective), constraints)


def has_users_code(problem: Problem) -> bool:
    """Tell whether some term's cvxpy form is a user's, and so in units that we did not choose."""
    return any(split.form == "opaque" or isinstance(split, OwnProx) for split in problem.splits)


class _Compiled:
    """The problem in Θ/unit, with the strengths as parameters, so that a path compiles once."""

    def __init__(self, problem: Problem, unit: Array) -> None:
        import cvxpy as cp

        self.unit, self.scaled = unit, cp.Variable(unit.shape, symmetric=True)
        self.factor = problem.p / problem.loss._size
        objective, constraints = problem.loss._conic(self.scaled, unit)
        self.strengths, self.readers = [], []
        for split in problem.splits:
            form = self._copied(split) if split.form == "direct" else split.conic(self.theta, unit)
            self.strengths.append([cp.Parameter(nonneg=True) for _ in split.lam])
            self.readers.append(form.read)
            objective += sum(lam * cost for lam, cost in zip(self.strengths[-1], form.costs))
            constraints += form.constraints
        self.problem = cp.Problem(cp.Minimize(self.factor * objective), constraints)

    @property
    def theta(self) -> Any:
        import cvxpy as cp

        return cp.multiply(self.unit, self.scaled)

    def _copied(self, split: Any) -> Conic:
        """Apply a split to a copy of Θ: the multiplier of that link is the split's u."""
        import cvxpy as cp

        copy = cp.Variable(self.unit.shape, symmetric=True)
        link, form = self.scaled == copy, split.conic(cp.multiply(self.unit, copy), self.unit)
        return Conic(
            form.costs,
            [link, *form.constraints],
            lambda _: (sym(copy.value) * self.unit, sym(link.dual_value) / self.unit),
        )

    def solve(
        self, problem: Problem, name: str, accuracy: float, limit: int | None, cap: float
    ) -> Step:
        for parameters, split in zip(self.strengths, problem.splits):
            for parameter, lam in zip(parameters, split.lam):
                parameter.value = min(lam, cap) if split.homogeneous else lam
        program = ConeProgram(self.problem, name, self.scaled, has_users_code(problem))
        answer = program.solve(accuracy, limit, warm=True)
        iterations = max(answer.iterations, 1)
        if answer.status != "solved":
            return Step(0.0, lambda: None, iterations)
        self.problem.unpack(solution := program.solution(answer))
        z, u = zip(*(read(solution.primal_vars) for read in self.readers if read is not None))
        theta = sym(self.scaled.value) * self.unit
        point = Point(theta, z, [part / self.factor for part in u])
        if problem.opaque or isinstance(problem.loss, Ising):
            error = (answer.error + problem.p * answer.violation) / self.factor
            point = point._replace(estimate=Estimate(answer.value / self.factor, error))
        if problem.opaque:  # No pattern is known, so remove what is zero to the solver's accuracy.
            dust = np.abs(theta) < DUST * accuracy * outer(np.sqrt(np.abs(theta.diagonal())))
            point = point._replace(theta=np.where(dust, 0.0, theta))
        return Step(0.0, lambda: point, iterations)


def solver(*names: str) -> Callable[[Task], Steps]:
    """Return steps that try these conic solvers in turn, each at a few accuracies."""

    def steps(task: Task) -> Steps:
        problem = task.problem
        terms = ((type(split), split.source, len(split.lam)) for split in problem.splits)
        key = ("conic", *terms, *(split.idle for split in problem.terms))
        if key not in problem.memo:
            problem.memo[key] = _Compiled(problem, units(problem, problem.loss._start()))
        accuracy = min(task.target / problem.loss._size, 1e-6)
        if problem.opaque:
            accuracy /= SHARPER  # No certificate will tell whether less was enough.
        natural = problem.p * problem.loss._gradient_scale
        capped = [lam for split in problem.splits if split.homogeneous for lam in split.lam]
        caps = CAPS if max(capped, default=0.0) > CAPS[1] * natural else CAPS[:2]
        usable = [name for name in names if refusal(problem, name) is None]
        for name in usable[::-1] if problem.p >= SCS_FIRST_FROM else usable:
            compiled = problem.memo[key]
            for attempt, cap in enumerate(caps):
                wanted = max(accuracy / SHARPER ** min(attempt, 1), 1e-12)
                step = compiled.solve(problem, name, wanted, task.max_iter, cap * natural)
                yield step
                if name == "clarabel" and (point := step.point()) is not None:
                    compiled = _Compiled(problem, units(problem, point.theta))  # Its units.

    return steps


def units(problem: Problem, theta: Array) -> Array:
    """Return the typical size of each entry of a matrix near Θ."""
    loss = problem.loss
    if isinstance(loss, Ising):
        return np.ones_like(theta)
    return np.sqrt(loss._size / problem.p) / outer(np.sqrt(loss._weights(theta)))
