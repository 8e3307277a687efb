"""scikit-learn estimators. Each builds a model, solves or tunes it, and copies the results out."""

from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.covariance import EmpiricalCovariance
from sklearn.model_selection import GroupKFold
from sklearn.utils.validation import check_is_fitted, validate_data

from convexgraph.data.tables import as_table
from convexgraph.data.tree import Tree
from convexgraph.fidelities.pseudo_likelihood import PseudoLikelihood
from convexgraph.inference.isee import isee
from convexgraph.losses.frobenius import Frobenius
from convexgraph.losses.gaussian import Gaussian
from convexgraph.losses.ising import Ising
from convexgraph.model import Model, specification_of
from convexgraph.penalties.clusterpath import Clusterpath
from convexgraph.penalties.hub import Hub
from convexgraph.penalties.lasso import Lasso
from convexgraph.penalties.tree_aggregation import TreeAggregation
from convexgraph.results.fit import Fit
from convexgraph.terms.regularizer import Strength
from convexgraph.tuning.select import select

_HUB_STRENGTHS = {name: f"Hub.{name}" for name in ("lam1", "lam2", "lam3")}
_LIMITS = ("max_clusters", "max_edges", "max_hubs")
_GAPS = "Drop their rows, or fill them in, as sklearn.impute does in a Pipeline."
_SHARED = """
    criterion, folds, n_jobs, random_state
        How a strength that is None, or a setting that is a list, is tuned: see `select`.
    solver, tol, max_iter
        As for `Model.solve`.

    Attributes
    ----------
    result_ : Fit
        The fit, with its certificate and names.
    model_ : Model
        The model that was solved.
    selection_ : Selection or None
        The tuning, if there was any. `bootstrap` takes either.
    n_iter_, n_features_in_, feature_names_in_
        As in scikit-learn. Each strength's value is also kept, as in ``alpha_`` or ``lam1_``.
    """


class _Estimator(BaseEstimator):
    """What all the estimators share. `_tuned` maps their parameters to the model's settings."""

    _tuned: dict[str, str] = {}
    criterion: str
    folds: Any
    n_jobs: int | None
    random_state: Any
    solver: str
    tol: float
    max_iter: int | None

    def _model(self, X: pd.DataFrame) -> Model:
        raise NotImplementedError

    def _keep(self, values: dict[str, Any]) -> None:
        """Store the constructor's arguments unchanged, as scikit-learn requires."""
        for name in values.keys() - {"self"}:
            setattr(self, name, values[name])

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Fit the model to X, with observations in rows.

        `y` and `groups` only go to the splitter in `folds`. With `groups`, a count of folds means
        scikit-learn's ``GroupKFold``.
        """
        values = validate_data(self, X, dtype=float, ensure_min_samples=2, ensure_all_finite=False)
        labels = {"index": X.index, "columns": X.columns} if isinstance(X, pd.DataFrame) else {}
        table = pd.DataFrame(values, **labels)
        as_table(table, gaps=_GAPS)
        self.result_ = self._solve(table, y, groups)
        self.n_iter_ = self.result_.iterations
        self._expose(self.result_, values)
        return self

    def _folds(self, X: pd.DataFrame, y: Any, groups: Any) -> Any:
        folds = self.folds
        if groups is not None and isinstance(folds, Integral):
            folds = GroupKFold(folds)
        if self.criterion == "cv" and hasattr(folds, "split") and not isinstance(folds, str):
            labels = () if y is None and groups is None else (y, groups)
            return list(folds.split(X.to_numpy(), *labels))
        return folds

    def _solve(self, X: pd.DataFrame, y: Any, groups: Any) -> Fit:
        model, refit = self._model(X), getattr(self, "refit", None)
        solving: dict[str, Any] = {
            "solver": self.solver,
            "tol": self.tol,
            "max_iter": self.max_iter,
        }
        self.selection_ = None
        if specification_of(model).free:
            limits = {name: getattr(self, name, None) for name in _LIMITS}
            seed = self.random_state
            if isinstance(seed, np.random.RandomState):
                seed = seed.randint(2**31)
            folds = self._folds(X, y, groups)
            tuning = {"refit": refit, "n_jobs": self.n_jobs, "random_state": seed, **limits}
            self.selection_ = select(model, self.criterion, folds, **(tuning | solving))
        self.model_ = self.selection_.model if self.selection_ else model
        chosen = self.selection_.params if self.selection_ else {}
        for name, key in self._tuned.items():
            setattr(self, f"{name}_", chosen.get(key, getattr(self, name)))
        if self.selection_:
            return self.selection_.fit
        return model.solve(**solving).refit() if refit else model.solve(**solving)

    def _expose(self, fit: Fit, X: np.ndarray) -> None:
        raise NotImplementedError


class _Covariance(_Estimator, EmpiricalCovariance):
    """Adds `score`, `mahalanobis` and `error_norm`, which work in the units of X."""

    store_precision, assume_centered = True, False

    def _expose(self, fit: Fit, X: np.ndarray) -> None:
        ranked = getattr(self, "correlation", "pearson") != "pearson"
        unitless = ranked or getattr(self, "standardize", False)
        spread = X.std(axis=0) if unitless else np.ones(X.shape[1])
        self.location_ = X.mean(axis=0)
        self.precision_ = fit.precision / np.outer(spread, spread)
        covariance = fit.covariance if hasattr(fit, "covariance") else np.linalg.pinv(fit.matrix)
        self.covariance_ = covariance * np.outer(spread, spread)
        if hasattr(self, "max_clusters"):
            self.labels_ = fit.labels
        if "lam3" in self._tuned:
            self.hubs_ = fit.hubs

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean Gaussian log-likelihood of the rows of X."""
        check_is_fitted(self)
        return float(super().score(X))


class GraphicalLasso(_Covariance):
    __doc__ = f"""The graphical lasso: −log det Θ + tr(SΘ) + α‖off(Θ)‖₁.

    Parameters
    ----------
    alpha : float, list or None
        The strength, as in scikit-learn.
    standardize : bool
        Penalise on the scale of correlations. `precision_` and `covariance_` stay in the units
        of X, and `result_` is on that scale.
    correlation : str
        As for `Gaussian`. Any but Pearson's standardises too.
    max_edges : int or None
        A bound for the tuning.{_SHARED}"""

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
        self._keep(locals())

    def _model(self, X: pd.DataFrame) -> Model:
        return Gaussian(X, self.standardize, correlation=self.correlation) + Lasso(self.alpha)


class TagLasso(_Covariance):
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
        A bound for the tuning.{_SHARED}"""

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
        self._keep(locals())

    def _model(self, X: pd.DataFrame) -> Model:
        tree = Tree.from_table(pd.DataFrame(index=X.columns)) if self.tree is None else self.tree
        loss = Gaussian(X, self.standardize, correlation=self.correlation)
        return loss + TreeAggregation(self.lam1, tree) + Lasso(self.lam2)


class ClusterpathGGM(_Covariance):
    __doc__ = f"""The clusterpath estimator: `Gaussian` + `Clusterpath`. Sets ``labels_``.

    Parameters
    ----------
    lam : float, list or None
    k, phi : number or list
    target : {{"precision", "covariance"}}
    standardize, correlation, refit, max_clusters
        As for `TagLasso`.{_SHARED}"""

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
        self._keep(locals())

    def _model(self, X: pd.DataFrame) -> Model:
        loss = Gaussian(X, self.standardize, self.target, correlation=self.correlation)
        return loss + Clusterpath(self.lam, self.k, self.phi)


class HubGraphicalLasso(_Covariance):
    __doc__ = f"""The hub graphical lasso: `Gaussian` + `Hub`. Sets ``hubs_``, the hubs' names.

    Parameters
    ----------
    lam1, lam2, lam3 : float, list or None
    standardize, correlation
        As for `GraphicalLasso`.
    max_edges, max_hubs : int or None
        Bounds for the tuning.{_SHARED}"""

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
        self._keep(locals())

    def _model(self, X: pd.DataFrame) -> Model:
        loss = Gaussian(X, self.standardize, correlation=self.correlation)
        return loss + Hub(self.lam1, self.lam2, self.lam3)


class HubCovarianceGraph(_Covariance):
    """The hub covariance graph: `Frobenius` + `Hub`. Otherwise like `HubGraphicalLasso`."""

    _tuned = _HUB_STRENGTHS
    __init__ = HubGraphicalLasso.__init__

    def _model(self, X: pd.DataFrame) -> Model:
        loss = Frobenius(X, self.standardize, correlation=self.correlation)
        return loss + Hub(self.lam1, self.lam2, self.lam3)


class HubBinaryNetwork(_Estimator):
    __doc__ = f"""The hub binary network: `Ising` + `Hub`. Sets ``hubs_`` and ``interactions_`` (Θ).

    Parameters
    ----------
    lam1, lam2, lam3 : float, list or None
    max_edges, max_hubs : int or None
        Bounds for the tuning.{_SHARED}"""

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
        self._keep(locals())

    def _model(self, X: pd.DataFrame) -> Model:
        return Ising(X) + Hub(self.lam1, self.lam2, self.lam3)

    def _expose(self, fit: Fit, X: np.ndarray) -> None:
        self.interactions_, self.hubs_ = fit.matrix, fit.hubs
        self.coding_ = np.array([X.min(axis=0), X.max(axis=0)])

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean log-pseudo-likelihood of the rows of X."""
        check_is_fitted(self)
        values = validate_data(self, X, dtype=float, reset=False)
        if (unseen := (values != self.coding_[0]) & (values != self.coding_[1])).any():
            name = self.result_.names[unseen.any(axis=0).argmax()]
            raise ValueError(f"Column {name!r} has a value that it did not have in fit.")
        rows = 1.0 * (values == self.coding_[1])
        return -PseudoLikelihood(rows).value(self.interactions_) / len(rows)


class ISEE(_Covariance):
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
        self._keep(locals())

    def _solve(self, X: pd.DataFrame, y: Any, groups: Any) -> Fit:
        fit = isee(X, self.lam, self.threshold, self.n_jobs, self.random_state)
        self.lam_, self.threshold_ = float(fit.parts["lam"]), float(fit.parts["threshold"])
        return fit
