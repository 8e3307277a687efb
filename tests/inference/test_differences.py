"""`difference_tests`, against Fisher's formula and against its promised error rates."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import convexgraph as cg
from benchmarks import findings, graphs
from benchmarks.collected import normal

from .helpers import partial_correlations

pytestmark = pytest.mark.filterwarnings("ignore::convexgraph.DataWarning")


def changed(seed=0, sizes=(400, 500)):
    rng = np.random.default_rng(seed)
    return findings.classes(graphs.chain(8, rng), sizes, rng, changed=2)


def test_on_normal_rows_it_is_fishers_test():
    tables = changed()[0]
    covariances = {name: np.cov(X.T) for name, X in tables.items()}
    j, k = np.triu_indices(8, 1)
    first, second = (partial_correlations(np.linalg.inv(S))[j, k] for S in covariances.values())
    z = (np.arctanh(second) - np.arctanh(first)) / np.sqrt(1 / (400 - 9) + 1 / (500 - 9))

    given = cg.Gaussian(covariance=covariances, n_samples={0: 400, 1: 500})
    assert np.allclose(cg.difference_tests(given).edges["p_value"], 2 * stats.norm.sf(abs(z)))
    edges = cg.difference_tests(cg.Gaussian(tables)).edges
    assert list(edges) == ["source", "target", "difference", "p_value", "q_value", "significant"]
    assert np.array_equal(edges[["source", "target"]].T, [j, k])
    assert np.allclose(edges["difference"], second - first)
    assert np.allclose(stats.norm.isf(edges["p_value"] / 2), abs(z), rtol=0.15)


@pytest.mark.parametrize("sizes", [(600, 700), (500, 500, 800)])
def test_the_changed_pairs_are_found(sizes):
    tables, differs = changed(1, sizes)
    tests = cg.difference_tests(cg.Gaussian(tables), fdr=0.01)
    assert tests.p_value < 1e-6 and np.array_equal(tests.edges["significant"], differs)
    assert "Pairs that differ: 2 of 28" in repr(tests) and not tests.paired


def test_the_units_and_the_order_of_the_columns_play_no_part():
    tables = changed(sizes=(80, 90))[0]
    plain = cg.difference_tests(cg.Gaussian(tables))
    others = {0: 1e3 * tables[0][:, ::-1], 1: tables[1][:, ::-1] * np.arange(1, 9)}
    other = cg.difference_tests(cg.Gaussian(others))
    assert other.p_value == pytest.approx(plain.p_value, rel=0.02)
    assert np.allclose(*(np.sort(own.edges["p_value"]) for own in (plain, other)), atol=0.01)


@pytest.mark.parametrize("name", ["60 and 600", "paired", "missing values"])
def test_the_p_values_are_uniform_where_nothing_differs(name):
    rng = np.random.default_rng(0)
    results = [
        cg.difference_tests(findings.NULLS[name](graphs.chain(6, rng), rng)) for _ in range(40)
    ]
    overall = np.array([own.p_value for own in results])
    of_pairs = np.concatenate([own.edges["p_value"] for own in results])
    assert (overall < 0.05).sum() <= 5 and 0.3 < np.median(overall) < 0.7
    assert 0.02 < (of_pairs < 0.05).mean() < 0.08


def test_pairing_finds_what_independent_classes_would_miss():
    rng = np.random.default_rng(0)
    before = normal(np.eye(5), 200, rng)
    after = before + 0.15 * rng.normal(size=before.shape)
    after[:, 1] += 0.12 * after[:, 0]
    X = pd.DataFrame(np.vstack([before, after])).assign(when=np.arange(400) // 200)
    assert cg.difference_tests(cg.Gaussian(X, by="when")).p_value > 0.2
    data = cg.Data(X.assign(who=np.arange(400) % 200).sample(frac=1, random_state=0), "who")
    tests = cg.difference_tests(cg.Gaussian(data, by="when"))
    assert tests.paired and tests.p_value < 1e-3
    assert tests.edges["significant"].tolist() == [True] + [False] * 9


def test_what_it_refuses():
    tables = changed()[0]
    for loss, error, words in [
        (cg.Gaussian(tables) + cg.Lasso(), TypeError, "need no penalty"),
        (cg.Gaussian(tables[0]), ValueError, "two classes"),
        (cg.Frobenius(tables), ValueError, "Gaussian loss"),
        (cg.Gaussian(tables | {"few": tables[0][:6]}), ValueError, "'few' has 6 rows"),
    ]:
        with pytest.raises(error, match=words):
            cg.difference_tests(loss)
    with pytest.raises(ValueError, match="pass 0.05"):
        cg.difference_tests(cg.Gaussian(tables), fdr=5)
