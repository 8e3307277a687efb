"""Where users wait: tuning and wide data, against an earlier checkout and against qgraph.

python -m benchmarks.waits [--against FOLDER] [--only NAME]

Each task runs in a process of its own, which imports convexgraph from here or from FOLDER.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.cluster.hierarchy import linkage

import convexgraph as cg

from . import cases, tables

HERE = Path(__file__).parent.parent
HUGE = "Lasso, 200×50,000"


def tuning(X, tree=None):
    """Return each family's model on one table."""
    loss = cg.Gaussian(X, standardize=True)
    tree = tree or cg.Tree.from_linkage(linkage(loss.covariance, "average"), names=list(X))
    return {
        "tag-lasso": loss + cg.TreeAggregation(tree=tree) + cg.Lasso(),
        "clusterpath": loss + cg.Clusterpath(),
        "hubs": loss + cg.Hub(),
    }


def held_out(model):
    scores = cg.select(model).scores
    return scores["score"][scores["chosen"]].item()


def huge_table():
    """Components of 2,000 variables down to 10, among noise, in shuffled columns."""
    rng, first = np.random.default_rng(0), 0
    X = rng.normal(size=(200, 50_000))
    for size in [2000, 1500, 1000, 500] + [100] * 20 + [10] * 500:
        for k in range(first + 1, first + size):
            X[:, k] = 0.7 * X[:, rng.integers(max(first, k - 3), k)] + 0.71 * X[:, k]
        first += size
    return X[:, rng.permutation(X.shape[1])]


def tasks():
    """Each is a function that makes its input, and one that is timed on it."""
    found = {}
    sources = {name: lambda name=name: [tables.named(name)] for name in ("questionnaire", "digits")}
    if cases.DATA:
        sources["sp100"] = lambda: [cases.table("sp100.csv"), cases.tree("sp100_tree.csv")]
    for family in ("tag-lasso", "clusterpath", "hubs"):
        for name, source in sources.items():
            found[f"{family}, {name}"] = lambda s=source, f=family: tuning(*s())[f], held_out
    for term in (cg.Lasso, cg.Hub):
        found[f"Ising + {term.__name__}, questionnaire"] = (
            lambda term=term: cg.Ising(tables.named("questionnaire") > 3) + term(),
            held_out,
        )
    for name, make, lam in [
        ("Lasso, 64×6,830", lambda: tables.table("ISLR", "NCI60"), 0.8),
        (HUGE, huge_table, 0.45),
    ]:
        found[name] = make, lambda X, lam=lam: (cg.Gaussian(X, True) + cg.Lasso(lam)).solve().gap
    return found


def run(name):
    """Print the best time of at least two runs, the result and the peak memory."""
    warnings.simplefilter("ignore")
    make, task = tasks()[name]
    given, times = make(), []
    while sum(times) < 5 or len(times) < 2:  # The first may compile.
        began = time.perf_counter()
        result = task(given)
        times.append(time.perf_counter() - began)
    print(json.dumps([min(times), result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss]))


def in_process(name, package):
    code = (
        f"import sys; sys.path[:0] = [{str(package)!r}]; import convexgraph; sys.path[0] = "
        f"{str(HERE)!r}; from benchmarks.waits import run; run({name!r})"
    )
    variables = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", code]
    return json.loads(subprocess.check_output(command, env=variables, stderr=subprocess.DEVNULL))


def against_qgraph():
    from . import peers
    from .timing import measure

    loss = cg.Gaussian(X := tables.named("questionnaire"), standardize=True)
    top = np.abs(loss.covariance - np.eye(X.shape[1])).max()
    model = loss + cg.Lasso(list(np.geomspace(top / 100, top, 100)))  # As qgraph's defaults.
    cg.select(model, "ebic")
    ours = measure(lambda: cg.select(model, "ebic").params).seconds
    print(f"EBIC over 100 strengths: {ours:.4f} s")
    if peers.installed("qgraph"):
        task = {"package": "qgraph", "call": "EBICglasso", "n": len(X)}
        print(f"  ratio to qgraph {peers.run_r(task, S=loss.covariance).seconds / ours:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="a checkout of another commit")
    parser.add_argument("--only", default="", help="run the tasks whose name holds this")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.only in "EBIC":
        against_qgraph()
    for name in (name for name in tasks() if args.only in name):
        seconds, result, peak = in_process(name, HERE)
        print(f"{name}: {seconds:.2f} s, {peak / 1e6:.2f} GB, result {result:.6g}", flush=True)
        if args.against and name != HUGE:
            before, result, peak = in_process(name, args.against)
            line = f"{before:.2f} s, {peak / 1e6:.2f} GB, result {result:.6g}"
            print(f"  before: {line}; ratio {before / seconds:.1f}", flush=True)
