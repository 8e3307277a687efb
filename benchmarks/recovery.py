"""How well each criterion finds a known structure.

python -m benchmarks.recovery [edges hubs blocks factors classes]
    [--draws 10] [--seed N] [--criteria cv ...]

Without --seed, the draws are new ones. Where the truth is empty, a cell counts what was found.
"""

import argparse
import warnings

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


def for_edges(seeds, criteria):
    for graph, p, n in GRAPHS:
        truths, samples = zip(*(graphs.draw(graph, p, n, seed) for seed in seeds))
        models = [cg.Gaussian(X, standardize=True) + cg.Lasso() for X in samples]
        found = {name: [cg.select(m, name).fit.matrix for m in models] for name in criteria}
        found["ISEE"] = [cg.isee(X).matrix for X in samples]
        for package in filter(peers.installed, ("qgraph", "huge")):
            task = {"package": package, "call": package, "n": n}
            if (stack := peers.run_r(task, X=np.vstack(samples)).result) is not None:
                found[package] = np.split(stack, len(seeds))
        for name, matrices in found.items():
            for truth, matrix in zip(truths, matrices):
                yield f"{graph.__name__}, p = {p}, n = {n}", name, f1(edges(truth), edges(matrix))


def for_hubs(seeds, criteria):
    for p, n, count in HUBS:
        for rng in map(np.random.default_rng, seeds):
            design = cg.simulate.hub_design("A", p, count, random_state=rng)
            model = cg.Gaussian(design.sample(n, rng), standardize=True) + cg.Hub()
            for name in criteria:
                found = cg.select(model, name).fit.hubs
                yield f"{count} hubs, p = {p}, n = {n}", name, f1(design.hubs, found)


def for_blocks(seeds, criteria):
    for kind in ("chain", "random", "unbalanced"):
        for rng in map(np.random.default_rng, seeds):
            design, order = cg.simulate.block_design(kind, random_state=rng), rng.permutation(15)
            loss, labels = cg.Gaussian(design.sample(120, rng)[:, order]), design.labels[order]
            tree = cg.simulate.tree(labels, "realistic", rng)
            models = {
                "clusterpath": loss + cg.Clusterpath(),
                "tag-lasso": loss + cg.TreeAggregation(tree=tree) + cg.Lasso(),
            }
            for title, model in models.items():
                for name in set(criteria) - {"stars"}:  # StARS looks at edges alone.
                    fit = cg.select(model, name).fit
                    yield (
                        f"{kind} blocks, {title}",
                        name,
                        cg.metrics.adjusted_rand_index(labels, fit),
                    )


def for_factors(seeds, criteria):
    for p, n, rank in [(30, 400, 2), (50, 600, 3)]:
        for seed in seeds:
            truth, X = graphs.draw(graphs.chain, p, n, seed)
            rng = np.random.default_rng([seed, 1])
            X += rng.normal(size=(n, rank)) @ rng.normal(0, 0.7, (rank, p))
            for name in set(criteria) & {"structure", "bic"}:
                parts = cg.select(cg.Gaussian(X, True) + cg.Latent(), name).fit.parts
                design = f"{rank} factors, p = {p}, n = {n}"
                yield f"{design}: edges", name, f1(edges(truth), edges(parts["Z"]))
                yield f"{design}: rank", name, np.linalg.matrix_rank(parts["L"], 1e-8)


def for_classes(seeds, criteria):
    """Two classes share a random graph, except for three edges that the second lacks."""
    for rng in map(np.random.default_rng, seeds):
        first = graphs.random(20, rng)
        second = first.copy()
        j, k = rng.permutation(sorted(edges(first)))[:3].T
        second[j, k] = second[k, j] = 0.0
        second += max(0.1 - np.linalg.eigvalsh(second)[0], 0) * np.eye(20)
        laws = {name: np.linalg.inv(theta) for name, theta in enumerate((first, second))}
        tables = {name: rng.multivariate_normal(np.zeros(20), C, 500) for name, C in laws.items()}
        model = cg.Gaussian(tables) + cg.Lasso() + cg.Fused()
        for name in set(criteria) - {"stars"}:
            fit = cg.select(model, name).fit
            yield "two classes: edges", name, f1(edges(first), edges(fit.matrix.any(axis=0)))
            yield (
                "two classes: differences",
                name,
                f1(edges(first - second), edges(np.diff(fit.matrix, axis=0)[0])),
            )


if __name__ == "__main__":
    studies = {"edges": for_edges, "hubs": for_hubs, "blocks": for_blocks}
    studies |= {"factors": for_factors, "classes": for_classes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--seed", type=int, default=np.random.default_rng().integers(10**9))
    parser.add_argument(
        "--criteria", nargs="+", default=["structure", "cv", "bic", "ebic", "stars"]
    )
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"seed {args.seed}")
    for study in args.studies:
        rows = studies[study](range(args.seed, args.seed + args.draws), args.criteria)
        table = pd.DataFrame(rows, columns=["design", "method", "score"])
        print(
            table.pivot_table("score", "design", "method", sort=False).round(2).to_string(),
            flush=True,
        )
