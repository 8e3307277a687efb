"""The command line's options and help."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from convexgraph import __version__
from convexgraph.data.moments import CORRELATIONS
from convexgraph.solvers.registry import SOLVERS
from convexgraph.tuning.criteria import CRITERIA

# For each model: its description, and the strengths that --lam takes.
MODELS = {
    "glasso": ("a sparse graph (graphical lasso)", ["λ"]),
    "tag": ("blocks along a tree (tag-lasso); needs --tree", ["λ1", "λ2"]),
    "clusterpath": ("clusters of variables", ["λ"]),
    "hub": ("a graph with hubs", ["λ1", "λ2", "λ3"]),
    "hub-covariance": ("a covariance graph with hubs", ["λ1", "λ2", "λ3"]),
    "hub-ising": ("a binary network with hubs", ["λ1", "λ2", "λ3"]),
    "ising": ("a sparse binary network", ["λ"]),
    "latent": ("a sparse graph, given hidden factors", ["λ", "μ"]),
    "fused": ("a graph for each class, with equal entries; needs --by", ["λ1", "λ2"]),
    "shared": ("a graph for each class, with shared edges; needs --by", ["λ1", "λ2"]),
    "isee": ("a very large sparse graph, by regressions", ["λ"]),
}
STEPS = ("subjects", "design", "adjust", "clr", "returns", "lags", "correlation", "missing")
_EPILOG = "\n".join(
    [
        "models, and what --lam takes:",
        *(f"  {name:16}{' '.join(lams):10}{text}" for name, (text, lams) in MODELS.items()),
        "\nexamples:",
        "  convexgraph fit returns.csv --model glasso --standardize --out results",
        "  convexgraph fit counts.xlsx --model tag --tree taxonomy.nwk --clr --lam 2 0.1",
        "\nexit status: 0 on success, 2 on bad input, 1 where a fit does not converge or",
        "a cross-check disagrees.",
    ]
)


def parser() -> argparse.ArgumentParser:
    """Return the parser for all the commands."""
    top = argparse.ArgumentParser(
        "convexgraph", description="Fit sparse, aggregated, clustered and hub graphical models."
    )
    top.add_argument("--version", action="version", version=f"convexgraph {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    text = "fit three models to scikit-learn's breast-cancer table"
    demo = commands.add_parser("demo", help=text)
    demo.add_argument("--out", type=Path, metavar="DIR", help="write the results and reports here")

    text = "prepare a table, compare the models that suit it, and report on the best"
    explore = commands.add_parser("explore", help=text, description=text)
    for group in (_table, _rows, _exploring, _findings, _output, _reading):
        group(explore)
    for name, text in [
        ("fit", "fit a model to a table, tuning the strengths unless they are given"),
        ("crosscheck", "solve a model with every solver that accepts it, and compare them"),
    ]:
        raw = argparse.RawDescriptionHelpFormatter
        command = commands.add_parser(
            name, help=text, description=text, epilog=_EPILOG, formatter_class=raw
        )
        for group in (
            _model,
            _table,
            _rows,
            _data,
            _tuning,
            _solving,
            _findings,
            _output,
            _reading,
        ):
            group(command)
    return top


def _table(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the table").add_argument
    add("data", metavar="DATA", help="CSV, Excel, ODS, Stata, SPSS, SAS, …; observations in rows")
    add("--tree", metavar="FILE", help="Newick, or a table: each variable, then its ancestors")
    add("--by", metavar="COLUMN", help="the column that holds each row's class")
    add("--columns", nargs="+", action="extend", metavar="NAME", help="use only these variables")
    add("--drop", nargs="+", action="extend", metavar="NAME", help="leave these variables out")
    add("--na", nargs="+", action="extend", metavar="CODE", help="what else is missing, as -99")
    text = "a rating scale's words, lowest first; repeat it for each scale"
    add("--levels", nargs="+", action="append", metavar="WORD", help=text)
    add("--transpose", action="store_true", help="the file has a row for each variable")
    add("--clr", "--log-ratio", action="store_true", help="take the centred log-ratio")
    add("--pseudocount", type=float, metavar="X", help="for --clr (default: 1 for counts, else 0)")


def _rows(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("how the rows came about").add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "COLUMN"}
    add("--subjects", metavar="COLUMN", help="whom each row is from; their means are removed")
    add("--time", **several, help="when each row was taken; or the day, and then the prompt")
    add("--lags", type=int, metavar="N", help="regress each variable on the last N rows")
    add("--adjust", **several, help="covariates to regress out; text is a category")
    add("--weights", metavar="COLUMN", help="each row's weight")
    add("--nominal", **several, help="covariates whose numbers are the codes of categories")
    add("--blocks", type=int, metavar="N", help="each run of N rows is one subject")
    add("--detrend", action="store_true", help="regress out a straight trend along the rows")
    add("--depth", action="store_true", help="with --clr: regress out the log of each row's total")
    add("--returns", action="store_true", help="take log returns, or changes if any value is ≤ 0")


def _exploring(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("what explore does to the table").add_argument
    add("--as-is", action="store_true", help="take the table as it is, with none of the steps")
    text = f"leave out some steps: {', '.join(STEPS)}"
    add("--without", nargs="+", action="extend", choices=STEPS, metavar="STEP", help=text)
    _estimate(add)


def _findings(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("further findings").add_argument
    text = "with --by: test whether the classes differ (explore always does)"
    add("--test-differences", action="store_true", help=text)
    add("--stability", type=int, metavar="N", help="drop rows in N draws, to test the centralities")
    text = "a group's name and its variables, for bridge centralities; repeat it for each group"
    add("--group", nargs="+", action="append", metavar="NAME", help=text)


def _model(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the model").add_argument
    add("--model", required=True, choices=MODELS, metavar="NAME", help="one of those listed below")
    add("--lam", nargs="+", type=float, metavar="X", help="the strengths (default: tune them)")
    add("--k", nargs="+", type=int, help="clusterpath's neighbours; several are tuned (default: 5)")
    add("--phi", nargs="+", type=float, help="clusterpath's decay; several are tuned (default: 1)")
    add("--target", choices=("precision", "covariance"), help="the matrix that has the structure")
    flag = argparse.BooleanOptionalAction
    add("--refit", action=flag, help="refit without the penalties (default: after tuning clusters)")


def _data(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the data").add_argument
    add("--standardize", action="store_true", help="use correlations, so that units do not matter")
    add("--pooled", action="store_true", help="with --by: standardise all the classes by one scale")
    add("--covariance", action="store_true", help="DATA is a covariance or correlation matrix")
    add("--n-samples", type=int, metavar="N", help="the rows behind it, which tuning needs")
    _estimate(add)


def _estimate(add: Callable[..., object]) -> None:
    text = "drop rows with missing values, or use pairwise or maximum-likelihood covariances"
    add("--missing", choices=("drop", "pairwise", "em"), help=text)
    text = "ranks suit skew; polychoric, ratings; robust, wild rows and heavy tails"
    add("--correlation", choices=CORRELATIONS, help=text)


def _tuning(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("tuning").add_argument
    add("--criterion", choices=CRITERIA, help="default: cv, or bic with --covariance")
    add("--folds", type=int, metavar="N", help="for cv (default: 5)")
    add("--max-clusters", type=int, metavar="K", help="choose among fits with at most K clusters")
    add("--max-edges", type=int, metavar="N", help="likewise for the edges")
    add("--max-hubs", type=int, metavar="N", help="likewise for the hubs (default: a fifth)")
    add("--gamma", type=float, help="for ebic (default: 0.5)")


def _solving(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("solving").add_argument
    solvers = ("auto", *SOLVERS)
    add("--solver", choices=solvers, metavar="NAME", help=f"one of {', '.join(solvers)}")
    add("--tol", type=float, help="the gap to reach, relative to the loss's size (default: 1e-6)")
    add("--max-iter", type=int, metavar="N", help="the most iterations to take")
    add("--bootstrap", type=int, metavar="N", help="show how the fit varies over N resamples")


def _output(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("running and output").add_argument
    add("--seed", type=int, default=0, help="seeds the folds and the resamples (default: 0)")
    add("--jobs", type=int, metavar="N", help="processes to use; -1 for all the cores")
    text = "write tables, GraphML, the fit and report.html here"
    add("--out", type=Path, metavar="DIR", help=text)
    add("--json", action="store_true", help="print one JSON object in place of the summary")


def _reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading the files (detected unless given)").add_argument
    add("--sep", help="the separator: a character, 'tab' or 'space'")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="such as utf-8 or cp1252")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--header", type=int, metavar="LINE", help="the line with the names, from 1; 0 for none")
    add("--index", choices=("yes", "no"), help="whether the first column labels the rows")
    add("--tree-sep", metavar="SEP", help="--sep for the tree")
    add("--tree-encoding", metavar="ENCODING", help="--encoding for the tree (default: the data's)")
    add("--tree-sheet", metavar="NAME", help="--sheet for the tree")
    add("--tree-header", type=int, metavar="LINE", help="--header for the tree")
