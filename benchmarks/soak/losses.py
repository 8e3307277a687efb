"""Random data and losses. Each function returns a draw that has no penalty yet."""

import cvxpy as cp
import numpy as np

import convexgraph as cg

from .. import literature
from .draw import Draw, View
from .grammar import pick, rounded

Generator = np.random.Generator


def rows(rng: Generator, n: int, p: int, orders: float) -> np.ndarray:
    """Return rows whose covariance has eigenvalues over this many orders of magnitude."""
    basis = np.linalg.qr(rng.normal(size=(p, p)))[0]
    X = rng.normal(size=(n, p)) * np.sqrt(10 ** (-orders * rng.random(p))) @ basis
    return X / np.sqrt(X.var(axis=0).mean())


def row_count(rng: Generator, p: int, many: bool) -> int:
    """With `many`, S is regular on every fold and subsample. Otherwise it may be singular."""
    if many:
        return int(rng.integers(4 * p + 10, 6 * p + 20))
    if rng.random() < 0.3:
        return int(rng.integers(max(3, p // 2), p + 3))
    return int(rng.integers(p + 3, 6 * p + 20))


def covariance(X: np.ndarray) -> np.ndarray:
    return np.atleast_2d(np.cov(X.T, bias=True))


def _gaussian(view: View, S: np.ndarray, loss: cg.Gaussian, title: str, variance: float) -> Draw:
    draw = Draw("gaussian", [(1.0, S)], loss, view, title, size=1 / variance)
    draw.shift = len(S) * np.log(variance)
    if np.linalg.eigvalsh(S)[0] > 1e-10:
        draw.has_minimum = True
    return draw


def gaussian(view: View, X: np.ndarray) -> Draw:
    (variance,) = view.scales(-12, 12)
    loss = cg.Gaussian(view.table(X * variance**0.5))
    return _gaussian(view, covariance(X), loss, f"Gaussian on {len(X)} rows", variance)


def from_covariance(view: View, S: np.ndarray, title: str) -> Draw:
    (variance,) = view.scales(-12, 12)
    given = view.square(S * variance)
    if view.named:
        order = view.order(len(S))
        given = given.iloc[order, order]
    return _gaussian(view, (S + S.T) / 2, cg.Gaussian(covariance=given), title, variance)


def standardised(view: View, X: np.ndarray) -> Draw:
    """Each column has units of its own, which the loss removes."""
    loss = cg.Gaussian(view.table(X * view.scales(-6, 6, X.shape[1])), standardize=True)
    return _gaussian(view, np.corrcoef(X.T), loss, f"Gaussian on {len(X)} standardised rows", 1.0)


def mixed_units(view: View, X: np.ndarray) -> Draw:
    """Each column has units of its own, which the terms have to remove."""
    scales = view.scales(-2, 2, X.shape[1])
    title = f"Gaussian on {len(X)} rows in mixed units"
    draw = _gaussian(view, covariance(X), cg.Gaussian(view.table(X * scales)), title, 1.0)
    draw.size = 1 / np.outer(scales, scales)
    draw.shift = 2 * np.log(scales).sum()
    return draw


def indefinite(rng: Generator, p: int) -> np.ndarray:
    values, vectors = np.linalg.eigh(np.corrcoef(rows(rng, 3 * p, p, 1).T))
    values[0] = -rng.uniform(0.01, 0.2) * values[1]
    S = vectors * values @ vectors.T
    S += np.diag(np.maximum(0.05 - S.diagonal(), 0))
    return (S + S.T) / 2


def frobenius(view: View, X: np.ndarray) -> Draw:
    (variance,) = view.scales(-3, 8)
    loss = cg.Frobenius(view.table(X * variance**0.5))
    draw = Draw("frobenius", [(1.0, covariance(X))], loss, view, f"Frobenius on {len(X)} rows")
    draw.size = variance
    draw.weight = variance**2
    draw.has_minimum = True
    return draw


def ising(rng: Generator, view: View, X: np.ndarray) -> Draw:
    binary = rng.normal(scale=0.3, size=X.shape[1]) * X.std(axis=0) < X
    binary[0] = ~binary[1]  # No column is constant.
    loss = cg.Ising(view.table(binary))
    title = f"Ising on {len(X)} rows"
    return Draw("ising", [(1.0, binary * 1.0)], loss, view, title, slope=len(X) / 8)


def single_loss(rng: Generator, view: View, p: int, many_rows: bool = False) -> Draw:
    """Return a built-in loss on one class."""
    orders = rng.uniform(0, 8 if rng.random() < 0.2 else 2)
    X = rows(rng, row_count(rng, p, many_rows), p, orders)
    shares = {"rows": 0.38, "standardised": 0.1, "mixed": 0.1, "frobenius": 0.2, "ising": 0.12}
    shares |= {"indefinite": 0.07, "rounded": 0.03}
    kind = rng.choice(list(shares), p=list(shares.values()))
    if kind == "ising":
        return ising(rng, view, X)
    if kind == "frobenius":
        return frobenius(view, X)
    if kind == "standardised":
        return standardised(view, X)
    if kind == "mixed":
        return mixed_units(view, X)
    if kind == "rows" or many_rows or p == 2:
        return gaussian(view, X)
    if kind == "rounded":
        S = rounded(rng, covariance(X))
        return from_covariance(view, S, "Gaussian on an S that is symmetric to rounding")
    return from_covariance(view, indefinite(rng, p), "Gaussian on an indefinite S")


def stein(T: cp.Expression, S: np.ndarray) -> cp.Expression:
    """Stein's loss, in which the argument of log_det is not symmetric."""
    return cp.trace(S @ T) - cp.log_det(S @ T) - len(S)


def custom_loss(rng: Generator, view: View, p: int) -> Draw:
    X = rows(rng, row_count(rng, p, many=True), p, rng.uniform(0, 2))
    S = covariance(X)
    (variance,) = view.scales(-6, 6)
    known = {name: fn for name, (fn, _) in literature.LOSSES.items()}
    name, fn = pick(rng, known | {"Stein": stein})
    loss = cg.CustomLoss(fn, view.table(X * variance**0.5))
    draw = Draw("custom", [(1.0, S)], loss, view, f"{name} on {len(X)} rows", variance=variance)
    draw.custom_loss = lambda T: fn(T, S)
    if name == "CONCORD":
        draw.size = variance**-0.5
        draw.shift = p / 2 * np.log(variance)
    elif name == "Stein":
        draw.size = 1 / variance
        draw.loss_may_be_refused = True
    else:
        draw.size = 1 / variance
        draw.weight = 1 / variance
    return draw


def joint_loss(rng: Generator, view: View, p: int, many_rows: bool = False) -> Draw:
    """Return a loss on two to four classes of unequal size."""
    count = rng.choice([2, 3, 4], p=[0.7, 0.22, 0.08])
    sizes = np.array([row_count(rng, p, many_rows) for _ in range(count)])
    tables = [rows(rng, n, p, rng.uniform(0, 2)) for n in sizes]
    kind = str(rng.choice(["gaussian", "frobenius", "ising"], p=[0.62, 0.24, 0.14]))
    title = f"{kind.title()} on classes of {sizes.tolist()} rows"
    if kind == "ising":
        binary = [np.vstack([X[:1] <= 0, X[:1] > 0, X[2:] > 0]) * 1.0 for X in tables]
        loss = cg.Ising({k: view.table(B) for k, B in enumerate(binary)})
        return Draw(kind, [(1.0, B) for B in binary], loss, view, title, slope=sizes.mean() / 8)
    (variance,) = view.scales(-3, 8)
    given = {k: view.table(X * variance**0.5) for k, X in enumerate(tables)}
    classes = [(n / sizes.mean(), covariance(X)) for n, X in zip(sizes, tables)]
    if kind == "frobenius":
        draw = Draw(kind, classes, cg.Frobenius(given), view, title, size=variance)
        draw.weight = variance**2
    else:
        draw = Draw(kind, classes, cg.Gaussian(given), view, title, size=1 / variance)
        draw.shift = count * p * np.log(variance)
    if kind == "frobenius" or sizes.min() > p + 1:
        draw.has_minimum = True
    return draw
