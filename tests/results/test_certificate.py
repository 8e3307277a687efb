"""`fit.certificate`, judged by the checkers in reference/, which share no code with the package."""

import pickle
from pathlib import Path
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg
from benchmarks.cases import build, load_cases
from reference import any_certificate, certificates, clusterpath, hubs

from ..helpers import TREE, X, data, needs_data, solved

S = cg.Gaussian(X).covariance
A = TREE.matrix.loc[list(X.columns)].to_numpy(dtype=float)
W = clusterpath.weights(S, 2, 1)
CHECKERS = {
    "lasso": ([cg.Lasso(0.2)], lambda c: certificates.lasso(S, 0.2, c)),
    "diagonal": ([cg.Lasso(0.2, diagonal=True)], lambda c: certificates.lasso(S, 0.2, c, True)),
    "tree": (
        [cg.TreeAggregation(0.7, TREE), cg.Lasso(0.1)],
        lambda c: certificates.tag_lasso(S, A, 0.7, 0.1, c),
    ),
    "clusters": ([cg.Clusterpath(1.5, k=2)], lambda c: certificates.clusterpath(S, W, 1.5, c)),
    "hubs": ([cg.Hub(0.4, 0.2, 0.8)], lambda c: certificates.hubs(S, 0.4, 0.2, 0.8, c)),
    "hubs by maxima": (
        [cg.Hub(0.4, 0.2, 1.5, q=np.inf)],
        lambda c: certificates.hubs(S, 0.4, 0.2, 1.5, c, np.inf),
    ),
}


def copied(certificate, **changes):
    fields = {name: getattr(certificate, name) for name in ("lower_bound", "multipliers", "parts")}
    return SimpleNamespace(**fields | changes)


def reloaded(fit, folder):
    fit.save(folder / "fit.npz")
    return cg.load(folder / "fit.npz")


@pytest.mark.parametrize("name", CHECKERS)
def test_every_solvers_certificate_is_accepted(name, tmp_path):
    terms, check = CHECKERS[name]
    model = cg.Model(cg.Gaussian(X), *terms)
    for solver in model.solvers():
        fit = model.solve(solver)
        assert fit.certificate.lower_bound == fit.objective - fit.gap
        assert check(fit.certificate) == pytest.approx(fit.objective - fit.gap, abs=1e-9)
    for other in (reloaded(fit, tmp_path), pickle.loads(pickle.dumps(fit))):
        assert check(other.certificate) == check(fit.certificate)
        assert other.certificate.dual_values == [[]] * len(terms)


@pytest.mark.parametrize("name", CHECKERS)
def test_a_certificate_that_was_tampered_with_is_rejected(name):
    terms, check = CHECKERS[name]
    true = cg.Model(cg.Gaussian(X), *terms).solve().certificate

    def scaled(factor):
        parts = [{key: factor * part for key, part in own.items()} for own in true.parts]
        return copied(true, multipliers=[factor * Y for Y in true.multipliers], parts=parts)

    raised = [true.multipliers[0] + 0.01 * np.eye(8), *true.multipliers[1:]]
    claims = copied(true, lower_bound=true.lower_bound + 1e-5), copied(true, multipliers=raised)
    for false in (*claims, scaled(1.001), scaled(0.99)):
        with pytest.raises(ValueError, match="false"):
            check(false)


@needs_data
@pytest.mark.parametrize(
    "case", [own for own in load_cases() if "gaussian" in own["loss"]], ids=lambda own: own["name"]
)
def test_the_papers_problems(case):
    model = build(case)
    fit = model.solve()
    matrix = model.loss.covariance
    matrix = matrix if case["loss"] == "gaussian" else np.linalg.inv(matrix)
    first, *others = model.penalties
    if isinstance(first, cg.Lasso):
        bound = certificates.lasso(matrix, first.lam, fit.certificate, first.diagonal)
    elif isinstance(first, cg.Hub):
        bound = certificates.hubs(matrix, first.lam1, first.lam2, first.lam3, fit.certificate)
    elif isinstance(first, cg.Clusterpath):
        weights = clusterpath.weights(matrix, first.k, first.phi)
        bound = certificates.clusterpath(matrix, weights, first.lam, fit.certificate)
    else:
        nodes = fit.tree.matrix.loc[fit.names].to_numpy(dtype=float)
        bound = certificates.tag_lasso(matrix, nodes, first.lam, others[0].lam, fit.certificate)
    assert 0 <= fit.objective - bound <= fit.gap + 1e-9 * len(matrix)


OFF = 1 - np.eye(8)
ROWS = X.to_numpy()
BINARY = (X > 0).to_numpy(dtype=float)


def gaussian(theta, S=S):
    return cp.trace(S @ theta) - cp.log_det(theta)


def l1(theta):
    return cp.sum(cp.abs(cp.multiply(OFF, theta)))


def exclusive(theta):
    return cp.sum_squares(cp.norm1(cp.multiply(OFF, theta), axis=0))


def logistic(theta, rows=BINARY):
    eta = rows @ cp.multiply(OFF, theta) + cp.diag(theta)[None, :]
    return cp.sum(cp.logistic(eta) - cp.multiply(rows, eta)) / len(rows)


def median(theta, rows=ROWS):
    return cp.sum(cp.abs(rows - rows @ cp.multiply(OFF, theta))) / len(rows) + cp.trace(theta) ** 2


def hub(theta):
    own, cost, constraints = hubs.hub_penalty(8, 0.12, 0.05, 0.2)
    return cost, [*constraints, own == theta]


LOSSES = {
    "Gaussian": (cg.Gaussian(X), gaussian),
    "Frobenius": (cg.Frobenius(X), lambda T: (cp.sum_squares(T - S) / 2, [T >> 1e-4 * np.eye(8)])),
    "Ising": (cg.Ising(BINARY), lambda T: 80 * logistic(T)),
    "logistic": (cg.CustomLoss(logistic, BINARY, rows=True, kind="interaction"), logistic),
    "median": (cg.CustomLoss(median, X, rows=True, kind="interaction"), median),
}
PENALTIES = {
    "two": [
        (cg.Lasso(0.05), lambda T: 0.05 * l1(T)),
        (cg.Custom(0.1, exclusive), lambda T: 0.1 * exclusive(T)),
    ],
    "idle": [(cg.Lasso(0), lambda T: 0), (cg.Hub(0.12, 0.05, 0.2), hub)],
    "bounded": [
        (cg.Constraint(lambda T: [T[0, 1] == 0.01]), lambda T: (0, [T[0, 1] == 0.01])),
        (cg.Custom(0.07, l1), lambda T: 0.07 * l1(T)),
    ],
}


@pytest.mark.parametrize("penalties", PENALTIES)
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_model_passes_the_general_check(loss, penalties):
    terms, functions = zip(*PENALTIES[penalties])
    fit = cg.Model(LOSSES[loss][0], *terms).solve()
    bound = any_certificate.check(LOSSES[loss][1], functions, fit.certificate)
    assert bound == pytest.approx(fit.objective, abs=fit.gap + 1e-6 * max(8, abs(bound)))
    false = copied(fit.certificate, multipliers=[1.2 * Y for Y in fit.certificate.multipliers])
    with pytest.raises(ValueError, match="false"):
        any_certificate.check(LOSSES[loss][1], functions, false)


TABLES = {"first": data(1, 60), "second": data(2, 120)}
JOINING = {
    "apart": [],
    "fused": [(cg.Fused(0.05), lambda T: 0.05 * cp.sum(cp.abs(T[0] - T[1])))],
    "both": [
        (
            cg.Shared(0.1),
            lambda T: 0.1 * cp.sum(cp.norm(cp.vstack([M[OFF > 0] for M in T]), axis=0)),
        ),
        (cg.Fused(0.05), lambda T: 0.05 * cp.sum(cp.abs(T[0] - T[1]))),
    ],
    "coupled": [
        (cg.Coupling(0.3, lambda T: cp.norm(T[0] - T[1])), lambda T: 0.3 * cp.norm(T[0] - T[1]))
    ],
}


def joint_loss(thetas):
    covariances = [np.cov(rows.T, bias=True) for rows in TABLES.values()]
    return sum(w * gaussian(*own) for w, *own in zip((2 / 3, 4 / 3), thetas, covariances))


@pytest.mark.parametrize("joining", JOINING)
def test_several_classes(joining, tmp_path):
    lasso = cg.Lasso(0.1), lambda T: 0.1 * sum(map(l1, T))
    terms, functions = zip(*JOINING[joining], lasso)
    fit = cg.Model(cg.Gaussian(TABLES), *terms).solve()
    for own in (fit, reloaded(fit, tmp_path)):
        bound = any_certificate.check(joint_loss, functions, own.certificate)
        assert bound == pytest.approx(fit.objective, abs=fit.gap + 1e-5)
        for member in (own["first"], reloaded(own["first"], tmp_path)):
            if joining == "apart":
                certificates.lasso(np.cov(TABLES["first"].T, bias=True), 0.15, member.certificate)
            else:
                assert np.array_equal(member.certificate.multipliers, fit.certificate.multipliers)


@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.parametrize("term", [cg.Lasso(0.4, diagonal=True), cg.Hub(0.45, 0.85, 0.3)], ids=repr)
def test_components(term, is_wide, monkeypatch, tmp_path):
    rows = np.random.default_rng(0).normal(size=(70, 320))
    rows[:, 1:200:2] += rows[:, :200:2]
    if is_wide:
        monkeypatch.setattr("convexgraph.losses.gaussian.WIDE", 100)
    fit = (cg.Gaussian(rows, True) + term).solve()
    loaded = reloaded(fit, tmp_path)
    assert fit._is_wide == is_wide
    for own in (fit, loaded):
        assert own.certificate.lower_bound < own.objective and own.certificate.dual_values == [[]]
        assert not is_wide or "S" not in vars(own._details.sample.loss_function)
    for own in (fit, loaded):
        if isinstance(term, cg.Lasso):
            bound = certificates.lasso(np.corrcoef(rows.T), 0.4, own.certificate, True)
        else:
            bound = certificates.hubs(np.corrcoef(rows.T), 0.45, 0.85, 0.3, own.certificate)
        assert bound == pytest.approx(fit.objective - fit.gap, abs=1e-7)


def test_a_refit_has_one_multiplier_which_is_zero_on_its_edges():
    refit = (cg.Gaussian(X) + cg.Lasso(0.3) + cg.Ridge(0.1)).solve().refit()
    (Y,) = refit.certificate.multipliers
    assert not Y[refit.matrix != 0].any()
    assert certificates.gaussian_bound(S, refit.certificate) == pytest.approx(refit.objective)


def constrained(theta):
    slack = cp.Variable(8)
    constraints = [
        cp.trace(theta) <= 4.5,
        theta[0, 1] == 0.05,
        cp.multiply(OFF, theta) >= -0.12,
        theta >> 0.3 * np.eye(8),
        cp.SOC(cp.Constant(0.1), theta[5, :3]),
        slack >= cp.diag(theta) - 0.5,
        cp.norm1(theta[2, 3:]) <= 0.02,
        theta[0, 0] <= 50,
    ]
    return cp.sum_squares(slack), constraints


@pytest.mark.parametrize("unit", [1.0, 30.0])
def test_the_dual_values_are_those_of_plain_cvxpy(unit, tmp_path):
    theta = cp.Variable((8, 8), symmetric=True)
    cost, constraints = constrained(theta)
    solved(cp.Problem(cp.Minimize(gaussian(theta) + 0.4 * cost), constraints))
    model = cg.Gaussian(unit * X) + cg.Lasso(0) + cg.Custom(0.4, lambda T: constrained(unit**2 * T))
    fit = model.solve(tol=1e-10)
    for own in (fit, reloaded(fit, tmp_path)):
        empty, values = own.certificate.dual_values
        assert empty == [] and len(values) == len(constraints) and values[0] > 0.01
        for ours, theirs in zip(values, constraints):
            pairs = (
                zip(ours, theirs.dual_value)
                if isinstance(ours, list)
                else [(ours, theirs.dual_value)]
            )
            for a, b in pairs:
                assert np.shape(a) == np.shape(b) and np.allclose(a, b, atol=2e-4)


@pytest.mark.parametrize("joining", [[], [cg.Fused(0.05)]])
def test_a_dual_value_is_the_price_of_its_constraint_in_each_class(joining):
    def fitted(most):
        bound = cg.Constraint(lambda theta: [cp.trace(theta) <= most])
        return cg.Model(cg.Gaussian(TABLES), bound, *joining).solve(tol=1e-10)

    (prices,) = fitted(4.0).certificate.dual_values[0]
    slope = (fitted(3.999).objective - fitted(4.001).objective) / 0.002
    assert prices.shape == (2,) and prices.sum() == pytest.approx(slope, rel=1e-4)


def test_a_fit_without_a_bound_has_none():
    assert (cg.Gaussian(X) + cg.Reweighted(0.2)).solve().certificate is None
    assert cg.isee(X).certificate is None


@pytest.mark.parametrize("name", ["format-1.npz", "format-2.npz"])
def test_a_fit_from_an_earlier_release_says_why_it_has_none(name):
    fit = cg.load(Path(__file__).parents[1] / "fixtures" / name)
    with pytest.warns(UserWarning, match="earlier release"):
        assert fit.certificate is None and fit.certified
