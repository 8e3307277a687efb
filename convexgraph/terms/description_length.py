"""The length of a structure's description: the logarithm of the number of structures like it.

A criterion that charges this length does not favour a structure merely because it had many
chances to fit the noise.
"""

from math import lgamma, log


def pairs(p: int) -> float:
    """Return the number of pairs among p variables."""
    return p * (p - 1) / 2


def subset_length(total: float, chosen: float) -> float:
    """Return the length that says how many of `total` things are chosen, and which.

    Beyond half of them it stays level, so that a dense structure earns no discount.
    """
    chosen = min(chosen, total / 2)
    return log(1 + chosen) + log_binomial(total, chosen)


def log_binomial(total: float, chosen: float) -> float:
    """Return the logarithm of the number of ways to choose."""
    return lgamma(total + 1) - lgamma(chosen + 1) - lgamma(total - chosen + 1)


def price_of_one_more(total: float, chosen: int) -> float:
    """Return what choosing one more thing adds to twice the length: the log odds against it."""
    return 2 * log(max((total - chosen) / max(chosen, 1), 1.0))
