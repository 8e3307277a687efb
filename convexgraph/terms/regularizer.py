"""The base class of every penalty and constraint."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from convexgraph import notation
from convexgraph.arguments import non_negative
from convexgraph.splits.base import Conic, Split
from convexgraph.terms.findings import NOTHING, Reading, Solved
from convexgraph.terms.ranges import Geometric, Range
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula, Term

if TYPE_CHECKING:
    import cvxpy as cp

Strength = float | Iterable[float] | None
SUBSCRIPTS = str.maketrans("123", "₁₂₃")


class Regularizer(Term):
    """A penalty or constraint as users write it: in names, and perhaps with settings to tune.

    A subclass writes `_formula` and `_bind`, and may override the other hooks. Their underscores
    keep them out of the public interface.
    """

    _strengths: tuple[str, ...] = ("lam",)  # The attributes that hold its strengths.
    _inner: tuple[str, ...] = ()  # The strengths in which it is not linear, and that `_bind` uses.
    _settings: tuple[str, ...] = ()  # Other attributes that can be tuned.
    _clusters = False  # Whether it is meant to cluster, so that tuning refits by default.
    _joins = False  # Whether it sees all the classes together, and not each by itself.
    _avoids_matrices = False  # Whether it binds without a p×p matrix, as wide data needs.
    _users_code = False  # Whether it runs a function of the user's, which may have variables.
    # If it stands for a penalty that is not convex: that one's position, and the class it sees.
    _stands_for: tuple[int, int] | None = None
    _tuned: Mapping[str, tuple[float, ...] | None] = {}  # What tuning fixed, with the candidates.

    def _formula(self) -> Formula:
        """Return the term as it prints."""
        raise NotImplementedError

    def _typeset(self, sample: Sample) -> Formula:
        """Return the formula with fuller LaTeX, where that takes running the user's code."""
        return self._formula()

    def _bind(self, sample: Sample) -> list[Split]:
        """Return the term on these variables, as splits whose strengths are still unset."""
        raise NotImplementedError

    def _binding(self) -> list[object]:
        """Return the values that `_bind` depends on, among those that a path may change."""
        return [getattr(self, name) for name in self._inner]

    def _range(self, name: str, sample: Sample) -> Range:
        """Return the range over which to tune a strength that was left out."""
        return Geometric()

    def _limits(self, p: int) -> dict[str, int]:
        """Return the most of each finding, by its plural, that an automatic range may choose."""
        return {}

    def _reading(self, solved: Solved) -> Reading:
        """Return what the term finds in a solution."""
        return NOTHING

    def _read(self, sample: Sample) -> Self:
        """Return the term with the user's code already run, for many solves on these variables."""
        return self

    def _stated(self, theta: cp.Expression) -> Conic | None:
        """Return the user's own cvxpy form, if the term has one."""
        return None

    @property
    def _label(self) -> str:
        """What its settings are called after, as in "Lasso.lam"."""
        return type(self).__name__

    @property
    def _title(self) -> str:
        return self._label

    def _tunable(self, name: str, value: Any, check: Callable[..., Any] = non_negative) -> Any:
        """Check a value, or a list of values to tune over. A strength may also be None."""
        what = f"{self._label}'s {name}"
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

    def _tuned_to(self, name: str, value: float) -> Self:
        """Return the term with a free setting fixed. It remembers that the setting was free."""
        tuned = {name: getattr(self, name), **self._tuned}
        return self._with(**{name: value}, _tuned=tuned)

    def _shown(self, name: str = "lam") -> tuple[str, str]:
        """Return a strength as text and as LaTeX: its value, or a symbol while it is free."""
        value = getattr(self, name)
        if isinstance(value, float):
            return f"{value:.6g}", notation.number(value)
        if name in self._inner:
            return name, notation.symbol(name)
        text = "μ" if name == "mu" else "λ" + name.removeprefix("lam").translate(SUBSCRIPTS)
        return text, notation.symbol(name)

    def __repr__(self) -> str:
        shown = (f"{name}={getattr(self, name)!r}" for name in self._strengths + self._settings)
        return f"{type(self).__name__}({', '.join(shown)})"
