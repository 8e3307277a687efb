"""The base class for a penalty whose author knows its prox."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from convexgraph import notation
from convexgraph.compiler.as_written import AsWritten
from convexgraph.compiler.calling import Written, called, checked_cost, stated
from convexgraph.compiler.evaluation import evaluate
from convexgraph.compiler.statement import Statement
from convexgraph.numerics.linalg import EPSILON, Array, inner, rounding, sym
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.base import Conic, Direct, Parts, Split
from convexgraph.splits.capabilities import Anchored
from convexgraph.terms.regularizer import Regularizer, Strength
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula

if TYPE_CHECKING:
    import cvxpy as cp

SLACK = 1e-11  # The rounding in a prox, by which it may miss its own constraints.
REFINEMENTS = 3  # Each can bring a multiplier down by a factor of 1/ε.
INEXACT = 1e-6  # The relative error beyond which a prox is wrong, and not merely iterative.


class Penalty(Regularizer):
    """Subclass this to define the penalty λ·P(Θ) by its cvxpy form and its prox.

    The model then solves on the fast solvers. Their certificate trusts the prox, so test it
    with `check_penalty`. P must be convex, and your methods leave λ out.

    Parameters
    ----------
    lam : float or list of float, optional
        The strength λ. Leave it out, or give a list, to tune it.
    """

    def __init__(self, lam: Strength = None) -> None:
        self.lam = self._tunable("lam", lam)

    def __setattr__(self, name: str, value: object) -> None:
        if name == "lam":
            super().__setattr__(name, value)
        else:  # Only the strength is frozen: a subclass may keep a cache or a warm start.
            object.__setattr__(self, name, value)

    def cvxpy(self, theta: Any) -> Any:
        """Return P(Θ) as a convex scalar cvxpy expression of the p×p matrix `theta`."""
        raise NotImplementedError(f"{type(self).__name__} must define cvxpy(self, theta).")

    def prox(self, matrix: Array, step: float) -> Array:
        """Return the symmetric Z that minimises step·P(Z) + ½‖Z − matrix‖²_F.

        `matrix` is symmetric, and the norm sums over both triangles.
        """
        raise NotImplementedError(f"{type(self).__name__} must define prox(self, matrix, step).")

    def value(self, matrix: Array) -> float:
        """Return P(Θ). By default this evaluates the cvxpy form; override it for speed."""
        import cvxpy as cp

        cost, _ = self._written(cp.Constant(matrix))
        if cost.variables():
            raise ValueError(
                f"{self._title}.cvxpy has variables of its own, so it gives no value. Define "
                "value(self, matrix), or write the term as a cg.Custom."
            )
        return float(evaluate(cost).real)

    def _written(self, theta: cp.Expression) -> Written:
        name = f"{self._title}.cvxpy"
        if type(self).cvxpy is Penalty.cvxpy:
            return self.cvxpy(theta)  # It says what to define.
        return checked_cost(called(self.cvxpy, theta, name), name)

    def _stated(self, theta: cp.Expression) -> Conic:
        return stated(self._written(theta), f"{self._title}.cvxpy")

    def _formula(self) -> Formula:
        lam = self._shown()
        name = type(self).__name__
        return Formula(f"{lam[0]}·{name}(Θ)", rf"{lam[1]}\,{notation.operator(name)}(\Theta)")

    def _binding(self) -> list[object]:
        return [self.lam]  # The subclass's methods may read it.

    def _bind(self, sample: Sample) -> list[Split]:
        return [OwnProx(self, sample.p, sample.loss_function.gradient_scale)]


class OwnProx(Direct, Anchored):
    """An exact prox step yields u ∈ ∂g(z), so g*(u) = ⟨u, z⟩ − g(z) needs no repair."""

    homogeneous = False
    scalar_step = True
    users_code = True

    def __init__(self, penalty: Penalty, p: int, natural: float) -> None:
        # The size of the loss's gradient.
        self.penalty = penalty
        self.p = p
        self.natural = natural
        self.statement: Statement | None = None
        with suppress(NotImplementedError, ValueError, TypeError):  # The prox needs no cvxpy form.
            self.statement = Statement(penalty._written, (p, p), penalty._title)
        self.has_conic = self.statement is not None
        self.variant = self.statement

    @property
    def idle(self) -> bool:
        return super().idle and not self.constraints()

    def constraints(self) -> list[Split]:
        return [] if self.statement is None else AsWritten(self.statement).constraints()

    def in_refit(self) -> list[Split]:
        return [kept for written in self.constraints() for kept in written.in_refit()]

    def least(self) -> float:
        """Return g(0) where the prox leaves 0 alone, for then 0 is a minimum."""
        zero = np.zeros((self.p, self.p))
        if np.any(self.penalty.prox(zero.copy(), 1.0)):
            return -np.inf
        return self.settle(zero, zero)[0]

    def prox(self, v: Array, step: Array) -> Array:
        if not np.isfinite(v).all():
            raise FloatingPointError("The iterates overflowed.")
        z = np.asarray(self.penalty.prox(sym(v), float(self.lam[0] * step.flat[0])), dtype=float)
        if z.shape != v.shape or not np.isfinite(z).all():
            raise ValueError(f"{self.source}.prox must return a finite matrix of shape {v.shape}.")
        return sym(z)

    def pattern(self, z: Array) -> Pattern:
        return Pattern(zeros=z == 0)

    def anchor(self, z: Array) -> Array:
        return z

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        statement = self.statement
        if statement and not statement.variables and not statement.holds(theta, SLACK):
            return np.inf, {}
        value = float(self.penalty.value(theta.copy()))
        return self.lam[0] * value if value < np.inf else np.inf, {}

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        # Y is a difference over the step, and errs by ε·|v|/step. The step keeps that at the
        # rounding of u or of the loss's gradient. A u far above Y is therefore replaced by Y first.
        Y = u
        for _ in range(REFINEMENTS):
            pull = np.abs(Y).max()
            step = np.full_like(z, np.abs(z).max() / min(pull or np.inf, self.natural) or 1.0)
            v = z + step * Y
            z = self.prox(v, step)
            Y = (v - z) / step
            if pull <= 10 * (np.abs(Y).max() + self.natural):
                break
        else:
            return Y, np.inf
        value = self.settle(z, z)[0]
        # A wrong prox would forge a certificate, so probe g(X) ≥ g(z) + ⟨Y, X − z⟩ a little.
        for probe in (0.5 * z, 2 * z, v, z + np.diag(v.diagonal() - z.diagonal())):
            there = self.settle(probe, z)[0]
            change = inner(Y, probe - z)
            slack = INEXACT * (abs(value) + abs(change)) + INEXACT**2 * inner(v, v) / step.flat[0]
            if there < value + change - slack:
                raise ValueError(
                    f"{self.source}.prox is not the prox of its value. Run "
                    "cg.check_penalty on it to see a small case that fails."
                )
        error = rounding(z.size) * (inner(np.abs(Y), np.abs(z)) + abs(value))
        error += EPSILON * inner(np.abs(v) / step, np.abs(theta))
        return Y, inner(Y, z) - value + error

    def conjugate(self, z: Array, u: Array) -> float:
        return inner(u, z) - self.settle(z, z)[0]

    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        return self.penalty._stated(theta)
