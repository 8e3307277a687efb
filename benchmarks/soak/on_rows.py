"""Random losses on the rows: a random linear predictor under a random loss for each value."""

from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np

import convexgraph as cg

from ..oracle import off
from . import losses, terms
from .draw import Draw, View
from .grammar import pick

Generator = np.random.Generator


def _with_diagonal(T, X):
    return X @ off(T) + np.ones((len(X), 1)) @ cp.reshape(cp.diag(T), (1, -1), order="C")


def _with_intercepts(T, X):
    return X @ off(T) + np.ones((len(X), 1)) @ cp.Variable((1, T.shape[0]), name="intercepts")


def _less_its_own(T, X):
    return X @ T + (1 - X) @ cp.diag(cp.diag(T))


def _column_by_column(T, X):
    p = X.shape[1]
    others = [np.delete(np.arange(p), j) for j in range(p)]
    return cp.vstack([X[:, others[j]] @ T[others[j], j] + T[j, j] for j in range(p)]).T


def _from_the_right(T, X):
    return (off(T) @ X.T + cp.reshape(cp.diag(T), (-1, 1), order="C") @ np.ones((1, len(X)))).T


# Ways to write each value's linear predictor from the others in its row.
PREDICTORS = [_with_diagonal, _with_intercepts, _less_its_own, _column_by_column, _from_the_right]

# Each is a loss for every value, from its predictor and a level between 0.1 and 0.9.
OF_BINARY = {
    "logistic": lambda X, eta, level: cp.logistic(eta) - cp.multiply(X, eta),
    "logistic of margins": lambda X, eta, level: cp.logistic(cp.multiply(1 - 2 * X, eta)),
    "interaction screening": lambda X, eta, level: cp.exp(cp.multiply(0.5 - X, eta)),
    "hinge": lambda X, eta, level: cp.pos(1 - cp.multiply(2 * X - 1, eta)),
    "squared hinge": lambda X, eta, level: cp.square(cp.pos(1 - cp.multiply(2 * X - 1, eta))),
}
OF_COUNTS = {
    "Poisson": lambda X, eta, level: cp.exp(eta) - cp.multiply(X, eta),
    "negative binomial": lambda X, eta, level: (
        cp.multiply(X + 1 / level, cp.logistic(eta)) - cp.multiply(X, eta)
    ),
    "Poisson with an additive mean": lambda X, eta, level: cp.kl_div(X, eta),
    "reversed divergence": lambda X, eta, level: cp.kl_div(eta, X + level),
}
OF_MEASUREMENTS = {
    "squares": lambda X, eta, level: cp.square(X - eta),
    "Huber": lambda X, eta, level: cp.huber(X - eta, level),
    "quantile": lambda X, eta, level: cp.maximum(level * (X - eta), (level - 1) * (X - eta)),
    "power": lambda X, eta, level: cp.abs(X - eta) ** 1.5,
    "log cosh": lambda X, eta, level: cp.logistic(2 * (X - eta)) - (X - eta),
    "insensitive": lambda X, eta, level: cp.pos(cp.abs(X - eta) - level / 2),
}


def _potts(T, X, level):
    """Pairs of columns are the levels of a category."""
    nodes = np.arange(X.shape[1]) // 2
    eta = X @ cp.multiply(nodes[:, None] != nodes, T) + np.ones(X.shape) @ cp.diag(cp.diag(T))
    total = sum(cp.sum(cp.log_sum_exp(eta[:, nodes == k], axis=1)) for k in np.unique(nodes))
    return (total - cp.sum(cp.multiply(X, eta))) / len(X)


def _conditionals(T, X, level):
    terms = [cp.quad_over_lin(X @ T[:, j], T[j, j]) / len(X) for j in range(X.shape[1])]
    return (sum(terms) - cp.sum(cp.log(cp.diag(T)))) / 2


def _conditional_gaussian(T, X, level):
    q = X.shape[1] // 2
    residuals = T[:q] @ X.T
    return cp.matrix_frac(residuals[:, :12], T[:q, :q]) / len(X[:12]) - cp.log_det(T[:q, :q])


def _both_sides(T, X, level):
    root = np.linalg.cholesky(X.T @ X / len(X) + level * np.eye(X.shape[1]))
    return cp.sum_squares(X @ T @ root) / (2 * len(X)) - cp.trace(T)


def _square_root(T, X, level):
    return cp.sum(cp.norm(X - _with_diagonal(T, X), axis=0)) / np.sqrt(len(X))


def _dantzig(T, X, level):
    S = X.T @ X / len(X)
    return cp.sum(cp.abs(T)), [cp.abs(S @ T @ S - S) <= level / 2]


def _with_slacks(T, X, level):
    slacks = cp.Variable(X.shape, nonneg=True)
    residuals = X - _with_intercepts(T, X)
    return cp.sum(slacks) / len(X), [residuals <= slacks, -level * residuals <= slacks]


WHOLE = [
    _potts,
    _conditionals,
    _conditional_gaussian,
    _both_sides,
    _square_root,
    _dantzig,
    _with_slacks,
]


def _mean_of(loss, predictor, T, X, level, weights=None):
    values = loss(X, predictor(T, X), level)
    return (cp.sum(values) if weights is None else cp.sum(weights @ values)) / len(X)


def _binary(rng: Generator, X: np.ndarray) -> np.ndarray:
    binary = rng.normal(scale=0.3, size=X.shape[1]) * X.std(axis=0) < X
    binary[0] = ~binary[1]  # No column is constant.
    return binary * 1.0


def loss_on_rows(rng: Generator, view: View, p: int, many_rows: bool = False) -> Draw:
    """Return a `CustomLoss` with rows=True, which may have values for each row and a strength."""
    X = losses.rows(rng, losses.row_count(rng, p, many_rows or rng.random() < 0.7), p, 1)
    family = rng.choice(["binary", "counts", "measurements", "whole"], p=[0.3, 0.2, 0.3, 0.2])
    per_row = {}
    if family == "whole":
        name, fn = pick(rng, {each.__name__.strip("_"): each for each in WHOLE})
        if fn is _potts:
            X = _binary(rng, X)
            X[:, 1::2] = 1 - X[:, : p - 1 : 2]
    else:
        options = {"binary": OF_BINARY, "counts": OF_COUNTS, "measurements": OF_MEASUREMENTS}
        name, loss = pick(rng, options[family])
        predictor = PREDICTORS[rng.integers(len(PREDICTORS))]
        name += predictor.__name__.replace("_", " ")
        fn = partial(_mean_of, loss, predictor)
        if rng.random() < 0.3:
            per_row = {"weights": rng.uniform(0.2, 2, len(X))}
        if family == "binary":
            X = _binary(rng, X)
        elif family == "counts":
            X = rng.poisson(np.exp(X / 2 + rng.uniform(0, 1))) * 1.0
            X[0] = X[1] + 1
        else:
            X = X + rng.choice([0, 0, 3])
    is_standardised = family == "measurements" and rng.random() < 0.4
    is_likelihood = rng.random() < 0.7
    return _draw(view, name, fn, X, per_row, rng.uniform(0.1, 0.9), is_standardised, is_likelihood)


def _draw(view, name, fn, X, per_row, level, is_standardised=False, is_likelihood=False) -> Draw:
    p = X.shape[1]
    positions = np.argsort(view.order(p))
    (weight,) = view.scales(-6, 6)

    def written(theta, rows, level, **per_row):
        result = fn(draw.unshuffled(theta), rows[:, positions], level, **per_row)
        cost, constraints = result if isinstance(result, tuple) else (result, [])
        return weight * cost, constraints

    given = X
    if is_standardised:
        given = X * view.scales(-6, 6, p)
        X = (X - X.mean(axis=0)) / X.std(axis=0)
    options = {"per_row": per_row, "likelihood": is_likelihood, "kind": "interaction"}
    loss = cg.CustomLoss(
        written, view.table(given), is_standardised, rows=True, level=level, **options
    )
    title = f"{name} on {len(X)} rows"
    draw = Draw("rows", [(1.0, X)], loss, view, title, weight=weight, slope=0.3)
    draw.custom_loss = lambda T: fn(T, X, level, **per_row)
    return draw


def separable(rng: Generator, view: View, p: int) -> Draw:
    """One binary column implies another, and their edge has no price."""
    X = _binary(rng, losses.rows(rng, losses.row_count(rng, p, many=True), p, 1))
    X[:, 1] = np.maximum(X[:, 0], X[:, 1] * (rng.random() < 0.5))
    X[:2, :2] = [[0, 0], [1, 1]]
    name, loss = pick(rng, dict(list(OF_BINARY.items())[:3]))
    fn = partial(_mean_of, loss, PREDICTORS[rng.integers(len(PREDICTORS))])
    draw = _draw(view, f"separable {name}", fn, X, {}, 0.5)
    if rng.random() < 0.7:
        weights = 1 - np.eye(p)
        weights[0, 1] = weights[1, 0] = 0
        draw.terms.append(replace(terms.weighted_lasso(rng, draw, weights), strength=0.05))
    return draw
