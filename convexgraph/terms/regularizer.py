"""A penalty as users write it, and the handle by which the library uses it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from convexgraph.arguments import non_negative
from convexgraph.data.tree import Tree
from convexgraph.numerics.freedom import LowRank
from convexgraph.numerics.linalg import Array
from convexgraph.splits.base import Conic, Parts, Split
from convexgraph.terms.ranges import Geometric, Range
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula, Term

if TYPE_CHECKING:
    import cvxpy as cp

Strength = float | Iterable[float] | None


class Solved(NamedTuple):
    """One of a term's splits, at the solution."""

    split: Split
    theta: Array
    z: Array
    parts: Parts
    labels: Array | None  # The clusters under all the penalties together.


class Findings(NamedTuple):
    """What a term has to report about a solution, beyond its pattern."""

    hubs: Array | None = None
    cluster_names: list[Hashable] | None = None
    tree: Tree | None = None
    edge_part: str | None = None  # The part that holds the edges, where Θ does not.
    degrees: float | None = None  # A published count, for the term on its own.
    low_rank: LowRank | None = None  # Where Θ is a sparse matrix less one of low rank.
    no_refit: str | None = None  # Why there is none.
    parts: Parts | None = None  # Further parts, which follow from the split's own.


class Regularizer(Term):
    """A penalty or constraint in names, perhaps with settings to tune.

    A subclass writes `_formula` and `_bind`, and may override the other hooks. Only `Handle` calls
    them, which keeps them out of the public interface.
    """

    _strengths: tuple[str, ...] = ("lam",)  # The attributes in which the penalty is linear.
    _inner: tuple[str, ...] = ()  # Those of the strengths that `_bind` uses, and not the splits.
    _settings: tuple[str, ...] = ()  # Other attributes that can be tuned.
    _clusters = False  # Whether it is meant to cluster, so that tuning refits by default.
    _joins = False  # Whether it sees all the classes together, and not each by itself.
    _hubs = False  # Whether it names hubs, so that its automatic ranges must keep them few.
    _users_code = False  # Whether it runs a function of the user's, which may have variables.
    _tuned: Mapping[str, tuple[float, ...] | None] = {}  # What tuning has fixed, and chose from.

    def _formula(self) -> Formula:
        """Return the term as it prints."""
        raise NotImplementedError

    def _bind(self, sample: Sample) -> list[Split]:
        """Return the term on these variables, as splits whose strengths are still unset."""
        raise NotImplementedError

    def _binding(self) -> list[object]:
        """Return the values that `_bind` depends on, among those that a path may change."""
        return [getattr(self, name) for name in self._inner]

    def _range(self, name: str, sample: Sample) -> Range:
        """Return the range over which to tune a strength that was left out."""
        return Geometric()

    def _threshold(self) -> float | None:
        """Return r such that, alone, the term leaves no edge between sets with all |s_jk| ≤ r."""
        return None

    def _findings(self, solved: Solved) -> Findings:
        """Read the solution of a split that has parts."""
        return Findings()

    def _read(self, sample: Sample) -> Self:
        """Return the term with the user's code already run, for many solves on these variables."""
        return self

    def _stated(self, theta: cp.Expression) -> Conic | None:
        """Return the user's own cvxpy form, if the term has one."""
        return None

    @property
    def _title(self) -> str:
        return type(self).__name__

    def _tunable(self, name: str, value: Any, check: Callable[..., Any] = non_negative) -> Any:
        """Check a value, or a list of values to tune over. A strength may also be None."""
        what = f"{type(self).__name__}'s {name}"
        if name not in self._strengths + self._settings:
            raise TypeError(f"{what} must be named in _strengths or _settings, to be tuned.")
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
            text = f"{value:.6g}"
            return text, rf"\text{{{text}}}" if "e" in text else text
        if name == "mu":
            return "μ", r"\mu"
        if name in self._inner:
            return name, r"\mathit{" + name.replace("_", r"\_") + "}"
        index = name.removeprefix("lam")
        return "λ" + index.translate(str.maketrans("123", "₁₂₃")), rf"\lambda_{{{index}}}"

    def __repr__(self) -> str:
        shown = (f"{name}={getattr(self, name)!r}" for name in self._strengths + self._settings)
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, eq=False)
class Handle:
    """What the library may ask of a penalty. Each member is the hook of the same name."""

    term: Regularizer

    @property
    def title(self) -> str:
        return self.term._title

    @property
    def strengths(self) -> tuple[str, ...]:
        return self.term._strengths

    @property
    def inner(self) -> tuple[str, ...]:
        return self.term._inner

    @property
    def settings(self) -> tuple[str, ...]:
        return self.term._settings

    @property
    def clusters(self) -> bool:
        return self.term._clusters

    @property
    def joins(self) -> bool:
        return self.term._joins

    @property
    def hubs(self) -> bool:
        return self.term._hubs

    @property
    def users_code(self) -> bool:
        return self.term._users_code

    def binding(self) -> list[object]:
        return self.term._binding()

    def formula(self) -> Formula:
        return self.term._formula()

    def bind(self, sample: Sample) -> list[Split]:
        return self.term._bind(sample)

    def range(self, name: str, sample: Sample) -> Range:
        return self.term._range(name, sample)

    def threshold(self) -> float | None:
        return self.term._threshold()

    def findings(self, solved: Solved) -> Findings:
        return self.term._findings(solved)

    def read(self, sample: Sample) -> Handle:
        return Handle(self.term._read(sample))

    def stated(self, theta: cp.Expression) -> Conic | None:
        return self.term._stated(theta)

    def tunable(self, name: str, values: Iterable[float]) -> tuple[float, ...]:
        return tuple(self.term._tunable(name, values))

    def tuned_to(self, name: str, value: float) -> Handle:
        """Return the term with a free setting fixed, which it remembers to have been free."""
        tuned = {name: getattr(self.term, name), **self.term._tuned}
        return self.with_values(**{name: value}, _tuned=tuned)

    def with_values(self, **values: object) -> Handle:
        """Return the term with these strengths or settings."""
        return Handle(self.term._with(**values))
