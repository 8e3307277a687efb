"""The transformations of a table before it is fitted."""

import numpy as np
import pandas as pd
import pytest

import convexgraph as cg

from .helpers import data


def test_preprocessing():
    logs = cg.preprocess.clr(pd.DataFrame({"a": [0, 7], "b": [3, 7]}, index=["x", "y"]))
    np.testing.assert_allclose(logs.loc[["x", "y"], "b"], [np.log(2), 0])
    with pytest.raises(ValueError, match="Column 1"):
        cg.preprocess.clr([[1, -1]])
    series = data()["a"]
    lags = np.column_stack([np.ones(80), *(series.rolling(w).mean().shift() for w in (1, 5, 22))])[
        22:
    ]
    expected = series[22:] - lags @ np.linalg.lstsq(lags, series[22:])[0]
    pd.testing.assert_series_equal(cg.preprocess.har_residuals(data())["a"], expected)


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
def test_the_log_ratio_adds_a_pseudocount_to_counts_alone():
    counts = np.random.default_rng(0).integers(1, 50, (6, 4))
    shares = counts / counts.sum(axis=1, keepdims=True)

    def centred(x):
        return np.log(x) - np.log(x).mean(axis=1, keepdims=True)

    np.testing.assert_allclose(cg.preprocess.clr(shares), centred(counts))
    np.testing.assert_allclose(cg.preprocess.clr(counts * 1.0), centred(counts + 1))
    np.testing.assert_allclose(cg.preprocess.clr(shares, 1.0), centred(shares + 1))
    with pytest.raises(ValueError, match="Column 1 has zeros.*pseudocount=0.05"):
        cg.preprocess.clr([[1, 0], [0.9, 0.1]])


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
def test_the_log_ratio_names_columns_that_are_hardly_ever_counted():
    counts = pd.DataFrame(np.random.default_rng(0).integers(1, 50, (40, 3)))
    with pytest.raises(ValueError, match="'absent' is zero in every row"):
        cg.preprocess.clr(counts.assign(absent=0))
    with pytest.warns(UserWarning, match="'rare' is zero in over 95%"):
        cg.preprocess.clr(counts.assign(rare=np.arange(40) == 3))
