"""What a solver may ask of a penalty: the forms that a split can take.

A split writes a penalty as g(Θ) = min h(z) over the z that go with Θ, where h has a cheap prox.
A multiplier u has the shape of z, and u ∈ ∂h(z) at the optimum.

    Split               a value and a cvxpy form
      Proximal          a prox and a multiplier
        Direct          z = Θ                        is Linear
        Mapped          z = LΘ                       is Linear and Coupled
        Lifted          Θ is a linear function of z  is Coupled
"""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from types import EllipsisType
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import Pattern

if TYPE_CHECKING:
    import cvxpy as cp
    from scipy import sparse

Parts = dict[str, Array]
Projection = Callable[[Array, Array], tuple[Array, Array]]


class Conic(NamedTuple):
    """A split in cvxpy."""

    costs: list[cp.Expression]  # One for each strength.
    constraints: list[cp.Constraint]
    # From the solved variables, by their id, to z and u. None where z is Θ.
    read: Callable[[Mapping[int, Array]], tuple[Array, Array]] | None = None


class Abstract(ABCMeta):
    """An abstract class with Python's plain `isinstance`, which a solve calls dozens of times."""

    __instancecheck__ = type.__instancecheck__


class Split(metaclass=Abstract):
    """A penalty or constraint on positions, at given strengths."""

    lam: tuple[float, ...] = ()
    constraint = False  # Whether it holds at any strength, and so has none.
    homogeneous = True  # Whether g(tΘ) = t·g(Θ): a norm or a cone, whose conjugate is 0 or ∞.
    term = -1  # The position of its term in the model.
    of_loss = False  # Whether it is part of a user's loss instead.
    member: int | None = None  # Where Θ is a stack: the matrix that it sees, unless it sees all.
    source = ""  # That term's title, for messages.
    written: Opaque | None = None  # The user's own statement, if the split was compiled from one.
    users_code = False  # Whether its cvxpy form is a user's, in units that we did not choose.
    free_diagonal = False  # Whether it leaves Θ's diagonal alone.
    has_conic = True  # Without one, the conic solvers take `written`, if there is that.
    variant: Hashable = None  # What its cvxpy form depends on, beside `lam`.

    def at(self, lam: tuple[float, ...]) -> Self:
        """Return the split at these strengths, sharing whatever does not depend on them."""
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), lam=lam)
        return changed

    def on_member(self, member: int | None, factor: float = 1.0) -> Self:
        """Return the split for this matrix of a stack, with its strengths scaled."""
        changed = self.at(tuple(factor * lam for lam in self.lam))
        changed.member = member
        return changed

    @property
    def view(self) -> int | EllipsisType:
        """The index of what it sees of Θ."""
        return ... if self.member is None else self.member

    @property
    def idle(self) -> bool:
        """Whether the strengths make the penalty zero everywhere."""
        return 0.0 in self.lam

    def size(self, entries: int) -> int:
        """Return how many numbers Θ and z hold together, where Θ has this many entries."""
        return 3 * entries

    def constraints(self) -> list[Split]:
        """Return what still holds once the strengths are gone."""
        return [self] if self.constraint else []

    def in_refit(self) -> list[Split]:
        """Return those of its constraints that a refit keeps."""
        return self.constraints()

    def equalities(self) -> sparse.csr_array | None:
        """Return F, if its constraints fix Fx, where x holds Θ and then its own variables."""
        return None

    def asymptotic(self) -> Self:
        """Return a split whose cvxpy form shows its slope far from the origin most clearly."""
        return self

    def least(self) -> float:
        """Return a number that the penalty never falls below, which may be −∞."""
        return 0.0

    def by_term(self, Y: Array) -> list[tuple[int, Array]]:
        """Divide its multiplier among the terms that it stands for, which as a rule is one."""
        return [(self.term, Y)]

    def lift(self, theta: Array) -> Array:
        """Return a z that goes with Θ."""
        return theta

    def pattern(self, z: Array) -> Pattern:
        """Return the exact structure that a z from `prox` imposes on Θ."""
        return Pattern()

    @abstractmethod
    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        """Return h at a point near z that goes with Θ exactly, and that point's named parts."""

    @abstractmethod
    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        """Return the cvxpy form. `unit` holds the typical size of each entry of Θ.

        A stack comes as its matrices one below the other.
        """


class Opaque(Split):
    """A user's statement as it was written, which only a conic solver can handle."""

    reason = ""  # What kept it from the fast solvers.
    notes: Sequence[str] = ()  # What a reader of the fit should know about it.
    has_cone_forms = False  # Whether what was compiled from it only bounds some atom from above.

    @property
    @abstractmethod
    def identities(self) -> Collection[int]:
        """Numbers for its own variables, which another term may share."""

    @property
    @abstractmethod
    def dropped_in_refit(self) -> Sequence[str]:
        """The constraints that a refit lets go, as they print."""

    @abstractmethod
    def for_refit(self) -> Self:
        """Return the statement without its cost, and without the constraints that only shrink."""

    @abstractmethod
    def value(self, theta: Array, parts: Parts, slack: float) -> float:
        """Return its value, or infinity if a constraint misses by more than the share `slack`."""

    @abstractmethod
    def rounding(self, theta: Array, parts: Parts) -> float:
        """Return the error that terms which cancel can leave in that value."""

    @abstractmethod
    def dual_values(self, theta: Array, Y: Array) -> list[Any]:
        """Return each constraint's dual value, where Y is the statement's multiplier at Θ."""

    def in_refit(self) -> list[Split]:
        return self.for_refit().constraints()


class Proximal(Split):
    """A split that the fast solvers can handle, and the certificate can bound."""

    scalar_step = False  # Whether `prox` needs one step for all entries.

    @abstractmethod
    def prox(self, v: Array, step: Array) -> Array:
        """Return argmin h(z) + Σ (z − v)² / (2·step), with a step for each entry."""

    @abstractmethod
    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        """Repair the multiplier: return a new symmetric Y near u's image, and a bound on g*(Y)."""

    def dual_parts(self, theta: Array, z: Array, u: Array) -> Parts:
        """Return any further arrays that a reader needs, to see that `dual`'s Y is feasible."""
        return {}

    @abstractmethod
    def weigh(self, metric: Array) -> Array:
        """Return weights for z's entries, in the units that `metric` gives to those of Θ."""


class Linear(Proximal):
    """z is a linear function of Θ, so that a solver can work on the multiplier alone."""

    @abstractmethod
    def adjoint(self, u: Array) -> Array:
        """Apply the transpose of `lift`."""

    def conjugate(self, z: Array, u: Array) -> float:
        """Return h*(u), for a z and u from one step of `prox`. It is 0 for a homogeneous h."""
        if not self.homogeneous:
            raise NotImplementedError(f"{type(self).__name__} is not homogeneous: write conjugate.")
        return 0.0


class Coupled(Proximal):
    """z is not Θ, so that a solver must project on the pairs that go together."""

    @abstractmethod
    def projector(self, metric: Array, weights: Array) -> Projection:
        """Return the projection on the pairs (Θ, z) that go together, under these weights."""

    def groups(self) -> Array:
        """Return where each group of entries that may have its own step size starts in z."""
        return np.zeros(1, dtype=int)


class Direct(Linear):
    """z = Θ: the penalty itself has a cheap prox."""

    def size(self, entries: int) -> int:
        return entries

    def adjoint(self, u: Array) -> Array:
        return u

    def weigh(self, metric: Array) -> Array:
        return metric


class Lifted(Coupled):
    """Θ is a linear function of z, as in Θ = Z − L."""
