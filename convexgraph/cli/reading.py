"""Read the table, the classes and the tree that the command line's options name."""

import argparse
from typing import Any

from convexgraph.cli.script import Script, Value, member
from convexgraph.data.collected import Data
from convexgraph.files.tables import read_table
from convexgraph.files.trees import read_tree

# The options that `read_table` takes as they are.
UNCHANGED = ("sep", "decimal", "encoding", "sheet", "header", "columns", "drop", "na", "levels")


def table(script: Script, args: argparse.Namespace, **changes: Any) -> Value:
    """Read the data, with the columns that are no variables, whatever they hold."""
    options = {name: getattr(args, name) for name in UNCHANGED}
    options["transpose"] = args.transpose or None
    options["index"] = None if args.index is None else args.index == "yes"
    labels = list(dict.fromkeys(filter(None, [args.by, args.subjects])))
    options["text"] = labels if len(labels) > 1 else next(iter(labels), None)
    options["keep"] = [name for name in described(args) if name not in labels] or None
    return script.call(read_table, args.data, **options | changes)


def described(args: argparse.Namespace) -> list[str]:
    """Return the columns that say how the rows came about."""
    named = [args.subjects, *(args.time or ()), *(args.adjust or ()), args.weights]
    return list(dict.fromkeys(filter(None, named)))


def is_described(args: argparse.Namespace) -> bool:
    """Tell whether the options call for a `Data`."""
    return bool(described(args) or args.lags)


def variables(args: argparse.Namespace, X: Value) -> list[str]:
    others = {args.by, *described(args)}
    return [name for name in X.value.columns if name not in others]


def classes(script: Script, args: argparse.Namespace, X: Value) -> Value | None:
    """Take the column of classes out of X, unless a `Data` is to take it."""
    if args.by is None:
        return None
    if args.by in described(args):
        return Value(args.by, repr(args.by))
    return script.let("classes", script.call(member(X, "pop"), args.by))


def transformed(script: Script, args: argparse.Namespace, X: Value, code: str) -> Value:
    """Put the value of `code` in place of the variables, which it calls by the name {}.

    A row that the result lacks becomes an empty one, so that no lag crosses it.
    """
    if not is_described(args):
        return script.let("X", script.evaluated(code.replace("{}", "X"), X=X))
    if not X.value.index.is_unique:
        X = script.let("X", script.call(member(X, "reset_index"), drop=True))
    others = [name for name in X.value.columns if name not in variables(args, X)]
    result = code.replace("{}", f"X.drop(columns={others!r})" if others else "X")
    return script.let("X", script.evaluated(f"X[{others!r}].join({result})", X=X))


def log_ratios(script: Script, args: argparse.Namespace, X: Value) -> Value:
    pseudocount = "" if args.pseudocount is None else f", pseudocount={args.pseudocount!r}"
    complete = ".dropna()" if is_described(args) else ""
    return transformed(script, args, X, f"cg.preprocess.clr({{}}{complete}{pseudocount})")


def data(script: Script, args: argparse.Namespace, X: Value) -> Value:
    """Return the table as a `Data`, if the options call for one."""
    if not is_described(args):
        return X
    time = args.time[0] if args.time and len(args.time) == 1 else args.time
    options = {"subjects": args.subjects, "time": time, "lags": args.lags}
    options |= {"adjust": args.adjust, "weights": args.weights}
    return script.let("data", script.call(Data, X, **options))


def tree(script: Script, args: argparse.Namespace) -> Value:
    """Read the tree. An error's advice is reworded to name the tree's options, as --tree-sep."""
    options = {"sep": args.tree_sep, "sheet": args.tree_sheet, "header": args.tree_header}
    options["encoding"] = args.tree_encoding or args.encoding
    try:
        return script.let("tree", script.call(read_tree, args.tree, **options))
    except ValueError as error:
        raise ValueError(str(error).replace(" --", " --tree-")) from None
