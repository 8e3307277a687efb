"""Run the checks on a table or a loss, and tell the user."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from convexgraph.data.adjustment import adjusted
from convexgraph.data.collected import Data, as_data
from convexgraph.data.estimation import Method
from convexgraph.data.intake import intake
from convexgraph.data.moments import constant_columns
from convexgraph.data.names import Names
from convexgraph.data.observations import Observations
from convexgraph.data.tables import with_ranks
from convexgraph.diagnosis import columns, groups, missingness, order, shapes
from convexgraph.diagnosis.groups import Grouping
from convexgraph.diagnosis.symptom import Scores, Symptom
from convexgraph.errors import DataWarning, warn
from convexgraph.numerics.threads import blas_threads
from convexgraph.terms.loss import Loss
from convexgraph.terms.sample import Sample

FEWEST_ROWS = 10  # Fewer show nothing.
TITLES = ["check", "columns", "finding", "remedy"]


class Case(NamedTuple):
    """The rows of one class, and the remedies that are in force on them."""

    observations: Observations
    names: Names
    residuals: np.ndarray
    method: Method | None  # None for a loss that does not take the rows to be normal.
    labels: Mapping[Hashable, pd.Series] = {}  # The table's columns that are not numbers.
    incomplete: np.ndarray | None = None  # The rows that were dropped for missing values.


def diagnose(X: Any) -> pd.DataFrame:
    """Look for what would make a graph of this data wrong, and say how to mend it.

    Every model takes the rows to be independent and well behaved. The checks are for
    ``"subjects"``, ``"groups"``, ``"blocks"``, ``"serial dependence"``, ``"trend"``,
    ``"outliers"``, ``"heavy tails"``, ``"skew"``, ``"composition"``, ``"dummy columns"``,
    ``"rare items"`` and ``"missing values"``. A remedy that is in force silences its finding.
    No check can see a covariate that is not in the table.

    Parameters
    ----------
    X : array, DataFrame, Data or loss
        A table may have missing values, and columns of text.

    Returns
    -------
    DataFrame
        A row for each finding, with the `check`, the `columns` that it concerns, the `finding` in
        words, and the `remedy` as code or a flag. It is empty for a clean table.

    Examples
    --------
    >>> import numpy as np
    >>> import convexgraph as cg
    >>> X = np.random.default_rng(0).normal(size=(200, 5))
    >>> X[17] *= 20
    >>> cg.diagnose(X)["finding"].tolist()
    ['1 row lies far from all the others: 17.']
    >>> cg.diagnose(cg.Gaussian(X, correlation="robust")).empty
    True
    """
    if isinstance(X, Loss):
        if X._sample.observations is None:
            raise ValueError("diagnose needs the rows, and this loss has only a covariance matrix.")
        found = _of_sample(X._sample, is_thorough=True)
    else:
        found = of_table(X)
    return pd.DataFrame([symptom[: len(TITLES)] for symptom in found], columns=TITLES)


def harm(sample: Sample) -> list[Symptom]:
    """Return the symptoms that would give a graph false edges."""
    if sample.observations is None:
        return []
    if "harm" not in vars(sample):  # A sample never changes, so its checks run once.
        vars(sample)["harm"] = [own for own in _of_sample(sample, False) if own.is_harmful]
    return vars(sample)["harm"]


def warn_of_harm(sample: Sample) -> list[str]:
    """Give one DataWarning if the rows would make a result wrong, and return it as a note."""
    harmful = harm(sample)
    if not harmful:
        return []
    first_of_each = {symptom.check: symptom for symptom in reversed(harmful)}
    said = [f"{own.finding} {own.remedy}" for own in harmful if own is first_of_each[own.check]]
    note = " ".join(["The result may have false edges.", *said])
    warn(note, DataWarning)
    return [note]


def of_table(X: Any, by: Any = None) -> list[Symptom]:
    """Return all the symptoms of a table or a `Data`."""
    if hasattr(X, "_spec") or hasattr(X, "_details"):
        raise TypeError(f"diagnose takes a table, a Data or a loss, not a {type(X).__name__}.")
    data = as_data(X) or Data(X)
    table = with_ranks(data.table)
    numbers = table.infer_objects().select_dtypes(["number", "bool", "boolean"], "timedelta")
    if numbers.shape[1] == 0:
        raise ValueError("X has no column of numbers. Convert its variables to numbers.")
    labels = {name: table[name] for name in table.columns if name not in numbers.columns}
    data = copy.copy(data)
    data.table = numbers
    taken = intake(data, by, missing="pairwise")
    cases = []
    for own in taken.observations.strata():
        observations = taken.observations if taken.classes is None else taken.observations[own]
        residuals = adjusted(observations, taken.names).residuals
        cases.append(Case(observations, taken.names, residuals, Method(), labels))
    return _of_cases(cases, taken.classes, is_thorough=True)


def _of_sample(sample: Sample, is_thorough: bool) -> list[Symptom]:
    cases = []
    for member in sample.members:
        observations = member.observations
        assert observations is not None
        residuals = observations.rows if member.adjustment is None else member.adjustment.residuals
        incomplete = sample.incomplete if sample.classes is None else None
        cases.append(Case(observations, sample.names, residuals, member.assumed, {}, incomplete))
    return _of_cases(cases, sample.classes, is_thorough)


def _of_cases(cases: list[Case], classes: Names | None, is_thorough: bool) -> list[Symptom]:
    with blas_threads(len(cases[0].names)):
        found = [_symptoms(case, is_thorough) for case in cases]
    if classes is None:
        return found[0]
    return [
        symptom._replace(finding=f"In class {name!r}: {symptom.finding}")
        for name, own in zip(classes, found)
        for symptom in own
    ]


def _symptoms(case: Case, is_thorough: bool) -> list[Symptom]:
    """Run the checks. Each removes what it has found, so that one cause gives one finding.

    Unless `is_thorough`, leave out those that are slow and that the loss's own notes cover.
    """
    observations = case.observations
    if len(observations) < FEWEST_ROWS:
        return []
    scores = Scores.of(case.residuals, case.names)
    found, scores = _of_shapes(case, scores)

    subjects = observations.centred_on
    candidates = groups.candidates(observations.rows, case.names, _groupings(case), is_thorough)
    strongest = groups.strongest(scores, candidates)
    if strongest is not None and not _is_a_count(case, strongest[1]):
        symptom, grouping = strongest
        found.append(symptom)
        scores = groups.centred(scores, grouping)
        subjects = grouping.numbers if subjects is None else subjects
    if scores.p:
        found += order.dependence(*_in_order(scores, observations, subjects))

    if case.method is None or case.method.missing != "em":
        found += _of_missing_values(case, scores)
    if is_thorough:
        found = _of_columns(case, found)
    return found


def _is_a_count(case: Case, grouping: Grouping) -> bool:
    """Tell whether the labels are counts among others, whose rows are alike in their totals."""
    if not grouping.is_variable:
        return False
    found = columns.composition(case.observations.rows, case.names)
    return any(grouping.name in symptom.columns for symptom in found)


def _of_shapes(case: Case, scores: Scores) -> tuple[list[Symptom], Scores]:
    """Return the symptoms, and the scores without the far rows, which would hide other ones."""
    measured = scores.of_columns(shapes.measurements(case.observations.rows))
    found, is_skewed = shapes.skew(measured)
    if not is_skewed.all():
        of_tails, is_far = shapes.tails(measured.of_columns(~is_skewed), case.observations.labels)
        found += of_tails
        if is_far.any():
            centre = scores.values[~is_far].mean(axis=0)
            scores = scores.changed(np.where(is_far[:, None], centre, scores.values))
    if case.method is None or case.method.correlation in ("spearman", "kendall"):
        return [], scores
    if case.method.correlation == "robust":
        return [own._replace(is_harmful=False) for own in found if own.check == "skew"], scores
    return found, scores


def _groupings(case: Case) -> dict[Hashable, Grouping]:
    """Return the columns of text, and the levels of an index, that could name groups."""
    observations = case.observations
    index = observations.index
    places = slice(None) if observations.places is None else observations.places
    found = {}
    for name, column in case.labels.items():
        if column.dtype.kind not in "mM":
            numbers = pd.factorize(column.to_numpy()[places], use_na_sentinel=False)[0]
            found[name] = Grouping(name, numbers, is_variable=False)
    if index is not None and (index.nlevels > 1 or not index.is_unique):
        for level, name in enumerate(index.names):
            numbers = pd.factorize(index.get_level_values(level)[places], use_na_sentinel=False)[0]
            if name is not None or index.nlevels == 1:
                found[name] = Grouping(name, numbers, is_variable=False, is_index=True)
    return found


def _in_order(
    scores: Scores, observations: Observations, subjects: np.ndarray | None
) -> tuple[Scores, order.Order]:
    """Sort the scores by subject and then by time, for which the table's order can stand in."""
    n = len(scores)
    if subjects is None and observations.steps is None:
        return scores, order.Order(np.arange(n), np.zeros(n, dtype=int), 0)
    series = np.zeros(n, dtype=int) if subjects is None else subjects
    times = np.arange(n) if observations.steps is None else observations.steps
    by_time = np.lexsort((times, series))
    series = series[by_time]
    steps = (np.arange(n) if observations.steps is None else times[by_time]) + series * (
        times.max() + 2
    )
    is_missing = None if scores.is_missing is None else scores.is_missing[by_time]
    sorted_scores = Scores(scores.values[by_time], scores.names, is_missing)
    return sorted_scores, order.Order(steps, series, observations.lags)


def _of_missing_values(case: Case, scores: Scores) -> list[Symptom]:
    rows = case.observations.rows
    if case.incomplete is not None and len(case.incomplete):
        rows = np.vstack([rows, case.incomplete[~np.isnan(case.incomplete).all(axis=1)]])
    elif scores.is_missing is None:
        return []
    return missingness.dependence(Scores.of(rows, case.names))


def _of_columns(case: Case, found: list[Symptom]) -> list[Symptom]:
    """Add the symptoms of special columns, and drop those that follow from them."""
    is_varying = ~constant_columns(case.observations.rows)
    labels = {own.detail for own in found if own.check in ("subjects", "groups")}
    is_varying &= [name not in labels for name in case.names]
    rows = case.observations.rows[:, is_varying]
    names = tuple(name for name, is_kept in zip(case.names, is_varying) if is_kept)
    if not names:
        return found
    categories = columns.dummies(rows, names)
    is_free = np.array([not any(name in own.columns for own in categories) for name in names])
    rows = rows[:, is_free]
    names = tuple(name for name, is_kept in zip(names, is_free) if is_kept)
    if not names:
        return found + categories
    whole = columns.composition(rows, names)
    if whole:  # Log-ratios mend the shapes too.
        found = [own for own in found if own.check not in ("skew", "outliers", "heavy tails")]
    is_steadied = case.method is not None and case.method.correlation == "polychoric"
    return found + categories + whole + ([] if whole or is_steadied else columns.rare(rows, names))
