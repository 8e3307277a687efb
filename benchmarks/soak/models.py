"""Seeded random models: a loss and its terms. The view has no bearing on which are drawn."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from ..oracle import off
from . import grammar, losses, on_rows, terms
from .draw import Draw, View

Generator = np.random.Generator

USUAL_SIZES = {3: 0.4, 4: 0.32, 5: 0.16, 6: 0.08, 7: 0.04}  # The share of each p.
SHARE_OF_ANY_SIZE = 0.04  # These have any number of variables from 2 to the largest.
LARGEST_JOINT = 6  # The most variables where there are classes.
SHARE_WITHOUT_LIST = 0.04  # Of the tuned built-in terms, these find their own range, which is long.


def variable_count(rng: Generator, largest: int) -> int:
    if rng.random() < SHARE_OF_ANY_SIZE:
        return int(rng.integers(2, largest + 1))
    return min(int(rng.choice(list(USUAL_SIZES), p=list(USUAL_SIZES.values()))), largest)


def _loss(rng: Generator, view: View, p: int, many_rows: bool = False) -> Draw:
    kind = rng.choice(["single", "custom", "rows", "joint"], p=[0.6, 0.08, 0.22, 0.1])
    if kind == "rows":
        return on_rows.loss_on_rows(rng, view, p, many_rows)
    if kind == "single":
        return losses.single_loss(rng, view, p, many_rows)
    if kind == "custom":
        return losses.custom_loss(rng, view, p)
    draw = losses.joint_loss(rng, view, min(p, LARGEST_JOINT), many_rows)
    for _ in range(rng.choice([0, 1, 2], p=[0.15, 0.75, 0.1])):
        terms.add_coupling(rng, draw)
    return draw


def _add_any(rng: Generator, draw: Draw) -> None:
    shares = {"built in": 0.54, "custom": 0.23, "penalty": 0.07}
    shares |= {"zeros": 0.06, "constraint": 0.06, "awkward constraint": 0.04}
    kind = rng.choice(list(shares), p=list(shares.values()))
    if kind == "custom":
        cost = grammar.cost(rng, draw.p)
        terms.add_custom(rng, draw, cost, terms.random_strength(rng, draw, 0.07))
    elif kind == "zeros":
        terms.add_zeros(draw, terms.random_weights(rng, draw.p) > 0.5)
    elif kind == "constraint":
        terms.add_constraint(rng, draw, grammar.constraint(rng, draw.p))
    elif kind == "awkward constraint":
        terms.add_constraint(rng, draw, grammar.awkward_constraint(rng, draw.p))
    elif kind == "penalty" and draw.has_one_unit:
        terms.add_penalty(rng, draw)
    else:
        terms.add_built_in(rng, draw)


def _finished(draw: Draw) -> Draw:
    if draw.in_doubt:
        draw.has_minimum = None
    return draw


def fixed_model(rng: Generator, view: View, p: int) -> Draw:
    """Return a model with one to three terms."""
    draw = _loss(rng, view, p)
    for _ in range(rng.choice([1, 2, 3], p=[0.74, 0.22, 0.04])):
        _add_any(rng, draw)
    return _finished(draw)


def any_model(rng: Generator, view: View, p: int) -> Draw:
    """Return a model that may also lack a minimum, or share a variable."""
    family = rng.choice([fixed_model, without_minimum, sharing], p=[0.85, 0.1, 0.05])
    return family(rng, view, p)


def sharing(rng: Generator, view: View, p: int) -> Draw:
    """Return a model in which terms or classes share a cvxpy variable."""
    if rng.random() < 0.5:
        draw = losses.single_loss(rng, view, p, many_rows=True)
    else:
        draw = losses.joint_loss(rng, view, min(p, LARGEST_JOINT), many_rows=True)
        if rng.random() < 0.3:
            terms.add_coupling(rng, draw)
    terms.add_shared_variable(rng, draw)
    return _finished(draw)


def tuned_model(rng: Generator, view: View, p: int, many_rows: bool = False) -> Draw:
    """Return a model whose last term has a strength to tune."""
    draw = _loss(rng, view, p, many_rows)
    if rng.random() < 0.2:
        _add_any(rng, draw)
    kind = rng.choice(["not linear", "built in", "custom"], p=[0.5, 0.4, 0.1])
    if kind == "not linear":
        terms.add_not_linear(rng, draw)
        return _finished(draw)
    if kind == "custom":
        cost = grammar.cost(rng, draw.p)
        terms.add_custom(rng, draw, cost, terms.random_strength(rng, draw, 0.0))
    elif len(draw.classes) > 1 and rng.random() < 0.5:
        terms.add_coupling(rng, draw, share_extreme=0.0)
    else:
        terms.add_built_in(rng, draw, share_extreme=0.0)
    if kind == "custom" or rng.random() >= SHARE_WITHOUT_LIST:
        factors = [1, 4] if kind == "custom" else [0.3, 1, 4]
        draw.values = [draw.terms[-1].strength * factor for factor in factors]
    return _finished(draw)


def without_minimum(rng: Generator, view: View, p: int) -> Draw:
    """Return a problem that is unbounded, or that no matrix meets, by construction."""
    family = rng.choice(
        [_free_clique, _indefinite, _falling, _impossible, on_rows.separable],
        p=[0.3, 0.15, 0.15, 0.2, 0.2],
    )
    draw = family(rng, view, max(p, 4))
    draw.has_minimum = False
    return draw


def _free_clique(rng: Generator, view: View, p: int) -> Draw:
    """With n rows, S is singular on any n variables. Leave such a set free."""
    n = int(rng.integers(3, p))
    draw = losses.gaussian(view, losses.rows(rng, n, p, 1))
    inside = rng.permutation(p) < n
    priced = np.triu(~np.outer(inside, inside) & (rng.random((p, p)) < 0.8), 1)
    priced = priced | priced.T
    how = rng.choice(["zeros", "zeros", "weights", "abs", "huber", "constraint"])
    if how == "zeros":
        terms.add_zeros(draw, priced)
    elif how == "weights":
        draw.terms.append(replace(terms.weighted_lasso(rng, draw, priced * 1.0), strength=0.2))
    elif how == "constraint":
        rule = grammar.Rule(lambda T, u: [cp.multiply(priced, T) <= 0], "signs outside")
        terms.add_constraint(rng, draw, rule)
    else:
        atom = cp.huber if how == "huber" else cp.abs
        cost = grammar.Cost(lambda T: (cp.sum(atom(cp.multiply(priced, T))), []), f"{how} outside")
        terms.add_custom(rng, draw, cost, 0.2)
    return draw


def _indefinite(rng: Generator, view: View, p: int) -> Draw:
    """Along vvᵀ, for the eigenvector v of a negative eigenvalue, the lasso takes back under p·λ."""
    S = losses.indefinite(rng, p)
    while np.linalg.eigvalsh(S)[0] >= 0:
        S = losses.indefinite(rng, p)
    draw = losses.from_covariance(view, S, "Gaussian on an indefinite S")
    lam = -np.linalg.eigvalsh(S)[0] / p * rng.uniform(0, 0.9)
    if rng.random() < 0.5:
        draw.terms.append(replace(terms.lasso(rng, draw), strength=lam))
    else:
        l1 = grammar.Cost(lambda T: (cp.sum(cp.pos(off(T)) + cp.neg(off(T))), []), "pos + neg", 1)
        terms.add_custom(rng, draw, l1, lam)
    return draw


def _falling(rng: Generator, view: View, p: int) -> Draw:
    """Along the identity, the loss rises by tr S = p, and the penalty falls by more."""
    draw = losses.gaussian(view, losses.rows(rng, 4 * p, p, 1))
    lam = rng.uniform(1.1, 10)
    if rng.random() < 0.5:
        terms.add_quadratic(draw, "−trace", lam, np.eye(p), curvature=0.0)
    else:
        falling = grammar.Cost(lambda T: (cp.abs(T[0, 1]) - cp.trace(T), []), "−trace", 1)
        terms.add_custom(rng, draw, falling, lam)
    return draw


def _impossible(rng: Generator, view: View, p: int) -> Draw:
    draw = losses.single_loss(rng, view, p)
    while draw.kind == "ising":  # Its Θ need not be positive definite.
        draw = losses.single_loss(rng, view, p)
    terms.add_constraint(rng, draw, grammar.impossible(rng, p))
    if rng.random() < 0.5:
        draw.terms.append(replace(terms.lasso(rng, draw), strength=0.1))
    return draw
