"""The scikit-learn estimators of one graph.

scikit-learn reads an estimator's parameters from the signature of its constructor, so each class
must spell out those that they all share.
"""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from convexgraph.data.collected import Data
from convexgraph.data.tree import Tree
from convexgraph.estimators.base import (
    SHARED_DOC,
    CovarianceEstimator,
    Estimator,
    Table,
    variables_of,
)
from convexgraph.inference.isee import isee
from convexgraph.loss_functions.pseudo_likelihood import PseudoLikelihood
from convexgraph.losses.frobenius import Frobenius
from convexgraph.losses.gaussian import Gaussian
from convexgraph.losses.ising import Ising
from convexgraph.model import Model
from convexgraph.penalties.clusterpath import Clusterpath
from convexgraph.penalties.hub import Hub
from convexgraph.penalties.lasso import Lasso
from convexgraph.penalties.tree_aggregation import TreeAggregation
from convexgraph.results.fit import Fit
from convexgraph.terms.regularizer import Strength

_HUB_STRENGTHS = {name: f"Hub.{name}" for name in ("lam1", "lam2", "lam3")}


class GraphicalLasso(CovarianceEstimator):
    __doc__ = f"""The graphical lasso: −log det Θ + tr(SΘ) + α‖off(Θ)‖₁.

    Parameters
    ----------
    alpha : float, list or None
        The strength, as in scikit-learn.
    standardize : bool
        Penalise on the scale of correlations. `precision_` and `covariance_` stay in the units
        of X, and `result_` is on that scale.
    correlation : str
        As for `Gaussian`. Ranks and polychoric correlations standardise too.
    max_edges : int or None
        A bound for the tuning.{SHARED_DOC}"""

    _tuned = {"alpha": "Lasso.lam"}

    def __init__(
        self,
        alpha: Strength = None,
        *,
        standardize: bool = False,
        correlation: str = "pearson",
        max_edges: int | None = None,
        criterion: str = "cv",
        folds: Any = 5,
        n_jobs: int | None = None,
        random_state: Any = 0,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
    ) -> None:
        self._store_arguments(locals())

    def _model(self, X: Table, y: Any) -> Model:
        return Gaussian(X, self.standardize, correlation=self.correlation) + Lasso(self.alpha)


class TagLasso(CovarianceEstimator):
    __doc__ = f"""The tag-lasso: `Gaussian` + `TreeAggregation` + `Lasso`. Sets ``labels_``.

    Parameters
    ----------
    tree : Tree or None
        Without one, every variable hangs from the root.
    lam1, lam2 : float, list or None
    standardize, correlation, max_edges
        As for `GraphicalLasso`.
    refit : bool or None
        Refit without the penalties; by default only after tuning.
    max_clusters : int or None
        A bound for the tuning.{SHARED_DOC}"""

    _tuned = {"lam1": "TreeAggregation.lam", "lam2": "Lasso.lam"}

    def __init__(
        self,
        tree: Tree | None = None,
        lam1: Strength = None,
        lam2: Strength = None,
        *,
        standardize: bool = False,
        refit: bool | None = None,
        max_clusters: int | None = None,
        correlation: str = "pearson",
        max_edges: int | None = None,
        criterion: str = "cv",
        folds: Any = 5,
        n_jobs: int | None = None,
        random_state: Any = 0,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
    ) -> None:
        self._store_arguments(locals())

    def _model(self, X: Table, y: Any) -> Model:
        tree = self.tree
        if tree is None:
            tree = Tree.from_table(pd.DataFrame(index=variables_of(X).columns))
        loss = Gaussian(X, self.standardize, correlation=self.correlation)
        return loss + TreeAggregation(self.lam1, tree) + Lasso(self.lam2)


class ClusterpathGGM(CovarianceEstimator):
    __doc__ = f"""The clusterpath estimator: `Gaussian` + `Clusterpath`. Sets ``labels_``.

    Parameters
    ----------
    lam : float, list or None
    k, phi : number or list
    target : {{"precision", "covariance"}}
    standardize, correlation, refit, max_clusters
        As for `TagLasso`.{SHARED_DOC}"""

    _tuned = {name: f"Clusterpath.{name}" for name in ("lam", "k", "phi")}

    def __init__(
        self,
        lam: Strength = None,
        k: Any = 5,
        phi: Any = 1.0,
        target: str = "precision",
        *,
        standardize: bool = False,
        refit: bool | None = None,
        max_clusters: int | None = None,
        correlation: str = "pearson",
        criterion: str = "cv",
        folds: Any = 5,
        n_jobs: int | None = None,
        random_state: Any = 0,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
    ) -> None:
        self._store_arguments(locals())

    def _model(self, X: Table, y: Any) -> Model:
        loss = Gaussian(X, self.standardize, self.target, correlation=self.correlation)
        return loss + Clusterpath(self.lam, self.k, self.phi)


class HubGraphicalLasso(CovarianceEstimator):
    __doc__ = f"""The hub graphical lasso: `Gaussian` + `Hub`. Sets ``hubs_``, the hubs' names.

    Parameters
    ----------
    lam1, lam2, lam3 : float, list or None
    standardize, correlation
        As for `GraphicalLasso`.
    max_edges, max_hubs : int or None
        Bounds for the tuning.{SHARED_DOC}"""

    _tuned = _HUB_STRENGTHS

    def __init__(
        self,
        lam1: Strength = None,
        lam2: Strength = None,
        lam3: Strength = None,
        *,
        standardize: bool = False,
        correlation: str = "pearson",
        max_edges: int | None = None,
        max_hubs: int | None = None,
        criterion: str = "cv",
        folds: Any = 5,
        n_jobs: int | None = None,
        random_state: Any = 0,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
    ) -> None:
        self._store_arguments(locals())

    def _model(self, X: Table, y: Any) -> Model:
        loss = Gaussian(X, self.standardize, correlation=self.correlation)
        return loss + Hub(self.lam1, self.lam2, self.lam3)


class HubCovarianceGraph(CovarianceEstimator):
    """The hub covariance graph: `Frobenius` + `Hub`. Otherwise like `HubGraphicalLasso`."""

    _tuned = _HUB_STRENGTHS
    __init__ = HubGraphicalLasso.__init__

    def _model(self, X: Table, y: Any) -> Model:
        loss = Frobenius(X, self.standardize, correlation=self.correlation)
        return loss + Hub(self.lam1, self.lam2, self.lam3)


class HubBinaryNetwork(Estimator):
    __doc__ = f"""The hub binary network: `Ising` + `Hub`. Sets ``hubs_`` and ``interactions_`` (Θ).

    Parameters
    ----------
    lam1, lam2, lam3 : float, list or None
    max_edges, max_hubs : int or None
        Bounds for the tuning.{SHARED_DOC}"""

    _tuned = _HUB_STRENGTHS

    def __init__(
        self,
        lam1: Strength = None,
        lam2: Strength = None,
        lam3: Strength = None,
        *,
        max_edges: int | None = None,
        max_hubs: int | None = None,
        criterion: str = "cv",
        folds: Any = 5,
        n_jobs: int | None = None,
        random_state: Any = 0,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
    ) -> None:
        self._store_arguments(locals())

    def _model(self, X: Table, y: Any) -> Model:
        return Ising(X) + Hub(self.lam1, self.lam2, self.lam3)

    def _set_attributes(self, fit: Fit, X: np.ndarray) -> None:
        self.interactions_ = fit.matrix
        self.hubs_ = fit.hubs
        self.coding_ = np.array([np.nanmin(X, axis=0), np.nanmax(X, axis=0)])

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean log-pseudo-likelihood of the rows of X."""
        check_is_fitted(self)
        values = self._validated(X, reset=False)
        if isinstance(X, Data):
            values = values[~np.isnan(values).all(axis=1)]
        unseen = (values != self.coding_[0]) & (values != self.coding_[1])
        if unseen.any():
            name = self.result_.names[unseen.any(axis=0).argmax()]
            raise ValueError(f"Column {name!r} has a value that it did not have in fit.")
        rows = 1.0 * (values == self.coding_[1])
        return -PseudoLikelihood(rows).value(self.interactions_) / len(rows)


class ISEE(CovarianceEstimator):
    """The innovated scalable efficient estimator: see `isee`, whose parameters these are.

    Sets ``lam_`` and ``threshold_``. Where ``precision_`` is not positive definite,
    ``covariance_`` is its pseudo-inverse.
    """

    def __init__(
        self,
        lam: float | None = None,
        threshold: float | None = None,
        *,
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self._store_arguments(locals())

    def _solve(self, X: Table, y: Any, groups: Any) -> Fit:
        fit = isee(X, self.lam, self.threshold, self.n_jobs, self.random_state)
        self.lam_ = float(fit.parts["lam"])
        self.threshold_ = float(fit.parts["threshold"])
        return fit
