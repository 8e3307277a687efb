"""Run a command, and report its outcome."""

import argparse
import io
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import pandas as pd

from convexgraph.cli import arguments, demo, explore, fit
from convexgraph.errors import NotConvergedError, counted
from convexgraph.output.analysis import Analysis
from convexgraph.output.folder import write
from convexgraph.penalties.latent import HIDDEN_FACTOR
from convexgraph.results.fit import Fit
from convexgraph.results.graph import with_strengths
from convexgraph.results.joint import JointFit

SHOWN = 5  # The rows of a table that are printed.
AS_OPTIONS = {
    r"\b(missing|criterion|target|solver|correlation)='(\w+)'": r"--\1 \2",
    r"give it to cg.Gaussian or cg.Frobenius as": "pass",
    r"\b(?<!Data )lags=(\d+)(?!\))": r"--lags \1",
    r"\b(subjects|time|lags|adjust|weights|by)=(?=[ ,.]|$)(?! or --)": r"--\1",
    r"\bpseudocount=": "--pseudocount ",
    r"\b(covariance|standardize)=(True)?": r"--\1",
    r"\bn_samples=(?!\d)": "--n-samples N",
    r"\bmax_(iter|clusters|edges|hubs)=": r"--max-\1 N",
    r"\bmax_(iter|clusters|edges|hubs)\b": r"--max-\1",
    r"\brefit=False": "--no-refit",
    r" with a Lasso, or cg.Latent": ", or --model latent",
    r"try a Lasso": "try --model glasso",
    r"cg.edge_tests": "Python's cg.edge_tests",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 on success, 2 on bad input, and 1 on no convergence or disagreement."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A console may lack Θ or a variable's script.
            stream.reconfigure(errors="backslashreplace")
    args = arguments.parser().parse_args(argv)
    spelled = partial(_as_options, command=args.command)
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: _tell("Note", spelled(message))
        try:
            return demo.run(args.out) if args.command == "demo" else _run(args)
        except BrokenPipeError:  # The reader has gone, as after `| head`.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except OSError as error:
            _tell("Error", f"{error.filename}: {error.strerror}." if error.filename else error)
            return 2
        except (ValueError, TypeError, MemoryError) as error:
            _tell("Error", spelled(error) or "Out of memory. Keep fewer variables.")
            return 1 if isinstance(error, NotConvergedError) else 2
        except KeyboardInterrupt:
            return 130


def _tell(kind: str, message: object) -> None:
    print(f"{kind}: {message}", file=sys.stderr)


def _as_options(message: object, command: str) -> str:
    """Spell Python's arguments as the options that do the same."""
    text = str(message)
    for pattern, option in AS_OPTIONS.items():
        text = re.sub(pattern, option, text)
    is_of_fit = re.search(r"--(criterion|max|model)", text) and "convexgraph fit" not in text
    if command == "explore" and is_of_fit:
        return f"{text} (These are options of `convexgraph fit`.)"
    return text


def _run(args: argparse.Namespace) -> int:
    if args.out is not None and args.out.exists() and not args.out.is_dir():
        raise ValueError(f"--out needs a folder, and {args.out} is a file.")
    analysis = explore.run(args) if args.command == "explore" else fit.run(args)
    if args.out is not None:
        write(analysis, args.out)
    if args.json:
        print(json.dumps(_finite(_record(analysis)), allow_nan=False))
    else:
        parts = _explored(analysis) if args.command == "explore" else _fitted(analysis)
        text = "\n\n".join(map(str, parts))
        print(re.sub(r"(?m)^Note: .*", lambda note: _as_options(note[0], args.command), text))
        if args.out is not None:
            print(f"\nWrote the results to {args.out}; open {args.out / 'report.html'}")
        elif args.command == "explore":
            print("\nFor the report and its pictures, give --out DIR.")
    return 0 if analysis.fit.converged and (analysis.check is None or analysis.check.ok) else 1


def _fitted(analysis: Analysis) -> Iterator[object]:
    yield from (analysis.fit.description, analysis.result)
    if factors := analysis.fit._count_of(HIDDEN_FACTOR):
        yield f"The edges are those that remain, given {counted(factors, HIDDEN_FACTOR)}."
    if analysis.check is not None:
        yield analysis.check
    elif len(edges := analysis.fit.edges().head(SHOWN)):
        yield f"The strongest edges:\n{_as_text(edges)}"
    if analysis.fit._lagged is not None:
        lagged = analysis.fit.lagged().head(SHOWN)
        yield f"The strongest effects of earlier rows:\n{_as_text(lagged)}"
    if analysis.bootstrap is not None:
        yield analysis.bootstrap
    yield from _further(analysis)


def _further(analysis: Analysis) -> Iterator[object]:
    yield from filter(None, (analysis.tests, analysis.stability))
    if analysis.groups is not None:
        bridges = analysis.nodes.filter(regex="^(class|variable|bridge_.*)$")
        yield f"The strongest bridges:\n{_as_text(bridges.nlargest(SHOWN, 'bridge_strength'))}"


def _as_text(table: pd.DataFrame) -> str:
    return table.to_string(index=False, float_format="{:.3g}".format)


def _explored(analysis: Analysis) -> Iterator[object]:
    yield "\n".join(analysis.sentences())
    if caveats := analysis.caveats():
        yield "\n".join(f"Caveat: {caveat}" for caveat in caveats)
    if analysis.comparison is not None:
        yield analysis.comparison.to_string(index=False, float_format="{:.5g}".format)
    yield analysis.result
    yield from _further(analysis)


def _record(analysis: Analysis) -> dict[str, Any]:
    found = analysis.fit
    plain = ("n_samples", "objective", "gap", "certified", "converged", "solver", "iterations")
    record = {
        "variables": found.names,
        **{name: getattr(found, name) for name in plain},
        "params": analysis.selection.params if analysis.selection else {},
        "edges": with_strengths(found.edges()).to_dict("records"),
        "notes": list(dict.fromkeys([*analysis.choices, *found.notes])),
    }
    if isinstance(found, JointFit):
        record["classes"] = found.classes
        record["differences"] = found.differences().to_dict("records")
        record["clusters"] = {name: _clusters(own) for name, own in found.items()}
        record["hubs"] = {name: own.hubs for name, own in found.items()}
    else:
        record |= {"clusters": _clusters(found), "hubs": found.hubs}
        record["hidden_factors"] = found._count_of(HIDDEN_FACTOR)
    if found._lagged is not None:
        record["lagged"] = found.lagged().to_dict("records")
    if analysis.bootstrap is not None:
        record["bootstrap"] = analysis.bootstrap.edges.to_dict("records")
    record["findings"] = analysis.sentences()
    record["caveats"] = analysis.caveats()
    if analysis.tests is not None:
        edges = analysis.tests.edges.to_dict("records")
        record["difference_tests"] = {"p_value": analysis.tests.p_value, "edges": edges}
    if analysis.stability is not None:
        record["stability"] = analysis.stability.coefficients.to_dict()
    if analysis.groups is not None:
        record["nodes"] = analysis.nodes.to_dict("records")
    if analysis.comparison is not None:
        record["models"] = analysis.comparison.to_dict("records")
    if analysis.check is not None:
        record["ok"] = analysis.check.ok
        record["solvers"] = analysis.check.table.reset_index().to_dict("records")
    return record


def _clusters(found: Fit) -> dict[str, Any]:
    return {str(name): own for name, own in found.clusters.items()}


def _finite(value: Any) -> Any:
    """Replace NaN and infinity, which JSON lacks, by null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
