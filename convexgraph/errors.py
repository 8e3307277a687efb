"""The library's warnings and errors, and the wording they share."""

import inspect
import os
import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager


class ConvergenceWarning(UserWarning):
    """A solver stopped before its duality gap reached the tolerance."""


class NoMinimumError(ValueError):
    """The objective is unbounded below, or no matrix meets the constraints."""


class TooLargeError(ValueError):
    """An automatic range of strengths on wide data has reached a component too large to solve."""


class NotConvergedError(ValueError):
    """No candidate of a selection converged, so there is none to choose."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside this package, which is the user's."""
    package = os.path.dirname(__file__)
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(package + os.sep):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items and count the rest."""
    shown = [repr(item) for item in items]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def counted(number: int, noun: str) -> str:
    """Write '1 edge' or '2 edges'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class Runaway(NoMinimumError):
    """A solver's finding that the entries of some variables grow without bound.

    Solvers know the variables only by position, so the message is a template that `naming` fills
    in.
    """

    def __init__(self, template: str, positions: Iterable[int] = ()) -> None:
        self.positions = [int(j) for j in positions]
        super().__init__(template)


@contextmanager
def naming(names: Sequence[Hashable]) -> Iterator[None]:
    """Put the variables' names where a solver's error says "{variables}"."""
    try:
        yield
    except Runaway as error:
        variables = listing((names[j] for j in error.positions), 5)
        raise NoMinimumError(str(error).replace("{variables}", variables)) from None
