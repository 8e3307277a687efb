"""Six kinds of table that are not independent normal rows, with and without their remedies.

python -m benchmarks.collected [--draws 10] [graphs] [intervals] [warnings] [time] [peers]

Every draw has a fresh graph, with its columns shuffled, at each of the sizes in turn.
"""

import argparse
import os
import subprocess
import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import convexgraph as cg
from convexgraph.diagnosis.examination import warn_of_harm

from .timing import measure

SIZES = [(20, 300), (50, 300), (30, 500), (20, 2000), (50, 2000)]
ROWS_PER_SUBJECT = 10
MEMORY = 0.8


def precision(p, rng, has_edges=True):
    """Return a random graph of about p edges, whose partial correlations are about ±0.3."""
    if not has_edges:
        return np.eye(p)
    upper = np.triu(rng.random((p, p)) < 2 / p, 1) * rng.choice([-1.0, 1.0], (p, p))
    edges = upper + upper.T
    degrees = np.maximum(np.abs(edges).sum(axis=0), 2)
    return np.eye(p) + 0.75 * edges / np.sqrt(np.outer(degrees, degrees))


def normal(theta, n, rng):
    return rng.multivariate_normal(np.zeros(len(theta)), np.linalg.inv(theta), n, method="cholesky")


# Each kind spoils normal rows, and returns them with the loss that has the remedy.


def clean(X, rng):
    return X, cg.Gaussian(X, True)


def wild_row(X, rng):
    X[rng.integers(len(X))] = 15 * rng.normal(size=X.shape[1])
    return X, cg.Gaussian(X, True, correlation="robust")


def outlying_rows(X, rng):
    """They lie together in half of the draws, and anywhere in the others."""
    rows = rng.choice(len(X), len(X) // 50, replace=False)
    X[rows] += 6 * rng.normal(size=(rng.choice([1, len(rows)]), X.shape[1]))
    return X, cg.Gaussian(X, True, correlation="robust")


def heavy_tails(X, rng):
    X /= np.sqrt(rng.chisquare(3, (len(X), 1)) / 3)
    return X, cg.Gaussian(X, True, correlation="robust")


def time_order(X, rng):
    X[0] /= np.sqrt(1 - MEMORY**2)
    for t in range(1, len(X)):
        X[t] += MEMORY * X[t - 1]
    return X, cg.Gaussian(cg.Data(X, lags=1), True)


def subjects(X, rng):
    who = np.arange(len(X)) // ROWS_PER_SUBJECT
    X += rng.normal(size=X.shape)[who]
    return X, cg.Gaussian(cg.Data(X, subjects=who), True)


def covariate(X, rng):
    age = rng.normal(size=len(X))
    X += np.outer(age, rng.normal(size=X.shape[1]))
    return X, cg.Gaussian(cg.Data(X, adjust=age), True)


KINDS = [clean, wild_row, outlying_rows, heavy_tails, time_order, subjects, covariate]


def draws(count, has_edges=True):
    """Yield each kind's table. All the kinds of one draw start from the same normal rows."""
    for (p, n), seed in product(SIZES, range(count)):
        rng = np.random.default_rng([p, n, seed, has_edges])
        theta = precision(p, rng, has_edges)
        rows = normal(theta, n, rng)
        for kind in KINDS:
            yield {"kind": kind.__name__, "size": f"{n}×{p}"}, theta, *kind(rows.copy(), rng)


def f1(found, true):
    return 2 * (found & true).sum() / max(found.sum() + true.sum(), 1)


def edges_of(loss):
    return (
        cg.select(loss + cg.Lasso(), "structure").fit.matrix[np.triu_indices(len(loss.names), 1)]
        != 0
    )


def graphs(count):
    rows = []
    for row, _, X, loss in draws(count, has_edges=False):
        row["false edges without"] = edges_of(cg.Gaussian(X, True)).sum()
        row["false edges"] = edges_of(loss).sum()
        row["FDR in noise"] = float(cg.edge_tests(loss)["significant"].any())
        rows.append(row)
    for row, theta, _, loss in draws(count):
        true = theta[np.triu_indices(len(theta), 1)] != 0
        significant = cg.edge_tests(loss)["significant"].to_numpy()
        row["F1"] = f1(edges_of(loss), true)
        row["FDR"] = (significant & ~true).sum() / max(significant.sum(), 1)
        rows.append(row)
    table = pd.DataFrame(rows)
    print(table.groupby("kind", sort=False).mean(numeric_only=True).round(3).to_string())
    print(table.pivot_table("F1", "kind", "size", sort=False).round(3).to_string())


def intervals(count):
    """The coverage of the true edges' partial correlations, by a fit that hardly shrinks them."""
    rows = []
    for row, theta, _, loss in draws(count):
        j, k = np.triu_indices(len(theta), 1)
        true = -theta[j, k]
        model = loss + cg.KnownZeros(list(zip(j[true == 0].tolist(), k[true == 0].tolist())))
        edges = cg.bootstrap(model, 200).edges
        row["coverage"] = ((edges["lower"] <= true) & (true <= edges["upper"]))[true != 0].mean()
        rows.append(row)
    table = pd.DataFrame(rows).pivot_table("coverage", "kind", "size", sort=False, margins=True)
    print(table.round(3).to_string())


def is_warned(loss):
    return bool(warn_of_harm(loss._sample))


def warned(count):
    rows = [
        row | {"without": is_warned(cg.Gaussian(X, True)), "with the remedy": is_warned(loss)}
        for has_edges in (False, True)
        for row, _, X, loss in draws(count, has_edges)
    ]
    print(pd.DataFrame(rows).groupby("kind", sort=False).mean(numeric_only=True).to_string())


def time(_):
    """The checks' time, as a share of that of the quickest kinds of `select`."""
    rows = []
    for row, _, X, _ in draws(1):
        loss = cg.Gaussian(X, True)

        def checks(loss=loss):
            vars(loss._sample).pop("harm", None)
            return is_warned(loss)

        seconds = measure(checks).seconds
        is_warned(loss)
        for criterion in ("cv", "structure", "ebic"):
            model = loss + cg.Lasso()
            cg.select(model, criterion)
            whole = measure(lambda m=model, c=criterion: cg.select(m, c).params)
            row[criterion] = seconds / whole.seconds
        rows.append(row)
    table = pd.DataFrame(rows)
    print(table.query("kind == 'clean'").round(3).to_string(index=False))
    print(table.groupby("kind", sort=False).mean(numeric_only=True).round(3).to_string())


def in_r(table, code):
    """Return the matrix that some R code makes of the table X."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(f"{folder}/X.csv", index=False)
        script = (
            f'X = read.csv("X.csv"); write.table(unclass({code}), "out", FALSE, row.names=FALSE)'
        )
        subprocess.run(["Rscript", "-e", script], cwd=folder, check=True, capture_output=True)
        return np.loadtxt(f"{folder}/out", skiprows=1)


def peers(_):
    """Compare with MASS, lavaan and, on the diary of Rowland & Wenzel, graphicalVAR."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(normal(precision(12, rng), 600, rng))
    heavy = X / np.sqrt(rng.chisquare(3, (600, 1)) / 3)
    loss = cg.Gaussian(heavy, correlation="robust")
    fit = loss._sample.estimate.robust
    theirs = in_r(
        heavy[fit.weights > 0], f"MASS::cov.trob(X, nu={fit.tail}, maxit=999, tol=1e-9)$cov"
    )
    print(f"robust against cov.trob: {np.abs(loss.covariance - theirs).max():.1e}")
    X = X.mask((X[[0]].to_numpy() > 0.3) & (rng.random(X.shape) < 0.5) & (X.columns > 0))
    theirs = in_r(X, 'lavaan::lavCor(X, missing="fiml", output="cov", estimator="ML")')
    print(
        f"em against lavaan: {np.abs(cg.Gaussian(X, missing='em').covariance - theirs).max():.1e}"
    )

    if "CONVEXGRAPH_DATA" not in os.environ:
        return
    diary = pd.read_csv(Path(os.environ["CONVEXGRAPH_DATA"], "collected/data_affect.csv"))
    data = cg.Data(diary.drop(columns="group"), "subjno", ["dayno", "beep"], lags=1)
    fit = cg.select(cg.Gaussian(data, True, missing="pairwise") + cg.Lasso(), "structure").fit
    design = 'idvar="subjno", dayvar="dayno", beepvar="beep", lambda_beta=0, nLambda=20'
    theirs = in_r(diary, f"graphicalVAR::graphicalVAR(X, vars=names(X)[5:12], {design})$PCC")
    ours, theirs = (M[np.triu_indices(8, 1)] for M in (fit.partial_correlation, theirs))
    print(
        f"the diary against graphicalVAR: correlation {np.corrcoef(ours, theirs)[0, 1]:.3f}, "
        f"at most {np.abs(ours - theirs).max():.3f} apart"
    )


def main():
    parts = {"graphs": graphs, "intervals": intervals, "warnings": warned, "time": time}
    parts["peers"] = peers
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10, help="at each size")
    parser.add_argument("parts", nargs="*", default=list(parts))
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in args.parts:
        parts[name](args.draws)


if __name__ == "__main__":
    main()
