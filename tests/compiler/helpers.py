"""The optimum in plain cvxpy, against which compiled models are checked."""

import numpy as np

from benchmarks import oracle

from ..helpers import NAMES, TREE
from ..setups.expressions import LOSS

S, A = LOSS.covariance, TREE.matrix.loc[NAMES].to_numpy()


def with_constraints(written):
    return written if isinstance(written, tuple) else (written, [])


def optimum(kind, numbers, *fns):
    terms = [lambda T, fn=fn: with_constraints(fn(T)) for fn in fns]
    attempts = (
        oracle.solve(kind, [(1.0, numbers)], 1e-4, terms, [], tol).upper
        for tol in (1e-9, 1e-8, 1e-7)
    )
    return next(upper for upper in attempts if upper < np.inf)  # Clarabel may stall near its limit.


def assert_proven(fit, best, slack=2e-6):
    assert fit.certified and -slack <= fit.objective - best <= fit.gap + slack
