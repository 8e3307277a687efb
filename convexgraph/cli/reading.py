"""Read the table, the classes and the tree that the command line's options name."""

import argparse
from typing import Any

from convexgraph.arguments import whole_number
from convexgraph.cli.script import Script, Value, member
from convexgraph.data.collected import Data
from convexgraph.files.tables import read_table
from convexgraph.files.trees import read_tree

# The options that `read_table` takes as they are.
UNCHANGED = ("sep", "decimal", "encoding", "sheet", "header", "columns", "drop", "na", "levels")
ROW = "row_number"  # The name of the covariate that takes out a trend.
DEPTH = "log_total"  # Likewise for the total of a row of counts.


def table(script: Script, args: argparse.Namespace, **changes: Any) -> Value:
    """Read the data, with the columns that are no variables, whatever they hold."""
    options = {name: getattr(args, name) for name in UNCHANGED}
    options["transpose"] = args.transpose or None
    options["index"] = None if args.index is None else args.index == "yes"
    labels = list(dict.fromkeys(filter(None, [args.by, args.subjects, *(args.nominal or ())])))
    options["text"] = labels if len(labels) > 1 else next(iter(labels), None)
    options["keep"] = [name for name in described(args) if name not in labels] or None
    return script.call(read_table, args.data, **options | changes)


def described(args: argparse.Namespace) -> list[str]:
    """Return the columns that say how the rows came about."""
    named = [args.subjects, *(args.time or ()), *_covariates(args), args.weights]
    return list(dict.fromkeys(filter(None, named)))


def _covariates(args: argparse.Namespace) -> list[str]:
    return list(dict.fromkeys([*(args.adjust or ()), *(args.nominal or ())]))


def has_residuals(args: argparse.Namespace) -> bool:
    """Tell whether the options call for a regression."""
    is_adjusted = args.detrend or args.depth or _covariates(args)
    return bool(args.subjects or args.blocks or args.lags or is_adjusted)


def is_described(args: argparse.Namespace) -> bool:
    """Tell whether the options call for a `Data`."""
    return bool(described(args) or has_residuals(args))


def variables(args: argparse.Namespace, X: Value) -> list[str]:
    others = {args.by, *described(args)}
    return [
        name for name, kind in X.value.dtypes.items() if name not in others and kind.kind != "O"
    ]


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
    others = [name for name in X.value.columns if name not in variables(args, X)]
    if not (others or is_described(args)):
        return script.let("X", script.evaluated(code.replace("{}", "X"), X=X))
    if not X.value.index.is_unique:
        X = script.let("X", script.call(member(X, "reset_index"), drop=True))
    result = code.replace("{}", f"X.drop(columns={others!r})" if others else "X")
    return script.let("X", script.evaluated(f"X[{others!r}].join({result})", X=X))


def data(script: Script, args: argparse.Namespace, X: Value) -> Value:
    """Transform the table as the options say, and return it as a `Data` if they call for one."""
    if args.depth:
        if not args.clr:
            raise ValueError("--depth goes with --clr.")
        others = [name for name in X.value.columns if name not in variables(args, X)]
        counts = f"X.drop(columns={others!r})" if others else "X"
        totals = f"np.log1p({counts}.sum(axis=1))"
        X = script.let("X", script.evaluated(f"X.assign({DEPTH}={totals})", X=X))
        args = argparse.Namespace(**vars(args) | {"adjust": [*(args.adjust or ()), DEPTH]})
    if args.clr:
        pseudocount = "" if args.pseudocount is None else f", pseudocount={args.pseudocount!r}"
        complete = ".dropna()" if is_described(args) else ""
        X = transformed(script, args, X, f"cg.preprocess.clr({{}}{complete}{pseudocount})")
    if args.returns:
        X = _returns(script, args, X)
    if not is_described(args):
        return X

    subjects: object = args.subjects
    if args.blocks is not None:
        if args.subjects is not None:
            raise ValueError("--blocks and --subjects both say whom a row is from. Give one.")
        size = whole_number(args.blocks, "--blocks", 2)
        subjects = script.evaluated(f"np.arange(len(X)) // {size}", X=X)
    covariates = _covariates(args)
    if args.detrend:
        X = script.let("X", script.evaluated(f"X.assign({ROW}=np.arange(len(X)))", X=X))
        covariates.append(ROW)
    time = args.time[0] if args.time and len(args.time) == 1 else args.time
    options = {"subjects": subjects, "time": time, "lags": args.lags}
    options |= {"adjust": covariates or None, "weights": args.weights}
    return script.let("data", script.call(Data, X, **options))


def _returns(script: Script, args: argparse.Namespace, X: Value) -> Value:
    """Take the changes from row to row, within each subject. A first row becomes an empty one."""
    levels = "{}" if (X.value[variables(args, X)] <= 0).any(axis=None) else "np.log({})"
    if args.time:
        levels += f".loc[X.sort_values({args.time!r}).index]"
    if args.subjects is not None:
        levels += f".groupby(X[{args.subjects!r}])"
    rest = "" if is_described(args) or args.by else ".iloc[1:]"
    return transformed(script, args, X, f"{levels}.diff(){rest}")


def groups(args: argparse.Namespace) -> dict[str, list[str]] | None:
    """Return each group's variables."""
    if any(len(own) < 2 for own in args.group or ()):
        raise ValueError("--group takes a name, and then that group's variables.")
    return {name: members for name, *members in args.group} if args.group else None


def tree(script: Script, args: argparse.Namespace) -> Value:
    """Read the tree. An error's advice is reworded to name the tree's options, as --tree-sep."""
    options = {"sep": args.tree_sep, "sheet": args.tree_sheet, "header": args.tree_header}
    options["encoding"] = args.tree_encoding or args.encoding
    try:
        return script.let("tree", script.call(read_tree, args.tree, **options))
    except ValueError as error:
        raise ValueError(str(error).replace(" --", " --tree-")) from None
