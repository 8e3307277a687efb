"""Models solved by plain cvxpy, with nothing of the package's."""

import cvxpy as cp
import numpy as np


def off(T):
    return cp.multiply(1 - np.eye(T.shape[0]), T)


def l1(T):
    return cp.sum(cp.abs(off(T)))


def gaussian(T, S):
    return cp.sum(cp.multiply(S, T)) - cp.log_det(T)


def minimum(p, write):
    """Return the optimum of write(T), which gives a cost or a cost and constraints."""
    written = write(cp.Variable((p, p), symmetric=True))
    cost, constraints = written if isinstance(written, tuple) else (written, [])
    problem = cp.Problem(cp.Minimize(cost), constraints)
    problem.solve("CLARABEL")
    return problem.solution.opt_val  # `value` is computed anew, in a way that ignores domains.


def penalised(S, fn):
    """Return the optimum of the Gaussian loss plus fn(T)."""

    def write(T):
        written = fn(T)
        cost, constraints = written if isinstance(written, tuple) else (written, [])
        return gaussian(T, S) + cost, constraints

    return minimum(len(S), write)


def chain(p, weight=0.4):
    return np.eye(p) - weight * (np.eye(p, k=1) + np.eye(p, k=-1))


def draw(theta, n, seed):
    rng = np.random.default_rng(seed)
    return rng.multivariate_normal(np.zeros(len(theta)), np.linalg.inv(theta), n)


def assert_proven(fit, best, slack=2e-6):
    assert fit.certified and fit.converged
    assert -slack <= fit.objective - best <= fit.gap + slack
    assert not any("as written" in note for note in fit.notes)  # The compiled form was right.
