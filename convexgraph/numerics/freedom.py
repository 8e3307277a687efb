"""Degrees of freedom for fits where a count of Θ's distinct entries is wrong.

That is so where Θ has a low-rank part, or where a sum of squares shrinks it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, conjugate_gradient
from convexgraph.numerics.pattern import Pattern, untied

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

EXACT_UP_TO = 400  # With more parameters than this, a trace is estimated from random vectors.
PROBED = 20_000  # Parameters times random vectors, which keeps the relative error near 1e-3.
ZERO_EIGENVALUE = 1e-9  # An eigenvalue below this, of a matrix scaled to size 1, is rounding.
NEWTON_STEPS = 6  # The steps from a penalised fit, which are enough for a score.
CG_REDUCTION = 0.03  # The fall of the residual that ends conjugate gradients in each step.
CG_STEPS = 50  # The most steps of conjugate gradients in each.
STEP_LENGTHS = [1.0, 0.5, 0.2, 0.05, 0.0]  # A step takes the best of these, so it never ascends.


class LowRank(NamedTuple):
    """The structure Θ = Z − L, where Z has this support and L's range has this basis U."""

    support: Array
    basis: Array

    def dimension(self) -> float:
        """Count the free entries of Z, and the dimension of the symmetric matrices of L's rank."""
        p, rank = self.basis.shape
        return np.count_nonzero(np.triu(self.support)) + rank * p - rank * (rank - 1) / 2

    def directions(self) -> sparse.sparray:
        """Return the ways in which Θ can move, as columns: Z's entries, and UBᵀ + BUᵀ for any B."""
        p = len(self.basis)
        eye = sparse.eye_array(p)
        one_sided = sparse.csr_array(sparse.kron(eye, self.basis))
        transposed = np.arange(p * p).reshape(p, p).T.ravel()
        entries = indicators(Pattern(zeros=~(self.support | self.support.T)).classes(p))
        return sparse.csr_array(sparse.hstack([entries, one_sided + one_sided[transposed]]))


def low_rank_basis(Z: Array, L: Array) -> Array:
    """Return a basis of the range of L, without what is rounding on the scale of Z's diagonal."""
    scale = np.sqrt(np.abs(Z.diagonal()) + 1e-300)
    values, vectors = linalg.eigh(L / linalg.outer(scale))
    return vectors[:, values > ZERO_EIGENVALUE] * scale[:, None]


def effective_count(
    pattern: Pattern,
    low_rank: LowRank | None,
    curvatures: Sequence[sparse.sparray],
    hessian: Callable[[Array], Array],
    metric: Array,
) -> float:
    """Return the effective number of parameters.

    It is the number of directions in which Θ is free, less what sums of squares take back. As in
    ridge regression, that is tr((H + R)⁻¹H) on those directions. H is the loss's Hessian, and R =
    ΣBᵀB is that of the squares, for the B in `curvatures`. `metric` is about H's diagonal.
    """
    from scipy.sparse.linalg import aslinearoperator

    p = len(metric)
    classes = pattern.classes(p)
    directions = indicators(classes) if low_rank is None else low_rank.directions()
    B = sparse.vstack([*curvatures, sparse.csr_array((0, p * p))], format="csr")
    stiffness = directions.power(2).T @ metric.ravel() + (B @ directions).power(2).sum(axis=0)
    directions = directions @ sparse.diags_array(stiffness**-0.5)
    count = classes.max() + 1.0
    J = aslinearoperator(directions)
    if low_rank is not None:
        count = low_rank.dimension()
        if not np.array_equal(classes, untied(p)):
            allowed = _keeping(classes, directions, metric)
            count -= directions.shape[1] - allowed.shape[1]
            J = J @ aslinearoperator(allowed)
    return float(count - (_shrinkage(J, B, hessian, p) if curvatures and J.shape[1] else 0.0))


def descend_low_rank(
    theta: Array,
    Z: Array,
    value: Callable[[Array], float],
    gradient: Callable[[Array], Array],
    hessian: Callable[[Array], Callable[[Array], Array]],
) -> Array:
    """Minimise a loss over the directions that keep Z's zeros and, to first order, Z − Θ's rank."""
    unit = np.sqrt(np.abs(Z.diagonal()) + np.abs(theta.diagonal()) + 1e-300)
    values, vectors = linalg.eigh((Z - theta) / linalg.outer(unit))
    J = LowRank(Z != 0, vectors[:, np.abs(values) > ZERO_EIGENVALUE]).directions()
    J = sparse.csr_array(sparse.diags_array(linalg.outer(unit).ravel()) @ J)
    for _ in range(NEWTON_STEPS):
        curve = hessian(theta)
        descent = -(J.T @ gradient(theta).ravel())

        def multiply(x: Array, curve: Callable[[Array], Array] = curve) -> Array:
            return J.T @ curve((J @ x).reshape(Z.shape)).ravel()

        step = J @ conjugate_gradient(multiply, lambda r: r, descent, CG_REDUCTION, CG_STEPS)
        theta = min((theta + length * step.reshape(Z.shape) for length in STEP_LENGTHS), key=value)
    return theta


def indicators(classes: Array) -> sparse.sparray:
    """Return a column for each free parameter, with ones at its entries of Θ."""
    at = np.flatnonzero(classes >= 0)
    shape = (classes.size, classes.max() + 1)
    return sparse.csr_array((np.ones(len(at)), (at, classes.flat[at])), shape)


def _keeping(classes: Array, directions: sparse.sparray, metric: Array) -> Array:
    """Return the combinations of the directions that keep the zeros and ties."""
    members = indicators(classes)
    means = sparse.diags_array(1 / members.sum(axis=0)) @ (members.T @ directions)
    broken = sparse.diags_array(np.sqrt(metric.ravel())) @ (directions - members @ means)
    values, vectors = linalg.eigh((broken.T @ broken).toarray())
    return vectors[:, values < ZERO_EIGENVALUE]


def _shrinkage(
    J: LinearOperator, B: sparse.sparray, hessian: Callable[[Array], Array], p: int
) -> float:
    """Return tr((H + R)⁺R) on the columns of J.

    For many columns it is Hutchinson's estimate: the mean of vᵀB(H + R)⁺Bᵀv over random signs v.
    """

    def multiply(x: Array) -> Array:
        change = J @ x
        return J.T @ (hessian(change.reshape(p, p)).ravel() + B.T @ (B @ change))

    size = J.shape[1]
    if size <= EXACT_UP_TO:
        eye = np.eye(size)
        both = np.array([multiply(x) for x in eye])
        root = B @ (J @ eye)
        return float(np.sum(np.linalg.pinv(both, 1e-13, hermitian=True) * (root.T @ root)))
    rng = np.random.default_rng(0)
    estimates = []
    for _ in range(PROBED // size + 1):
        pull = J.T @ (B.T @ rng.choice([-1.0, 1.0], B.shape[0]))
        estimates.append(pull @ conjugate_gradient(multiply, lambda r: r, pull, 1e-4, 1000))
    return float(np.mean(estimates))
