"""Call the package, and compare what it says with the oracle and with how the model was built."""

import dis
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

import convexgraph as cg

from .draw import Draw

TOL = 1e-6  # The package's default tolerance.
SLACK = 1e-7  # The oracle's own error, relative to the size of the problem and of the optimum.
FEASIBILITY = 1e-8  # How far the oracle's variables may be outside their cones.
ROUNDING = 1e-13  # The error in evaluating an objective, relative to the largest entry of Θ.
EIGENVALUE_ROUNDING = 1e-15  # The error in an eigenvalue, relative to the largest.
LARGEST_MINIMISED = 100  # Beyond such entries, Clarabel can miss the best of a term's variables.
SMALLEST_FLOOR = 1e-5  # The least floor on the eigenvalues that the oracle is sure to respect.
CERTIFIED_MISS = 1e-7  # The most by which a certified fit may miss a constraint, relative to Θ.
CONIC_MISS = 1e-4  # The same for a fit that converged without a certificate.

# From the best to the worst. A model counts under the worst of its full solves.
OUTCOMES = [
    "certified",
    "converged without certificate",
    "NoMinimumError",
    "refused",
    "not converged",
    "raw error",
]


class Result(NamedTuple):
    """What one call of the package gave."""

    value: Any = None
    error: Exception | None = None  # A deliberate refusal, which may be a NoMinimumError.
    warned: tuple[str, ...] = ()  # Its ConvergenceWarnings.

    @property
    def no_minimum(self) -> bool:
        return isinstance(self.error, cg.NoMinimumError)


def is_deliberate(error: Exception) -> bool:
    """Tell whether a `raise` statement of the package made this ValueError or TypeError."""
    trace = error.__traceback__
    while trace.tb_next is not None:
        trace = trace.tb_next
    # An error from NumPy's compiled code ends in the package too, but not at a `raise`.
    instruction = dis.opname[trace.tb_frame.f_code.co_code[trace.tb_lasti]]
    module = trace.tb_frame.f_globals.get("__name__", "")
    return (
        isinstance(error, ValueError | TypeError)
        and not isinstance(error, np.linalg.LinAlgError)
        and module.split(".")[0] == "convexgraph"
        and instruction == "RAISE_VARARGS"
    )


def attempt(action: Callable, *args: Any, **options: Any) -> Result:
    """Call the package. Any error but a deliberate refusal is raised."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value = action(*args, **options)
        except (ValueError, TypeError) as error:
            if not is_deliberate(error):
                raise
            return Result(error=error)
    warned = [str(w.message) for w in caught if issubclass(w.category, cg.ConvergenceWarning)]
    return Result(value, warned=tuple(warned))


def outcome_of(fit: Any) -> str:
    if not fit.converged:
        return "not converged"
    return "certified" if fit.certified else "converged without certificate"


def slack(draw: Draw, value: float) -> float:
    """Return how far the oracle may be off, at an objective of this size."""
    return SLACK * (draw.loss_size + abs(value)) + FEASIBILITY * draw.strongest


def _rounding(draw: Draw, matrices: np.ndarray, value: float) -> float:
    """Return how far two evaluations of the objective at these matrices may differ."""
    error = ROUNDING * np.abs(matrices).max() * (draw.loss_size + draw.strongest)
    if draw.kind == "gaussian":  # The smallest eigenvalue is known only relative to the largest.
        error += EIGENVALUE_ROUNDING * np.linalg.cond(matrices).max() * max(abs(value), 1.0)
    return float(error)


def _is_singular_to_rounding(draw: Draw, matrices: np.ndarray) -> bool:
    return draw.kind == "gaussian" and EIGENVALUE_ROUNDING * np.linalg.cond(matrices).max() > 1


@dataclass
class Judge:
    """The outcomes and faults of one model. A fault is a kind, a colon, and the evidence."""

    outcomes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    log: list[str] = field(default_factory=list)  # What happened, for a replay.
    by_oracle: bool = False  # Whether the oracle or the construction could tell right from wrong.

    def fault(self, kind: str, evidence: str) -> None:
        self.faults.append(f"{kind}: {evidence}")

    def raw_error(self, error: Exception) -> None:
        place = traceback.extract_tb(error.__traceback__)[-1]
        self.outcomes.append("raw error")
        self.fault("raw error", f"{error!r:.120} in {place.name}")
        self.log.append("".join(traceback.format_exception(error)))

    def count(self, result: Result, where: str, fit: Any = None) -> None:
        """Note the outcome of a call that was meant to converge."""
        if result.error is not None:
            self.outcomes.append("NoMinimumError" if result.no_minimum else "refused")
            self.log.append(f"{where}: {result.error!r}")
            return
        fit = result.value if fit is None else fit
        self.outcomes.append(outcome_of(fit))
        self.log.append(f"{where}: {fit!r}")
        # The package's last check gives the right answer, and must not hide a fault from us.
        for note in fit.notes:
            if "solved as written" in note:
                self.fault("compiled form not used", f"{where} says {note:.160}")

    def solve(self, draw: Draw, where: str = "solve") -> Result:
        """Solve a model in full, and check all that is claimed."""
        result = attempt(draw.model().solve)
        self.count(result, where)
        self.check_result(draw, result, where)
        return result

    def check_result(self, draw: Draw, result: Result, where: str) -> None:
        if result.no_minimum:
            self.check_no_minimum(draw, where)
        elif result.error is not None:
            if not draw.may_be_refused:
                self.fault("needless refusal", f"{where} says {result.error!s:.120}")
        else:
            if bool(result.warned) == result.value.converged:
                said = result.warned[0] if result.warned else "nothing"
                self.fault(
                    "wrong warning", f"{where} is {outcome_of(result.value)}, and says {said}"
                )
            if any("void" in message for message in result.warned):
                self.fault("void certificate", where)
            self.check_value(draw, result.value, where)
            self.check_optimum(draw, result.value, where)
            self.check_multipliers(draw, result.value, where)

    def check_multipliers(self, draw: Draw, fit: Any, where: str) -> None:
        """Check that a certified fit hands over its proof.

        Under the Gaussian loss, Θ must minimise the loss plus ⟨ΣY, Θ⟩ to within the gap.
        """
        certificate = attempt(lambda: fit.certificate).value
        if (certificate is not None) != fit.certified:
            self.fault("no certificate", where)
        if certificate is None:
            return
        total = sum(certificate.multipliers, np.zeros(fit.matrix.shape))
        loss = draw.model().loss
        if not np.isfinite(total).all():
            self.fault("wrong multipliers", f"{where} has some that are not finite")
        elif (
            draw.kind == "gaussian"
            and getattr(loss, "target", "") == "precision"
            and not loss.classes
        ):
            ratios = np.linalg.eigvals((loss.covariance + total) @ fit.matrix).real
            excess = (ratios - np.log(np.maximum(ratios, 1e-300)) - 1).sum()
            if excess > fit.gap + SLACK * draw.loss_size:
                self.fault("wrong multipliers", f"{where} is {excess:.2g} above their optimum")

    def check_no_minimum(self, draw: Draw, where: str) -> None:
        """Check the claim that a model has no minimum."""
        # Under a tiny floor, the oracle cannot tell a singular matrix from one that is allowed.
        is_blind = draw.has_minimum is False and 0 < draw.floor < SMALLEST_FLOOR
        if draw.verdict.optimal and not is_blind:
            self.fault("false NoMinimumError", f"{where}, but the oracle has {draw.verdict.upper}")
        elif draw.has_minimum:
            self.fault("false NoMinimumError", f"{where}, but there is one by construction")
        self.by_oracle |= draw.verdict.optimal or draw.has_minimum is not None

    def check_value(self, draw: Draw, fit: Any, where: str) -> None:
        """Check that the fit meets the constraints, and that its objective is its value."""
        if np.isnan(fit.gap) or np.isnan(fit.objective) or not np.isfinite(fit.matrix).all():
            self.fault("not a number", where)
            return
        matrices = draw.matrices(fit)
        largest = max(np.abs(matrices).max(), 1.0)
        value, violation, minimised = draw.problem.value_at(matrices)
        if np.isnan(value):
            return
        allowed = CERTIFIED_MISS if fit.certified else CONIC_MISS
        if fit.converged and violation > allowed * largest:
            self.fault("broken constraint", f"{where} misses one by {violation:.2g}")
        claimed = draw.objective(fit)
        if claimed == value:
            return
        if claimed == np.inf and (violation > 0 or minimised):
            return  # The matrix, or the fit's own variables, may be infeasible.
        if value == np.inf and not fit.converged and _is_singular_to_rounding(draw, matrices):
            return  # In the oracle's units, rounding may put such a matrix outside the domain.
        size = min(abs(value), abs(claimed))
        error = slack(draw, size) + _rounding(draw, matrices, size)
        if minimised:
            error += FEASIBILITY * draw.strongest * largest
            if not fit.certified:  # Nothing bounds how far its own variables are from their best.
                error += TOL * draw.loss_size if fit.converged else np.inf
        gap = fit.gap / draw.weight if fit.certified else 0.0
        excess = claimed - value
        too_low = excess < -error and not (minimised and largest > LARGEST_MINIMISED)
        evidence = f"{where} says {claimed}, and its matrix gives {value}"
        if too_low or excess > gap + error:
            self.fault("wrong objective", evidence)
        elif excess > error and not minimised:
            # Only a term's own variables, which need not be at their best, would excuse this.
            self.fault("objective high within the gap", evidence)

    def check_optimum(self, draw: Draw, fit: Any, where: str) -> None:
        """Check the certificate, and the claim to have converged, against the oracle's point."""
        if not fit.certified and not fit.converged:
            return
        if draw.has_minimum is False:
            kind = "false certificate" if fit.certified else "false convergence"
            self.fault(kind, f"{where}, on a model that has no minimum")
            return
        upper, optimal = draw.verdict
        self.log.append(f"  in the oracle's units {draw.objective(fit)}; the oracle has {upper}")
        if upper == np.inf:
            return
        self.by_oracle = True
        self.check_bound(draw, fit, upper, where)
        least = upper - TOL * draw.loss_size - 10 * slack(draw, upper)
        if fit.converged and optimal and draw.objective(fit) < least:
            self.fault("below the optimum", f"{where} has {draw.objective(fit)}, under {upper}")

    def check_bound(self, draw: Draw, fit: Any, feasible: float, where: str) -> None:
        """Check that the value at a feasible point does not beat what the fit has proven."""
        claimed = draw.objective(fit)
        bound = claimed - fit.gap / draw.weight
        limit = feasible + slack(draw, feasible)
        if fit.certified and bound > limit:
            self.fault("false certificate", f"{where} proves {bound}, and a point has {feasible}")
        elif fit.converged and claimed - TOL * draw.loss_size > limit:
            self.fault("false convergence", f"{where} has {claimed}, and a point has {feasible}")

    def check_same(self, kind: str, one: tuple[Draw, Any], other: tuple[Draw, Any]) -> bool:
        """Check that two fits of one problem agree, where both have converged."""
        if not (one[1].converged and other[1].converged):
            return True
        draw = one[0]
        first = draw.objective(one[1])
        second = other[0].objective(other[1])
        error = slack(draw, first) + _rounding(draw, draw.matrices(one[1]), first)
        if abs(first - second) <= TOL * draw.loss_size + error:
            return True
        self.fault(kind, f"the objectives are {first} and {second}")
        return False
