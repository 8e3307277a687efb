"""How well each criterion finds a known structure.

python -m benchmarks.recovery [edges hubs blocks factors classes]
    [--draws 10] [--seed N] [--jobs N] [--criteria cv ...]

Without --seed, the draws are new ones.
"""

import argparse
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import convexgraph as cg

from . import graphs, peers
from .graphs import edges, f1

GRAPHS = [(graphs.chain, 50, 100), (graphs.chain, 100, 200), (graphs.chain, 30, 3000)]
GRAPHS += [(graphs.random, 100, 200), (graphs.random, 100, 400), (graphs.random, 50, 1000)]
GRAPHS += [(graphs.grid, 49, 200), (graphs.ill_conditioned, 20, 20_000)]
GRAPHS += [(graphs.scales, 25, 50), (graphs.scales, 25, 300)]
GRAPHS += [(graphs.questionnaire, 25, 150), (graphs.questionnaire, 25, 300)]
GRAPHS += [(graphs.noise, 20, 40), (graphs.noise, 100, 200)]
HUBS = [(50, 200, 3), (100, 400, 4), (50, 2000, 3), (50, 500, 0)]  # p, n and the hubs.


def tuned(rows, term, criterion):
    return cg.select(cg.Gaussian(rows, standardize=True) + term, criterion)


def by_each(term, criteria):
    return {name: partial(tuned, term=term, criterion=name) for name in criteria}


def in_r(rows, package):
    return peers.run_r({"package": package, "call": package, "n": len(rows)}, X=rows).result


# Each part yields a design's name and source, the methods, n, and the measure to show.


def for_edges(criteria):
    methods = by_each(cg.Lasso(), criteria) | {"ISEE": cg.isee}
    for package in filter(peers.installed, ("qgraph", "huge")):
        methods[package] = partial(in_r, package=package)
    for graph, p, n in GRAPHS:
        measure = "false_positives" if graph is graphs.noise else "f1"
        yield f"{graph.__name__}, p = {p}", partial(graphs.design, graph, p), methods, n, measure


def for_hubs(criteria):
    methods = by_each(cg.Hub(), criteria)
    for p, n, count in HUBS:
        design = partial(cg.simulate.hub_design, "A", p, count, "precision")
        yield f"{count} hubs, p = {p}", design, methods, n, "hub_f1" if count else "hubs"


def shuffled_blocks(kind, rng):
    design = cg.simulate.block_design(kind, random_state=rng)
    order = rng.permutation(len(design.labels))
    return replace(design, matrix=design.matrix[np.ix_(order, order)], labels=design.labels[order])


def by_blocks(rows, design, has_tree, criterion):
    tree = cg.simulate.tree(design.labels, "realistic", int(1e9 * abs(rows[0, 0])))
    terms = cg.TreeAggregation(tree=tree) + cg.Lasso() if has_tree else cg.Clusterpath()
    return cg.select(cg.Gaussian(rows) + terms, criterion)


def for_blocks(criteria):
    criteria = [name for name in criteria if name != "stars"]  # StARS looks at edges alone.
    for title, has_tree in (("clusterpath", False), ("tag-lasso", True)):
        methods = {c: partial(by_blocks, has_tree=has_tree, criterion=c) for c in criteria}
        for kind in ("chain", "random", "unbalanced"):
            design = partial(shuffled_blocks, kind)
            yield f"{kind} blocks, {title}", design, methods, 120, "adjusted_rand_index"


def with_factors(rows, rank, criterion):
    rng = np.random.default_rng(int(1e9 * abs(rows[0, 0])))
    hidden = rng.normal(size=(len(rows), rank)) @ rng.normal(0, 0.7, (rank, rows.shape[1]))
    return tuned(rows + hidden, cg.Latent(), criterion)


def for_factors(criteria):
    criteria = [name for name in criteria if name in ("structure", "bic")]
    for p, n, rank in [(30, 400, 2), (50, 600, 3)]:
        methods = {c: partial(with_factors, rank=rank, criterion=c) for c in criteria}
        yield f"{rank} factors, p = {p}", partial(graphs.design, graphs.chain, p), methods, n, "f1"


def means(part, args):
    rows = {}
    for name, design, methods, n, measure in part(args.criteria):
        result = cg.study({name: design}, methods, n, args.draws, args.jobs, args.seed)
        assert result.table["error"].isna().all(), result.table["error"].dropna().iloc[0]
        rows[f"{name}, n = {n}: {measure}"] = result.summary()[measure].droplevel([0, 1])
    return pd.DataFrame(rows).T


def for_classes(args):
    """Two classes share a random graph, except for three edges. A `study` has only one class."""
    rows = []
    for rng in np.random.default_rng(args.seed).spawn(args.draws):
        first = graphs.random(20, rng)
        second = first.copy()
        j, k = rng.permutation(sorted(edges(first)))[:3].T
        second[j, k] = second[k, j] = 0.0
        second += max(0.1 - np.linalg.eigvalsh(second)[0], 0) * np.eye(20)
        laws = {name: np.linalg.inv(theta) for name, theta in enumerate((first, second))}
        tables = {name: rng.multivariate_normal(np.zeros(20), C, 500) for name, C in laws.items()}
        for name in [name for name in args.criteria if name != "stars"]:
            matrix = cg.select(cg.Gaussian(tables) + cg.Lasso() + cg.Fused(), name).fit.matrix
            of_differences = f1(edges(first - second), edges(matrix[0] - matrix[1]))
            rows.append((name, f1(edges(first), edges(matrix.any(axis=0))), of_differences))
    return pd.DataFrame(rows, columns=["method", "edges", "differences"]).groupby("method").mean().T


if __name__ == "__main__":
    parts = {"edges": for_edges, "hubs": for_hubs, "blocks": for_blocks, "factors": for_factors}
    tables = {name: partial(means, part) for name, part in parts.items()} | {"classes": for_classes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(tables))
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--seed", type=int, default=np.random.default_rng().integers(10**9))
    parser.add_argument("--jobs", type=int)
    parser.add_argument(
        "--criteria", nargs="+", default=["structure", "cv", "bic", "ebic", "stars"]
    )
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"seed {args.seed}")
    for name in args.parts:
        print(tables[name](args).round(2).to_string(), flush=True)
