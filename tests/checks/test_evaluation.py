"""`model.evaluate`, against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest

from ..helpers import model, solved
from ..setups.expressions import RAW_LOSS


@pytest.mark.parametrize(
    "names", [["lasso"], ["tree", "lasso"], ["hub"], ["latent"], ["clusterpath"]]
)
def test_evaluate_agrees_with_cvxpy_at_any_matrix(names):
    written, matrix = model("precision", *names), np.linalg.inv(RAW_LOSS.covariance)
    problem = written.to_cvxpy()
    pinned = cp.Problem(
        problem.objective, [*problem.constraints, problem.var_dict["Theta"] == matrix]
    )
    result = written.evaluate(matrix)
    assert result.objective == pytest.approx(solved(pinned)[0], abs=1e-5)
    assert (
        result.excess == pytest.approx(result.objective - result.fit.objective)
        and result.excess > 0.01
    )
    assert len(result.differences) == (result.fit.matrix == 0).sum() / 2
    assert written.evaluate(result.fit.matrix).excess < 1e-6
    assert written.evaluate(-matrix).objective == np.inf
