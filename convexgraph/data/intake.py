"""From what the user passes as X, which may be a `Data`, to observations."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from convexgraph.data import timeline
from convexgraph.data.adjustment import explains_more
from convexgraph.data.classes import Division, covariance_notes, divided
from convexgraph.data.collected import Data, as_data
from convexgraph.data.names import Names
from convexgraph.data.observations import Observations
from convexgraph.data.tables import as_table, refuse_cells, with_ranks
from convexgraph.errors import counted, listing, warn
from convexgraph.numerics.linalg import Array, frozen, nonzero_rows

# The past of all the variables may use up this share of a class's rows. With more, each variable
# is regressed on its own past alone.
LARGEST_PAST = 0.5

Extras = Callable[[Any, Division | None], Mapping[str, Array]]


class Intake(NamedTuple):
    """A table, checked and ready for a loss."""

    observations: Observations
    names: Names
    classes: Names | None
    notes: tuple[str, ...]  # What was done to the rows that the user should be warned of.
    readings: tuple[str, ...]  # What the user asked to be done.
    incomplete: Array  # The rows that were dropped for missing values.


def intake(
    X: Any,
    by: Any = None,
    missing: str = "error",
    advice: str = "Fill them in, or drop their rows.",
    *,
    has_levels: bool = False,
    extras: Extras | None = None,
) -> Intake:
    """Check a table, and keep the rows that can be used.

    `advice` ends the error on missing values. With `has_levels`, an ordered categorical column
    counts as numbers. `extras` gives a loss's own values for each row.
    """
    data = as_data(X)
    table, division = divided(X, by) if data is None else data._divided(by)
    doubts = covariance_notes(X, table, division)
    try:
        rows, names = as_table(with_ranks(table) if has_levels else table, missing_advice=None)
        index = table.index if isinstance(table, pd.DataFrame) else None
        given = Observations(
            frozen(rows),
            classes=None if division is None else division.numbers,
            extras={} if extras is None else extras(table, division),
            places=np.arange(len(rows)),
            index=index,
        )
        sieve = _Sieve(given, names, missing, advice)
        sieve.drop_missing(data)
        if data is not None:
            sieve.follow(data)
    except ValueError:
        for doubt in doubts:  # It is the likely cause of the error.
            warn(doubt)
        raise
    kept = sieve.kept
    observations = sieve.observations if kept.all() else sieve.observations[kept]
    return Intake(
        replace(observations, kept=kept),
        names,
        None if division is None else division.classes,
        (*doubts, *sieve.notes),
        tuple(sieve.readings),
        rows[sieve.is_incomplete],
    )


class _Sieve:
    """All the rows of the table, with marks on those that are still kept, and notes on the rest."""

    def __init__(self, observations: Observations, names: Names, missing: str, advice: str) -> None:
        self.observations = observations
        self.names = names
        self.missing = missing
        self.advice = advice
        self.kept = np.ones(len(observations), dtype=bool)
        self.is_incomplete = ~self.kept
        self.earlier = np.zeros((len(observations), 0), dtype=int)  # The rows of each one's past.
        self.notes: list[str] = []
        self.readings: list[str] = []

    def drop_missing(self, data: Data | None) -> None:
        """Refuse or drop the rows with missing values, unless the estimate can use them."""
        observations = self.observations
        n = len(observations)
        is_missing = np.isnan(observations.rows)
        if not (is_missing.any() or observations.extras):
            return
        is_empty = ~nonzero_rows(~is_missing)
        if is_empty.any() and data is not None:
            self.kept = ~is_empty
            self.readings.append(f"{is_empty.sum():,} of {n:,} rows have no values.")
        elif is_empty.any() and self.missing in ("pairwise", "em"):
            self.kept = ~is_empty
            self.notes.append(f"Dropped {is_empty.sum()} of {n} rows, which have no values.")

        if self.missing == "error":
            labels = pd.RangeIndex(n) if observations.index is None else observations.index
            cells = is_missing & self.kept[:, None]
            refuse_cells(cells, labels, self.names, "X has missing values (NaN)", self.advice)
        lacking = nonzero_rows(is_missing) & (self.missing == "drop")
        for name, values in observations.extras.items():
            own = pd.isna(values).reshape(n, -1).any(axis=1) & self.kept
            if self.missing == "error" and own.any():
                rows = listing(np.flatnonzero(own).tolist())
                raise ValueError(
                    f"per_row[{name!r}] has missing values at position {rows}. {self.advice}"
                )
            lacking |= own
        self.is_incomplete = lacking & self.kept
        if self.is_incomplete.any():
            self.kept &= ~lacking
            count = self.is_incomplete.sum()
            self.notes.append(f"Dropped {count} of {n} rows for their missing values.")

    def follow(self, data: Data) -> None:
        """Attach what a `Data` says of each row, and leave out the rows that it cannot use."""
        parts = data._parts
        for part in ("subjects", "time", "weights"):
            if part in parts:
                self._require_known(parts[part], part)
        if "weights" in parts:
            self._weigh(parts["weights"])
        if "subjects" in parts:
            self._attach(subjects=_numbered(parts["subjects"]))
        if data.lags or "time" in parts:
            self._order(parts.get("time"), data.lags)
        if "adjust" in parts:
            self._adjust(parts["adjust"])
        if "subjects" in parts:
            self._drop_lone_rows()
        if data.lags:
            self._choose_past()
        if data.lags and "adjust" in parts:
            self._choose_past_covariates(parts["adjust"])

    def _attach(self, **fields: Any) -> None:
        self.observations = replace(self.observations, **fields)

    def _require_known(self, part: pd.DataFrame, title: str) -> None:
        refuse_cells(
            _is_blank(part) & self.kept[:, None],
            part.index,
            tuple(part.columns),
            f"{title}= has missing values",
            "Fill them in, or drop these rows.",
        )

    def _weigh(self, part: pd.DataFrame) -> None:
        weights = pd.to_numeric(part.iloc[:, 0]).to_numpy(dtype=float, na_value=0.0)
        unused = int((self.kept & (weights == 0)).sum())
        self.kept &= weights > 0
        self._attach(weights=weights / weights.max())
        rest = f" Those of weight zero were left out: {counted(unused, 'row')}." if unused else ""
        self.readings.append(f"The rows were weighted.{rest}")

    def _series(self) -> Array:
        """Number each subject in each class."""
        observations = self.observations
        numbers = np.zeros(len(observations), dtype=int)
        for codes in (observations.classes, observations.subjects):
            if codes is not None:
                numbers = numbers * (codes.max() + 1) + codes
        return numbers

    def _order(self, time: pd.DataFrame | None, lags: int) -> None:
        steps = timeline.steps(self._series(), time)
        self._attach(steps=steps)
        if not lags:
            self.readings.append("The rows are in time order, and are resampled in stretches.")
            return
        earlier = timeline.earlier_rows(steps, self.kept, min(lags, len(steps)))
        has_past = (earlier >= 0).all(axis=1)
        before = "row" if lags == 1 else f"{lags} rows"
        if (self.kept & has_past).sum() < 2:
            raise ValueError(
                f"With lags={lags}, a row needs the {before} before it, from the same subject and "
                "with none missing, and hardly any has that. Lower lags, or check the times."
            )
        lost = int((self.kept & ~has_past).sum())
        self.kept &= has_past
        self.earlier = earlier
        self._attach(past=self.observations.rows[earlier])
        self.readings.append(
            f"Each variable was regressed on the {before} before, and the graph is that of what is "
            f"left. Left out for want of such a past: {counted(lost, 'row')}."
        )

    def _adjust(self, part: pd.DataFrame) -> None:
        is_missing = _is_blank(part) & self.kept[:, None]
        if self.missing == "error":
            names = tuple(part.columns)
            problem = "adjust= has missing values"
            refuse_cells(is_missing, part.index, names, problem, self.advice)
        if count := int(is_missing.any(axis=1).sum()):
            self.kept &= ~is_missing.any(axis=1)
            self.notes.append(f"Dropped {counted(count, 'row')} for a missing covariate.")
        covariates, titles = _coded(part, self.kept)
        self._attach(covariates=covariates, covariate_names=titles)
        self.readings.append(f"Adjusted for {listing(part.columns)}.")

    def _drop_lone_rows(self) -> None:
        """A subject's only row is its mean, and says nothing of the graph within subjects."""
        series = self._series()
        is_lone = self.kept & (np.bincount(series, self.kept)[series] == 1)
        if self.observations.classes is not None and (is_lone == self.kept).all():
            self._attach(only_pairs=True)
            self.readings.append("Each subject has one row in a class, so the classes are paired.")
            return
        self.kept &= ~is_lone
        if not self.kept.any():
            raise ValueError(
                "No subject has two rows that can be used, so nothing is left once the subjects' "
                "means are removed. Leave out subjects=, or lower lags."
            )
        assert self.observations.subjects is not None
        subjects = counted(len(np.unique(self.observations.subjects[self.kept])), "subject")
        text = f"The means of {subjects} were removed, so the graph is that within subjects."
        if is_lone.any():
            text += f" Left out for having only one row: {counted(int(is_lone.sum()), 'subject')}."
        self.readings.append(text)

    def _choose_past(self) -> None:
        """Decide once, so that every fold fits the same kind of regression."""
        observations = self.observations
        series = self._series()
        covariates = len(observations.covariate_names)
        usable = [own[self.kept[own]] for own in observations.strata()]
        free = min(len(own) - len(np.unique(series[own])) - covariates for own in usable)
        needed = observations.lags * len(self.names)
        if needed > LARGEST_PAST * free:
            self._attach(own_past_only=True)
            self.notes.append(
                f"The past of all the variables would use up {needed:,} of {max(free, 0):,} rows, "
                "so each variable was regressed on its own past alone."
            )

    def _choose_past_covariates(self, part: pd.DataFrame) -> None:
        """Adjust for the covariates' earlier values too, where those matter.

        A covariate that shifts only its own row leaves a trace in the past, and the regression on
        the past would carry that trace into every residual.
        """
        plain = self.observations
        assert plain.covariates is not None
        coded = [_coded(part.iloc[rows], self.kept) for rows in self.earlier.T]
        past = pd.DataFrame(np.hstack([values for values, _ in coded]))
        wider = replace(
            plain,
            covariates=np.hstack([plain.covariates, past.fillna(past.mean()).fillna(0.0)]),
            covariate_names=sum((titles for _, titles in coded), plain.covariate_names),
        )
        usable = [own[self.kept[own]] for own in plain.strata()]
        if any(explains_more(wider[own], plain[own], self.names) for own in usable):
            self.observations = wider
            self.readings.append("The covariates' earlier values mattered, and were removed too.")


def _is_blank(part: pd.DataFrame) -> Array:
    blank = part.isna().to_numpy().copy()
    for j, dtype in enumerate(part.dtypes):
        if dtype.kind == "O":
            blank[:, j] |= (part.iloc[:, j].astype(str).str.strip() == "").to_numpy()
    return blank


def _numbered(labels: pd.DataFrame) -> Array:
    """Number the distinct rows. An empty row without a label goes with the row above it."""
    columns = [pd.factorize(labels.iloc[:, j].ffill())[0] for j in range(labels.shape[1])]
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


def _coded(part: pd.DataFrame, kept: Array) -> tuple[Array, tuple[Hashable, ...]]:
    """Return the covariates as numbers, and the user's name for each column of those."""
    columns = []
    titles: list[Hashable] = []
    for j, name in enumerate(part.columns):
        column = part.iloc[:, j].infer_objects()
        if column.dtype.kind in "mM":
            column = (column - column.min()).dt.total_seconds()
        if column.dtype.kind in "biuf":
            own = as_table(column.to_frame(), "adjust", missing_advice=None)[0]
        else:
            codes, levels = pd.factorize(column.where(kept))
            if len(levels) > kept.sum() / 2:
                raise ValueError(
                    f"The covariate {name!r} is text with {len(levels):,} different values in "
                    f"{kept.sum():,} rows. Each is a category, which uses up a row. Convert it to "
                    "numbers, or give it as subjects= if it says whom a row is from."
                )
            own = (codes[:, None] == np.arange(1, len(levels))).astype(float)
        columns.append(own)
        titles += [name] * own.shape[1]
    return np.hstack(columns), tuple(titles)
