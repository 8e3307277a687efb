"""The strategies that save time in `select`, against the plain loop."""

import warnings

import numpy as np
import pytest
from sklearn.covariance import graphical_lasso
from sklearn.datasets import load_digits

import convexgraph as cg
from convexgraph.tuning import sweep
from convexgraph.tuning.shortcuts import NONE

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


def spied(monkeypatch):
    """Return a list that gets the starting point of each fit that tuning makes."""
    starts = []
    fitted = sweep.fitted

    def spy(spec, solving, start, memo):
        starts.append(start)
        return fitted(spec, solving, start, memo)

    monkeypatch.setattr(sweep, "fitted", spy)
    return starts


def chosen(selection):
    return selection.scores[selection.scores["chosen"]].iloc[0]


def test_the_plain_loop_is_the_cross_validation_of_a_textbook(monkeypatch):
    X = chains(100, 6, 0, length=3)
    folds = np.arange(100) % 4
    starts = spied(monkeypatch)
    scores = cg.select(cg.Gaussian(X) + cg.Lasso(), folds=folds, shortcuts=False, tol=1e-12).scores
    assert len(starts) == 4 * len(scores) + 1 and starts == [None] * len(starts)
    for lam, score in zip(scores["Lasso.lam"][::5], scores["score"][::5]):
        losses = []
        for fold in range(4):
            train = np.asarray(X)[folds != fold]
            test = np.asarray(X)[folds == fold] - train.mean(axis=0)
            theta = graphical_lasso(np.cov(train.T, bias=True), lam, tol=1e-10, enet_tol=1e-12)[1]
            losses.append(np.vdot(test @ theta, test) / 25 - np.linalg.slogdet(theta)[1])
        assert score == pytest.approx(np.mean(losses), abs=1e-5)


def test_warm_starts_change_no_score(monkeypatch):
    model = cg.Gaussian(chains(150, 10, 1), standardize=True) + cg.Lasso()
    plain = cg.select(model, shortcuts=False, tol=1e-10)
    starts = spied(monkeypatch)
    warm = cg.select(model, shortcuts=NONE._replace(warm_starts=True), tol=1e-10)
    assert np.mean([start is None for start in starts]) < 0.2
    assert np.allclose(warm.scores["score"], plain.scores["score"], atol=1e-4)
    assert warm.params == plain.params


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("strategy", "term", "options"),
    [
        ("racing", cg.Hub(), {}),
        ("leaping", cg.Clusterpath(), {}),
        ("early_stopping", cg.Lasso(), {"criterion": "structure"}),
        ("stopping_at_limits", cg.Lasso(), {"criterion": "bic", "max_edges": 12}),
    ],
)
def test_each_strategy_saves_fits_and_chooses_as_well(monkeypatch, strategy, term, options, seed):
    model = cg.Gaussian(chains(150, 12, seed, length=3), standardize=True) + term
    starts = spied(monkeypatch)
    plain = chosen(cg.select(model, shortcuts=False, **options))
    fits = len(starts)
    quick = chosen(cg.select(model, shortcuts=NONE._replace(**{strategy: True}), **options))
    assert len(starts) - fits < fits
    assert quick["score"] <= plain["score"] + 0.1 * plain.get("std_error", 1e-5)


def test_the_switch_takes_only_true_or_false():
    with pytest.raises(ValueError, match="shortcuts"):
        cg.select(cg.Gaussian(chains(50, 4, 0)) + cg.Lasso(), shortcuts="racing")
