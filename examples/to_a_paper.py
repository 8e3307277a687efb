"""From a new penalty to a paper: a cross-check, a proof, a study, and its table and figure."""

import cvxpy as cp
import numpy as np
from common import options, save

import convexgraph as cg


def exclusive(theta):
    """The exclusive lasso makes each variable's edges compete, and so suits even degrees."""
    edges = theta - cp.diag(cp.diag(theta))
    return cp.sum_squares(cp.norm1(edges, axis=0))


if __name__ == "__main__":
    args = options(__doc__)
    designs = {kind: cg.simulate.graph(kind, 15, random_state=0) for kind in ("chain", "star")}
    loss = cg.Gaussian(designs["chain"].sample(100, random_state=0))
    lam = 0.1
    model = loss + cg.Custom(lam, exclusive)
    print(model.latex())

    # Every solver, and plain cvxpy, must agree.
    assert cg.crosscheck(model).ok

    # Verify the certificate without the library. The optimum is at least the least value of
    # loss + ⟨Y, Θ⟩, which has a closed form, plus the least value of penalty − ⟨Y, Θ⟩.
    fit = model.solve()
    (Y,) = fit.certificate.multipliers
    eigenvalues = np.linalg.eigvalsh(loss.covariance + Y)
    theta = cp.Variable(Y.shape, symmetric=True)
    rest = cp.Problem(cp.Minimize(lam * exclusive(theta) - cp.trace(Y @ theta)))
    bound = np.log(eigenvalues).sum() + len(Y) + rest.solve(cp.CLARABEL)
    assert eigenvalues.min() > 0 and fit.objective - bound < fit.gap + 1e-6
    print(f"The optimum lies between {bound:.7f} and {fit.objective:.7f}.")

    # Does it beat the lasso? Both are tuned by cross-validation, on the same draws.
    strengths = np.geomspace(0.01, 1, 15 if args.full else 4)
    methods = {"lasso": cg.Lasso(strengths), "exclusive": cg.Custom(strengths, exclusive)}
    sizes = [50, 100, 200, 400] if args.full else [50, 200]
    result = cg.study(designs, methods, sizes, 20 if args.full else 2, args.jobs)
    print(result.latex(["f1", "kl_divergence"]))
    save(result.plot("kl_divergence"), args.out, "study.pdf")
