"""`Data`: a table, and how its rows came about."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from convexgraph.arguments import whole_number
from convexgraph.data.classes import Division, divided, in_class
from convexgraph.data.tables import as_frame
from convexgraph.errors import counted, listing

PARTS = ("subjects", "time", "adjust", "weights")


class Data:
    """A table of variables, with how its rows came about.

    Give it to a loss, `isee` or an estimator in place of the table. The graph is then that of the
    residuals e in

        x_t = (the subject's mean) + Σ_k A_k·x_{t−k} + B·(the covariates) + e_t.

    Criteria and tests count the rows that this regression uses up. Folds, subsamples and bootstrap
    draws take whole subjects or stretches of time, and each fits the regression anew.

    Parameters
    ----------
    X : array or DataFrame
        Observations in rows, or a dict of such tables, one for each class. The columns that the
        other arguments name are not variables. A row without any value counts as a missing row.
    subjects : column name or array, optional
        Whom each row is from. Each subject's mean is removed, so the graph is that within subjects.
        Where each has only one row in a class, as before and after, the subjects pair the classes.
    time : column name, array or list of column names, optional
        Numbers or dates that give the rows' order. Rows are missing where two times lie over one
        and a half of the usual steps apart. With several columns, as in ``["day", "prompt"]``, a
        series breaks wherever any but the last changes. Without `time`, the table's order holds.
    lags : int
        Regress each variable on this many earlier rows. A row that lacks one of those is left out,
        so a lag never crosses from one subject or class to the next, or over a missing row.
    adjust : column names or table, optional
        Covariates to regress out. Text is a category.
    weights : column name or array, optional
        S is that of the rows repeated so often, and n is Kish's effective size, (Σw)²/Σw².

    Attributes
    ----------
    table : DataFrame
        The variables.
    lags : int

    Examples
    --------
    Forty people each give five rows. Their means use up 39 rows more than one mean would.

    >>> import numpy as np
    >>> import convexgraph as cg
    >>> X = np.random.default_rng(0).normal(size=(200, 3))
    >>> data = cg.Data(X, subjects=np.repeat(np.arange(40), 5))
    >>> cg.Gaussian(data).n_samples
    161
    """

    def __init__(
        self,
        X: Any,
        subjects: Any = None,
        time: Any = None,
        lags: int = 0,
        adjust: Any = None,
        weights: Any = None,
    ) -> None:
        if isinstance(X, Data):
            raise TypeError("X is a Data already. Give all the arguments to one Data of the table.")
        self.lags = whole_number(lags, "lags", 0)
        table, self._division = divided(X, None)
        self._whole = as_frame(table, "X")
        # Each part is a table with a row for each of X's.
        self._parts: dict[str, pd.DataFrame] = {}
        named: list[Hashable] = []
        for part, given in zip(PARTS, (subjects, time, adjust, weights)):
            if given is not None and not (isinstance(given, list | tuple) and len(given) == 0):
                self._parts[part], names = _columns(self._whole, given, part)
                named += names
        self.table = self._whole.drop(columns=named)
        if "subjects" in self._parts:
            _require_repeats(self._parts["subjects"])
        if "weights" in self._parts:
            _require_weights(self._parts["weights"].iloc[:, 0])

    def __repr__(self) -> str:
        n, p = self.table.shape
        parts = [f"{part}={listing(table.columns)}" for part, table in self._parts.items()]
        parts += [f"lags={self.lags}"] if self.lags else []
        return f"Data({', '.join([counted(p, 'column'), counted(n, 'row'), *parts])})"

    def __array__(self, *args: Any, **options: Any) -> None:
        raise TypeError(
            "This needs a plain table, and got a Data. Apply it to the table first, and make the "
            "Data of the result."
        )

    def _divided(self, by: Any) -> tuple[pd.DataFrame, Division | None]:
        """Return the variables, and their classes if there are any."""
        if self._division is not None:
            if by is not None:
                raise ValueError("A dict of tables names its classes already. Leave out by=.")
            return self.table, self._division
        if _is_name(by, self._whole) and by not in self.table.columns:
            by = self._whole[by]
        return divided(self.table, by)

    @classmethod
    def _of_classes(cls, given: Mapping[Hashable, Any]) -> Self:
        """Join a dict of `Data` into one that has their classes."""
        first = next(data for data in given.values() if isinstance(data, Data))
        for name, data in given.items():
            with in_class(name):
                if not (isinstance(data, Data) and data._outline == first._outline):
                    raise ValueError(f"it must be a Data with the same arguments as {first!r}.")
        joined = cls({name: data.table for name, data in given.items()}, lags=first.lags)
        for part in first._parts:
            tables = [data._parts[part] for data in given.values()]
            joined._parts[part] = pd.concat(tables).set_axis(joined.table.index)
        return joined

    @property
    def _outline(self) -> tuple[int, dict[str, list[Hashable]]]:
        return self.lags, {part: list(table.columns) for part, table in self._parts.items()}


def as_data(X: Any) -> Data | None:
    """Return X as one `Data`, or None if it is a plain table or a dict of those."""
    if isinstance(X, Mapping) and any(isinstance(own, Data) for own in X.values()):
        return Data._of_classes(X)
    return X if isinstance(X, Data) else None


def _is_name(given: Any, table: pd.DataFrame) -> bool:
    """Tell whether this names a column. A tuple of lists claims to be hashable, and is not."""
    try:
        return given is not None and given in table.columns
    except TypeError:
        return False


def _columns(table: pd.DataFrame, given: Any, part: str) -> tuple[pd.DataFrame, list[Hashable]]:
    """Return an argument as a table, and the names of X's columns that it takes."""
    if _is_name(given, table) or np.isscalar(given):
        given = [given]
    elif not _are_names(given, table):
        return _of_values(table, given, part), []
    if part == "weights" and len(given) > 1:
        raise ValueError(f"weights takes one column, and got {listing(given)}. Multiply them.")
    found = {}
    for name in given:
        if _is_name(name, table):
            found[name] = table[name]
        elif name in table.index.names:
            found[name] = pd.Series(table.index.get_level_values(name), table.index)
        else:
            raise ValueError(
                f"{part}={name!r} is not a column of X, which has {listing(table.columns)}. Name "
                "one of them, or give a value for each row."
            )
    columns = pd.concat([column.reset_index(drop=True) for column in found.values()], axis=1)
    columns = columns.set_axis(pd.Index(list(found), tupleize_cols=False), axis=1)
    return columns.set_axis(table.index), [name for name in found if _is_name(name, table)]


def _are_names(given: Any, table: pd.DataFrame) -> bool:
    """Tell a list of names from a list with a value for each row, by its length."""
    if not isinstance(given, list | tuple | set | pd.Index) or len(given) == len(table):
        return False
    if all(_is_name(name, table) for name in given):
        return len(set(given)) == len(given)
    return len(given) < table.shape[1] and all(isinstance(name, str) for name in given)


def _of_values(table: pd.DataFrame, given: Any, part: str) -> pd.DataFrame:
    """Return values for each row as a table. Labelled ones are matched to X's rows by label."""
    if isinstance(given, pd.Series | pd.DataFrame):
        index = given.index
        if index.is_unique and len(index) == len(table) and index.isin(table.index).all():
            given = given.loc[table.index]
    if isinstance(given, pd.DataFrame | Mapping):
        values = pd.DataFrame(given)
    elif hasattr(given, "columns") or (np.ndim(given) == 2 and part != "subjects"):
        values = as_frame(given, part).infer_objects()
    else:
        flat = given[:, 0] if getattr(given, "shape", ())[1:] == (1,) else given
        name = getattr(given, "name", None)
        values = pd.Series(flat).to_frame(part if name is None else name)
    if len(values) != len(table) or (part == "weights" and values.shape[1] > 1):
        raise ValueError(
            f"{part} must name a column of X, or give one value for each of its {len(table)} "
            f"rows, but its shape is {values.shape}."
        )
    return values.set_axis(table.index)


def _require_repeats(subjects: pd.DataFrame) -> None:
    if not subjects.dropna().duplicated().any():
        raise ValueError(
            f"Each subject in {listing(subjects.columns)} has only one row, so nothing would be "
            "left once the subjects' means are removed. If the rows are independent, leave out "
            "subjects=, and drop that column."
        )


def _require_weights(weights: pd.Series) -> None:
    numbers = pd.to_numeric(weights, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    bad = weights.notna().to_numpy() & ~((numbers >= 0) & (numbers < np.inf))
    if bad.any():
        row = bad.argmax()
        raise ValueError(
            f"weights must be finite numbers that are not negative, but row "
            f"{weights.index.tolist()[row]!r} has {weights.tolist()[row]!r}. Correct it, or give "
            "that row the weight 0."
        )
    if (numbers > 0).sum() < 2:
        raise ValueError("weights must be positive in at least 2 rows. Correct them.")
