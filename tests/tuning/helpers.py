"""Losses and folds that the tests of tuning share."""

import convexgraph as cg

from ..setups.chains import ROWS

CHAIN = cg.Gaussian(ROWS, standardize=True)
