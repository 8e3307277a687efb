"""Set-up A of the hub paper, under its three losses: true edges found, against the lasso's."""

from functools import partial

import numpy as np
from common import options

import convexgraph as cg

# The kind of design; p, n and the hubs; λ₁ and λ₃, as in the paper; the number of runs.
FULL = [
    ("precision", (1000, 500, 20), (0.4, 1.0), 3),
    ("covariance", (200, 100, 5), (0.2, 1.5), 50),
    ("interaction", (30, 100, 5), (5.0, 15.0), 50),
]
QUICK = [("precision", (150, 100, 4), (0.4, 1.0), 1), (*FULL[1][:3], 1), (*FULL[2][:3], 2)]
LOSSES = {
    "precision": partial(cg.Gaussian, standardize=True),
    "covariance": partial(cg.Frobenius, standardize=True),
    "interaction": cg.Ising,
}


def as_dense_as_the_truth(rows, design, penalty, first):
    """Lower a strength until the fit has as many edges as the truth.

    A new hub brings many edges at once, so those of the last step are thinned at random.
    """
    loss = LOSSES[design.kind](rows)
    wanted = np.count_nonzero(np.triu(design.matrix, 1))
    fit = None
    before = np.zeros_like(design.matrix)
    for strength in first * np.geomspace(1, 0.001, 80):
        fit = (loss + penalty(strength)).solve(warm_start=fit)
        upper = np.triu(fit.matrix, 1)
        if (excess := np.count_nonzero(upper) - wanted) >= 0:
            new = np.flatnonzero((upper != 0) & (before == 0))
            upper.flat[np.random.default_rng(0).permutation(new)[:excess]] = 0.0
            return upper + upper.T + np.diag(fit.matrix.diagonal())
        before = upper
    raise ValueError("The path never has that many edges.")


if __name__ == "__main__":
    args = options(__doc__)
    for kind, (p, n, hubs), (lam1, lam3), runs in FULL if args.full else QUICK:
        penalties = {"hub": partial(cg.Hub, lam1, lam3=lam3), "lasso": cg.Lasso}
        methods = {
            name: partial(as_dense_as_the_truth, penalty=penalty, first=2 * lam1)
            for name, penalty in penalties.items()
        }
        designs = {kind: partial(cg.simulate.hub_design, "A", p, hubs, kind)}
        result = cg.study(designs, methods, n, runs, args.jobs)
        found = result.table.pivot(index="repeat", columns="method", values="true_positives")
        print(result.summary().filter(regex="positives|runs").round(1).to_string())
        print(f"Hub finds more in {(found['hub'] > found['lasso']).sum()} of {runs} runs.\n")
