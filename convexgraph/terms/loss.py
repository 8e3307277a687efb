"""A loss as users write it."""

from __future__ import annotations

from copy import copy
from typing import Any

from convexgraph.data.names import Names
from convexgraph.errors import warn
from convexgraph.terms.joint import JointSample
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Term


class Loss(Term):
    """The convex function f of a symmetric matrix Θ that ties it to the data.

    A subclass checks its arguments, and hands a `Sample` to `_adopt`.
    """

    names: Names
    n_samples: int | None
    notes: tuple[str, ...]
    classes: Names | None

    def _adopt(self, sample: Sample) -> None:
        self._sample = sample
        self.names = sample.names
        self.n_samples = sample.n_samples
        self.notes = (*sample.readings, *sample.notes)
        self.classes = sample.classes if isinstance(sample, JointSample) else None
        if sample.rows is not None:
            for note in sample.notes:
                warn(note)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._sample.summary})"

    def solve(self, *args: Any, **options: Any) -> Any:
        """Fit the loss with no penalty. The arguments are those of `Model.solve`."""
        return self._as_model().solve(*args, **options)


def sample_of(loss: Loss) -> Sample:
    """Return the library's view of a loss."""
    return loss._sample


def on_sample(loss: Loss, sample: Sample) -> Loss:
    """Return the same loss on other rows."""
    other = copy(loss)
    vars(other).update(_sample=sample, n_samples=sample.n_samples)  # A term is immutable.
    return other
