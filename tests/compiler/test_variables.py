"""A cvxpy variable that is made outside a function is one variable, wherever it is used."""

import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg

from ..plain import chain, draw, gaussian, l1, penalised

X = draw(chain(4), 120, 0)
BY = np.arange(120) % 2


@pytest.mark.parametrize("use", ["solve", "path", "select"])
@pytest.mark.parametrize("where", ["penalty", "constraint", "loss"])
def test_classes_that_nothing_joins_cannot_share_one(where, use):
    common = cp.Variable((4, 4), symmetric=True)
    loss = cg.Gaussian(X, by=BY)
    if where == "penalty":
        model = loss + cg.Custom(0.3, lambda T: l1(T - common) + l1(common))
    elif where == "constraint":
        model = loss + cg.Constraint(lambda T: [T[0] == common[0]])
    else:
        model = cg.CustomLoss(lambda T, S: gaussian(T, S) + l1(T - common), X, by=BY)
    with pytest.raises(ValueError, match="shared by several classes"):
        if use == "solve":
            (model + cg.Lasso(0.1)).solve()
        elif use == "path":
            (model + cg.Lasso([0.1, 0.2])).path()
        else:
            cg.select(model + cg.Lasso([0.1, 0.2]), n_jobs=1)


def test_two_terms_still_share_one_in_another_process(tmp_path):
    t = cp.Variable(name="t")
    first, second = (lambda T: cp.square(T[0, 1] - t)), (lambda T: cp.square(T[2, 3] + t - 1))
    model = cg.Gaussian(X) + cg.Custom(1, first) + cg.Custom(1, second)
    (tmp_path / "model").write_bytes(pickle.dumps(model))
    # The other process's next variable, which will be Θ, gets the number that t had here.
    script = (
        "import pickle, sys\n"
        "from cvxpy.lin_ops.lin_utils import ID_COUNTER\n"
        "model = pickle.load(open(sys.argv[1], 'rb'))\n"
        f"ID_COUNTER.count = max({t.id}, ID_COUNTER.count)\n"
        "print(model.solve().objective)\n"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "model"])
    best = penalised(np.cov(X.T, ddof=0), lambda T: first(T) + second(T))
    assert float(printed) == pytest.approx(best, abs=1e-5)
