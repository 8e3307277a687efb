"""Prepare any table for `explore`: clean it, choose a loss for it, and report each choice.

Every step goes through the `Script`, so the report's code repeats it.
"""

import argparse
import copy
import shlex
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.cli import reading
from convexgraph.cli.planning import Planner, Step
from convexgraph.cli.script import Script, Value, member
from convexgraph.data.polychoric import ordinal_columns
from convexgraph.data.weak_pairs import shared_rows
from convexgraph.diagnosis.columns import composition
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
    args, steps = _planned(args)
    X = script.let("X", _read(script, args))
    script.notes += X.value.attrs["notes"]
    for step in steps:
        script.tell(step.done, f"{step.options} {step.doubt}")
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
    return script.let("loss", _loss(script, args, X, by))


def _planned(args: argparse.Namespace) -> tuple[argparse.Namespace, list[Step]]:
    """Return the options that suit the table, after a quiet look at it."""
    if args.as_is:
        return args, []
    steps = []
    args = copy.copy(args)
    with warnings.catch_warnings(action="ignore"):
        quiet = Script()
        X = _read(quiet, args)
        if quote := _closing_prices(X.value, args):
            options = f"That is --columns {shlex.quote(quote)}; to undo it, give --without design."
            steps.append(Step(f"Kept only each stock's {quote!r}, of its several quotes.", options))
            args.columns = [quote]
            X = _read(quiet, args)
        aside = [name for name in X.value.attrs["set_aside"] if name not in (args.drop or ())]
        aside += X.value.attrs.get("text", [])
        labels = pd.DataFrame(index=range(len(X.value)))
        if aside:
            with suppress(ValueError):  # Two of them may have the same name.
                first = reading.variables(args, X)[:1]
                na = X.value.attrs.get("na")
                labels = reading.table(
                    quiet, args, columns=first, text=aside, keep=None, na=na
                ).value[aside]
        X = _without_useless_columns(quiet, args, X)
    if len(labels) != len(X.value) or len(X.value) < LEAST_ROWS:
        return args, steps
    planner = Planner(args, X.value, labels)
    planner.plan()
    return planner.args, steps + planner.steps


def _closing_prices(table: pd.DataFrame, args: argparse.Namespace) -> str | None:
    """Return the heading of the closing prices, if the table has several quotes for each stock."""
    groups = {name.casefold(): name for name in table.attrs["groups"]}
    if args.columns or "design" in (args.without or ()) or not {"open", "close"} <= groups.keys():
        return None
    return groups.get("adj close", groups["close"])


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
    # Among counts, a 77 or a 99 is as likely as any other number.
    are_counts = bool(composition(numbers.to_numpy(), tuple(numbers.columns)))
    suspected = likely_codes(numbers) if args.na is None and not are_counts else {}
    for name, codes in suspected.items():
        for code in codes:
            if abs(code) >= SURE_CODE and code not in non_answers.get(name, ()):
                marks[name] = [*marks.get(name, ()), code]
    if not marks and not non_answers:
        for warning in held:
            warnings.warn(warning.message, stacklevel=1)
        X.value.attrs["text"] = [] if text is None else list(text.columns)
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
    X = reading.table(script, args, drop=drop or None, na=na)
    X.value.attrs |= {"text": [] if text is None else list(text.columns), "na": na}
    return X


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
    sentences = []
    if not args.by:
        sentences.append("To compare the classes in one of them, give it to --by.")
    if text.levels:
        sentences.append(advice_on_levels(text.levels))
    script.tell(f"Set aside {listing(text.columns)}, for holding text.", " ".join(sentences))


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
    p = table.shape[1]
    is_missing = table.isna().to_numpy()
    are_raw = not (reading.has_residuals(args) or args.clr or args.returns)
    is_binary = are_raw and (table.dropna().nunique() == 2).all()
    is_complete = 1 - is_missing.any(axis=1).mean() >= LEAST_COMPLETE
    is_plain = not (args.weights or args.correlation) and args.missing in (None, "drop")
    if p <= ISING_UP_TO and is_binary and is_complete and is_plain:
        script.tell("Every column is binary, so the models are Ising networks.")
        missing = "drop" if is_missing.any() else None
        return script.call(Ising, reading.data(script, args, X), missing=missing, by=by)

    options: dict[str, Any] = {"standardize": True}
    options["correlation"] = args.correlation or _for_ratings(script, args, table, are_raw)
    if by is not None and options["correlation"] in (None, "pearson", "robust"):
        options["standardize"] = "pooled"
    script.tell("Standardised the columns, so that their units do not matter.")
    options["missing"] = args.missing
    if is_missing.any() and args.clr:
        X = reading.transformed(script, args, X, "{}.dropna()") if by is None else X
        script.tell(f"Dropped {counted(int(is_missing.any(axis=1).sum()), 'incomplete row')}.")
    elif is_missing.any() and args.missing is None:
        count = counted(int(is_missing.sum()), "missing value")
        if p <= PAIRWISE_UP_TO and shared_rows(table.to_numpy()).min() >= LEAST_SHARED:
            script.tell(f"For {count}, each pair of columns uses the rows that have both.")
            options["missing"] = "pairwise"
        else:
            script.tell(f"Filled {count} with their columns' medians, which weakens the links.")
            X = reading.transformed(script, args, X, "{}.fillna({}.median())")
    elif args.returns and by is not None:  # The first row has no return.
        options["missing"] = args.missing or "pairwise"
    return script.call(Gaussian, reading.data(script, args, X), **options, by=by)


def _for_ratings(
    script: Script, args: argparse.Namespace, table: pd.DataFrame, are_raw: bool
) -> str | None:
    """Return "polychoric" if some columns are ratings, and can be treated as such."""
    count = int(ordinal_columns(table.to_numpy()).sum())
    p = table.shape[1]
    if count == 0 or args.clr or args.returns or args.missing == "em":
        return None
    if not are_raw:
        script.tell("Treated the ordinal columns as continuous, since residuals have no levels.")
        return None
    if p > POLYCHORIC_UP_TO:
        script.tell(f"Treated {count:,} ordinal columns as continuous, to save time.")
        return None
    script.tell(
        f"{count} of the {p} columns are binary or ordinal, and are treated as normal variables "
        "that were cut into levels (polychoric correlations)."
    )
    return "polychoric"
