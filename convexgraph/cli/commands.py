"""Run a command, and report its outcome."""

import argparse
import io
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from convexgraph.checks.crosscheck import Crosscheck, crosscheck, crosscheck_isee
from convexgraph.cli import arguments, demo, script
from convexgraph.errors import NotConvergedError
from convexgraph.output.folder import export
from convexgraph.results.fit import Fit
from convexgraph.tuning.selection import Selection


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 on success, 2 on bad input, and 1 on no convergence or disagreement."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A console may lack Θ or a variable's script.
            stream.reconfigure(errors="backslashreplace")
    args = arguments.parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: _tell("Note", message)
        try:
            return demo.run(args.out) if args.command == "demo" else _run(args)
        except BrokenPipeError:  # The reader has gone, as after `| head`.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except OSError as error:
            _tell("Error", f"{error.filename}: {error.strerror}." if error.filename else error)
            return 2
        except (ValueError, TypeError, MemoryError) as error:
            _tell("Error", str(error) or "Out of memory. Keep fewer variables.")
            return 1 if isinstance(error, NotConvergedError) else 2
        except KeyboardInterrupt:
            return 130


def _tell(kind: str, message: object) -> None:
    """Print to standard error, with Python's arguments spelled as options."""
    text = re.sub(r"\b(missing|criterion|target|solver)='(\w+)'", r"--\1 \2", str(message))
    text = text.replace("give it to cg.Gaussian or cg.Frobenius as", "pass")
    text = text.replace("pseudocount=", "--pseudocount ")
    text = re.sub(r"\b(covariance|standardize)=(True)?", r"--\1", text)
    text = re.sub(r"\b(max_iter|max_clusters)\b", lambda m: "--" + m[1].replace("_", "-"), text)
    print(f"{kind}: {text.replace('refit=False', '--no-refit')}", file=sys.stderr)


def _run(args: argparse.Namespace) -> int:
    script.check(args)
    calls, check = script.Script(), None
    X = script.data(calls, args)
    result: Fit | Selection
    if args.model == "isee":
        result = script.solve_isee(calls, args, X)
        if args.command == "crosscheck":
            check = crosscheck_isee(X.value, result)
    else:
        model = script.model(calls, args, X)
        result = script.solve(calls, args, model)
        if args.command == "crosscheck":
            fixed = result.model if isinstance(result, Selection) else model.value
            solvers = args.solver and [args.solver, "cvxpy"]
            check = crosscheck(fixed, solvers, args.tol or 1e-6, args.max_iter)
    fit = result.fit if isinstance(result, Selection) else result
    assert isinstance(fit, Fit)
    if args.out is not None:
        export(result, args.out, code=calls.code, check=check)
    if args.json:
        print(json.dumps(_finite(_record(fit, result, check)), allow_nan=False))
    else:
        print(fit.description, result, *[check] if check else _strongest(fit), sep="\n\n")
        if args.out is not None:
            print(f"\nWrote the results to {args.out}; open {args.out / 'report.html'}")
    return 0 if fit.converged and (check is None or check.ok) else 1


def _strongest(fit: Fit) -> list[str]:
    edges = fit.edges().head(5)
    table = edges.to_string(index=False, float_format="{:.3g}".format)
    return [f"The strongest edges:\n{table}"] if len(edges) else []


def _record(fit: Fit, result: Fit | Selection, check: Crosscheck | None) -> dict[str, Any]:
    plain = ("n_samples", "objective", "gap", "certified", "converged", "solver", "iterations")
    record = {
        "variables": fit.names,
        **{name: getattr(fit, name) for name in plain},
        "params": result.params if isinstance(result, Selection) else {},
        "edges": fit.edges().to_dict("records"),
        "clusters": {str(name): members for name, members in fit.clusters.items()},
        "hubs": fit.hubs,
    }
    if check is not None:
        record |= {"ok": check.ok, "solvers": check.table.reset_index().to_dict("records")}
    return record


def _finite(value: Any) -> Any:
    """Replace NaN and infinity, which JSON lacks, by null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
