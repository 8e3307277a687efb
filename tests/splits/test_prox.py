"""Each prox, and each projection, against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg
from convexgraph.numerics.linalg import outer, sym
from convexgraph.splits.restriction import Restriction

from ..helpers import (
    LOSSES,
    PENALTIES,
    TREE,
    data,
    loss_function_of,
    losses,
    model,
    problem_of,
    solved,
)

RNG = np.random.default_rng(0)
WEIGHTS, M = RNG.uniform(0.5, 2, 8), sym(RNG.normal(size=(8, 8)))
METRIC, HOLLOW, ONES = outer(WEIGHTS), 1 - np.eye(8), np.ones((8, 8))


def weighted_square(difference, weights):
    return cp.sum_squares(cp.multiply(np.sqrt(weights), difference)) / 2


def split_of(name):
    if name == "floors":
        return Restriction(split_of("tree").limit(8))
    if name == "bounds":
        box = cg.Constraint(lambda theta: [theta <= 0.3, theta[0] >= 0])
        return problem_of(cg.Gaussian(data()) + box).splits[0]
    return problem_of(model("precision", name)).splits[0]


@pytest.mark.parametrize("loss", LOSSES)
def test_the_prox_of_a_loss(loss):
    term, theta = losses(data())[loss][0], cp.Variable((8, 8), symmetric=True, name="Theta")
    weights = np.full(8, 1.7) if loss == "frobenius" else WEIGHTS
    value, constraints = loss_function_of(term).conic(theta, ONES)
    problem = cp.Problem(
        cp.Minimize(value + weighted_square(theta - 4 * M, outer(weights))), constraints
    )
    np.testing.assert_allclose(
        loss_function_of(term).proximal(weights)(4 * M), solved(problem)[1], atol=1e-5
    )


@pytest.mark.parametrize("name", ["lasso", "ridge", "hub", "zeros", "floors", "bounds"])
def test_a_prox_on_theta(name):
    split, theta = split_of(name), cp.Variable((8, 8), symmetric=True, name="Theta")
    form = split.conic(theta, ONES)
    cost = sum(lam * part for lam, part in zip(split.lam, form.costs))
    problem = cp.Problem(cp.Minimize(cost + weighted_square(theta - M, METRIC)), form.constraints)
    np.testing.assert_allclose(split.prox(M, 1 / METRIC), solved(problem)[1], atol=1e-6)


def own_cost(name, split, z):
    """h(z), and its constraints, for the splits whose z is not Θ."""
    if name == "tree":
        rows = cp.reshape(z, (-1, 8), order="C")
        return 0.7 * cp.sum(cp.norm(rows[:-1], axis=1)), [rows[-1] == rows[-1, 0]]
    if name in ("clusterpath", "group"):
        ends = zip(split.weights, split.starts, split.starts[1:])
        return split.lam[0] * sum(w * cp.norm(z[a:b]) for w, a, b in ends), []
    first, second = (cp.reshape(half, (8, 8), order="C") for half in (z[:64], z[64:]))
    sparse = split.lam[0] * cp.sum(cp.abs(cp.multiply(HOLLOW, first)))
    if name == "latent":
        return sparse + split.lam[1] * cp.trace(second), [second >> 0]
    columns = split.lam[2] * cp.sum(cp.norm(second, split.q, axis=1))
    return sparse + split.lam[1] * cp.sum(cp.abs(second)) + columns, [cp.diag(second) == 0]


@pytest.mark.parametrize("name", sorted(set(PENALTIES) - {"lasso", "ridge", "hub", "zeros"}))
def test_a_prox_on_the_splits_own_variable(name):
    split = split_of(name)
    v = split.lift(M) * np.random.default_rng(1).uniform(0, 0.6, split.lift(M).shape)
    v = np.stack([M, M @ M - 2 * np.eye(8)]) if v.ndim == 3 else v + 0.01
    weights, z = split.weigh(METRIC), cp.Variable(v.size)
    cost, constraints = own_cost(name, split, z)
    solved(
        cp.Problem(cp.Minimize(cost + weighted_square(z - v.ravel(), weights.ravel())), constraints)
    )
    np.testing.assert_allclose(split.prox(v, 1 / weights).ravel(), z.value, atol=1e-6)


def test_the_projection_on_the_tree():
    split, A = split_of("tree"), TREE.matrix.to_numpy()
    X, V = (
        np.random.default_rng(2).normal(size=(8, 8)),
        np.random.default_rng(3).normal(size=A.T.shape),
    )
    Gamma, d, weights = cp.Variable(V.shape), cp.Variable(8, nonneg=True), split.weigh(METRIC)
    theta = A @ Gamma + cp.diag(d)
    solved(
        cp.Problem(
            cp.Minimize(weighted_square(theta - X, METRIC) + weighted_square(Gamma - V, weights))
        )
    )
    assert d.value.min() < 1e-7 < d.value.max()
    for ours, theirs in zip(split.projector(METRIC, weights)(X, V), (theta, Gamma)):
        np.testing.assert_allclose(ours, theirs.value, atol=1e-6)


def test_the_clusterpaths_kernels_match_its_sparse_matrix():
    split = split_of("clusterpath")
    u = np.random.default_rng(4).normal(size=split.L.shape[0])
    np.testing.assert_allclose(split.lift(M), split.L @ M.ravel())
    np.testing.assert_allclose(split.adjoint(u), sym((split.L.T @ u).reshape(8, 8)), atol=1e-12)
