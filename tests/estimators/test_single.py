"""The scikit-learn estimators for one class."""

import numpy as np
import pytest
from sklearn import covariance
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import convexgraph as cg
from benchmarks.graphs import edges, f1

from ..helpers import NAMES, TREE, data
from ..setups.chains import ROWS, TRUTH

FIXED = [
    cg.GraphicalLasso(0.1),
    cg.TagLasso(None, 0.5, 0.1),
    cg.ClusterpathGGM(1.0),
    cg.HubGraphicalLasso(0.3, 0.2, 0.5),
    cg.HubCovarianceGraph(0.3, 0.2, 0.5),
    cg.ISEE(),
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "estimator", [*FIXED, cg.GraphicalLasso(), cg.ClusterpathGGM(folds=2)], ids=repr
)
def test_scikit_learns_checks(estimator):
    check_estimator(estimator)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scikit_learns_checks_on_the_binary_network(monkeypatch):
    """Most checks fit continuous data, which is an error here. They pass once it is made binary."""
    estimator = cg.HubBinaryNetwork(1, 0.5, 2)
    failed = [r for r in check_estimator(estimator, on_fail=None) if r["status"] == "failed"]
    assert failed
    for result in failed:
        error = result["exception"]
        assert "needs binary data" in f"{error} {error.__cause__}", result["check_name"]

    from convexgraph.estimators import base

    validate = base.validate_data

    def binary(*args, **options):
        X = validate(*args, **options)
        return np.where(np.isfinite(X), X.mean(axis=0) < X, X)

    monkeypatch.setattr(base, "validate_data", binary)
    check_estimator(estimator)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_graphical_lasso_is_scikit_learns():
    ours = cg.GraphicalLasso(0.1, tol=1e-12).fit(data())
    theirs = covariance.GraphicalLasso(0.1, tol=1e-10, enet_tol=1e-12).fit(data())
    np.testing.assert_allclose(ours.precision_, theirs.precision_, atol=1e-5)
    assert np.array_equal(ours.precision_ == 0, theirs.precision_ == 0)
    assert ours.score(data(1)) == pytest.approx(theirs.score(data(1)), abs=1e-4)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_standardising_leaves_the_attributes_in_the_units_of_the_data():
    fitted = cg.GraphicalLasso(0.1, standardize=True, tol=1e-12).fit(10 * data())
    np.testing.assert_allclose(fitted.covariance_.diagonal(), (10 * data()).var(ddof=0), rtol=1e-4)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_pipelines_and_grid_search_keep_the_names():
    pipeline = make_pipeline(StandardScaler(), cg.TagLasso(TREE, lam2=0.05)).set_output(
        transform="pandas"
    )
    search = GridSearchCV(pipeline, {"taglasso__lam1": [0.2, 50]}, cv=3).fit(data())
    best = search.best_estimator_[-1]
    assert best.lam1_ == 0.2 and best.result_.names == list(best.feature_names_in_) == NAMES
    assert np.array_equal(best.labels_, best.result_.labels)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", [cg.HubGraphicalLasso, cg.HubCovarianceGraph, cg.HubBinaryNetwork])
def test_a_strength_left_out_is_tuned(kind):
    X = data() > 0 if kind is cg.HubBinaryNetwork else data()
    fitted = kind(folds=2).fit(X)
    assert fitted.lam3_ == fitted.selection_.params["Hub.lam3"] and set(fitted.hubs_) <= set(NAMES)
    assert fitted.score(X) > kind(1e3, 1e3, 1e3).fit(X).score(X)


@pytest.mark.filterwarnings("ignore::UserWarning", "error::convexgraph.ConvergenceWarning")
def test_the_estimators_take_it_all():
    ratings = np.digitize(ROWS, [-1, 0, 1])
    graph = cg.GraphicalLasso(criterion="structure", correlation="polychoric").fit(ratings)
    assert f1(edges(TRUTH), edges(graph.precision_)) > 0.9
    np.testing.assert_allclose(graph.covariance_.diagonal(), ratings.var(axis=0), rtol=1e-3)
    assert len(cg.GraphicalLasso(max_edges=3).fit(ROWS).result_.edges()) <= 3
    assert cg.HubGraphicalLasso(max_hubs=0).fit(data()).hubs_ == []
    assert cg.bootstrap(cg.GraphicalLasso(0.1).fit(ROWS).model_, 5).draws == 5
