"""Covariance matrices that are passed where rows belong."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import convexgraph as cg

from ..helpers import data

FIRST = data(0).corr()
SECOND = data(1).cov()
MATRICES = {"patients": FIRST, "controls": SECOND}
STACKED = pd.concat(MATRICES)
LABELS = STACKED.index.get_level_values(0)
WORDS = "X is square and symmetric"


def custom(X, **options):
    return cg.CustomLoss(lambda theta, S: cp.sum_squares(theta - S), X, **options)


def suspected(notes):
    """Return what stands before the words, in each note that has them."""
    return sorted(note.split(WORDS)[0] for note in notes if WORDS in note)


@pytest.mark.parametrize("loss", [cg.Gaussian, cg.Frobenius, custom])
@pytest.mark.parametrize(
    ("X", "by"),
    [
        (MATRICES, None),
        ({name: matrix.to_numpy() for name, matrix in MATRICES.items()}, None),
        ({"patients": FIRST, "controls": SECOND.iloc[::-1, ::-1].reset_index(drop=True)}, None),
        (STACKED.to_numpy(), LABELS),
        (STACKED.assign(group=LABELS).sample(frac=1, random_state=0), "group"),
    ],
    ids=["frames", "arrays", "other order", "stacked", "shuffled"],
)
def test_each_class_that_is_a_matrix_is_named(loss, X, by):
    with pytest.warns(UserWarning, match=WORDS) as caught:
        notes = loss(X, by=by).notes
    assert suspected(notes) == ["In class 'controls': ", "In class 'patients': "]
    assert [str(warning.message) for warning in caught] == list(notes)


def test_a_class_of_rows_is_not_named_even_if_it_is_square():
    with pytest.warns(UserWarning, match=WORDS):
        loss = cg.Gaussian({"rows": data(n=8).abs(), "matrix": FIRST})
    assert suspected(loss.notes) == ["In class 'matrix': "]


@pytest.mark.parametrize("X", [FIRST, SECOND.iloc[::-1], SECOND.to_numpy(np.float32)])
def test_one_matrix_has_the_note_in_its_loss_and_its_fit(X):
    with pytest.warns(UserWarning, match=WORDS):
        loss = cg.Gaussian(X)
    assert suspected(loss.notes) == suspected((loss + cg.Lasso(0.1)).solve().notes) == [""]


@pytest.mark.filterwarnings("ignore:ISEE's thresholded")
def test_isee_and_the_joint_estimator_warn_too():
    with pytest.warns(UserWarning, match=WORDS):
        assert suspected(cg.isee(FIRST, lam=0.9).notes) == [""]
    with pytest.warns(UserWarning, match=f"In class '(patients|controls)': {WORDS}"):
        cg.JointGraphicalLasso(0.1, 0.1).fit(STACKED, LABELS)


def test_the_warning_comes_before_the_error_that_the_mistake_causes():
    with pytest.warns(UserWarning, match=WORDS), pytest.raises(ValueError, match="singular"):
        cg.Gaussian(MATRICES, target="covariance")
