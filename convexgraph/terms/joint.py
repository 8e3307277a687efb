"""One loss on several classes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from convexgraph.data.classes import Division, in_class
from convexgraph.data.names import Names
from convexgraph.errors import counted, listing
from convexgraph.loss_functions.classes import Classes, summed
from convexgraph.numerics.linalg import Array, frozen
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula

CLASS_WEIGHTS = ("size", "equal")


@dataclass(frozen=True, eq=False, kw_only=True)
class JointSample(Sample):
    """Σ_k w_k·f_k(Θ_k). `rows` has one further column, which holds each row's class number."""

    classes: Names
    parts: tuple[Sample, ...]
    weights: Array
    row_weights: Array  # What one row of each class counts for in a score.

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.classes), self.p, self.p

    @property
    def kind(self) -> str:
        return self.parts[0].kind

    @cached_property
    def members(self) -> list[Sample]:
        """Each class, with the strengths scaled to what they are against its own loss."""
        pairs = zip(self.parts, self.weights.tolist())
        return [replace(part, share=self.share / weight) for part, weight in pairs]

    @cached_property
    def loss_function(self) -> Classes:
        return summed([member.loss_function for member in self.members], self.weights)

    @property
    def matrix(self) -> Array:
        return np.average([part.matrix for part in self.parts], axis=0, weights=self.weights)

    @property
    def summary(self) -> str:
        count = len(self.classes)
        rows = f", {counted(self.n_samples, 'row')}" if self.n_samples else ""
        classes = f"{count} class{'' if count == 1 else 'es'}: {listing(self.classes, 5)}"
        return f"{counted(self.p, 'variable')}{rows} in {classes}"

    def formula(self) -> Formula:
        one = self.parts[0].formula()
        return one._replace(
            text=f"Σ_k w_k·({one.text})", latex=rf"\sum_k w_k\bigl({one.latex}\bigr)"
        )

    def _by_class(self, rows: Array) -> list[Array]:
        return [rows[rows[:, -1] == k, :-1] for k in range(len(self.classes))]

    def strata(self) -> list[Array]:
        assert self.rows is not None
        return [np.flatnonzero(self.rows[:, -1] == k) for k in range(len(self.classes))]

    def on_rows(self, rows: Array) -> Self:
        parts = []
        for name, part, own in zip(self.classes, self.parts, self._by_class(rows)):
            with in_class(name):
                parts.append(part.on_rows(own))
        share = float(np.mean([part.share for part in parts]))
        return replace(self, parts=tuple(parts), rows=rows, n_samples=len(rows), share=share)

    def scorer(self, rows: Array) -> Callable[[Array], float]:
        held = self._by_class(rows)
        scores = {k: self.parts[k].scorer(own) for k, own in enumerate(held) if len(own)}
        shares = self.row_weights * [len(own) for own in held] / len(rows)
        return lambda theta: sum(shares[k] * score(theta[k]) for k, score in scores.items())

    def deviance(self, theta: Array, n: float) -> float:
        return sum(p.deviance(M, rows) for p, M, rows in zip(self.parts, theta, self._counts))

    def refit_deviance(self, theta: Array, n: float) -> float:
        return sum(p.refit_deviance(M, rows) for p, M, rows in zip(self.parts, theta, self._counts))

    @cached_property
    def _counts(self) -> list[float]:
        return [part.rows_per_pair()[0] for part in self.parts]

    def rows_per_pair(self) -> tuple[float, Array | None]:
        return sum(self._counts), None

    @property
    def can_interpolate(self) -> bool:
        return any(part.can_interpolate for part in self.parts)

    @property
    def penalty_notes(self) -> tuple[str, ...]:
        return _class_notes(self.classes, (part.penalty_notes for part in self.parts))[:1]

    @cached_property
    def efficiency(self) -> Array:
        return np.mean([part.efficiency for part in self.parts], axis=0)

    def with_likelihood(self) -> Sample:
        return self._with_parts([part.with_likelihood() for part in self.parts])

    def require_resampling(self) -> None:
        self.parts[0].require_resampling()

    def fresh(self) -> Self:
        return self._with_parts([part.fresh() for part in self.parts])

    def for_scoring(self) -> tuple[Self, list[str]]:
        parts, notes = zip(*(part.for_scoring() for part in self.parts))
        return self._with_parts(parts), list(_class_notes(self.classes, notes))

    def _with_parts(self, parts: Sequence[Sample]) -> Self:
        return self if tuple(parts) == self.parts else replace(self, parts=tuple(parts))


def joined(
    classes: Names, parts: Sequence[Sample], class_weights: str, **fields: Any
) -> JointSample:
    """Weigh the classes by their rows, or equally."""
    if class_weights == "size" and any(part.n_samples is None for part in parts):
        class_weights = "equal"
    sizes = np.array([part.n_samples or 1 for part in parts], dtype=float)
    weights = sizes / sizes.mean()
    row_weights = np.ones(len(parts))
    if class_weights == "equal":
        weights, row_weights = row_weights, 1 / weights
    if parts[0].sums_rows:
        weights = row_weights
    notes = (*fields.pop("notes", ()), *_class_notes(classes, (part.notes for part in parts)))
    return JointSample(
        names=parts[0].names,
        n_samples=int(sizes.sum()) if all(part.n_samples for part in parts) else None,
        classes=classes,
        parts=tuple(parts),
        weights=weights,
        row_weights=row_weights,
        notes=notes,
        **fields,
    )


def by_class(
    rows: Array,
    division: Division,
    observe: Callable[[Array], Sample],
    class_weights: str,
    kept: Array,
    **fields: Any,
) -> JointSample:
    """Return the loss on each class's share of the rows that were kept."""
    numbers = division.numbers[kept]
    parts = []
    for number, name in enumerate(division.classes):
        with in_class(name):
            parts.append(observe(rows[numbers == number]))
    labelled = frozen(np.column_stack([rows, numbers]))
    return joined(division.classes, parts, class_weights, rows=labelled, kept=kept, **fields)


def _class_notes(classes: Names, notes: Iterable[Sequence[str]]) -> tuple[str, ...]:
    return tuple(f"In class {name!r}: {note}" for name, own in zip(classes, notes) for note in own)
