"""The dimension of the set of matrices that have a pattern and solve some linear equations.

The equations' first p² columns are Θ's. The rest are their own variables, which may take any value.
The dimension of a subspace is the trace of the projection on it, which one sparse factorisation
applies. A pattern is given by `classes`, as `Pattern.classes` returns them.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from convexgraph.numerics.freedom import indicators
from convexgraph.numerics.least_squares import LeastSquares
from convexgraph.numerics.linalg import Array

EQUATION_WEIGHT = 1e6  # The weight of the equations, relative to that of staying in place.
REFINEMENTS = 3  # Repeated solves, which make the weighted projection all but exact.
EXACT_UP_TO = 1500  # With more parameters than this, the trace is estimated from random vectors.
PROBES = 50  # The number of those vectors. The standard error is then at most √(trace)/5.
UNMOVED = 1e-4  # The largest change of an entry at which a vector counts as in the subspace.


def is_free(classes: Array, F: sparse.csr_array) -> bool:
    """Tell whether every matrix in the pattern solves the equations."""
    count = int(classes.max()) + 1
    return _keeps_all(_projection(_on_classes(classes, [F]), count), count)


def dimension(classes: Array, equations: Sequence[sparse.csr_array], fixed: int) -> float:
    """Return the dimension, where `fixed` further equations hold that are not written out.

    Those are taken from the dimension of Θ and the own variables together, and Θ's own dimension
    cannot exceed what is left.
    """
    count = int(classes.max()) + 1
    A = _on_classes(classes, equations)
    free = _trace(_projection(A, count), count)
    if not fixed:
        return free
    together = free if A.shape[1] == count else _trace(_projection(A, A.shape[1]), A.shape[1])
    return max(min(free, together - fixed), 0.0)


def _on_classes(classes: Array, equations: Sequence[sparse.csr_array]) -> sparse.csr_array:
    """Return the equations in the pattern's parameters and all the own variables, equilibrated."""
    entries = classes.size
    shared = sparse.vstack([F[:, :entries] for F in equations]) @ indicators(classes)
    own = sparse.block_diag([F[:, entries:] for F in equations])
    A = sparse.csr_array(sparse.hstack([shared, own]))
    sizes = np.concatenate([abs(F).sum(axis=1) for F in equations])
    A.data[np.abs(A.data) <= 1e-12 * np.repeat(sizes, np.diff(A.indptr))] = 0.0  # They cancelled.
    A.eliminate_zeros()
    A = A[np.diff(A.indptr) > 0]
    A = sparse.diags_array(A.power(2).sum(axis=1) ** -0.5) @ A
    columns = A.power(2).sum(axis=0)
    return sparse.csr_array(A @ sparse.diags_array(np.where(columns > 0, columns, 1.0) ** -0.5))


def _projection(A: sparse.csr_array, count: int) -> Callable[[Array], Array]:
    """Return the projection for the first `count` columns, with the others free."""
    if A.shape[0] == 0:
        return lambda v: v
    staying = (np.arange(A.shape[1]) < count) * 1.0
    solve = LeastSquares(A).factored("", staying, np.full(A.shape[0], EQUATION_WEIGHT))

    def project(v: Array) -> Array:
        x = np.append(v, np.zeros(A.shape[1] - count))
        for _ in range(REFINEMENTS):
            x -= solve(EQUATION_WEIGHT * (A.T @ (A @ x)))
        return x[:count]

    return project


def _keeps_all(project: Callable[[Array], Array], count: int) -> bool:
    """Tell whether a projection is the identity. A random vector shows that almost surely."""
    v = np.random.default_rng(0).normal(size=count)
    return bool(np.abs(project(v) - v).max(initial=0.0) <= UNMOVED)


def _trace(project: Callable[[Array], Array], count: int) -> float:
    if _keeps_all(project, count):
        return float(count)
    if count <= EXACT_UP_TO:
        return float(np.round(sum(project(v) @ v for v in np.eye(count))))
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (PROBES, count))
    return float(round(np.mean([project(v) @ v for v in probes])))
