"""Read the table, the classes and the tree that the command line's options name."""

import argparse
from typing import Any

from convexgraph.cli.script import Script, Value, member
from convexgraph.files.tables import read_table
from convexgraph.files.trees import read_tree

# The options that `read_table` takes as they are.
UNCHANGED = ("sep", "decimal", "encoding", "sheet", "header", "columns", "drop", "na", "levels")


def table(script: Script, args: argparse.Namespace, **changes: Any) -> Value:
    """Read the data, with the column of classes as text."""
    options = {name: getattr(args, name) for name in UNCHANGED}
    options["transpose"] = args.transpose or None
    options["index"] = None if args.index is None else args.index == "yes"
    options["text"] = args.by
    return script.call(read_table, args.data, **options | changes)


def classes(script: Script, args: argparse.Namespace, X: Value) -> Value | None:
    """Take the column of classes out of X."""
    if args.by is None:
        return None
    return script.let("classes", script.call(member(X, "pop"), args.by))


def tree(script: Script, args: argparse.Namespace) -> Value:
    """Read the tree. An error's advice is reworded to name the tree's options, as --tree-sep."""
    options = {"sep": args.tree_sep, "sheet": args.tree_sheet, "header": args.tree_header}
    options["encoding"] = args.tree_encoding or args.encoding
    try:
        return script.let("tree", script.call(read_tree, args.tree, **options))
    except ValueError as error:
        raise ValueError(str(error).replace(" --", " --tree-")) from None
