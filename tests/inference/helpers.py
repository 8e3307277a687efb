"""Formulas that the tests of inference share."""

import numpy as np


def partial_correlations(theta):
    return -theta / np.sqrt(np.outer(theta.diagonal(), theta.diagonal()))
