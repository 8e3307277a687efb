"""Random penalties and constraints in plain cvxpy, for a Θ whose entries are about 1.

Each is a function of Θ, drawn once, so that the package and the oracle can both call it.
"""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from ..oracle import off


class Cost(NamedTuple):
    fn: Callable  # From Θ to (cost, constraints).
    name: str
    degree: float | None = None  # Where fn(tΘ) = t^degree·fn(Θ).
    signed: bool = False  # Whether it can be negative.
    may_be_refused: bool = False  # Whether a clear refusal is a right outcome.


class Rule(NamedTuple):
    fn: Callable  # From Θ and the size of its entries to constraints.
    name: str
    holds_at_identity: bool = True
    may_be_refused: bool = False


def pick(rng: np.random.Generator, options: dict) -> tuple:
    name = list(options)[rng.integers(len(options))]
    return name, options[name]


def affine(rng: np.random.Generator, p: int) -> tuple[str, Callable, bool]:
    """Return a name, a map from Θ to a matrix, and whether it is linear."""
    W, A = rng.random((p, p)) * (rng.random((p, p)) < 0.7), rng.normal(size=(2, p))
    j, k = rng.integers(p, size=(2, 3))
    name, fn = pick(
        rng,
        {
            "T": lambda T: T,
            "off": off,
            "upper_tri": cp.upper_tri,
            "weighted": lambda T: cp.multiply(W, off(T)),
            "weighted upper_tri": lambda T: cp.multiply(cp.upper_tri(W), cp.upper_tri(T)),
            "block": lambda T: T[: p // 2, p // 2 :],
            "rows": lambda T: T[j] - T[k],
            "diff": lambda T: cp.diff(T, axis=0),
            "product": lambda T: A @ T,
            "two products": lambda T: A @ T @ W,
            "cumsum": lambda T: cp.cumsum(off(T), axis=1),
            "stack": lambda T: cp.vstack([T[np.arange(p), np.arange(p)], T[0]]),
            "target": lambda T: T - (W + W.T) / 4 - np.eye(p),
        },
    )
    return name, fn, name != "target"


def atom(rng: np.random.Generator, p: int) -> Cost:
    """Return a convex atom, or a nesting of two, on a random affine map."""
    inner, a, linear = affine(rng, p)
    seed, level = rng.integers(2**32), rng.uniform(0.02, 0.5)
    W = rng.random((p, p))

    def weights(x):
        return np.random.default_rng(seed).random(x.shape)

    def largest(x):
        return cp.sum_largest(cp.abs(x), 1 + seed % x.size)

    def sorted_weights(x):
        return cp.dotsort(cp.abs(x), np.linspace(1, 2, x.size))

    def quadratic(x):
        root = np.random.default_rng(seed).normal(size=(2, x.shape[0]))
        if inner == "cumsum":  # cvxpy cannot solve a quad_form of that.
            return cp.sum_squares(root @ x[:, 0])
        return cp.quad_form(x[:, 0], root.T @ root, assume_PSD=True)

    def eigenvalue(x):  # Of the symmetric matrix that has x off its diagonal.
        m, n = x.shape
        return cp.lambda_max(cp.bmat([[np.zeros((m, m)), x], [x.T, np.zeros((n, n))]]))

    name, (fn, degree) = pick(
        rng,
        {
            "quad_form": (quadratic, 2),
            "lambda_max": (eigenvalue, 1),
            "3-norm": (lambda x: cp.pnorm(x, 3), 1),
            "hinge of norms": (lambda x: cp.sum(cp.pos(cp.norm(x, 2, axis=0) - level)), None),
            "range": (lambda x: cp.max(x) - cp.min(x), 1),
            "abs": (lambda x: cp.sum(cp.abs(x)), 1),
            "weighted abs": (lambda x: cp.sum(cp.multiply(weights(x), cp.abs(x))), 1),
            "fro": (lambda x: cp.norm(x, "fro"), 1),
            "row norms": (lambda x: cp.sum(cp.norm(x, 2, axis=1)), 1),
            "squares": (cp.sum_squares, 2),
            "pos and neg": (lambda x: cp.sum(2 * cp.pos(x) + cp.neg(x) / 2), 1),
            "maximum": (lambda x: cp.sum(cp.maximum(cp.abs(x), level)), None),
            "huber": (lambda x: cp.sum(cp.huber(x, level)), None),
            "power": (lambda x: cp.sum(cp.power(cp.abs(x), 1.5)), None),
            "max": (lambda x: cp.max(cp.abs(x)), 1),
            "column maxima": (lambda x: cp.sum(cp.norm(x, "inf", axis=0)), 1),
            "sum_largest": (largest, 1),
            "dotsort": (sorted_weights, 1),
            "normNuc": (cp.normNuc, 1),
            "sigma_max": (cp.sigma_max, 1),
            "exclusive": (lambda x: cp.sum(cp.square(cp.norm1(x, axis=1))), 2),
            "largest row": (lambda x: cp.max(cp.sum(cp.abs(x), axis=1)), 1),
            "logistic": (lambda x: cp.sum(cp.logistic(x)), None),
            "exp": (lambda x: cp.sum(cp.exp(x / 4)), None),
            "exp of a norm": (lambda x: cp.exp(cp.norm(x, "fro") / (4 * p)), None),
            "log_sum_exp": (lambda x: cp.sum(cp.log_sum_exp(cp.abs(x), axis=0)), None),
            "log cosh": (lambda x: cp.log_sum_exp(cp.hstack([x, -x])), None),
            "largest logistic": (lambda x: cp.max(cp.logistic(x)), None),
            "squared hinge": (lambda x: cp.sum(cp.square(cp.pos(x))), 2),
            "complex": (lambda x: cp.sum(cp.abs(x + 1j * x[::-1])), 1),
        },
    )
    if rng.random() < 0.08:  # Weights that are themselves a cvxpy expression.
        return Cost(lambda T: (_triangle(W, T), []), "upper_tri(W) ∘ abs(upper_tri)", 1)
    return Cost(lambda T: (fn(a(T)), []), f"{name}({inner})", degree if linear else None)


def _triangle(W: np.ndarray, T):
    return cp.sum(cp.multiply(cp.upper_tri(W), cp.abs(cp.upper_tri(T))))


def curved(rng: np.random.Generator, p: int) -> Cost:
    """Return a power, a mean or an inverse, whose cone form is sensitive to the data's units."""
    v = rng.normal(size=p)
    power = float(rng.choice([1.2345, 1.1, 1.75, 2.5, 3.0]))
    name, (fn, degree, signed) = pick(
        rng,
        {
            "inv_pos(diag)": (lambda T: cp.sum(cp.inv_pos(cp.diag(T))), -1, False),
            "−sqrt(diag)": (lambda T: -cp.sum(cp.sqrt(cp.diag(T))), 0.5, True),
            "−geo_mean(diag)": (lambda T: -cp.geo_mean(cp.diag(T)), 1, True),
            "−entr(diag)": (lambda T: -cp.sum(cp.entr(cp.diag(T))), None, True),
            "−entr(edges)": (lambda T: -cp.sum(cp.entr(-off(T))), None, True),
            "kl_div(diag)": (
                lambda T: cp.sum(cp.kl_div(cp.diag(T)[1:], cp.diag(T)[:-1])),
                1,
                False,
            ),
            "rel_entr(v, diag)": (lambda T: cp.sum(cp.rel_entr(np.abs(v), cp.diag(T))), None, True),
            "rel_entr(edges, diag)": (lambda T: cp.sum(cp.rel_entr(-T[0, 1:], T[0, 0])), 1, True),
            "xexp(diag)": (lambda T: cp.sum(cp.xexp(cp.abs(cp.diag(T)) / 4)), None, False),
            "tr_inv": (cp.tr_inv, -1, False),
            "matrix_frac": (lambda T: cp.matrix_frac(v, T), -1, False),
            "quad_over_lin": (lambda T: cp.quad_over_lin(off(T), cp.trace(T)), 1, False),
            f"abs ** {power}": (lambda T: cp.sum(cp.abs(off(T)) ** power), power, False),
        },
    )
    return Cost(lambda T: (fn(T), []), name, degree, signed)


def near_identity(rng: np.random.Generator, p: int) -> np.ndarray:
    """Return a matrix that is not symmetric, and whose symmetric part is positive definite."""
    noise = rng.normal(size=(p, p))
    return np.eye(p) + rng.uniform(0.2, 0.8) * noise / np.linalg.norm(noise, 2)


def rounded(rng: np.random.Generator, matrix: np.ndarray) -> np.ndarray:
    """Return a symmetric matrix as a calculation would leave it: symmetric only to rounding."""
    basis = np.linalg.qr(rng.normal(size=matrix.shape))[0]
    return basis.T @ (basis @ matrix @ basis.T) @ basis


def not_symmetric(rng: np.random.Generator, p: int) -> Cost:
    """Return a matrix atom whose argument is not symmetric, or is so only to rounding."""
    A = near_identity(rng, p)
    B = (A + A.T) / 2  # Some atoms constrain B·Θ to be symmetric, which the identity must meet.
    C = rounded(rng, B)
    v = rng.normal(size=p)
    name, (fn, degree, signed) = pick(
        rng,
        {
            "−log_det(A @ T)": (lambda T: -cp.log_det(A @ T), None, True),
            "−log_det(T @ B)": (lambda T: -cp.log_det(T @ B), None, True),
            "−log_det(T + A)": (lambda T: -cp.log_det(T + A), None, True),
            "−log_det(T + rounded)": (lambda T: -cp.log_det(T + C), None, True),
            "tr_inv(A @ T)": (lambda T: cp.tr_inv(A @ T), -1, False),
            "matrix_frac(v, B @ T)": (lambda T: cp.matrix_frac(v, B @ T), -1, False),
            "lambda_max(B @ T)": (lambda T: cp.lambda_max(B @ T), 1, True),
            "lambda_max(T − rounded)": (lambda T: cp.lambda_max(T - C), None, True),
            "lambda_sum_largest(B @ T)": (lambda T: cp.lambda_sum_largest(B @ T, 2), 1, True),
            "normNuc(A @ T)": (lambda T: cp.normNuc(A @ T), 1, False),
            "normNuc(T − rounded)": (lambda T: cp.normNuc(T - C), None, False),
        },
    )
    return Cost(lambda T: (fn(T), []), name, degree, signed, may_be_refused="rounded" not in name)


def with_variables(rng: np.random.Generator, p: int) -> Cost:
    """Return a penalty that is a minimum over variables of its own."""
    a, b = rng.uniform(0.3, 3, 2)

    def hubs(T):
        V = cp.Variable((p, p), name="V")
        columns = cp.sum(cp.norm(off(V), 2, axis=0))
        return cp.sum(cp.abs(off(T - V - V.T))) + a / 3 * cp.sum(cp.abs(V)) + b * columns, []

    def latent(T):
        L = cp.Variable((p, p), PSD=True, name="L")
        return cp.sum(cp.abs(off(T + L))) + a * cp.trace(L), []

    def two_parts(T):
        Z, R = cp.Variable((p, p), symmetric=True), cp.Variable((p, p))
        return cp.sum(cp.abs(Z)) + a * cp.norm(R, "fro"), [off(T) == Z + R]

    def envelope(T):
        U = cp.Variable((p, p), nonneg=True)
        return cp.sum(U) + a * cp.sum(cp.max(U, axis=0)), [off(T) <= U, off(T) >= -U]

    def low_rank(T):
        D = cp.Variable((p, p), diag=True)
        return a * cp.normNuc(T - D), []

    def centred(T):
        centre = cp.Variable()
        return cp.sum(cp.abs(cp.upper_tri(T) - centre)) + a * cp.abs(centre), []

    kinds = (hubs, latent, two_parts, envelope, low_rank, centred)
    name, fn = pick(rng, {kind.__name__: kind for kind in kinds})
    return Cost(fn, name, 1)


def cost(rng: np.random.Generator, p: int) -> Cost:
    """Return one penalty, or a sum of two, perhaps with a linear part or a constraint."""
    family = rng.choice([atom, with_variables, curved, not_symmetric], p=[0.52, 0.16, 0.16, 0.16])
    first = family(rng, p)
    extra = rng.choice(["", "atom", "linear", "constant", "rule"], p=[0.7, 0.13, 0.07, 0.03, 0.07])
    if extra == "":
        return first
    C = rng.normal(size=(p, p)) / p
    rule = constraint(rng, p)
    second = {
        "atom": atom(rng, p),
        "linear": Cost(lambda T: (cp.sum(cp.multiply(C, T)), []), "linear", 1, True),
        "constant": Cost(lambda T: (1.0, []), "1"),
        "rule": Cost(lambda T: (0.0, rule.fn(T, 1.0)), rule.name),
    }[extra]

    def both(T):
        (one, some), (other, more) = first.fn(T), second.fn(T)
        return one + other, some + more

    degree = first.degree if first.degree == second.degree else None
    signed = first.signed or second.signed
    return Cost(both, f"{first.name} + {second.name}", degree, signed, first.may_be_refused)


def constraint(rng: np.random.Generator, p: int) -> Rule:
    """Return constraints that the identity meets. Their constants are in the units u of Θ."""
    level = rng.uniform(0.02, 0.5)
    eye = np.eye(p)
    name, fn = pick(
        rng,
        {
            "signs": lambda T, u: [off(T) <= 0],
            "band": lambda T, u: [cp.abs(cp.upper_tri(T)) <= level * u],
            "unit diagonal": lambda T, u: [cp.diag(T) == u],
            "toeplitz": lambda T, u: [T[1:, 1:] == T[:-1, :-1]],
            "trace": lambda T, u: [cp.trace(T) == p * u],
            "row sums": lambda T, u: [cp.sum(T, axis=1) == u],
            "ball": lambda T, u: [cp.sum(cp.abs(off(T))) <= level * p * u],
            "near": lambda T, u: [cp.norm(T - u * eye, "fro") <= 2 * level * u],
            "dominant": lambda T, u: [cp.sum(cp.abs(off(T)), axis=1) <= cp.diag(T)],
            "row norms": lambda T, u: [cp.norm(off(T), 2, axis=1) <= level * u],
            "few large": lambda T, u: [cp.sum_largest(cp.abs(off(T)), 2) <= level * u],
            "eigenvalues": lambda T, u: [T >> level * u * eye, T << (1 + level) * u * eye],
            "condition": lambda T, u: [cp.lambda_max(T) <= (1 + 9 * level) * cp.lambda_min(T)],
        },
    )
    return Rule(fn, name)


def awkward_constraint(rng: np.random.Generator, p: int) -> Rule:
    """Return constraints with rounded constants, curved atoms or a side that is not symmetric."""
    level = rng.uniform(0.05, 0.5)
    eye = np.eye(p)
    A = near_identity(rng, p)
    C = rounded(rng, A @ A.T)
    k = int(rng.integers(2, max(p, 3)))
    name, (fn, holds_at_identity) = pick(
        rng,
        {
            "block == rounded": (lambda T, u: [T[:k, :k] == u * C[:k, :k]], False),
            "edges == rounded": (lambda T, u: [off(T[:k, :k] - u * C[:k, :k]) == 0], False),
            "T >> rounded": (lambda T, u: [T >> u * C], False),
            "inv_pos(diag) <=": (lambda T, u: [cp.inv_pos(cp.diag(T)) <= (1 + level) / u], True),
            "sqrt(diag) >=": (lambda T, u: [cp.sqrt(cp.diag(T)) >= (1 - level) * u**0.5], True),
            "geo_mean(diag) >=": (lambda T, u: [cp.geo_mean(cp.diag(T)) >= (1 - level) * u], True),
            "tr_inv <=": (lambda T, u: [cp.tr_inv(T) <= (1 + level) * p / u], True),
            "log(diag) >=": (lambda T, u: [cp.sum(cp.log(cp.diag(T) / u)) >= -level], True),
            "log_det >=": (lambda T, u: [cp.log_det(T / u) >= -level], True),
            "exp <=": (lambda T, u: [cp.sum(cp.exp(off(T) / u)) <= p * p + level], True),
            "entr >=": (lambda T, u: [cp.sum(cp.entr(cp.diag(T) / u)) >= -level], True),
            "A @ T >>": (lambda T, u: [A @ T >> (0.1 + 2 * level) * u * eye], False),
        },
    )
    return Rule(fn, name, holds_at_identity, may_be_refused=name == "A @ T >>")


def impossible(rng: np.random.Generator, p: int) -> Rule:
    """Return constraints that no positive definite matrix meets."""
    v = rng.normal(size=p)
    name, fn = pick(
        rng,
        {
            "null vector": lambda T: [T @ v == 0],
            "zero row sums": lambda T: [T @ np.ones(p) == 0],
            "zero variance": lambda T: [T[0, 0] <= 0],
            "equal block": lambda T: [T[0, 0] == T[0, 1], T[1, 1] == T[0, 1]],
            "large edge": lambda T: [cp.diag(T) == 1, T[0, 1] >= 1.5],
            "two traces": lambda T: [cp.trace(T) <= 1, cp.trace(T) >= 2],
            "negative": lambda T: [cp.lambda_max(T) <= -0.1],
        },
    )
    return Rule(lambda T, u: fn(T / u), name, holds_at_identity=False)
