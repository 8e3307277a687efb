"""One loss on several classes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from convexgraph.data.classes import in_class
from convexgraph.data.names import Names
from convexgraph.data.observations import Observations
from convexgraph.errors import counted, listing
from convexgraph.loss_functions.classes import Classes, summed
from convexgraph.numerics.linalg import Array
from convexgraph.terms.regularizer import Regularizer
from convexgraph.terms.sample import Sample
from convexgraph.terms.scoring import Score, Scoring
from convexgraph.terms.term import Formula

if TYPE_CHECKING:
    from convexgraph.results.base import BaseFit

CLASS_WEIGHTS = ("size", "equal")


@dataclass(frozen=True, eq=False, kw_only=True)
class JointSample(Sample):
    """The loss Σ_k w_k·f_k(Θ_k), which holds a sample for each class."""

    classes: Names
    samples: tuple[Sample, ...]
    weights: Array
    row_weights: Array  # What one row of each class counts for in a score.
    is_pooled: bool = False  # Whether all the classes are standardised by one scale.

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.classes), self.p, self.p

    @property
    def kind(self) -> str:
        return self.samples[0].kind

    @property
    def members(self) -> list[Sample]:
        return self._members

    @cached_property
    def _members(self) -> list[Sample]:
        """A strength λ in the sum is λ/w_k against class k's own loss."""
        pairs = zip(self.samples, self.weights.tolist())
        return [replace(own, share=self.share / weight) for own, weight in pairs]

    @cached_property
    def loss_function(self) -> Classes:
        return summed([member.loss_function for member in self.members], self.weights)

    @property
    def matrix(self) -> Array:
        return np.average([own.matrix for own in self.samples], axis=0, weights=self.weights)

    @property
    def summary(self) -> str:
        count = len(self.classes)
        classes = f"{count} class{'' if count == 1 else 'es'}: {listing(self.classes, 5)}"
        return f"{counted(self.p, 'variable')}{self._rows_in_words} in {classes}"

    @property
    def penalty_notes(self) -> tuple[str, ...]:
        return _class_notes(self.classes, (own.penalty_notes for own in self.samples))[:1]

    def formula(self) -> Formula:
        return _summed(self.samples[0].formula())

    def typeset(self) -> Formula:
        return _summed(self.samples[0].typeset().in_class())

    def on(self, observations: Observations) -> Self:
        samples = []
        for number, name in enumerate(self.classes):
            with in_class(name):
                samples.append(self.samples[number].on(observations.of_class(number)))
        return replace(
            self,
            samples=_pooled(samples) if self.is_pooled else tuple(samples),
            observations=observations,
            n_samples=sum(own.n_samples or 0 for own in samples),
            share=float(np.mean([own.share for own in samples])),
        )

    def scoring(self) -> JointScoring:
        return JointScoring(self, [own.scoring() for own in self.samples])

    def require_resampling(self) -> None:
        self.samples[0].require_resampling()

    @property
    def tunable(self) -> Regularizer | None:
        return self.samples[0].tunable

    def tuned_to(self, name: str, value: float) -> Self:
        return self.with_samples([own.tuned_to(name, value) for own in self.samples])

    def fresh(self) -> Self:
        return self.with_samples([own.fresh() for own in self.samples])

    def with_samples(self, samples: Sequence[Sample]) -> Self:
        """Return the sum of these samples, which is this very one if they are its own."""
        return self if tuple(samples) == self.samples else replace(self, samples=tuple(samples))


class JointScoring(Scoring[JointSample]):
    """Each score is the sum of the classes' own."""

    def __init__(self, sample: JointSample, scorings: Sequence[Scoring]) -> None:
        super().__init__(sample)
        self.scorings = scorings
        self.notes = _class_notes(sample.classes, (own.notes for own in scorings))
        self.shared_rows = None
        self.n = sum(own.n for own in scorings)

    def estimate(self, fit: BaseFit) -> list[Any]:
        return [own.estimate(member) for own, member in zip(self.scorings, fit._members)]

    def held_out_notes(self) -> tuple[str, ...]:
        return self.scorings[0].held_out_notes()

    def held_out_loss(self, training: JointSample, held_out: Observations) -> Score:
        terms = []
        for k, scoring in enumerate(self.scorings):
            if len(own := held_out.of_class(k)):
                weight = training.row_weights[k] * len(own) / len(held_out)
                terms.append((k, weight, scoring.held_out_loss(training.samples[k], own)))
        return lambda theta: sum(weight * loss(theta[k]) for k, weight, loss in terms)

    def deviance(self, theta: Array) -> float:
        return sum(own.deviance(matrix) for own, matrix in zip(self.scorings, theta))

    def refit_deviance(self, theta: Array) -> float:
        return sum(own.refit_deviance(matrix) for own, matrix in zip(self.scorings, theta))

    def bounded(self) -> Self:
        return type(self)(self.sample, [own.bounded() for own in self.scorings])

    def likelihood(self) -> Scoring:
        scorings = [own.likelihood() for own in self.scorings]
        return JointScoring(self.sample.with_samples([own.sample for own in scorings]), scorings)

    @property
    def has_cliff(self) -> bool:
        return any(own.has_cliff for own in self.scorings)

    @cached_property
    def efficiency(self) -> Array:
        return np.mean([own.efficiency for own in self.scorings], axis=0)


def joined(
    classes: Names, samples: Sequence[Sample], class_weights: str, **fields: Any
) -> JointSample:
    """Return the sum of the classes' losses, weighted by their rows or equally."""
    are_counted = all(own.n_samples for own in samples)
    sizes = np.array([own.n_samples or 1 for own in samples], dtype=float)
    relative_sizes = sizes / sizes.mean()
    if class_weights == "size" and are_counted:
        weights = relative_sizes
        row_weights = np.ones(len(samples))
    else:
        weights = np.ones(len(samples))
        row_weights = 1 / relative_sizes
    if samples[0].sums_rows:  # A sum over the rows has the classes' sizes in it already.
        weights = row_weights
    notes = (*fields.pop("notes", ()), *_class_notes(classes, (own.notes for own in samples)))
    of_classes = _class_notes(classes, (own.readings for own in samples))
    return JointSample(
        readings=(*fields.pop("readings", ()), *of_classes),
        names=samples[0].names,
        n_samples=int(sizes.sum()) if are_counted else None,
        classes=classes,
        samples=_pooled(samples) if fields.get("is_pooled") else tuple(samples),
        weights=weights,
        row_weights=row_weights,
        notes=notes,
        **fields,
    )


def by_class(
    observations: Observations,
    classes: Names,
    sample_of: Callable[[Observations], Sample],
    class_weights: str,
    **fields: Any,
) -> JointSample:
    """Return the loss that has `sample_of` each class's observations."""
    samples = []
    for number, name in enumerate(classes):
        with in_class(name):
            samples.append(sample_of(observations.of_class(number)))
    return joined(classes, samples, class_weights, observations=observations, **fields)


def _summed(one: Formula) -> Formula:
    return one._replace(text=f"Σ_k w_k·({one.text})", latex=rf"\sum_k w_k\left({one.latex}\right)")


def _pooled(samples: Sequence[Any]) -> tuple[Sample, ...]:
    """Divide each variable, in every class, by the root of its mean variance within the classes."""
    variances = [own.variances * own.spread**2 for own in samples]
    spread = np.sqrt(np.average(variances, axis=0, weights=[own.n_samples or 1 for own in samples]))
    return tuple(own.in_units(spread) for own in samples)


def _class_notes(classes: Names, notes: Iterable[Sequence[str]]) -> tuple[str, ...]:
    return tuple(f"In class {name!r}: {note}" for name, own in zip(classes, notes) for note in own)
