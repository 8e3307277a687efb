"""The commands `fit` and `crosscheck`."""

import argparse
from pathlib import Path
from typing import Any

from convexgraph.checks.crosscheck import crosscheck, crosscheck_isee
from convexgraph.cli import reading
from convexgraph.cli.arguments import MODELS
from convexgraph.cli.script import Script, Value, member, summed
from convexgraph.errors import listing
from convexgraph.inference.bootstrap import bootstrap
from convexgraph.inference.differences import difference_tests
from convexgraph.inference.isee import isee
from convexgraph.inference.stability import stability
from convexgraph.losses.frobenius import Frobenius
from convexgraph.losses.gaussian import Gaussian
from convexgraph.losses.ising import Ising
from convexgraph.output.analysis import Analysis
from convexgraph.penalties.clusterpath import Clusterpath
from convexgraph.penalties.fused import Fused
from convexgraph.penalties.hub import Hub
from convexgraph.penalties.lasso import Lasso
from convexgraph.penalties.latent import Latent
from convexgraph.penalties.shared import Shared
from convexgraph.penalties.tree_aggregation import TreeAggregation
from convexgraph.tuning.select import select

BINARY = ("ising", "hub-ising")
HUBS = ("hub", "hub-covariance", "hub-ising")
ROWS = ["subjects", "time", "lags", "adjust", "weights"]
ROWS += ["nominal", "blocks", "detrend", "depth", "returns"]
JOINING = {"fused": Fused, "shared": Shared}
TUNING = ["criterion", "folds", "gamma", "max_clusters", "max_edges", "max_hubs"]


def run(args: argparse.Namespace) -> Analysis:
    _check(args)
    script = Script()
    fixed = None
    check = None
    resampled = None
    further: dict[str, Any] = {"groups": reading.groups(args)}
    X, by = _data(script, args)
    if args.model == "isee":
        call = script.call(isee, X, *args.lam or [], n_jobs=args.jobs, random_state=args.seed)
        result = script.let("fit", call)
        if args.command == "crosscheck":
            check = crosscheck_isee(X.value, result.value)
    else:
        loss = _loss(script, args, X, by)
        if args.test_differences:
            loss = script.let("loss", loss)
            call = script.call(difference_tests, loss, random_state=args.seed)
            further["tests"] = script.let("tests", call).value
        model = script.let("model", summed([loss, *_penalties(script, args)]))
        tuned = bool(model.value._spec.free)
        result = _tuned(script, args, model) if tuned else _solved(script, args, model)
        fixed = result.value.model if tuned else model.value
        if args.command == "crosscheck":
            solvers = args.solver and [args.solver, "cvxpy"]
            check = crosscheck(fixed, solvers, args.tol or 1e-6, args.max_iter)
        running = {"n_jobs": args.jobs, "random_state": args.seed}
        if args.stability is not None:
            call = script.call(stability, result if tuned else model, args.stability, **running)
            further["stability"] = script.let("stable", call).value
        if args.bootstrap is not None:
            call = script.call(bootstrap, result if tuned else model, args.bootstrap, **running)
            resampled = script.let("resampled", call).value
    return Analysis(
        result=result.value,
        name=Path(args.data).name,
        code=script.code,
        model=fixed,
        check=check,
        bootstrap=resampled,
        choices=script.notes,
        steps=script.steps,
        **further,
    )


def _check(args: argparse.Namespace) -> None:
    """Refuse options that do not go together, rather than ignore one."""
    strengths = MODELS[args.model][1]
    if args.lam is not None and len(args.lam) != len(strengths):
        raise ValueError(
            f"--model {args.model} takes --lam {' '.join(strengths)}, but {len(args.lam)} given. "
            "Leave --lam out to tune them."
        )
    if args.model == "tag" and args.tree is None:
        raise ValueError("--model tag needs --tree FILE.")
    if args.model in JOINING and args.by is None:
        raise ValueError(f"--model {args.model} needs --by COLUMN, which holds the classes.")
    tuned = args.lam is None or any(len(values or ()) > 1 for values in (args.k, args.phi))
    of_rows = ["clr", "missing", "correlation", "by", "bootstrap", "stability", *ROWS]
    for names, applies, reason in [
        (_unused(args.model), False, f"--model {args.model}"),
        (TUNING, tuned, "--lam, which leaves nothing to tune"),
        (["gamma"], args.criterion == "ebic", "this criterion; it goes with --criterion ebic"),
        (["bootstrap"], tuned or not args.refit, "a refit with --lam; leave out one of the two"),
        (of_rows, not args.covariance, "--covariance"),
        (["pooled", "test_differences"], args.by is not None, "one class; it goes with --by"),
        (["pseudocount"], args.clr, "the data as it is; it goes with --clr"),
        (["n_samples"], args.covariance, "data; it goes with --covariance"),
    ]:
        for name in () if applies else names:
            if getattr(args, name) is not None and getattr(args, name) is not False:
                raise ValueError(f"--{name.replace('_', '-')} does not apply to {reason}.")
    if args.missing in ("pairwise", "em") and (args.model in (*BINARY, "isee") or args.clr):
        raise ValueError("This model, or --clr, needs complete rows. Use --missing drop.")


def _unused(model: str) -> list[str]:
    """Return the options that a model has no use for."""
    moments = ["covariance", "n_samples", "correlation", "target"]
    owners = {"tree": ["tag"], "k": ["clusterpath"], "phi": ["clusterpath"], "max_hubs": [*HUBS]}
    owners["max_clusters"] = ["tag", "clusterpath"]
    unused = [name for name, models in owners.items() if model not in models]
    if model in BINARY:
        unused += [*moments, "standardize", "pooled", "clr"]
    if model == "hub-covariance":
        unused.append("target")
    if model == "isee":
        unused += [*moments, *TUNING, "refit", "solver", "tol", "max_iter", "by", "bootstrap"]
        unused.append("stability")
    return unused


def _data(script: Script, args: argparse.Namespace) -> tuple[Value, Value | None]:
    X = script.let("X", reading.table(script, args))
    script.notes += X.value.attrs["notes"]
    if args.covariance and set(X.value.columns) < set(X.value.index):  # Some were left out.
        X = script.let("X", Value(X.value.loc[X.value.columns], "X.loc[X.columns]"))
    elif args.covariance and not set(X.value.columns) & set(X.value.index):  # Row numbers.
        X = script.let("X", script.call(member(X, "reset_index"), drop=True))
    if not args.covariance and (
        empty := [j for j in reading.variables(args, X) if X.value[j].isna().all()]
    ):
        script.tell(f"Set aside {listing(empty)}, for being empty.")
        X = script.let("X", script.call(member(X, "drop"), columns=empty))
    is_described = reading.is_described(args)
    is_missing = X.value[reading.variables(args, X)].isna()
    if is_described:  # A `Data` takes an empty row for a missed one.
        is_missing[is_missing.all(axis=1)] = False
    unlabelled = args.by is not None and X.value[args.by].isna().any()
    is_incomplete = (args.clr or args.model == "isee") and is_missing.any(axis=None)
    if args.missing is None and (unlabelled or is_incomplete):
        column = args.by if unlabelled else is_missing.any().idxmax()
        raise ValueError(f"Column {column!r} has missing values. Give --missing drop.")
    is_dropped = is_missing.any(axis=1) & is_incomplete
    if unlabelled:
        is_dropped |= X.value[args.by].isna()
        X = script.let("X", script.call(member(X, "dropna"), subset=[args.by]))
    if is_incomplete:
        X = reading.transformed(script, args, X, "{}.dropna()")
    if is_dropped.any():
        script.tell(
            f"Dropped {is_dropped.sum()} of {len(is_dropped)} rows for their missing values."
        )
    by = reading.classes(script, args, X)
    return reading.data(script, args, X), by


def _loss(script: Script, args: argparse.Namespace, X: Value, by: Value | None) -> Value:
    if args.model in BINARY:
        return script.call(Ising, X, missing=args.missing, by=by)
    options = {n: getattr(args, n) for n in ("n_samples", "missing", "correlation", "target")}
    options["standardize"] = "pooled" if args.pooled else args.standardize or None
    loss = Frobenius if args.model == "hub-covariance" else Gaussian
    if args.covariance:
        return script.call(loss, **options, covariance=X)
    return script.call(loss, X, **options, by=by)


def _penalties(script: Script, args: argparse.Namespace) -> list[Value]:
    lam = args.lam or []
    if args.model == "tag":
        tree = reading.tree(script, args)
        return [script.call(TreeAggregation, *lam[:1], tree=tree), script.call(Lasso, *lam[1:])]
    if args.model == "clusterpath":
        k, phi = (v[0] if v and len(v) == 1 else v for v in (args.k, args.phi))
        return [script.call(Clusterpath, *lam, k=k, phi=phi)]
    if args.model in JOINING:
        return [script.call(Lasso, *lam[:1]), script.call(JOINING[args.model], *lam[1:])]
    if args.model == "latent":
        return [script.call(Latent, *lam)]
    return [script.call(Hub if args.model in HUBS else Lasso, *lam)]


def _solving(args: argparse.Namespace) -> dict[str, object]:
    return {"solver": args.solver, "tol": args.tol, "max_iter": args.max_iter}


def _solved(script: Script, args: argparse.Namespace, model: Value) -> Value:
    fit = script.let("fit", script.call(member(model, "solve"), **_solving(args)))
    if args.refit and fit.value.converged:
        fit = script.let("fit", script.call(member(fit, "refit")))
    return fit


def _tuned(script: Script, args: argparse.Namespace, model: Value) -> Value:
    if args.covariance and args.n_samples is None:
        raise ValueError("Tuning on a covariance matrix needs --n-samples. Give it, or --lam.")
    options = {name: getattr(args, name) for name in (*TUNING, "refit")}
    options["criterion"] = args.criterion or ("bic" if args.covariance else None)
    options |= {"n_jobs": args.jobs, "random_state": args.seed, **_solving(args)}
    selection = script.let("selection", script.call(select, model, **options))
    script.let("fit", member(selection, "fit"))
    return selection
