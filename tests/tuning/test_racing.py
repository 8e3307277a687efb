"""Racing, against a full cross-validation."""

import warnings

import numpy as np
import pytest
from sklearn.datasets import load_digits

import convexgraph as cg

from ..setups.chains import chains


@pytest.mark.filterwarnings("ignore:The best")
@pytest.mark.parametrize("seed", range(2))
def test_racing_scores_as_a_full_cross_validation_does(seed):
    X = chains(120, 12, seed, length=3)
    loss = cg.Gaussian(X, standardize=True)
    raced = cg.select(loss + cg.Clusterpath())
    strengths = [*raced.scores["Clusterpath.lam"], *np.geomspace(0.3, 30, 25)]
    full = cg.select(loss + cg.Clusterpath(strengths)).scores
    best = raced.scores[raced.scores["chosen"]].iloc[0]
    same = full.set_index("Clusterpath.lam")["score"][best["Clusterpath.lam"]]
    assert best["score"] == pytest.approx(same, abs=0.1 * best["std_error"])
    assert best["score"] <= full["score"].min() + 0.1 * best["std_error"]


def test_a_fold_with_outliers_does_not_decide_the_race():
    X = load_digits().data[:, 16:40]
    loss = cg.Gaussian(X[:, X.std(axis=0) > 0], standardize=True)  # Some pixels are rarely set.
    with warnings.catch_warnings(action="ignore"):
        raced = cg.select(loss + cg.Clusterpath()).scores
        full = cg.select(loss + cg.Clusterpath(list(np.geomspace(0.3, 100, 30)))).scores
    assert raced["score"].min() <= 1.02 * full["score"].min()
