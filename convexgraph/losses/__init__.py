"""The losses, one to a file."""

from convexgraph.losses.frobenius import Frobenius
from convexgraph.losses.gaussian import Gaussian
from convexgraph.losses.ising import Ising
from convexgraph.terms.loss import Loss

__all__ = ["Frobenius", "Gaussian", "Ising", "Loss"]
