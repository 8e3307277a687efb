"""Checks of single arguments. Each returns the value, or raises an error that names `what`."""

from collections.abc import Hashable, Sequence
from numbers import Integral, Real
from typing import TypeVar

from convexgraph.errors import listing

Option = TypeVar("Option")


def non_negative(value: object, what: str) -> float:
    """Return a finite number that is at least zero."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{what} must be a number, not {type(value).__name__}.")
    if not 0 <= float(value) < float("inf"):
        raise ValueError(f"{what} must be finite and at least 0, but it is {value}.")
    return float(value)


def positive(value: object, what: str) -> float:
    """Return a finite number that is above zero."""
    if isinstance(value, Real) and not float(value) > 0:
        raise ValueError(f"{what} must be above 0, but it is {value}.")
    return non_negative(value, what)


def whole_number(value: object, what: str, least: int = 1) -> int:
    """Return an integer that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{what} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{what} must be at least {least}, but it is {value}.")
    return int(value)


def one_of(value: Option, options: Sequence[object], what: str) -> Option:
    """Return a value that is among the options."""
    if not isinstance(value, Hashable) or value not in options:
        raise ValueError(f"{what} must be one of {listing(options, len(options))}, not {value!r}.")
    return value
