"""The group lasso and its groups."""

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg

from ..helpers import LEVELS, data, model, solved


def test_group_lasso_and_ridge_are_their_documented_formulas():
    def blocks(theta):
        members = [np.flatnonzero(LEVELS["sub"] == group) for group in LEVELS["sub"].unique()]
        hollow = cp.multiply(1 - np.eye(8), theta)
        norms = sum(cp.norm(hollow[a][:, b], "fro") for a in members for b in members)
        return 0.5 * norms + 0.5 * cp.sum_squares(hollow)

    theta, S = cp.Variable((8, 8), symmetric=True), data().cov(ddof=0).to_numpy()
    plain = cp.Problem(cp.Minimize(cp.trace(S @ theta) - cp.log_det(theta) + blocks(theta)))
    fit = model("precision", "group", "ridge").solve(tol=1e-9)
    assert fit.objective == pytest.approx(solved(plain)[0], abs=1e-6)


@pytest.mark.parametrize(
    "groups",
    [
        dict(LEVELS["top"][::-1]),
        list("LLLLLRRR"),
        [list("fgh"), list("abcde")],
        {1: {*"abcde"}, 2: [*"fgh"]},
    ],
)
def test_groups_in_any_form(groups):
    expected = (cg.Gaussian(data()) + cg.GroupLasso(0.5, LEVELS["top"])).solve()
    assert (cg.Gaussian(data()) + cg.GroupLasso(0.5, groups)).solve().objective == pytest.approx(
        expected.objective
    )
