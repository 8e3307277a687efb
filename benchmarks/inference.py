"""The tests of edges against SILGGM, rank and polychoric correlations, and the bootstrap.

python -m benchmarks.inference
"""

import numpy as np
import pandas as pd

import convexgraph as cg

from . import graphs, peers
from .timing import measure

DRAWS = 40
DESIGNS = [(graphs.band, 100, 200), (graphs.band, 100, 400), (graphs.band, 400, 400)]
DESIGNS += [(graphs.random, 100, 200), (graphs.random, 20, 1000)]
DESIGNS += [(graphs.chain, 50, 30), (graphs.chain, 50, 50), (graphs.chain, 50, 100)]
NOISE_TABLES = 1000
NOISE_SHAPES = [(5, 12), (10, 30), (20, 50), (50, 20), (100, 100)]  # Rows and variables.


def rates(truth, significant):
    is_edge = truth != 0
    false_share = (significant & ~is_edge).sum() / max(significant.sum(), 1)
    return false_share, significant[is_edge].mean() if is_edge.any() else np.nan


def edge_tests(graph, p, n):
    seeds = np.random.default_rng(0).integers(10**9, size=DRAWS * 100 // max(p, 100))
    thetas, samples = zip(*(graphs.draw(graph, p, n, seed) for seed in seeds))
    upper, rows = np.triu_indices(p, 1), []
    truths = [-(t / np.sqrt(np.outer(t.diagonal(), t.diagonal())))[upper] for t in thetas]
    for truth, X in zip(truths, samples):
        table = cg.edge_tests(cg.Gaussian(X))
        covered = (table["lower"] <= truth) & (truth <= table["upper"])
        found = rates(truth, table["significant"].to_numpy())
        rows.append((covered.mean(), covered[truth != 0].mean(), *found))
    table = pd.DataFrame(rows, columns=["coverage", "of edges", "FDR", "power"])
    if peers.installed("SILGGM"):
        task = {"package": "SILGGM", "call": "SILGGM", "n": n}
        decisions = np.split(peers.run_r(task, X=np.vstack(samples)).result, len(seeds))
        theirs = [rates(truth, found[upper] != 0) for truth, found in zip(truths, decisions)]
        table[["SILGGM's FDR", "its power"]] = theirs
    return table.mean()


def on_noise(n, p):
    """Return the share of tables of pure noise in which some edge is significant."""
    tables = np.random.default_rng(0).normal(size=(NOISE_TABLES, n, p))
    return np.mean([cg.edge_tests(cg.Gaussian(X))["significant"].any() for X in tables])


def rank_correlations():
    """Print the time of a fit to wide data, as a multiple of that with Pearson's correlation."""
    X = graphs.draw(graphs.chain, 1500, 60, 0)[1]

    def seconds(correlation):
        def fit():
            return (cg.Gaussian(X, True, correlation=correlation) + cg.Lasso(0.5)).solve()

        fit()
        return measure(fit).seconds

    pearson = seconds("pearson")
    for correlation in ("spearman", "kendall"):
        print(f"{correlation}, 60×1,500: {seconds(correlation) / pearson:.1f} times Pearson's time")


def polychoric():
    ratings = np.digitize(graphs.draw(graphs.band, 32, 182, 0)[1], [-1.5, -0.5, 0.3, 1.2])
    cg.Gaussian(ratings, correlation="polychoric")
    ours = measure(lambda: cg.Gaussian(ratings, correlation="polychoric").covariance)
    print(f"polychoric, 182×32: {1000 * ours.seconds:.1f} ms")
    if peers.installed("lavaan"):
        theirs = peers.run_r({"package": "lavaan", "call": "lavaan"}, X=ratings)
        difference = np.abs(ours.result - theirs.result).max()
        print(f"  lavaan: ratio {theirs.seconds / ours.seconds:.0f}, apart by {difference:.0e}")


if __name__ == "__main__":
    results = {f"{g.__name__}, p = {p}, n = {n}": edge_tests(g, p, n) for g, p, n in DESIGNS}
    print(pd.DataFrame(results).T.round(3).to_string())
    for n, p in NOISE_SHAPES:
        print(f"noise, p = {p}, n = {n}: a discovery in {on_noise(n, p):.1%} of the tables")
    rank_correlations()
    polychoric()
    model = cg.Gaussian(graphs.draw(graphs.band, 25, 2500, 0)[1], True) + cg.Lasso(0.05)
    model.solve()
    seconds = measure(lambda: cg.bootstrap(model).draws).seconds
    print(f"1,000 draws of a graphical lasso, p = 25, n = 2,500: {seconds:.1f} s")
