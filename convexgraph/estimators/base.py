"""The base classes of the estimators, which build a model, solve or tune it, and store the fit."""

from numbers import Integral
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.covariance import EmpiricalCovariance, log_likelihood
from sklearn.model_selection import GroupKFold
from sklearn.utils.validation import check_is_fitted, validate_data

from convexgraph.data.collected import Data
from convexgraph.data.tables import as_table
from convexgraph.losses.gaussian import Gaussian
from convexgraph.model import Model
from convexgraph.results.fit import Fit
from convexgraph.tuning.select import select

_LIMITS = ("max_clusters", "max_edges", "max_hubs")
_ADVICE_ON_MISSING = "Drop their rows, or fill them in, as sklearn.impute does in a Pipeline."
# The end of each estimator's docstring.
SHARED_DOC = """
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


Table: TypeAlias = pd.DataFrame | Data


def variables_of(X: Table) -> pd.DataFrame:
    return X.table if isinstance(X, Data) else X


class Estimator(BaseEstimator):
    """A scikit-learn estimator that wraps a `Model`.

    A subclass builds the model in `_model`, and copies results from the fit in `_set_attributes`.
    Its `_tuned` maps each parameter that can be tuned to that setting's name in the model.
    """

    _tuned: dict[str, str] = {}
    criterion: str
    folds: Any
    n_jobs: int | None
    random_state: Any
    solver: str
    tol: float
    max_iter: int | None

    def _model(self, X: Table, y: Any) -> Model:
        raise NotImplementedError

    def _store_arguments(self, values: dict[str, Any]) -> None:
        """Store the constructor's arguments unchanged, as scikit-learn requires."""
        for name in values.keys() - {"self"}:
            setattr(self, name, values[name])

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Fit the model to X, which is a table with observations in rows, or a `Data`.

        `y` and `groups` only go to the splitter in `folds`. With `groups`, a count of folds means
        scikit-learn's ``GroupKFold``.
        """
        values = self._validated(X, ensure_min_samples=2)
        if isinstance(X, Data):
            table = X
        else:
            labels = {"index": X.index, "columns": X.columns} if isinstance(X, pd.DataFrame) else {}
            table = pd.DataFrame(values, **labels)
            as_table(table, missing_advice=_ADVICE_ON_MISSING)
        self.result_ = self._solve(table, y, groups)
        self.n_iter_ = self.result_.iterations
        self._set_attributes(self.result_, values)
        return self

    def _validated(self, X: Any, **options: Any) -> np.ndarray:
        """Return the variables as an array, after scikit-learn's checks of their names."""
        if not isinstance(X, Data):
            return validate_data(self, X, dtype=float, ensure_all_finite=False, **options)
        values = as_table(X.table, missing_advice=None)[0]
        validate_data(self, X.table, skip_check_array=True, reset=options.get("reset", True))
        return values

    def _folds(self, X: Table, y: Any, groups: Any) -> Any:
        """Return the folds for `select`. A splitter is run here, since it may need y and groups."""
        folds = self.folds
        if groups is not None and isinstance(folds, Integral):
            folds = GroupKFold(folds)
        if isinstance(X, Data) and y is None and groups is None:
            return folds  # `select` gives a splitter the subjects as its groups.
        if self.criterion == "cv" and hasattr(folds, "split") and not isinstance(folds, str):
            labels = () if y is None and groups is None else (y, groups)
            return list(folds.split(variables_of(X).to_numpy(), *labels))
        return folds

    def _solve(self, X: Table, y: Any, groups: Any) -> Any:
        """Return the fit, after tuning the model if any of its settings is left open."""
        model = self._model(X, y)
        refit = getattr(self, "refit", None)
        solving = {name: getattr(self, name) for name in ("solver", "tol", "max_iter")}
        self.selection_ = None
        self.model_ = model
        if model._spec.free:
            limits = {name: getattr(self, name, None) for name in _LIMITS}
            seed = self.random_state
            if isinstance(seed, np.random.RandomState):
                seed = seed.randint(2**31)
            folds = self._folds(X, y, groups)
            tuning = {"refit": refit, "n_jobs": self.n_jobs, "random_state": seed, **limits}
            self.selection_ = select(model, self.criterion, folds, **tuning, **solving)
            self.model_ = self.selection_.model
        chosen = self.selection_.params if self.selection_ else {}
        for name, key in self._tuned.items():
            setattr(self, f"{name}_", chosen.get(key, getattr(self, name)))
        if self.selection_:
            return self.selection_.fit
        fit = model.solve(**solving)
        return fit.refit() if refit else fit

    def _set_attributes(self, fit: Any, X: np.ndarray) -> None:
        raise NotImplementedError


class CovarianceEstimator(Estimator, EmpiricalCovariance):
    """An estimator with the interface of scikit-learn's covariance estimators.

    Its attributes, `score`, `mahalanobis` and `error_norm` are in the units of X, even where the
    model was fitted to correlations.
    """

    store_precision = True
    assume_centered = False

    def _set_attributes(self, fit: Fit, X: np.ndarray) -> None:
        sample: Any = fit._details.sample
        spread = np.ones(X.shape[1]) if sample is None else sample.spread
        self.location_ = np.nanmean(X, axis=0)
        if sample is not None and sample.estimate is not None:
            estimate = sample.estimate
            if sample.method.correlation not in ("pearson", "robust"):  # S has no units.
                spread = estimate.adjustment.residuals.std(axis=0)
            if not sample.observations.has_regression:
                self.location_ = estimate.centre
        self.precision_ = fit.precision / np.outer(spread, spread)
        covariance = fit.covariance if hasattr(fit, "covariance") else np.linalg.pinv(fit.matrix)
        self.covariance_ = covariance * np.outer(spread, spread)
        if hasattr(self, "max_clusters"):
            self.labels_ = fit.labels
        if "lam3" in self._tuned:
            self.hubs_ = fit.hubs

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean Gaussian log-likelihood of the rows of X, or of a `Data`'s residuals."""
        check_is_fitted(self)
        if isinstance(X, Data):
            self._validated(X, reset=False)
            return float(log_likelihood(Gaussian(X).covariance, self.precision_))
        return float(super().score(X))
