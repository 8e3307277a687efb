"""The penalty for latent variables, against GGLasso."""

import numpy as np
import pytest

import convexgraph as cg

from ..helpers import data


def test_latent_matches_gglasso():
    solver = pytest.importorskip("gglasso.solver.single_admm_solver")
    loss = cg.Gaussian(data())
    peer, _ = solver.ADMM_SGL(
        np.array(loss.covariance),
        0.2,
        np.eye(8),
        latent=True,
        mu1=0.4,
        tol=1e-10,
        rtol=1e-10,
        max_iter=10**4,
    )
    fit = (loss + cg.Latent(0.2, 0.4)).solve(tol=1e-10)
    np.testing.assert_allclose(fit.parts["Z"], peer["Theta"], atol=1e-4)
    np.testing.assert_allclose(fit.parts["L"], peer["L"], atol=1e-4)
    assert np.linalg.matrix_rank(fit.parts["L"]) == np.linalg.matrix_rank(peer["L"], 1e-8) > 0
    assert len(fit.edges()) == np.count_nonzero(np.triu(peer["Theta"], 1))
