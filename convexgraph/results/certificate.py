"""The proof of a fit's gap, in the units of the model as it was written."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from convexgraph.errors import counted
from convexgraph.numerics.linalg import Array
from convexgraph.solvers.witness import Share, Witness
from convexgraph.splits.base import Opaque, Parts


class Proof(NamedTuple):
    """What a fit keeps, to make its certificate from."""

    witness: Witness
    penalties: int | None  # Their number. A refit has none, and one multiplier for its structure.
    statements: Sequence[Opaque] = ()  # The user's own terms, whose constraints have dual values.
    dual_values: list[list[Any]] | None = None  # Where they were saved.
    matrix: Array | None = None  # Where the fit is a class of a joint one: the whole's.


def of_whole(proof: Proof | None, matrix: Array) -> Proof | None:
    """Return a joint fit's proof as each of its classes holds it."""
    return proof and proof._replace(matrix=matrix)


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """The proof that no matrix has a lower objective than `lower_bound`. See `Fit.certificate`.

    For any Y, a penalty has g(Θ) ≥ ⟨Y, Θ⟩ − g*(Y), where g*(Y) = max ⟨Y, Θ⟩ − g(Θ) is its
    conjugate. So with a multiplier Y_k for each penalty, the optimum is at least

        min f(Θ) + ⟨Σ Y_k, Θ⟩ − Σ g_k*(Y_k).

    Under the Gaussian loss that minimum is log det(S + ΣY) + p. The conjugate of a norm is zero
    where Y is in its dual ball, and we then call Y feasible.

    Attributes
    ----------
    lower_bound : float
        The fit's objective less its gap. It is below that formula by an allowance for rounding.
    multipliers : list of ndarray
        Y for each penalty, in the model's order and in the shape of `Fit.matrix`. The loss's
        gradient plus their sum is about zero. A refit has just one, for its zeros and ties.
    parts : list of dict
        For each penalty, any further arrays that show that its Y is feasible: `U` for
        `TreeAggregation`, and `U` and the weights `W` for `Clusterpath`. With classes, their names
        end in the class's number.
    dual_values : list of list
        For each penalty, the dual value of each constraint that its function returned, as cvxpy
        gives it. For ``a <= b`` that is the rate at which the optimum falls as b grows. A term
        that applies to each class has the classes along a first axis.

    Examples
    --------
    >>> import numpy as np
    >>> import convexgraph as cg
    >>> loss = cg.Gaussian(np.random.default_rng(0).normal(size=(50, 4)))
    >>> certificate = (loss + cg.Lasso(0.1)).solve().certificate
    >>> (Y,) = certificate.multipliers
    >>> bool(np.abs(Y).max() <= 0.1 and not Y.diagonal().any())
    True
    >>> bool(np.linalg.slogdet(loss.covariance + Y)[1] + 4 >= certificate.lower_bound)
    True
    """

    lower_bound: float
    _proof: Proof
    _theta: Any  # It is sparse for wide data, which has no constraints.

    @cached_property
    def _shares(self) -> list[list[Share]]:
        """Each penalty's shares."""
        shares = self._proof.witness.shares()
        if self._proof.penalties is None:
            return [shares]
        return [[own for own in shares if own.term == k] for k in range(self._proof.penalties)]

    @cached_property
    def multipliers(self) -> list[Array]:
        totals = [np.zeros(self._theta.shape) for _ in self._shares]
        for total, shares in zip(totals, self._shares):
            for share in shares:
                total[... if share.member is None else share.member] += share.Y
        return totals

    @cached_property
    def parts(self) -> list[Parts]:
        return [
            {
                name if share.member is None else f"{name}_{share.member}": part
                for share in shares
                for name, part in share.parts.items()
            }
            for shares in self._shares
        ]

    @cached_property
    def dual_values(self) -> list[list[Any]]:
        proof = self._proof
        if proof.dual_values is not None:
            return proof.dual_values
        return [self._dual_values(k) for k in range(self._count)]

    def _dual_values(self, term: int) -> list[Any]:
        statements = [own for own in self._proof.statements if own.term == term]
        if not any(own.constraints() for own in statements):
            return []
        Y = self.multipliers[term]
        each = [own.dual_values(self._theta[own.view], Y[own.view]) for own in statements]
        if statements[0].member is None:
            return each[0]
        return [_stacked(values) for values in zip(*each)]

    @property
    def _count(self) -> int:
        return 1 if self._proof.penalties is None else self._proof.penalties

    def __repr__(self) -> str:
        multipliers = counted(self._count, "multiplier")
        return f"Certificate: no objective is below {self.lower_bound:.10g}, by {multipliers}"


def _stacked(values: Sequence[Any]) -> Any:
    """Stack the classes' values. A cone's dual value is a list of arrays, and stays one."""
    if isinstance(values[0], list):
        return [np.array(pieces) for pieces in zip(*values)]
    return np.array(values)
