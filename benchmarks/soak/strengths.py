"""Penalties into which a tuned strength s enters in a way that is not linear.

Their values lie on both sides of each kink, so that a few trial values can give a false picture.
"""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from ..oracle import off
from .grammar import pick


class Family(NamedTuple):
    fn: Callable  # From Θ and s to a cost, or to a cost and constraints that the identity meets.
    name: str
    values: list[float]  # Of s, in ascending order.


def l1(T: cp.Expression, weights: object = 1.0) -> cp.Expression:
    return cp.sum(cp.multiply(weights, cp.abs(off(T))))


def not_linear(rng: np.random.Generator, p: int) -> Family:
    """Return a penalty and two values of its strength."""
    W = rng.uniform(0.1, 1, (p, p))
    W = (W + W.T) / 2
    small = round(rng.uniform(0.02, 0.3), 3)
    middle = round(rng.uniform(0.4, 0.9), 3)
    large = round(rng.uniform(4.5, 9), 3)

    def switched(T, s):
        return l1(T) / 4, [cp.abs(off(T)) <= s] if s else []

    def branching(T, s):
        return l1(T) if s > 0.35 else cp.sum_squares(off(T))

    def mixed(T, s):
        return s * l1(T) + (1 - s) * cp.sum_squares(off(T))

    def largest(T, s):
        return cp.sum_largest(cp.abs(off(T)), 1 + int(s) % p)

    low = [small, middle]
    high = [middle, large]
    name, (fn, values) = pick(
        rng,
        {
            "weights minimum(W, s)": (lambda T, s: l1(T, cp.minimum(W, s)), low),
            "weights maximum(W, s)": (lambda T, s: l1(T, cp.maximum(W, s)), low),
            "weights pos(s − W)": (lambda T, s: l1(T, cp.pos(s - W)), low),
            "weights W ** s": (lambda T, s: l1(T, W**s), high),
            "weights exp(−sW)": (lambda T, s: l1(T, cp.exp(-s * W)), high),
            "minimum(s, 4) · l1": (lambda T, s: cp.minimum(s, 4) * l1(T) / 8, high),
            "pos(s − 4) · l1": (lambda T, s: (0.1 + cp.pos(s - 4)) * l1(T) / 4, high),
            "s² · l1": (lambda T, s: s**2 * l1(T), low),
            "√s · l1": (lambda T, s: cp.sqrt(s) * l1(T), low),
            "l1 / s": (lambda T, s: l1(T) / s, high),
            "a cap if s": (switched, [0.0, small]),
            "l1 if s > 0.35, else squares": (branching, low),
            "s · l1 + (1 − s) · squares": (mixed, low),
            "threshold pos(|T| − s)": (lambda T, s: cp.sum(cp.pos(cp.abs(off(T)) - s)), low),
            "huber(T, s)": (lambda T, s: cp.sum(cp.huber(off(T), s)), low),
            "|T| ** (1 + s)": (lambda T, s: cp.sum(cp.abs(off(T)) ** (1 + s)), [0.5, 1.0]),
            "sum_largest(|T|, int(s))": (largest, high),
            "l1 <= s": (lambda T, s: (0 * l1(T), [l1(T) <= s]), high),
            "squares of s · T": (lambda T, s: cp.sum_squares(s * off(T)), low),
            "l1(T − sW)": (lambda T, s: l1(T - s * W / p), low),
        },
    )
    return Family(fn, name, values)
