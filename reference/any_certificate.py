"""Check the certificate of any model, through plain cvxpy.

Subtracting ⟨Y_k, Θ⟩ from each penalty and adding their sum to the loss changes nothing. Letting
each of these terms then choose a Θ of its own can only lower the optimum:

    min f(Θ) + Σ g_k(Θ)  ≥  min [f(Θ) + ⟨Σ Y_k, Θ⟩] + Σ_k min [g_k(Θ) − ⟨Y_k, Θ⟩].

That holds for any Y_k, so there is no feasibility to check. A false one just gives a low bound.
"""

from collections.abc import Callable, Sequence

import cvxpy as cp
import numpy as np

REACH = 10  # A penalty's Θ may have entries this many times the largest of the loss's.
ACCURACY = 1e-6  # That of cvxpy's solver, for each variable.


def check(loss: Callable, penalties: Sequence[Callable], certificate) -> float:
    """Return the lower bound, or raise ValueError if it is below the one that was claimed.

    Each function takes the cvxpy matrix Θ, or with classes a list of them. It returns its term with
    the strength in it, or (term, constraints). A constraint alone has the term 0.

    A norm less ⟨Y, Θ⟩ is level along some rays, and rounding could tip one downhill. So Θ is kept
    within a wide box there, and the bound is for the matrices in that box.
    """
    multipliers = certificate.multipliers
    p = multipliers[0].shape[-1]
    bound, theta = _least(loss, sum(multipliers), np.inf)
    for penalty, Y in zip(penalties, multipliers, strict=True):
        bound += _least(penalty, -Y, REACH * np.abs(theta).max())[0]
    if not bound >= certificate.lower_bound - ACCURACY * max(p, abs(certificate.lower_bound)):
        raise ValueError(f"The certificate is false: its multipliers give only {bound:.8g}.")
    return bound


def _least(term: Callable, Y: np.ndarray, radius: float) -> tuple[float, np.ndarray]:
    """Return the least value of term(Θ) + ⟨Y, Θ⟩ over |θ_jk| ≤ radius, and where it is taken."""
    stack = Y.reshape(-1, *Y.shape[-2:])
    thetas = [cp.Variable(own.shape, symmetric=True) for own in stack]
    written = term(thetas if Y.ndim == 3 else thetas[0])
    cost, constraints = written if isinstance(written, tuple) else (written, [])
    tilt = sum(cp.sum(cp.multiply(own, theta)) for own, theta in zip(stack, thetas))
    box = [cp.abs(theta) <= radius for theta in thetas] if radius < np.inf else []
    problem = cp.Problem(cp.Minimize(cost + tilt), [*constraints, *box])
    problem.solve(cp.CLARABEL)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return -np.inf, np.zeros(Y.shape)
    return problem.value, np.array([theta.value for theta in thetas])
