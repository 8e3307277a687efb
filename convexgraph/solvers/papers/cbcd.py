"""Cyclic block coordinate descent for the clusterpath: Touw et al. (2024), Algorithm 1.

With K clusters, Θ is given by its diagonal entries a and the K×K matrix R of the others. Row k of
the K×(K+1) array X holds (r_k0, …, r_k,K−1, a_k): the block that one Newton step moves. R* is R
with the diagonal entries r_kk + (a_k − r_kk)/n_k, where n_k is the cluster's size. Up to a
constant, log det Θ is log det R* + Σ (n_k − 1)·log(a_k − r_kk).
"""

from dataclasses import replace
from itertools import islice

import numpy as np

from convexgraph.loss_functions.log_det import LogDet
from convexgraph.numerics import linalg
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import Pattern, blocks, renumbered
from convexgraph.solvers.certificate import identify
from convexgraph.solvers.fast import fusion_newton
from convexgraph.solvers.problem import Point, Step, Steps, Task
from convexgraph.splits.fusion import Fusion, squared_distances

FUSE_WITHIN = 1e-3  # The authors' threshold for a fusion, as a share of the median distance.
THRESHOLD_FALL = 100  # The factor by which it falls each time that the algorithm stalls.
CYCLES = 300  # The most cycles before the algorithm is treated as stalled.
STALLED_SHARE = 0.01  # A cycle that gains less than this share of the tolerance has stalled.
GAP_PER_DECREASE = 10  # The duality gap is about this many times a cycle's gain.
SEARCH_STEPS = 60  # The most Newton steps in one search for the multipliers inside the clusters.
SEARCH_ACCURACY = 1e-4  # The share of the tolerance at which that search stops.
SEARCH_CUT = 1e-7  # The fraction by which its multipliers are cut, to remove rounding from z.
BISECTIONS = 30  # The steps of a line search, which find the length to within 2e-9.


def steps(task: Task[LogDet, Fusion]) -> Steps:
    """Yield a step for each cycle. After a stall, check the clusters and correct them."""
    problem = task.problem
    S = problem.loss.S
    split = problem.splits[0]
    theta = fusion_newton.first_matrix(task)
    labels = np.arange(problem.p)
    u = np.zeros(split.starts[-1])
    threshold = FUSE_WITHIN * np.sqrt(np.median(squared_distances(theta)))

    def point() -> Point:
        z = split.lift(theta)
        pulls = u
        if not u.any():  # Between clusters the multipliers are known; inside them, not yet.
            pulls = z * np.repeat(split.lam[0] * split.weights / (split.norms(z) + 1e-300), split.p)
        return Point(theta, [z], [pulls], exact=True)

    while True:
        for _ in range(CYCLES):
            theta, labels, decrease = _cycle(S, split, theta, labels, threshold)
            yield Step(max(GAP_PER_DECREASE * decrease, 1e-300), point)
            if decrease < STALLED_SHARE * task.target:
                break
        # The algorithm has stalled. Seek multipliers inside the clusters, to prove it optimal.
        found = _multipliers(task, point())
        u = found.u[0]
        pattern = split.pattern(found.z[0])
        assert pattern.labels is not None
        if np.array_equal(pattern.labels, labels):
            yield Step(0.0, point, 0)
        # Where there are none, the search shows how a cluster must divide, or two more must fuse.
        theta = pattern.project(found.theta)
        labels = pattern.labels
        threshold /= THRESHOLD_FALL


def _multipliers(task: Task[LogDet, Fusion], stalled: Point) -> Point:
    """Solve the optimality conditions by Newton's method, from here or else afresh."""
    found = stalled
    for start in (stalled, None):
        for step in islice(fusion_newton.steps(replace(task, start=start)), SEARCH_STEPS):
            found = step.point()
            if step.residual < SEARCH_ACCURACY * task.target:
                return identify(task.problem, found, SEARCH_CUT)
    return identify(task.problem, found, SEARCH_CUT)


def _cycle(
    S: Array, split: Fusion, theta: Array, labels: Array, threshold: float
) -> tuple[Array, Array, float]:
    """Visit each cluster: fuse it with a neighbour that is near enough, or take a Newton step.

    Return Θ, the clusters' labels and the decrease of the objective.
    """
    k = 0
    decrease = 0.0
    while True:
        U = np.eye(labels.max() + 1)[labels]  # The p×K matrix of memberships.
        sizes = U.sum(axis=0)
        K = U.shape[1]
        pairs = np.outer(sizes, sizes) - np.diag(sizes)
        R = U.T @ linalg.off(theta) @ U / np.maximum(pairs, 1)
        X = np.column_stack([R, theta.diagonal() @ U / sizes])
        traces = S.diagonal() @ U
        # The coefficients of X in tr SΘ, and then the penalty's weights between clusters.
        linear = np.column_stack([U.T @ linalg.off(S) @ U * (2 - np.eye(K)), traces])
        W = (U[split.first].T * split.weights) @ U[split.second] * split.lam[0]
        first, second = np.nonzero(np.triu(W + W.T, 1))
        edges = first.copy(), second.copy(), (W + W.T)[first, second]
        inverse = linalg.inverse(R + np.diag((X[:, K] - R.diagonal()) / sizes))
        near = -1
        while inverse is not None and k < K:
            near = _nearest(X, sizes, k, *edges[:2], threshold)
            if near >= 0:
                break
            decrease += _newton(X, inverse, sizes, linear[k], k, *edges)
            k += 1
        theta = linalg.sym(X[labels][:, labels])
        np.fill_diagonal(theta, X[labels, K])
        if near < 0:
            return theta, labels, decrease
        labels = renumbered(np.where(labels == k, near, labels))
        theta = Pattern(ties=blocks(labels, True)).project(theta)
        decrease += 1.0  # A cycle with a fusion has not stalled, whatever it gained.


@kernel
def _product(A: Array, B: Array, sizes: Array, j: int, m: int) -> float:
    """Return the inner product of the differences between clusters j and m, in A and in B."""
    K = len(sizes)
    total = (A[j, K] - A[m, K]) * (B[j, K] - B[m, K])
    for q in range(K):
        total += (sizes[q] - (q == j) - (q == m)) * (A[j, q] - A[m, q]) * (B[j, q] - B[m, q])
    return total


@kernel
def _nearest(X: Array, sizes: Array, k: int, first: Array, second: Array, within: float) -> int:
    """Return the nearest neighbour of cluster k within this distance, or −1 if there is none."""
    nearest = -1
    for j, m in zip(first, second):
        distance = np.sqrt(_product(X, X, sizes, j, m)) if (j == k) | (m == k) else np.inf
        if distance <= within:
            nearest = j + m - k
            within = distance
    return nearest


@kernel
def derivatives(
    X: Array, V: Array, sizes: Array, linear: Array, k: int, first: Array, second: Array, w: Array
) -> tuple[Array, Array, Array, float]:
    """Return the gradient and Hessian in block k, the gradient of the Schur complement s, and s.

    V is the inverse of R* without cluster k, and s is that cluster's Schur complement in R*. The
    block enters −log det Θ as −log s − (n − 1)·log(a − r_kk). Each edge adds its weight w times the
    distance d between its clusters.
    """
    K = len(sizes)
    n = sizes[k]
    x = X[k]
    ds = np.zeros(K + 1)
    s = (x[K] + (n - 1) * x[k]) / n
    for i in range(K):
        for q in range(K):
            ds[i] -= 2 * V[i, q] * x[q]
        s += 0.5 * ds[i] * x[i]
    ds[k] = (n - 1) / n
    ds[K] = 1 / n
    g = np.empty(K + 1)
    H = np.empty((K + 1, K + 1))
    for i in range(K + 1):
        g[i] = linear[i] - ds[i] / s
        for q in range(K + 1):
            H[i, q] = ds[i] * ds[q] / s**2 + (2 * V[i, q] / s if i < K and q < K else 0.0)
    if n > 1:
        g[K] -= (n - 1) / (x[K] - x[k])
        g[k] += (n - 1) / (x[K] - x[k])
        _couple(H, K, k, (n - 1) / (x[K] - x[k]) ** 2)
    for e in range(len(w)):
        j = first[e]
        m = second[e]
        d = max(np.sqrt(_product(X, X, sizes, j, m)), 1e-100)
        if k != j and k != m:  # Only the term n·(x_j − x_m)² of d² moves.
            slope = n * (x[j] - x[m]) / d
            g[j] += w[e] * slope
            g[m] -= w[e] * slope
            _couple(H, j, m, w[e] * (n - slope**2) / d)
            continue
        m = j + m - k  # The edge's other end.
        dd = np.empty(K + 1)  # The gradient of d.
        for q in range(K + 1):
            # How often the difference in column q occurs in d². Column k is treated below.
            count = 1.0 if q == K else (sizes[q] - (q == m)) * (q != k)
            dd[q] = count * (x[q] - X[m, q]) / d
            H[q, q] += w[e] * count / d
        dd[k] = (n - 1) * (x[k] - x[m]) / d
        dd[m] -= dd[k]
        _couple(H, k, m, w[e] * (n - 1) / d)
        for i in range(K + 1):
            g[i] += w[e] * dd[i]
            for q in range(K + 1):
                H[i, q] -= w[e] / d * dd[i] * dd[q]
    return g, H, ds, s


@kernel
def _couple(H: Array, i: int, j: int, amount: float) -> None:
    """Add the Hessian of amount·(x_i − x_j)²/2 to H."""
    H[i, i] += amount
    H[j, j] += amount
    H[i, j] -= amount
    H[j, i] -= amount


def _newton(X: Array, inverse: Array, sizes: Array, linear: Array, k: int, *edges: Array) -> float:
    """Move block k along its Newton direction, update the inverse of R*, and return the gain."""
    K = len(sizes)
    V = inverse - linalg.outer(inverse[k]) / inverse[k, k]
    V[k] = V[:, k] = 0.0
    g, H, ds, s = derivatives(X, V, sizes, linear, k, *edges)
    if sizes[k] == 1:  # A single variable has no r_kk.
        H[k, k] = 1.0
    _, direction, failed = linalg.lapack.dposv(H, -g)
    if failed:
        return 0.0
    D = np.zeros_like(X)
    D[k] = direction
    D[:, k] = direction[:K]
    # Along the line, the Schur complement is a quadratic with these coefficients.
    schur = np.array([s, ds @ direction, -direction[:K] @ V @ direction[:K]])
    length = _line_search(X, D, sizes, linear @ direction, schur, k, edges)
    X += length * D
    column = V @ X[k, :K]
    column[k] = -1.0
    inverse[:] = V + linalg.outer(column) / (schur @ [1, length, length**2])
    return -0.5 * length * float(g @ direction)


@kernel
def _line_search(
    X: Array, D: Array, sizes: Array, linear: float, schur: Array, k: int, edges: tuple[Array, ...]
) -> float:
    """Bisect on the slope along D, for the best step in [0, 2] that keeps Θ positive definite."""
    first, second, w = edges
    K = len(sizes)
    squares = np.empty((len(w), 3))
    for e in range(len(w)):  # Along the line, each d² is a quadratic.
        squares[e, 0] = _product(X, X, sizes, first[e], second[e])
        squares[e, 1] = _product(X, D, sizes, first[e], second[e])
        squares[e, 2] = _product(D, D, sizes, first[e], second[e])
    low = 0.0
    high = 2.0
    db = D[k, K] - D[k, k]
    for _ in range(BISECTIONS):
        t = 0.5 * (low + high)
        s = schur[0] + t * (schur[1] + t * schur[2])
        b = X[k, K] - X[k, k] + t * db
        slope = linear - (schur[1] + 2 * t * schur[2]) / s
        if sizes[k] > 1:
            slope -= (sizes[k] - 1) * db / b
        for e in range(len(w)):
            square = squares[e, 0] + t * (2 * squares[e, 1] + t * squares[e, 2])
            slope += w[e] * (squares[e, 1] + t * squares[e, 2]) / np.sqrt(max(square, 1e-200))
        inside = s > 0 and (b > 0 or sizes[k] == 1)
        if inside and slope < 0:
            low = t
        else:
            high = t
    return low
