"""The scikit-learn estimator of a graph for each of several classes."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.covariance import log_likelihood
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from convexgraph.arguments import one_of
from convexgraph.data.collected import Data
from convexgraph.errors import listing
from convexgraph.estimators.base import SHARED_DOC, Estimator, Table
from convexgraph.losses.gaussian import Gaussian
from convexgraph.model import Model
from convexgraph.numerics.linalg import outer
from convexgraph.penalties.fused import Fused
from convexgraph.penalties.lasso import Lasso
from convexgraph.penalties.shared import Shared
from convexgraph.results.joint import JointFit
from convexgraph.terms.regularizer import Strength


class JointGraphicalLasso(Estimator):
    __doc__ = f"""The joint graphical lasso: `Gaussian` by class + `Lasso` + `Fused` or `Shared`.

    `fit` takes the classes as y. It sets ``classes_``, and ``precision_``, ``covariance_`` and
    ``location_`` with one entry for each class, in the units of X.

    Parameters
    ----------
    lam1, lam2 : float, list or None
        The strengths of the lasso, and of the term that joins the classes.
    penalty : {{"fused", "shared"}}
    over
        As for `Fused`.
    standardize, class_weights
        As for `Gaussian`.
    max_edges : int or None
        A bound for the tuning, on each class.{SHARED_DOC}"""

    def __init__(
        self,
        lam1: Strength = None,
        lam2: Strength = None,
        penalty: str = "fused",
        *,
        over: Any = None,
        standardize: bool | str = False,
        class_weights: str = "size",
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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    @property
    def _tuned(self) -> dict[str, str]:  # type: ignore[override]
        return {"lam1": "Lasso.lam", "lam2": f"{self.penalty.title()}.lam"}

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Fit the model to X, where y holds each row's class. `groups` goes to `folds`."""
        if y is None:  # scikit-learn's checks look for these words.
            message = "JointGraphicalLasso requires y to be passed, but the target y is None."
            raise ValueError(message)
        labels = y.array if isinstance(y, pd.Series) else y
        if not isinstance(labels, pd.Categorical):  # A categorical keeps the order of its classes.
            labels = column_or_1d(np.asarray(y))
        super().fit(X, labels, groups)
        values = self._validated(X, reset=False)
        tables = [values[np.asarray(labels) == name] for name in self.classes_]
        self.location_ = np.array([np.nanmean(rows, axis=0) for rows in tables])
        samples: Any = self.model_.loss._sample.members
        self.precision_ = self.result_.matrix / [outer(own.spread) for own in samples]
        self.covariance_ = np.linalg.inv(self.precision_)
        return self

    def _model(self, X: Table, y: Any) -> Model:
        loss = Gaussian(X, self.standardize, by=y, class_weights=self.class_weights)
        if one_of(self.penalty, ("fused", "shared"), "penalty") == "fused":
            return loss + Lasso(self.lam1) + Fused(self.lam2, self.over)
        if self.over is not None:
            raise ValueError("over= goes with penalty='fused'. Leave it out.")
        return loss + Lasso(self.lam1) + Shared(self.lam2)

    def _set_attributes(self, fit: JointFit, X: np.ndarray) -> None:
        self.classes_ = np.array(fit.classes)

    def score(self, X: Any, y: Any) -> float:
        """Return the mean Gaussian log-likelihood of the rows of X, each under its own class."""
        check_is_fitted(self)
        y = column_or_1d(np.asarray(y))
        if unseen := set(y.tolist()) - set(self.classes_.tolist()):
            raise ValueError(f"The class {listing(unseen)} was not among those in fit.")
        if isinstance(X, Data):
            self._validated(X, reset=False)
            return self._score_of_residuals(Gaussian(X, by=y))
        values = validate_data(self, X, dtype=float, reset=False)
        total = 0.0
        for name, location, precision in zip(self.classes_, self.location_, self.precision_):
            rows = values[y == name] - location
            if len(rows):
                total += len(rows) * log_likelihood(rows.T @ rows / len(rows), precision)
        return total / len(values)

    def _score_of_residuals(self, loss: Gaussian) -> float:
        precisions = dict(zip(self.classes_.tolist(), self.precision_))
        scores = [log_likelihood(S, precisions[name]) for name, S in loss.covariance.items()]
        return float(
            np.average(scores, weights=[own.n_samples or 1 for own in loss._sample.members])
        )
