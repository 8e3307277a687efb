"""`check_penalty`, on correct penalties and on mistaken ones."""

import numpy as np
import pytest

import convexgraph as cg

from ..setups.expressions import RAW_LOSS, TRIANGLES, MyLasso, W


def test_check_penalty_reads_a_triangle_rightly():
    class Weighted(cg.Penalty):
        def cvxpy(self, theta):
            return TRIANGLES["compiled"](theta)

        def prox(self, matrix, step):
            radius = step * (np.triu(W, 1) + np.triu(W, 1).T) / 2
            return matrix - np.clip(matrix, -radius, radius)

    assert cg.check_penalty(Weighted(), p=8, trials=1)


def mistaken(**methods):
    return type("Mistaken", (MyLasso,), methods)


def test_a_correct_penalty_passes_its_check_and_can_be_tuned():
    assert cg.check_penalty(MyLasso()).ok
    assert cg.crosscheck(RAW_LOSS + MyLasso(0.2)).ok
    ours, built_in = (cg.select(RAW_LOSS + kind([0.01, 0.1, 1])) for kind in (MyLasso, cg.Lasso))
    np.testing.assert_allclose(ours.scores["score"], built_in.scores["score"], atol=5e-3)


@pytest.mark.parametrize(
    ("methods", "cause"),
    [
        ({"prox": lambda self, M, step: MyLasso.prox(self, M, step / 2)}, "factor of two"),
        ({"prox": lambda self, M, step: MyLasso.prox(self, M, 2 * step)}, "factor of two"),
        ({"prox": lambda self, M, step: M - np.clip(M, -step, step)}, "diagonal"),
        ({"prox": lambda self, M, step: MyLasso.prox(self, M, 1.0)}, "step = 1"),
        ({"value": lambda self, M: abs(np.triu(M, 1)).sum()}, "the value differs"),
    ],
)
def test_check_penalty_catches_the_usual_mistakes(methods, cause):
    report = cg.check_penalty(mistaken(**methods)())
    assert not report and cause in repr(report) and report.matrix.shape == (2, 2)
    with pytest.raises(ValueError, match="Mistaken.prox is not the prox of its value"):
        (RAW_LOSS + mistaken(**methods)(0.2)).solve()
