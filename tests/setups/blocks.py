"""A fit to 24 shuffled variables in four blocks."""

import numpy as np
import pandas as pd

import convexgraph as cg

ORDER = np.random.default_rng(0).permutation(24)
BLOCKS = (np.arange(24) // 6)[ORDER]
SIGNS = np.where(ORDER == 1, -1, 1)  # Its associations are negative.
NOISE, FACTORS = np.random.default_rng(1).normal(size=(2, 500, 24))
X = pd.DataFrame((NOISE + FACTORS[:, BLOCKS]) * SIGNS).add_prefix("v")
FIT = (cg.Gaussian(X, standardize=True) + cg.Lasso(0.2)).solve()
