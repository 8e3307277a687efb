"""Anderson acceleration of a fixed-point iteration."""

from collections.abc import Callable

import numpy as np

from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array, solve_positive

MEMORY = 6  # The number of past steps. More cost memory traffic, and saved few iterations.
UNDO_GROWTH = 4  # The growth of the squared residual at which an extrapolation is undone.
RIDGE = 1e-6  # The share added to the Gram matrix's diagonal, as single precision needs.
PROGRESS = 0.25  # A squared residual below this share of the best so far counts as progress.
QUICK_FALL = 1e-3  # `fixed_point` takes plain steps while the squared residual falls this fast.
STALLED_STEPS = 12  # After this many steps without progress, `fixed_point` gives up.


class Anderson:
    """An accelerator for the iteration x ↦ x + r(x), by Anderson's method of type II.

    The next point is the affine combination of the last few results whose combined residual is
    least, in a weighted norm. The differences are kept in single precision, which halves the memory
    traffic that is their whole cost. They only steer the iteration, so its limit keeps full
    precision.
    """

    def __init__(self, weights: Array) -> None:
        length = len(weights)
        # The changes from one step to the next, of the results and of the residuals.
        self.images, self.residuals = np.zeros((2, MEMORY, length), dtype=np.float32)
        self.gram = np.zeros((MEMORY, MEMORY))
        self.last = np.zeros((2, length))  # The last result and the last residual.
        self.restart(weights)

    def restart(self, weights: Array) -> None:
        """Forget the past, because the iteration has changed."""
        self.root = np.sqrt(weights)
        self.count = -1
        self.size = np.inf

    def next(self, x: Array, residual: Array) -> tuple[Array, float]:
        """Return the next point, and the squared norm of `residual`, which is overwritten."""
        residual *= self.root
        size = float(residual @ residual)
        if self.count > 0 and not size <= UNDO_GROWTH * self.size:
            self.count = -1  # The extrapolation went astray: take the plain step it replaced.
            return self.last[0].copy(), size
        self.count += 1
        self.size = size
        memory = self.last, self.images, self.residuals, self.gram
        return _extrapolate(x, residual, self.root, *memory, self.count), size


@kernel
def _extrapolate(
    x: Array,
    residual: Array,
    root: Array,
    last: Array,
    images: Array,
    residuals: Array,
    gram: Array,
    count: int,
) -> Array:
    """Store the newest differences, and mix the images so that the residual is least."""
    slot = (count - 1) % len(gram)
    used = min(count, len(gram))
    following = np.empty(len(x))
    for i in range(len(x)):
        following[i] = x[i] + residual[i] / root[i]
        images[slot, i] = (following[i] - last[0, i]) * root[i]
    for i in range(len(x)):
        residuals[slot, i] = residual[i] - last[1, i]
        last[0, i] = following[i]
        last[1, i] = residual[i]
    mix = np.empty(used)
    for m in range(used):
        with_newest = with_residual = 0.0
        for i in range(len(x)):
            with_newest += np.float64(residuals[m, i]) * residuals[slot, i]
            with_residual += residuals[m, i] * residual[i]
        gram[m, slot] = gram[slot, m] = with_newest * (1 + RIDGE) if m == slot else with_newest
        mix[m] = with_residual
    solve_positive(gram, mix, np.ones(used))
    change = np.zeros(len(x), dtype=np.float32)
    for m in range(used):
        amount = np.float32(mix[m])
        for i in range(len(x)):
            change[i] += amount * images[m, i]
    for i in range(len(x)):
        following[i] -= change[i] / root[i]
    return following


def fixed_point(
    step: Callable[[Array], tuple[Array, bool]], x: Array, weights: Array, most: int
) -> Array | None:
    """Iterate until `step` accepts its own result, and return that. None means that it stalled."""
    anderson = None
    best = np.inf
    since = 0
    for _ in range(most):
        following, done = step(x)
        if done:
            return following
        if anderson is None:
            size = float((following - x) ** 2 @ weights)
            if size < QUICK_FALL * best:  # Extrapolation could only slow it down.
                best = size
                x = following
                continue
            anderson = Anderson(weights)
        x, size = anderson.next(x, following - x)
        since += 1
        if size < PROGRESS * best:
            best = size
            since = 0
        if since == STALLED_STEPS or not size > 0:
            break
    return None
