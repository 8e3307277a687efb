"""Find values whose being missing depends on other columns."""

import numpy as np

from convexgraph.diagnosis.symptom import Scores, Symptom
from convexgraph.errors import listing

FEWEST_MISSING = 10  # In a column that is tested.
FALSE_ALARMS = 0.003  # For all the pairs of columns together.
CLIPPED = 2.5  # In standard deviations. It keeps a few wild values from deciding a test.
MOST_COLUMNS = 2000  # The test has a matrix of all the pairs.


def dependence(scores: Scores) -> list[Symptom]:
    """Compare each column's mean between the rows that have another column and the rest."""
    from scipy.special import ndtri

    if scores.is_missing is None or scores.p > MOST_COLUMNS:
        return []
    is_tested = scores.is_missing.sum(axis=0) >= FEWEST_MISSING
    if not is_tested.any():
        return []
    z = scores.changed(np.clip(scores.values, -CLIPPED, CLIPPED)).values
    is_seen = ~scores.is_missing * 1.0
    lacks = scores.is_missing[:, is_tested].T * 1.0
    # Without dependence, the rows that lack a column are a random sample of the other's values.
    counts = lacks @ is_seen
    variances = counts * (1 - counts / np.maximum(is_seen.sum(axis=0), 1))
    evidence = np.abs(lacks @ z) / np.sqrt(
        np.where(counts >= FEWEST_MISSING, variances, np.inf) + 1e-9
    )
    is_clear = evidence > -ndtri(FALSE_ALARMS / (2 * evidence.size))
    if not is_clear.any():
        return []
    tested = scores.named(is_tested)
    columns = [tested[j] for j in np.flatnonzero(is_clear.any(axis=1))]
    causes = scores.named(is_clear.any(axis=0))
    finding = (
        f"Whether a value is missing in {listing(columns, 5)} depends on {listing(causes, 5)}. So "
        "the rows that have it are no fair sample."
    )
    remedy = 'Pass missing="em" to the loss, or give --missing em.'
    return [Symptom("missing values", columns, finding, remedy)]
