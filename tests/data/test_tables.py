"""The checks on a table of data."""

import numpy as np
import pandas as pd
import pytest

import convexgraph as cg

from ..helpers import data


@pytest.mark.parametrize("loss", [cg.Gaussian, cg.Frobenius, cg.Ising, cg.isee])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X: X.assign(c=0.1), "'c' is constant"),
        (lambda X: X.assign(c=X["c"].mask(X.index == 7)), "missing.*'c'.*row 7"),
        (lambda X: X.assign(c=X["c"].mask(X.index == 7, np.inf)), "infinite.*'c'.*row 7"),
        (lambda X: X.assign(c="word"), "'c'.*not numeric.*'word'"),
        (lambda X: X.assign(c=pd.Timestamp(0)), "'c'.*not numeric"),
        (lambda X: X.iloc[:1], "1 sample"),
        (lambda X: X.rename(columns={"c": "a"}), "repeats the names 'a'"),
        (lambda X: X["a"].to_numpy(), "two dimensions"),
    ],
)
def test_bad_data_is_named(loss, spoil, message):
    with pytest.raises(ValueError, match=message):
        loss(spoil((data() > 0) * 1.0))


@pytest.mark.parametrize("convert", [np.int32, np.float32, np.asfortranarray, pd.DataFrame, list])
def test_any_array_works_and_is_left_alone(convert):
    X = np.round(10 * data().to_numpy())
    X.setflags(write=False)
    given = convert(X)
    model = cg.Gaussian(given) + cg.Lasso(20)
    assert model.solve().objective == pytest.approx(
        (cg.Gaussian(X) + cg.Lasso(20)).solve().objective
    )
    assert np.array_equal(given, X)
