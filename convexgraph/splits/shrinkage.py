"""Group soft-thresholding, which several penalties share, and the weights for it."""

import numpy as np

from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array, outer

CAP_BY_STRENGTH = 5  # `softened` allows weights up to this multiple of λ, found by measurement.
CAP_BY_SMALLEST = 3  # It always allows this multiple of the smallest weight, found likewise.
NEWTON_STEPS = 60  # The most for one group's norm. A few do, unless the steps span many orders.


@kernel
def shrink_groups(v: Array, step: Array, starts: Array, radii: Array) -> Array:
    """Return argmin Σ_g radii[g]·‖z_g‖ + Σ (z − v)²/(2·step), for groups that are slices.

    A non-zero group is z = v·n/(n + radius·step), and its norm n solves
    ‖v/(n + radius·step)‖ = 1. The reciprocal of the left side is concave in n, so Newton's
    method rises to the root from 0, in one step where the steps are equal.
    """
    z = np.zeros(len(v))
    for g in range(len(radii)):
        if starts[g + 1] == starts[g] + 1:  # An absolute value. Slicing would cost far more.
            i = starts[g]
            z[i] = v[i] - min(max(v[i], -radii[g] * step[i]), radii[g] * step[i])
            continue
        x = v[starts[g] : starts[g + 1]]
        t = step[starts[g] : starts[g + 1]]
        out = z[starts[g] :]
        radius = radii[g]
        norm = 0.0
        if radius < 1e-140:  # It shrinks nothing, and the squares below would underflow.
            for i in range(len(x)):
                out[i] = x[i]
            continue
        for _ in range(NEWTON_STEPS):
            square = slope = 0.0
            nearest = norm + radius * t[0]  # Dividing by it keeps the squares in range.
            for i in range(len(x)):
                ratio = nearest / (norm + radius * t[i])
                square += (x[i] * ratio) ** 2
                slope += (x[i] * ratio) ** 2 * ratio
            excess = np.sqrt(square) - nearest
            if excess <= 1e-14 * nearest:
                break
            change = excess * square / slope
            norm += change
            if change <= 1e-7 * norm:  # The next change would be below rounding.
                break
        if norm > 0.0:
            for i in range(len(x)):
                out[i] = x[i] * norm / (norm + radius * t[i])
    return z


def shrink_rows(v: Array, step: Array, radius: float) -> Array:
    """Shrink each row of a matrix as one group."""
    starts = np.arange(0, v.size + 1, v.shape[1])
    return shrink_groups(v.ravel(), step.ravel(), starts, np.full(len(v), radius)).reshape(v.shape)


def softened(metric: Array, strength: float) -> Array:
    """Return the metric for a lifted split's z, with the largest weights capped.

    A variable with a large variance has a large weight, as its entries of Θ are tiny. But the
    entries of z that add up to them can be as large as the strength allows, and cancel.
    """
    weights = np.sqrt(metric.diagonal())
    return outer(
        np.minimum(weights, max(CAP_BY_STRENGTH * strength, CAP_BY_SMALLEST * weights.min()))
    )


def row_norms(matrix: Array) -> Array:
    """Return the Euclidean norm of each row."""
    return np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
