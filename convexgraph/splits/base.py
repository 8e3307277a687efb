"""The two faces of a penalty: the term that users write, and the split that solvers work on."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from convexgraph.data.tables import non_negative
from convexgraph.data.tree import Tree
from convexgraph.losses import Loss
from convexgraph.numerics.freedom import LowRank
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import Pattern
from convexgraph.terms.term import Term

Strength = float | Iterable[float] | None
Parts = dict[str, Array]
Projection = Callable[[Array, Array], tuple[Array, Array]]


class Regularizer(Term):
    """A penalty or constraint as users write it: in names, and perhaps with settings to tune."""

    _strengths: tuple[str, ...] = ("lam",)  # The attributes in which the penalty is linear.
    _settings: tuple[str, ...] = ()  # Other attributes that can be tuned.
    _clusters = False

    @property
    def _title(self) -> str:
        return type(self).__name__

    def _bind(self, loss: Loss) -> list[Split]:
        """Return the term on this loss's variables, as splits whose strengths are still unset."""
        raise NotImplementedError

    def _read(self, loss: Loss) -> Self:
        """Return the term with the user's code already run, for many solves on these variables."""
        return self

    def _stated(self, theta: Any) -> Conic | None:
        """Return the user's own cvxpy form, if the term has one."""
        return None

    def _is_relative(self, name: str) -> bool:
        """Tell whether this strength's useful range follows from the term's other strengths."""
        return False

    def _place(self, name: str, fraction: float, p: int) -> float:
        """Return the value at this fraction of a relative strength's range."""
        raise NotImplementedError

    def _tunable(self, name: str, value: Any, check: Callable[..., Any] = non_negative) -> Any:
        """Check a value, or a list of values to tune over. A strength may also be None."""
        what = f"{type(self).__name__}'s {name}"
        if value is None and name in self._strengths:
            return None
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if isinstance(value, str | dict) or not isinstance(value, Iterable):
            return check(value, what)
        if not (values := tuple(dict.fromkeys(check(item, what) for item in value))):
            raise ValueError(f"{what} is an empty list. Give at least one value, or leave it out.")
        return values

    def _shown(self, name: str = "lam") -> tuple[str, str]:
        """Return a strength as text and as LaTeX: its value, or a symbol while it is free."""
        value = getattr(self, name)
        if isinstance(value, float):
            return f"{value:.6g}", rf"\text{{{value:.6g}}}" if "e" in f"{value:g}" else f"{value:g}"
        if name == "mu":
            return "μ", r"\mu"
        index = name.removeprefix("lam")
        return "λ" + index.translate(str.maketrans("123", "₁₂₃")), rf"\lambda_{{{index}}}"

    def __repr__(self) -> str:
        shown = (f"{name}={getattr(self, name)!r}" for name in self._strengths + self._settings)
        return f"{type(self).__name__}({', '.join(shown)})"


class Conic(NamedTuple):
    """A split in cvxpy."""

    costs: list[Any]  # One for each strength.
    constraints: list[Any]
    # From the solved variables, by their id, to z and u. None where z is Θ.
    read: Callable[[dict[int, Any]], tuple[Array, Array]] | None = None


class Findings(NamedTuple):
    """What a split has to report about a solution, beyond its pattern."""

    hubs: Array | None = None
    cluster_names: list[Hashable] | None = None
    tree: Tree | None = None
    edge_part: str | None = None  # The part that holds the edges, where Θ does not.
    degrees: float | None = None  # The degrees of freedom, where the pattern does not tell.
    low_rank: LowRank | None = None  # Where Θ is a sparse matrix less one of low rank.
    no_refit: str | None = None  # Why there is none.


class Split:
    """A penalty written as g(Θ) = min h(z) over the z that go with Θ, where h has a cheap prox.

    A multiplier u has the shape of z, and u ∈ ∂h(z) at the optimum. The defaults describe the
    simplest form, z = Θ. The forms are:

    - "direct": z = Θ.
    - "mapped": z = LΘ, as in a fused penalty.
    - "lifted": Θ is a linear function of z, as in Θ = Z − L.
    - "opaque": only the cvxpy form is known.
    """

    form = "direct"
    lam: tuple[float, ...] = ()
    constraint = False  # Whether it holds at any strength, and so has none.
    source = ""  # The term's name, for messages.
    homogeneous = True  # Whether g(tΘ) = t·g(Θ): a norm or a cone, whose conjugate is 0 or ∞.
    written: Split | None = None  # The user's own statement, if the split was compiled from one.
    scalar_step = False  # Whether `prox` needs one step for all entries.

    def at(self, lam: tuple[float, ...]) -> Self:
        """Return the split at these strengths, sharing whatever does not depend on them."""
        changed = copy.copy(self)
        changed.lam = lam
        return changed

    @property
    def idle(self) -> bool:
        """Whether the strengths make the penalty zero everywhere."""
        return 0.0 in self.lam

    def size(self, p: int) -> int:
        """Return how many numbers Θ and z hold together."""
        return p * p * (1 if self.form == "direct" else 3)

    def constraints(self) -> list[Split]:
        """Return what still holds once the strengths are gone, as in a refit."""
        return [self] if self.constraint else []

    def least(self) -> float:
        """Return a number that the penalty never falls below, which may be −∞."""
        return 0.0

    # Splitting

    def prox(self, v: Array, step: Array) -> Array:
        """Return argmin h(z) + Σ (z − v)² / (2·step), with a step for each entry."""
        raise NotImplementedError

    def lift(self, theta: Array) -> Array:
        """Return a z that goes with Θ."""
        return theta

    def adjoint(self, u: Array) -> Array:
        """Apply the transpose of `lift`. Lifted splits have none."""
        return u

    def weigh(self, metric: Array) -> Array:
        """Return weights for z's entries, in the units that `metric` gives to those of Θ."""
        return metric

    def groups(self) -> Array:
        """Return where each group of entries that may have its own step size starts in z."""
        return np.zeros(1, dtype=int)

    def projector(self, metric: Array, weights: Array) -> Projection:
        """Return the weighted projection on the pairs (Θ, z) that go together, unless z is Θ."""
        raise NotImplementedError

    # Structure

    def pattern(self, z: Array) -> Pattern:
        """Return the structure that an output of `prox` imposes on Θ."""
        return Pattern()

    def anchor(self, z: Array) -> Array | None:
        """Return the Θ that z stands for, if it has structure that no pattern can express."""
        return None

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        """Return h at a point near z that goes with Θ exactly, and that point's named parts."""
        raise NotImplementedError

    def findings(self, z: Array, parts: Parts, labels: Array | None) -> Findings:
        """Read a solution, whose clusters under all the penalties together are `labels`."""
        return Findings()

    def limit(self, p: int) -> Pattern | None:
        """Return the matrices on which the penalty is zero, if they form a pattern."""
        return None

    def curvature(self, p: int) -> Any:
        """Return the sparse B with ∇²g = BᵀB, for a penalty that is a sum of squares."""
        return None

    # The certificate

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        """Repair the multiplier: return a new symmetric Y near u's image, and a bound on g*(Y)."""
        raise NotImplementedError

    def conjugate(self, z: Array, u: Array) -> float:
        """Return h*(u), for a z and u from one step of `prox`."""
        return 0.0

    def absorb(self, Y: Array, conjugate: float, extra: Array) -> tuple[Array, float]:
        """Add as much of `extra` to Y as is easy, and return what `dual` does."""
        return Y, conjugate

    def room(self) -> Array | float:
        """Return r such that g*(Y) ≤ 0 for each Y with a zero diagonal and all |y_jk| ≤ r_jk."""
        return 0.0

    def conic(self, theta: Any, unit: Array) -> Conic:
        """Return the cvxpy form. `unit` holds the typical size of each entry of Θ."""
        raise NotImplementedError

    # Shortcuts, which a split may leave out

    def box(self) -> tuple[Array | float, Array | float]:
        """Return r off and on the diagonal, for a penalty that is Σ r_jk·|θ_jk|."""
        raise NotImplementedError

    def screen(self) -> Array | float | None:
        """Return r, if blocks between which all |s_jk| ≤ r_jk can be solved separately."""
        return None

    def on_variables(self, chosen: Array) -> Self:
        """Return the split on one of the blocks that `screen` allows."""
        return self.at(self.lam)

    def ceiling(self, G: Array, which: int) -> float | None:
        """Return a value of strength number `which` that is enough to make G a multiplier."""
        return None
