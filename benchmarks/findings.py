"""What `explore` finds, and the tests of differences and of stability against R's.

python -m benchmarks.findings [--draws 10] [--seed 0] [noise] [families] [size] [power] [peers]
"""

import argparse
import contextlib
import io
import json
import tempfile
import time
import warnings

import numpy as np
import pandas as pd

import convexgraph as cg
from convexgraph.cli import main as command_line

from . import collected, graphs, peers
from .collected import in_r, normal


def explored(X, labels=None):
    """Return the record of `explore` on a table. With labels, it gets a tree that holds them."""
    with tempfile.TemporaryDirectory() as folder:
        table = pd.DataFrame(X).add_prefix("v")
        table.to_csv(f"{folder}/X.csv", index=False)
        options = []
        if labels is not None:
            levels = {"branch": labels // 2, "cluster": labels}
            pd.DataFrame(levels, table.columns).astype(str).radd("g").to_csv(f"{folder}/tree.csv")
            options = ["--tree", f"{folder}/tree.csv"]
        with (
            contextlib.redirect_stdout(io.StringIO()) as out,
            contextlib.redirect_stderr(io.StringIO()),
        ):
            command_line(["explore", f"{folder}/X.csv", "--json", *options])
    return json.loads(out.getvalue())


def noise(rngs):
    for kind in collected.KINDS[:-1]:  # A covariate that is not in the table cannot be seen.
        found = [len(explored(kind(rng.normal(size=(500, 20)), rng)[0])["edges"]) for rng in rngs]
        print(f"{kind.__name__}: {np.mean(found):.1f} edges, and at most {max(found)}", flush=True)


def family(name, rng):
    """Return rows of that family with shuffled columns, and the labels for a tree."""
    p = int(rng.integers(30, 61))
    n = int(rng.integers(400, 1001))
    order = rng.permutation(p)
    labels = None
    if name == "hub":
        theta = cg.simulate.hub_design("A", p, int(rng.integers(2, 5)), random_state=rng).matrix
    elif name in ("clustered", "tree"):
        sizes = np.bincount(np.arange(p) % rng.integers(3, 7))
        design = cg.simulate.block_design("chain", sizes.tolist())
        theta = design.matrix
        labels = design.labels[order] if name == "tree" else None
    else:
        theta = [graphs.chain, graphs.random][rng.integers(2)](p, rng)
    X = normal(theta, n, rng)
    if name == "latent":
        rank = rng.integers(1, 4)
        X = X / X.std(axis=0) + rng.normal(size=(n, rank)) @ rng.normal(0, 0.6, (rank, p))
    return X[:, order], labels


def families(rngs):
    for name in ("sparse", "hub", "latent", "clustered", "tree"):
        records = [explored(*family(name, rng)) for rng in rngs]
        chosen = [next(row["model"] for row in own["models"] if row["chosen"]) for own in records]
        print(f"{name}: {pd.Series(chosen).value_counts().to_dict()}", flush=True)


def classes(theta, sizes, rng, changed=0):
    """Return a table for each class, in units of its own. The last lacks some of the edges."""
    last = theta.copy()
    j, k = rng.permutation(np.argwhere(np.triu(theta, 1)))[:changed].T
    last[j, k] = last[k, j] = 0.0
    matrices = [*[theta] * (len(sizes) - 1), last]
    tables = [normal(M, n, rng) * rng.lognormal(size=len(M)) for M, n in zip(matrices, sizes)]
    return dict(enumerate(tables)), (theta != last)[np.triu_indices(len(theta), 1)]


def _paired(theta, rng):
    before = normal(theta, 150, rng)
    X = np.vstack([before, 0.7 * before + 0.7 * normal(theta, 150, rng)])
    return cg.Gaussian(cg.Data(X, subjects=np.arange(300) % 150), by=np.arange(300) // 150)


def _diary(theta, rng):
    X, _ = collected.time_order(normal(theta, 800, rng), rng)
    who = np.arange(800) // 20
    return cg.Gaussian(cg.Data(X + rng.normal(size=X.shape)[who], who, lags=1), by=who < 15)


def _changed(theta, rng, change, **options):
    tables = classes(theta, (150, 300), rng)[0]
    return cg.Gaussian({name: change(X, name) for name, X in tables.items()}, **options)


NULLS = {
    "200 and 200 rows": lambda theta, rng: cg.Gaussian(classes(theta, (200, 200), rng)[0]),
    "60 and 600": lambda theta, rng: cg.Gaussian(classes(theta, (60, 600), rng)[0]),
    "25 and 25": lambda theta, rng: cg.Gaussian(classes(theta, (25, 25), rng)[0]),
    "three classes": lambda theta, rng: cg.Gaussian(classes(theta, (80, 150, 300), rng)[0]),
    "paired": _paired,
    "diary": _diary,
    "missing values": lambda theta, rng: _changed(
        theta,
        rng,
        lambda X, k: np.where(rng.random(X.shape) < 0.2 - 0.15 * k, np.nan, X),
        missing="pairwise",
    ),
    "ratings": lambda theta, rng: _changed(
        theta, rng, lambda X, _: np.digitize(X / X.std(axis=0), [0, 0.7, 1.3])
    ),
    "heavy tails": lambda theta, rng: _changed(
        theta, rng, lambda X, _: X / np.sqrt(rng.chisquare(6, (len(X), 1)))
    ),
}


def size(rngs):
    """Print how often the test rejects, and any pair is significant. A draw has 20 tables."""
    for name, make in NULLS.items():
        results = [
            cg.difference_tests(make(collected.precision(15, rng), rng))
            for rng in rngs
            for _ in range(20)
        ]
        rejected = np.mean([own.p_value < 0.05 for own in results])
        any_pair = np.mean([own.edges["significant"].any() for own in results])
        print(f"{name}: size {rejected:.3f}, false discovery rate {any_pair:.3f}", flush=True)


def _weakened(rng):
    theta = graphs.chain(12, rng)
    weaker = np.eye(12) + 0.7 * (theta - np.eye(12))
    differs = theta[np.triu_indices(12, 1)] != 0
    return {0: normal(theta, 200, rng), 1: normal(weaker, 200, rng)}, differs


CHANGES = {
    "chain, one edge lost": lambda rng: classes(graphs.chain(10, rng), (150, 150), rng, 1),
    "the same, 100 and 400 rows": lambda rng: classes(graphs.chain(10, rng), (100, 400), rng, 1),
    "random, two lost": lambda rng: classes(collected.precision(12, rng), (200, 200), rng, 2),
    "chain, all weaker": _weakened,
}


def power(rngs):
    for name, make in CHANGES.items():
        rows = []
        for rng in rngs:
            tables, differs = make(rng)
            n = len(tables[0])
            began = time.perf_counter()
            tests = cg.difference_tests(cg.Gaussian(tables))
            significant = tests.edges["significant"].to_numpy()
            row = {"seconds": time.perf_counter() - began, "power": tests.p_value < 0.05}
            row["found"] = significant[differs].mean()
            row["false share"] = significant[~differs].sum() / max(significant.sum(), 1)
            if peers.installed("NetworkComparisonTest"):
                X = pd.DataFrame(np.vstack([own / own.std(axis=0) for own in tables.values()]))
                test = f"NetworkComparisonTest::NCT(X[1:{n}, ], X[-(1:{n}), ], progressbar=FALSE)"
                code = f"{{s = system.time(r <- {test}); cbind(r$nwinv.pval, s[[3]])}}"
                p_value, seconds = in_r(X, code)
                row |= {"NCT power": p_value < 0.05, "NCT seconds": seconds}
            rows.append(row)
        print(f"{name}: {pd.DataFrame(rows).mean().round(3).to_dict()}", flush=True)


def against_peers(rngs):
    for n in (150, 400, 1500):
        rng = rngs[0]
        X = pd.DataFrame(normal(cg.simulate.hub_design("C", 10, random_state=rng).matrix, n, rng))
        loss = cg.Gaussian(X, standardize=True)
        top = np.abs(loss.covariance - np.eye(10)).max()
        selection = cg.select(loss + cg.Lasso(np.geomspace(top / 100, top, 100).tolist()), "ebic")
        ours = cg.stability(selection).coefficients["strength"]
        options = 'default="EBICglasso", type="case", statistics="strength", verbose=FALSE'
        draws = f"bootnet::bootnet(X, 500, {options})"
        theirs = in_r(X, f"cbind(bootnet::corStability({draws}, verbose=FALSE), 0)")[0]
        print(
            f"stability of strength at n = {n}: {ours:.2f}, and bootnet's {theirs:.2f}", flush=True
        )

    fit = selection.fit
    W = pd.DataFrame(fit.partial_correlation - np.eye(10))
    bridge = "networktools::bridge(unname(as.matrix(X)), communities=as.character(1:10 %% 3))"
    columns = 'b[["Bridge Strength"]], b[["Bridge Expected Influence (1-step)"]]'
    theirs = in_r(W, f"{{b = {bridge}; cbind({columns})}}")
    ours = fit.nodes(groups=np.arange(10) % 3)[["bridge_strength", "bridge_influence"]]
    print(f"bridge centralities against networktools: {np.abs(ours.to_numpy() - theirs).max():.1e}")


def main():
    parts = {"noise": noise, "families": families, "size": size, "power": power}
    parts["peers"] = against_peers
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("parts", nargs="*", default=list(parts))
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in args.parts:
        parts[name](np.random.default_rng(args.seed).spawn(args.draws))


if __name__ == "__main__":
    main()
