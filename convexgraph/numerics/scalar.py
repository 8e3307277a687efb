"""The scalar equation behind the prox of every atom of the exponential family."""

import numpy as np

from convexgraph.numerics.kernels import kernel

NEWTON_STEPS = 50  # The most for one root. A few are usual.
LAST_CHANGE = 1e-8  # After a change this small, the next would be below rounding.


@kernel
def log_omega(a: float) -> float:
    """Solve y + exp(y) = a. Then exp(y) is Wright's ω(a), which SciPy offers but not to kernels.

    The left side is convex and increasing, so Newton's method descends to the root from above.
    """
    y = np.log(a) if a > 1 else a
    for _ in range(NEWTON_STEPS):
        power = np.exp(y)
        change = (y + power - a) / (1 + power)
        y -= change
        if not change > LAST_CHANGE:
            break
    return y
