"""From the options to library calls, and to the Python that makes the same calls."""

import argparse
import inspect
from typing import Any, NamedTuple

from convexgraph import preprocess
from convexgraph.cli.arguments import MODELS
from convexgraph.data.tables import complete_rows
from convexgraph.errors import warn
from convexgraph.files.tables import read_table
from convexgraph.files.trees import read_tree
from convexgraph.inference.isee import isee
from convexgraph.losses.frobenius import Frobenius
from convexgraph.losses.gaussian import Gaussian
from convexgraph.losses.ising import Ising
from convexgraph.model import Model, specification_of
from convexgraph.penalties.clusterpath import Clusterpath
from convexgraph.penalties.hub import Hub
from convexgraph.penalties.lasso import Lasso
from convexgraph.penalties.tree_aggregation import TreeAggregation
from convexgraph.results.fit import Fit
from convexgraph.tuning.select import select
from convexgraph.tuning.selection import Selection


class Value(NamedTuple):
    """A result, and the expression that gives it."""

    value: Any
    code: str


class Script:
    """Makes calls and writes them down, so that a report's code is what really ran."""

    def __init__(self) -> None:
        self.lines = ["import convexgraph as cg", ""]

    def call(self, function: Any, *args: Any, **options: Any) -> Value:
        """Call a public function, leaving out the options that are None."""
        if not isinstance(function, Value):
            module = "preprocess." if inspect.getmodule(function) is preprocess else ""
            function = Value(function, f"cg.{module}{function.__name__}")
        given = [arg if isinstance(arg, Value) else Value(arg, repr(arg)) for arg in args]
        named = {
            k: v if isinstance(v, Value) else Value(v, repr(v))
            for k, v in options.items()
            if v is not None
        }
        text = ", ".join(
            [*(arg.code for arg in given), *(f"{k}={v.code}" for k, v in named.items())]
        )
        result = function.value(
            *(arg.value for arg in given), **{k: v.value for k, v in named.items()}
        )
        return Value(result, f"{function.code}({text})")

    def let(self, name: str, result: Value) -> Value:
        self.lines.append(f"{name} = {result.code}")
        return Value(result.value, name)

    @property
    def code(self) -> str:
        return "\n".join([*self.lines, "print(fit)"])


def _member(owner: Value, name: str) -> Value:
    return Value(getattr(owner.value, name), f"{owner.code}.{name}")


def check(args: argparse.Namespace) -> None:
    """Refuse options that do not go together, rather than ignore one."""
    strengths = MODELS[args.model][1]
    if args.lam is not None and len(args.lam) != len(strengths):
        raise ValueError(
            f"--model {args.model} takes --lam {' '.join(strengths)}, but {len(args.lam)} given. "
            "Leave --lam out to tune them."
        )
    if args.model == "tag" and args.tree is None:
        raise ValueError("--model tag needs --tree FILE.")
    tuning = ["criterion", "folds", "max_clusters"]
    moments = ["covariance", "n_samples", "correlation", "target"]
    unused = [] if args.model in ("tag", "clusterpath") else ["max_clusters"]
    if args.model != "tag":
        unused.append("tree")
    if args.model != "clusterpath":
        unused += ["k", "phi"]
    unused += {
        "hub-covariance": ["target"],
        "hub-ising": [*moments, "standardize", "clr"],
        "isee": [*moments, *tuning, "refit", "solver", "tol", "max_iter"],
    }.get(args.model, [])
    tuned = args.lam is None or any(len(values or ()) > 1 for values in (args.k, args.phi))
    for names, reason in [
        (unused, f"--model {args.model}"),
        ([] if tuned else tuning, "--lam, which leaves nothing to tune"),
        (["clr", "missing", "correlation"] if args.covariance else [], "--covariance"),
        ([] if args.clr else ["pseudocount"], "the data as it is; it goes with --clr"),
        ([] if args.covariance else ["n_samples"], "data; it goes with --covariance"),
    ]:
        for name in names:
            if getattr(args, name) is not None and getattr(args, name) is not False:
                raise ValueError(f"--{name.replace('_', '-')} does not apply to {reason}.")
    if args.missing == "pairwise" and (args.model in ("hub-ising", "isee") or args.clr):
        raise ValueError("This model, or --clr, needs complete rows. Use --missing drop.")
    if args.out is not None and args.out.exists() and not args.out.is_dir():
        raise ValueError(f"--out needs a folder, and {args.out} is a file.")


def data(script: Script, args: argparse.Namespace) -> Value:
    options = {
        name: getattr(args, name) for name in ("sep", "decimal", "encoding", "sheet", "header")
    }
    options |= {"columns": args.columns, "drop": args.drop, "transpose": args.transpose or None}
    index = None if args.index is None else args.index == "yes"
    X = script.let("X", script.call(read_table, args.data, **options, index=index))
    if args.covariance and set(X.value.columns) < set(X.value.index):  # Some were left out.
        X = script.let("X", Value(X.value.loc[X.value.columns], "X.loc[X.columns]"))
    elif args.covariance and not set(X.value.columns) & set(X.value.index):  # Row numbers.
        X = script.let("X", script.call(_member(X, "reset_index"), drop=True))
    if args.missing == "drop" and (args.clr or args.model == "isee"):
        _, notes = complete_rows(X.value.to_numpy())
        X = script.let("X", script.call(_member(X, "dropna")))
        for note in notes:
            warn(note)
    if args.clr:
        X = script.let("X", script.call(preprocess.clr, X, pseudocount=args.pseudocount))
    return X


def model(script: Script, args: argparse.Namespace, X: Value) -> Value:
    if args.model == "hub-ising":
        terms = [script.call(Ising, X, missing=args.missing)]
    else:
        options = {
            name: getattr(args, name) for name in ("n_samples", "missing", "correlation", "target")
        }
        options |= {
            "standardize": args.standardize or None,
            "covariance": X if args.covariance else None,
        }
        loss = Frobenius if args.model == "hub-covariance" else Gaussian
        rows = [] if args.covariance else [X]
        terms = [script.call(loss, *rows, **options)]
    lam = args.lam or []
    if args.model == "glasso":
        terms.append(script.call(Lasso, *lam))
    elif args.model == "tag":
        reading = {"sep": args.tree_sep, "sheet": args.tree_sheet, "header": args.tree_header}
        try:
            read = script.call(
                read_tree, args.tree, encoding=args.tree_encoding or args.encoding, **reading
            )
        except ValueError as error:
            raise ValueError(str(error).replace(" --", " --tree-")) from None
        tree = script.let("tree", read)
        terms += [script.call(TreeAggregation, *lam[:1], tree=tree), script.call(Lasso, *lam[1:])]
    elif args.model == "clusterpath":
        k, phi = (v[0] if v and len(v) == 1 else v for v in (args.k, args.phi))
        terms.append(script.call(Clusterpath, *lam, k=k, phi=phi))
    else:
        terms.append(script.call(Hub, *lam))
    return script.let(
        "model", Value(Model(*(t.value for t in terms)), " + ".join(t.code for t in terms))
    )


def solve(script: Script, args: argparse.Namespace, model: Value) -> Fit | Selection:
    solving = {"solver": args.solver, "tol": args.tol, "max_iter": args.max_iter}
    if not specification_of(model.value).free:
        fit = script.let("fit", script.call(_member(model, "solve"), **solving))
        if args.refit and fit.value.converged:
            fit = script.let("fit", script.call(_member(fit, "refit")))
        return fit.value
    if args.covariance and args.n_samples is None:
        raise ValueError("Tuning on a covariance matrix needs --n-samples. Give it, or --lam.")
    tuning = {
        "criterion": args.criterion or ("bic" if args.covariance else None),
        "n_jobs": args.jobs,
    }
    tuning |= {name: getattr(args, name) for name in ("folds", "refit", "max_clusters")}
    selection = script.let(
        "selection", script.call(select, model, **tuning, random_state=args.seed, **solving)
    )
    script.let("fit", _member(selection, "fit"))
    return selection.value


def solve_isee(script: Script, args: argparse.Namespace, X: Value) -> Fit:
    call = script.call(isee, X, *args.lam or [], n_jobs=args.jobs, random_state=args.seed)
    return script.let("fit", call).value
