"""The scikit-learn estimator for several classes."""

import numpy as np
import pytest
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.utils.estimator_checks import check_estimator

import convexgraph as cg

from ..setups.classes import BY, TABLES, X


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
def test_the_estimator_takes_the_classes_as_y():
    estimator = cg.JointGraphicalLasso(0.1, 0.05, standardize=True).fit(X, BY)
    fit = (cg.Gaussian(X, True, by=BY) + cg.Lasso(0.1) + cg.Fused(0.05)).solve()
    spread = TABLES["a"].std(ddof=0).to_numpy()
    assert list(estimator.classes_) == ["a", "b", "c"]
    np.testing.assert_allclose(estimator.precision_[0] * np.outer(spread, spread), fit["a"].matrix)
    tuned = cg.JointGraphicalLasso(0.05, [0.01, 0.1, 1], "shared")
    assert np.isfinite(cross_val_score(tuned, X, BY, cv=StratifiedKFold(2))).all()
    assert tuned.fit(X, BY).lam2_ in (0.01, 0.1)


def test_scikit_learns_checks_fail_only_on_classes_that_cannot_be_fitted():
    results = check_estimator(cg.JointGraphicalLasso(0.2, 0.1), on_fail=None)
    for result in (result for result in results if result["status"] == "failed"):
        error = result["exception"]
        assert "In class" in f"{error} {error.__cause__}", result["check_name"]
    assert sum(result["status"] == "passed" for result in results) > 30
