"""The library's warnings and errors, and the wording they share."""

import inspect
import os
import warnings
from collections.abc import Hashable, Iterable, Sequence


class ConvergenceWarning(UserWarning):
    """A solver stopped before its duality gap reached the tolerance."""


class DataWarning(UserWarning):
    """The rows are not what a method takes them for, so its answer may be wrong. See `diagnose`."""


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
    """A solver's finding that there is no minimum, before it is put into the user's words.

    Solvers know the variables that run away, and the class that they are in, only by position.
    """

    def __init__(
        self, template: str, positions: Iterable[int] = (), member: int | None = None
    ) -> None:
        self.positions = [int(j) for j in positions]
        self.member = member
        super().__init__(template)

    def named(self, names: Sequence[Hashable], classes: Sequence[Hashable]) -> NoMinimumError:
        """Return the error with the variables' names where its text says "{variables}"."""
        text = str(self).replace("{variables}", listing((names[j] for j in self.positions), 5))
        if self.member is not None:
            text = f"In class {classes[self.member]!r}: {text}"
        return NoMinimumError(text)
