"""Folds and draws keep dependent rows together, and nothing leaks from the held-out rows."""

import numpy as np
import pytest
from sklearn.model_selection import GroupKFold

import convexgraph as cg
from convexgraph.data import resampling
from convexgraph.tuning.parts import parts_of

RNG = np.random.default_rng(0)
X = RNG.normal(size=(240, 4))
WHO = RNG.permutation(np.repeat(np.arange(16), [10, 20] * 8))


def observations(data, **options):
    return cg.Gaussian(data, **options)._sample.observations


@pytest.mark.parametrize("by", [None, WHO % 2, np.arange(240) % 2])
def test_whole_subjects(by):
    seen = observations(cg.Data(X, subjects=WHO), by=by)
    rng = np.random.default_rng(1)
    folds = resampling.folds(seen, 4, rng)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(seen)))
    for train, test in (
        folds + resampling.subsamples(seen, 3, rng) + resampling.folds(seen, GroupKFold(3), rng)
    ):
        assert len(test) and not set(seen.subjects[train]) & set(seen.subjects[test])
    drawn = resampling.bootstrap_draw(seen, rng)
    assert len(np.unique(drawn.subjects)) == 16 > len(np.unique(WHO[drawn.places]))
    for number in range(16):
        places = drawn.places[drawn.subjects == number]
        assert sorted(places) == sorted(seen.places[WHO[seen.places] == WHO[places[0]]])
    with pytest.raises(ValueError, match="whole subjects, and there are 16"):
        resampling.folds(seen, 20, rng)


def test_stretches_of_time():
    time = RNG.permutation(240)
    seen = observations(cg.Data(X, time=time))
    rng = np.random.default_rng(1)
    for k, (_, test) in enumerate(resampling.folds(seen, 4, rng)):
        assert sorted(time[test]) == list(range(60 * k, 60 * k + 60))
    for chosen in (
        resampling.bootstrap_draw(seen, rng).places,
        resampling.subsamples(seen, 1, rng)[0].train,
    ):
        assert np.mean(np.diff(time[chosen]) == 1) > 0.9


def test_too_few_subjects_are_each_resampled():
    loss = cg.Gaussian(cg.Data(X, subjects=WHO % 2, lags=1))
    assert cg.select(loss + cg.Lasso([0.1, 0.2])).fit.converged
    assert "too few subjects" in cg.bootstrap(loss + cg.Lasso(0.1), 5).notes[0]


@pytest.mark.parametrize("subjects", [None, WHO])
@pytest.mark.parametrize("options", [{}, {"correlation": "robust"}, {"missing": "em"}])
def test_held_out_rows_have_no_effect_on_the_training_rows(subjects, options):
    rng = np.random.default_rng(2)
    z = rng.normal(size=240)
    rows = np.where(rng.random(X.shape) < 0.05 * ("missing" in options), np.nan, X)

    def training(rows):
        data = cg.Data(rows, subjects, lags=2, adjust=z)
        sample = cg.Gaussian(data, True, **options)._sample
        fold = resampling.folds(sample.observations, 4, np.random.default_rng(0))[1]
        return parts_of(sample, [fold])[0][0]

    part = training(rows)
    spoiled = rows.copy()
    spoiled[part.held_out.places] *= 5
    assert np.array_equal(training(spoiled).sample.covariance, part.sample.covariance)


@pytest.mark.parametrize("options", [{}, {"correlation": "robust"}, {"missing": "em"}])
def test_the_held_out_covariance_has_the_right_mean(options):
    rng = np.random.default_rng(0)
    who = np.arange(3000) // 3
    z = rng.normal(size=3000)
    truth = np.array([[1.0, 0.5], [0.5, 2.0]])
    rows = rng.multivariate_normal([0, 0], truth, 3000) + 3 * z[:, None] + who[:, None]
    rows[rng.random(3000) < 0.03 * ("missing" in options), 0] = np.nan
    sample = cg.Gaussian(cg.Data(rows, who, adjust=z), **options)._sample
    parts = parts_of(sample, resampling.folds(sample.observations, 3, rng))[0]
    held_out = np.mean([own.held_out_covariance(rest) for own, rest in parts], axis=0)
    assert np.allclose(held_out, sample.covariance, atol=0.02)
    assert np.allclose(sample.covariance, truth, atol=0.15)  # Centring alone would take a third.
