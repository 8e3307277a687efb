"""The solver that writes a model in cvxpy, and runs SCS or Clarabel on it.

Its answers go through the same certificate as those of the fast solvers.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from convexgraph.loss_functions.base import LossFunction
from convexgraph.numerics.linalg import Array, diagonal, outer, sym, tall
from convexgraph.solvers.conic.program import ConeProgram, UnknownCvxpy, solver_options
from convexgraph.solvers.problem import Estimate, Point, Problem, Step, Steps, Task
from convexgraph.splits.base import Conic, Direct, Split

if TYPE_CHECKING:
    import cvxpy as cp

# For each solver, the most variables p, and the most data values n·p of an Ising model.
LIMITS = {"clarabel": (50, 20_000), "scs": (200, 200_000)}
MOST_CLASSES = 3  # The most classes with that many variables. Smaller classes may be more.
SCS_FIRST_FROM = 21  # From this many variables, SCS is the faster of the two.
LOOSEST_ACCURACY = 1e-6  # The largest relative error that we ask for. Rougher answers are useless.
TIGHTEST_ACCURACY = 1e-12  # The smallest relative error that these solvers can reach.
SHARPENING = 30  # The factor by which the attempts after the first ask for a smaller error.
ZERO_MULTIPLE = 30  # Without a pattern, entries up to this many times the accuracy count as zero.
# A norm has its full effect at a finite strength, and far larger ones break the solvers. So the
# attempts cap the strength at these values in turn, in units of p times the gradient. Tiny weights
# may need the second cap, or none at all.
STRENGTH_CAPS = [1e2, 1e7, np.inf]
CONIC_NOTE = "conic note"  # The key in a problem's memo for the note UNKNOWN_CVXPY.
UNKNOWN_CVXPY = (
    "This version of cvxpy differs from those that convexgraph knows ({}), so the model went to "
    "its conic solver without rescaling. Update convexgraph."
)


def refusal(problem: Problem, name: str) -> str | None:
    """Return why the problem is too large for this conic solver, or None if it is not."""
    variables, values = LIMITS[name]
    p = problem.p
    if problem.opaque:
        instead = "fewer variables, or a cg.Penalty with a prox"
        instead = f"'scs', {instead}" if name == "clarabel" else instead
    else:
        instead = "solver='auto' or 'scs'" if name == "clarabel" else "solver='auto'"
    if problem.loss.cones > values:
        size = f"{problem.loss.cones:,} data values, each with its cones"
        return f"it is too large: {size}, against a limit of {values:,}. Use {instead}"
    count = problem.loss.shape[0] if len(problem.loss.shape) > 2 else 1
    if p <= variables and count * p * p > MOST_CLASSES * variables**2:
        return f"it is too large: {count} classes of {p:,} variables. Use {instead}"
    if p > variables:
        # Gigabytes for three dense matrices, with a row for each entry of log det's 2p×2p cone.
        memory = 8e-9 * 3 * (p * (2 * p + 1)) ** 2
        cost = f"about {memory:,.0f} GB" if name == "clarabel" else "many minutes"
        return (
            f"it is too large: {p:,} variables would take {cost}, and the limit is {variables}. "
            f"Use {instead}"
        )
    return None


def symmetric(shape: tuple[int, ...], name: str | None = None) -> cp.Expression:
    """Return a symmetric variable. For a stack, return one for each matrix, one below the other."""
    import cvxpy as cp

    if len(shape) == 2:
        return cp.Variable(shape, symmetric=True, name=name)
    names = [f"{name}_{k}" if name else None for k in range(shape[0])]
    return cp.vstack([symmetric(shape[1:], own) for own in names])


def of_member(theta: cp.Expression, member: int | None) -> cp.Expression:
    """Return matrix number `member` of such a stack, or all of it for None."""
    p = theta.shape[1]
    return theta if member is None else theta[member * p : (member + 1) * p]


def plain(
    loss: LossFunction, forms: Callable[[cp.Variable], Iterable[tuple[Sequence[float], Conic]]]
) -> cp.Problem:
    """Return the problem with Θ itself as the variable. `forms` gives the penalties at Θ."""
    import cvxpy as cp

    theta = symmetric(loss.shape, "Theta")
    objective, constraints = loss.conic(theta, np.ones(loss.shape))
    for strengths, form in forms(theta):
        objective += sum(lam * cost for lam, cost in zip(strengths, form.costs))
        constraints += form.constraints
    return cp.Problem(cp.Minimize(objective), constraints)


class _Outcome(NamedTuple):
    """What a conic solver found, in the scaled problem."""

    iterations: int
    variables: Mapping[int, Array] | None = None  # By their id. None where it found no solution.
    value: float = np.nan
    error: float = np.inf  # An estimate of |value − optimum|.


class _ScaledProblem:
    """The cvxpy problem in the variable Θ/unit.

    The strengths are cvxpy parameters, so that cvxpy compiles the problem once for a whole path.
    """

    def __init__(self, problem: Problem, unit: Array) -> None:
        import cvxpy as cp

        self.unit = unit
        self.scaled = symmetric(unit.shape)
        self.factor = len(tall(unit)) / problem.loss.size
        objective, constraints = problem.loss.conic(self.scaled, unit)
        self.strengths = []
        self.readers = []
        for split in problem.splits:
            form = self._form(split)
            self.strengths.append([cp.Parameter(nonneg=True) for _ in split.lam])
            self.readers.append(form.read)
            objective += sum(lam * cost for lam, cost in zip(self.strengths[-1], form.costs))
            constraints += form.constraints
        self.problem = cp.Problem(cp.Minimize(self.factor * objective), constraints)

    def _form(self, split: Split) -> Conic:
        """Return a split's cvxpy form, which must be able to read z and u from a solution.

        A direct split has no constraint that carries its multiplier. So it gets a copy of Θ, and u
        is the multiplier of the constraint that makes the two equal.
        """
        import cvxpy as cp

        scaled = of_member(self.scaled, split.member)
        unit = self.unit[split.view]
        if not isinstance(split, Direct):
            return split.conic(cp.multiply(tall(unit), scaled), unit)
        copy = symmetric(unit.shape)
        link = scaled == copy
        form = split.conic(cp.multiply(tall(unit), copy), unit)

        def read(_: object) -> tuple[Array, Array]:
            z, u = (sym(flat.reshape(unit.shape)) for flat in (copy.value, link.dual_value))
            return z * unit, u / unit

        return Conic(form.costs, [link, *form.constraints], read)

    def solve(
        self, problem: Problem, name: str, accuracy: float, limit: int | None, cap: float
    ) -> Step:
        """Solve with each norm's strength at most `cap`. After a failure, the point's Θ is NaN."""
        for parameters, split in zip(self.strengths, problem.splits):
            for parameter, lam in zip(parameters, split.lam):
                parameter.value = min(lam, cap) if split.homogeneous else lam
        try:
            outcome = self._in_our_units(problem, name, accuracy, limit)
        except UnknownCvxpy as error:
            outcome = self._by_cvxpy_alone(name, accuracy, limit)
            problem.memo[CONIC_NOTE] = UNKNOWN_CVXPY.format(error)
        iterations = max(outcome.iterations, 1)
        if outcome.variables is None:
            return Step(0.0, lambda: Point(np.full_like(self.unit, np.nan), [], []), iterations)
        z, u = zip(*(read(outcome.variables) for read in self.readers if read is not None))
        theta = sym(self.scaled.value.reshape(self.unit.shape)) * self.unit
        point = Point(theta, z, [part / self.factor for part in u])
        if problem.opaque or problem.loss.iterative:  # There may be no bound to be had.
            estimate = Estimate(outcome.value / self.factor, outcome.error / self.factor)
            point = point._replace(estimate=estimate)
        if problem.opaque:  # No pattern is known, so remove what is zero to the solver's accuracy.
            is_zero = np.abs(theta) < ZERO_MULTIPLE * accuracy * outer(
                np.sqrt(np.abs(diagonal(theta)))
            )
            point = point._replace(theta=np.where(is_zero, 0.0, theta))
        return Step(0.0, lambda: point, iterations)

    def _in_our_units(
        self, problem: Problem, name: str, accuracy: float, limit: int | None
    ) -> _Outcome:
        """Solve the cone program directly, which lets us rescale it and judge the answer."""
        rescale = any(split.users_code for split in problem.splits)
        program = ConeProgram(self.problem, name, self.scaled, rescale)
        answer = program.solve(accuracy, limit, warm=True)
        if answer.status != "solved":
            return _Outcome(answer.iterations)
        solution = program.solution(answer)
        self.problem.unpack(solution)
        error = answer.error + self.scaled.shape[0] * answer.violation
        return _Outcome(answer.iterations, solution.primal_vars, answer.value, error)

    def _by_cvxpy_alone(self, name: str, accuracy: float, limit: int | None) -> _Outcome:
        """Use only cvxpy's public interface, and take the solver's word for its accuracy."""
        import cvxpy as cp

        options = solver_options(name, accuracy, limit)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                value = self.problem.solve(name.upper(), **options)
        except cp.SolverError:
            return _Outcome(1)
        iterations = self.problem.solver_stats.num_iters or 1
        if self.problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return _Outcome(iterations)
        variables = {variable.id: variable.value for variable in self.problem.variables()}
        error = accuracy * (1 + abs(value)) if self.problem.status == cp.OPTIMAL else np.inf
        return _Outcome(iterations, variables, value, error)


def solver(*names: str) -> Callable[[Task], Steps]:
    """Return steps that try these conic solvers in turn, each at a few accuracies."""

    def steps(task: Task) -> Steps:
        problem = task.problem
        key = [(type(s), s.term, s.source, len(s.lam), s.variant) for s in problem.splits]
        if problem.memo.get("conic form") != key:
            problem.memo["conic"] = _ScaledProblem(
                problem, problem.loss.units(problem.loss.start())
            )
            problem.memo["conic form"] = key
        accuracy = min(task.target / problem.loss.size, LOOSEST_ACCURACY)
        if problem.opaque:
            accuracy /= SHARPENING  # No certificate will tell whether less was enough.
        natural = problem.p * problem.loss.gradient_scale
        capped = [lam for split in problem.splits if split.homogeneous for lam in split.lam]
        caps = (
            STRENGTH_CAPS
            if max(capped, default=0.0) > STRENGTH_CAPS[1] * natural
            else STRENGTH_CAPS[:2]
        )
        usable = [name for name in names if refusal(problem, name) is None]
        for name in usable[::-1] if problem.p >= SCS_FIRST_FROM else usable:
            compiled = problem.memo["conic"]
            if task.near is not None:
                compiled = _ScaledProblem(problem, problem.loss.units(task.near))
            for attempt, cap in enumerate(caps):
                wanted = max(accuracy / SHARPENING if attempt else accuracy, TIGHTEST_ACCURACY)
                step = compiled.solve(problem, name, wanted, task.max_iter, cap * natural)
                yield step
                theta = step.point().theta
                if name == "clarabel" and np.isfinite(theta).all():  # It gives better units.
                    compiled = _ScaledProblem(problem, problem.loss.units(theta))

    return steps
