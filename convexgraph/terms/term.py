"""What losses and penalties share: they are immutable, they add up, and they print."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, NamedTuple, Self

if TYPE_CHECKING:
    from convexgraph.model import Model


_OF_CLASS = re.compile(r"\\Theta|\\Gamma|(?<![\w\\])[SXZVLD](?![A-Za-z])")


class Formula(NamedTuple):
    """A term's summand, and what it asks of its variables, as text and as LaTeX."""

    text: str
    latex: str
    where: str = ""
    where_latex: str = ""

    def in_class(self) -> Formula:
        """Return the formula with the class's number on Θ and on the data, in its LaTeX."""

        def numbered(latex: str) -> str:
            return _OF_CLASS.sub(r"{\g<0>^{(k)}}", latex)

        return self._replace(latex=numbered(self.latex), where_latex=numbered(self.where_latex))


class Term:
    """A loss or a penalty. An attribute that has been set cannot be changed."""

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self):
            raise AttributeError(f"{type(self).__name__} is immutable. Make a new one instead.")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable. Make a new one instead.")

    def __add__(self, other: Term | Model) -> Model:
        return self._as_model() + other

    def __radd__(self, other: int) -> Self:
        return self if other == 0 else NotImplemented  # So that sum(terms) works.

    def _as_model(self) -> Model:
        from convexgraph.model import Model  # Late, and upward: a sum of terms is a model.

        return Model(self)

    def _with(self, **changes: object) -> Self:
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), **changes)
        return changed
