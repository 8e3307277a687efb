"""Prepare any table for `explore`: clean it, choose a loss for it, and report each choice.

Every step goes through the `Script`, so the report's code repeats it.
"""

import argparse
import shlex
import warnings
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.cli import reading
from convexgraph.cli.script import Script, Value, member
from convexgraph.data.polychoric import ordinal_columns
from convexgraph.data.weak_pairs import shared_rows
from convexgraph.errors import counted, listing
from convexgraph.files.codes import describe, likely_codes
from convexgraph.files.values import NotNumbers, advice_on_levels
from convexgraph.losses.gaussian import Gaussian
from convexgraph.losses.ising import Ising

LEAST_FILLED = 0.5  # A column with fewer values than this share of the rows is set aside.
LEAST_COMPLETE = 0.8  # The share of complete rows from which a binary table just drops the others.
LEAST_SHARED = 10  # Rows that every pair must share, for pairwise estimates.
LEAST_ROWS = 4  # A table with fewer rows is refused.
LEAST_CLASS = 5  # A class with fewer rows is set aside.
SURE_CODE = 66  # A smaller number, such as 9 or −1, could be data, and only gets a note.
PAIRWISE_UP_TO = 1000  # With more variables, missing values are filled with medians to save time.
POLYCHORIC_UP_TO = 150  # With more variables, ordinal ones are treated as continuous to save time.
ISING_UP_TO = 60  # With more variables, a binary table gets the quicker Gaussian loss.


def prepared(script: Script, args: argparse.Namespace) -> Value:
    """Return the loss that suits the table."""
    X = script.let("X", _read(script, args))
    script.notes += X.value.attrs["notes"]
    if not args.by and [*X.value.index] == [*X.value.columns] and np.allclose(X.value, X.value.T):
        raise ValueError(
            f"{args.data} is a covariance or correlation matrix, and exploring needs rows. Put its "
            f"number of rows for N in: convexgraph fit {shlex.quote(args.data)} --model glasso "
            "--covariance --n-samples N"
        )
    if args.by is not None:
        X = _in_large_classes(script, X, args.by)
    X = _without_useless_columns(script, args, X)
    by = reading.classes(script, args, X)
    if len(X.value) < LEAST_ROWS or X.value.shape[1] < 2:
        raise ValueError(
            f"{args.data} has {counted(len(X.value), 'row')} of "
            f"{counted(X.value.shape[1], 'variable')}, which is too few to explore. If its "
            "variables are in rows, give --transpose."
        )
    if args.clr:
        X = reading.log_ratios(script, args, X)
    return script.let("loss", _loss(script, args, X, by))


def _read(script: Script, args: argparse.Namespace) -> Value:
    """Read the table, after a quiet first try that shows its text and its codes for missing."""
    drop = args.drop or []
    marks: dict[str, list[Any]] = {}
    text = None
    with warnings.catch_warnings(record=True) as held:
        warnings.simplefilter("always")
        try:
            X = reading.table(script, args)
        except NotNumbers as error:
            text = error
            drop = [*drop, *error.columns]
            marks = dict(error.words)
            X = _without_text(script, args, error)
    if text is not None and text.columns:
        _tell_of_text(script, args, text)
    numbers = X.value[reading.variables(args, X)]
    non_answers = X.value.attrs.get("non_answers", {})
    suspected = likely_codes(numbers) if args.na is None else {}
    for name, codes in suspected.items():
        for code in codes:
            if abs(code) >= SURE_CODE and code not in non_answers.get(name, ()):
                marks[name] = [*marks.get(name, ()), code]
    if not marks and not non_answers:
        for warning in held:
            warnings.warn(warning.message, stacklevel=1)
        return X

    if marks:
        spelled = dict.fromkeys(mark for own in marks.values() for mark in own)
        script.tell(f"Took {listing(spelled)} to mark a missing value in {listing(marks)}.")
    if non_answers:
        described = describe(non_answers)
        script.tell(f"Took these codes as missing, as they are no ratings: {described}.")
    # A code goes only with its own columns, since it may be a true value in the others.
    na = {}
    for name in numbers.columns:
        own = [*(args.na or ()), *marks.get(name, ()), *non_answers.get(name, ())]
        if own:
            na[name] = own
    return reading.table(script, args, drop=drop or None, na=na)


def _without_text(script: Script, args: argparse.Namespace, error: NotNumbers) -> Value:
    """Read the table without its columns of text, and with its stray words as missing values."""
    words = [word for own in error.words.values() for word in own]
    drop = [*(args.drop or ()), *error.columns]
    try:
        X = reading.table(script, args, drop=drop, na=[*(args.na or ()), *words])
    except ValueError:
        raise error from None
    if error.columns and len(reading.variables(args, X)) < 2:
        raise error  # The text was the data, and the error says how to read it.
    return X


def _tell_of_text(script: Script, args: argparse.Namespace, text: NotNumbers) -> None:
    sentences = [f"Set aside {listing(text.columns)}, for holding text."]
    if not args.by:
        sentences.append("To compare the classes in one of them, give it to --by.")
    if text.levels:
        sentences.append(advice_on_levels(text.levels))
    script.tell(" ".join(sentences))


def _in_large_classes(script: Script, X: Value, by: str) -> Value:
    """Keep only the rows whose class has enough rows."""
    sizes = X.value[by].value_counts()
    kept = sorted(sizes.index[sizes >= LEAST_CLASS])
    if len(kept) < 2:
        raise ValueError(
            f"--by needs two classes of at least {LEAST_CLASS} rows, and column {by!r} has "
            f"{len(kept)}. Name a column with a few labels that repeat."
        )
    rows = X.value[by].isin(kept)
    if rows.all():
        return X
    script.tell(
        f"Set aside {counted(int((~rows).sum()), 'row')} with no class, or in one of fewer than "
        f"{LEAST_CLASS} rows."
    )
    return script.let("X", Value(X.value[rows].copy(), f"X[X[{by!r}].isin({kept!r})].copy()"))


def _without_useless_columns(script: Script, args: argparse.Namespace, X: Value) -> Value:
    """Drop the columns that are mostly empty, constant, or copies of another."""
    by = args.by
    table = X.value[reading.variables(args, X)]
    groups = [table] if by is None else [own for _, own in table.groupby(X.value[by].to_numpy())]
    ranges = pd.concat([own.max() - own.min() for own in groups], axis=1)
    contents = pd.Index([column.tobytes() for column in table.to_numpy().T])
    reasons = {
        "being mostly empty": table.count() < LEAST_FILLED * table.notna().any(axis=1).sum(),
        f"never varying{' within a class' if by else ''}": ~(ranges > 0).all(axis=1),
        "repeating another column": contents.duplicated(),
    }
    useless: list[str] = []
    for reason, marked in reasons.items():
        if names := [name for name in table.columns[marked] if name not in useless]:
            script.tell(f"Set aside {listing(names)}, for {reason}.")
            useless += names
    return script.let("X", script.call(member(X, "drop"), columns=useless)) if useless else X


def _loss(script: Script, args: argparse.Namespace, X: Value, by: Value | None) -> Value:
    """Return the Ising loss for a small binary table, and otherwise a Gaussian one."""
    table = X.value[reading.variables(args, X)]
    if reading.is_described(args):
        table = table.dropna(how="all")
    has_residuals = bool(args.subjects or args.lags or args.adjust)
    p = table.shape[1]
    is_missing = table.isna().to_numpy()
    ordinal = ordinal_columns(table.to_numpy())
    complete = 1 - is_missing.any(axis=1).mean()
    is_binary = (table.dropna().nunique() == 2).all() and not (has_residuals or args.weights)
    if p <= ISING_UP_TO and complete >= LEAST_COMPLETE and is_binary:
        script.tell("Every column is binary, so the models are Ising networks.")
        return script.call(
            Ising,
            reading.data(script, args, X),
            missing="drop" if is_missing.any() else None,
            by=by,
        )
    options: dict[str, Any] = {"standardize": True}
    script.tell("Standardised the columns, so that their units do not matter.")
    if ordinal.any() and has_residuals:
        script.tell("Treated the ordinal columns as continuous, since residuals have no levels.")
    elif ordinal.any() and p <= POLYCHORIC_UP_TO:
        script.tell(
            f"{ordinal.sum()} of the {p} columns are binary or ordinal, and are treated as normal "
            "variables that were cut into levels (polychoric correlations)."
        )
        options["correlation"] = "polychoric"
    elif ordinal.any():
        script.tell(f"Treated {ordinal.sum():,} ordinal columns as continuous, to save time.")
    if is_missing.any():
        missing = counted(int(is_missing.sum()), "missing value")
        if p <= PAIRWISE_UP_TO and shared_rows(table.to_numpy()).min() >= LEAST_SHARED:
            script.tell(f"For {missing}, each pair of columns uses the rows that have both.")
            options["missing"] = "pairwise"
        else:
            script.tell(f"Filled {missing} with their columns' medians, which weakens the links.")
            X = reading.transformed(script, args, X, "{}.fillna({}.median())")
    return script.call(Gaussian, reading.data(script, args, X), **options, by=by)
