"""The baseline designs of the clusterpath paper: the refitted estimator, tuned on three folds."""

from functools import partial

from common import options

import convexgraph as cg


def clusterpath(rows, k, phi):
    return cg.select(cg.Gaussian(rows) + cg.Clusterpath(k=k, phi=phi), folds=3)


def given_the_clusters(rows, design):
    together = design.labels[:, None] == design.labels
    return (cg.Gaussian(rows) + cg.Clusterpath(1e4, weights=together)).solve().refit()


def blocks(name):
    return lambda rng: cg.simulate.block_design(name, random_state=rng)


if __name__ == "__main__":
    args = options(__doc__)
    grid = {"k": [2, 4], "phi": [2]}
    if args.full:
        grid = {"k": [1, 2, 3, 4, 5], "phi": [1, 1.5, 2, 2.5, 3]}
    designs = {name: blocks(name) for name in ("chain", "random", "unbalanced")}
    methods = {"clusterpath": partial(clusterpath, **grid), "true clusters": given_the_clusters}
    result = cg.study(designs, methods, 120, 100 if args.full else 1, args.jobs)
    print(result.summary().filter(regex="clusters|adjusted|frobenius").round(3).to_string())
