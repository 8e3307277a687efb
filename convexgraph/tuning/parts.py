"""The parts of the rows on which candidates are fitted: folds, subsamples, or all of them."""

from collections.abc import Sequence
from typing import NamedTuple

from convexgraph.data import resampling
from convexgraph.data.observations import Observations
from convexgraph.errors import listing
from convexgraph.terms.sample import Sample


class Part(NamedTuple):
    """The loss on some of the rows, and the other rows. On all the rows, none are held out."""

    sample: Sample
    held_out: Observations | None = None


def observations_to_resample(sample: Sample, criterion: str) -> Observations:
    """Return the loss's observations, or explain that the criterion needs them."""
    if sample.observations is None:
        raise ValueError(
            f"criterion={criterion!r} resamples the rows, and this model has only a covariance "
            "matrix. Pass the data as X, or use criterion='bic' with n_samples=."
        )
    sample.require_resampling()
    return sample.observations


def parts_of(sample: Sample, folds: Sequence[resampling.Fold]) -> tuple[list[Part], list[str]]:
    """Return the loss on each fold's training rows, and a note if rows had to be moved."""
    observations = sample.observations
    assert observations is not None
    parts = []
    rescued: set[int] = set()
    for number, fold in enumerate(folds, 1):
        (train, test), columns = resampling.with_variation(observations, fold)
        rescued |= columns
        try:
            parts.append(Part(sample.on(observations[train]), observations[test]))
        except ValueError as error:
            raise ValueError(
                f"On the {len(train)} training rows of split {number}: {error} More folds give "
                "each more rows, and criterion='bic' needs none."
            ) from None
    if not rescued:
        return parts, []
    return parts, [
        f"Column {listing(sample.names[j] for j in sorted(rescued))} was constant in the training "
        "rows of a split, so a held-out row in which it differs was moved to them."
    ]
