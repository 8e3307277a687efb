"""The structure, the degrees of freedom and the refit of terms that the user wrote."""

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg
from convexgraph.results import saving

from ..plain import chain, draw, gaussian, l1, off, penalised

X = draw(chain(8), 300, 0)
LOSS = cg.Gaussian(X, standardize=True)
S = np.corrcoef(X.T)
WITH_A_FACTOR = draw(chain(10), 800, 3) + np.random.default_rng(3).normal(size=(800, 1))


def hidden_factors(fit):
    return fit._count_of("hidden factor")


def pairs(fit):
    return set(zip(fit.edges().source, fit.edges().target))


def low_rank(name):
    return cp.Variable((10, 10), PSD=True, name=name)


def test_each_class_of_a_coupling_with_low_rank_variables_has_the_edges_of_latent(tmp_path):
    def hidden(thetas):
        lows = [low_rank(f"L{k}") for k in range(2)]
        return sum(0.1 * l1(T + L) + 0.2 * cp.trace(L) for T, L in zip(thetas, lows))

    loss = cg.Gaussian(WITH_A_FACTOR, True, by=np.arange(800) % 2)
    fit = (loss + cg.Coupling(1, hidden)).solve(tol=1e-8)
    built_in = (loss + cg.Latent(0.1, 0.2)).solve(tol=1e-8)
    fit.save(tmp_path / "fit")
    for k in range(2):
        assert pairs(fit[k]) == pairs(built_in[k]) == pairs(cg.load(tmp_path / "fit")[k])
        assert len(pairs(fit[k])) < 20
    with pytest.raises(ValueError, match="not a convex set"):
        fit.refit()


def test_a_sparse_part_that_the_classes_share_has_no_differences():
    def shared(thetas):
        Z = cp.Variable((10, 10), symmetric=True, name="Z")
        lows = [low_rank(f"L{k}") for k in range(2)]
        cost = 0.2 * l1(Z) + 0.2 * sum(map(cp.trace, lows))
        return cost, [T == Z - L for T, L in zip(thetas, lows)]

    loss = cg.Gaussian(WITH_A_FACTOR, True, by=np.arange(800) % 2)
    fit = (loss + cg.Coupling(1, shared)).solve()
    assert len(pairs(fit[0])) == np.count_nonzero(np.triu(fit.parts["Z"], 1)) < 20
    assert fit.differences().empty


def test_a_loss_with_a_low_rank_variable():
    def latent(T, S):
        L = low_rank("L")
        return gaussian(T, S) + 0.1 * l1(T + L) + 0.2 * cp.trace(L)

    fit = cg.CustomLoss(latent, WITH_A_FACTOR, True).solve(tol=1e-8)
    built_in = (cg.Gaussian(WITH_A_FACTOR, True) + cg.Latent(0.1, 0.2)).solve(tol=1e-8)
    assert pairs(fit) == pairs(built_in)


def test_a_saved_fit_keeps_its_hidden_factors(tmp_path):
    fit = (cg.Gaussian(WITH_A_FACTOR, True) + cg.Latent(0.1, 0.2)).solve()
    rank = np.linalg.matrix_rank(fit.parts["L"], 1e-8)
    fit.save(tmp_path / "fit")
    assert hidden_factors(cg.load(tmp_path / "fit")) == hidden_factors(fit) == rank > 0

    record, arrays = fit._saved()
    del record["findings"]  # Earlier releases did not write it.
    arrays = {name: array for name, array in arrays.items() if array is not None}
    assert hidden_factors(saving.loaded(record, arrays)) == rank


@pytest.mark.parametrize("seed", [4, 10])
@pytest.mark.parametrize("solver", ["dual_gradient", "admm", "clarabel"])
def test_ties_are_exact_with_every_solver(solver, seed):
    def by_column(thetas):
        return sum(cp.sum(cp.max(cp.abs(b - a), axis=0)) for a, b in zip(thetas, thetas[1:]))

    later = chain(8)
    later[0, 4] = later[4, 0] = 0.3
    rows = np.r_[draw(chain(8), 600, seed), draw(later, 600, seed + 1)]
    loss = cg.Gaussian(rows, True, by=np.arange(1200) // 200)
    model = loss + cg.Lasso(0.1) + cg.Coupling(0.6, by_column)
    fits = model.solve(solver), model.solve("admm", tol=1e-11)
    assert np.array_equal(*(np.diff(fit.matrix, axis=0) == 0 for fit in fits))


def ball(T, bound):
    return 0, [l1(T) <= bound, T[0, 0] <= 1.05]


def unshrunk(fit, *constraints):
    zeros = fit.matrix == 0
    return penalised(S, lambda T: (0, [T[zeros] == 0, *(each(T) for each in constraints)]))


def test_a_refit_drops_a_tuned_bound_and_keeps_the_other_constraints():
    fit = (LOSS + cg.Custom(1, ball, bound=[1, 3])).path()[1]
    refit = fit.refit()
    assert refit.objective == pytest.approx(unshrunk(fit, lambda T: T[0, 0] <= 1.05), abs=1e-5)
    assert refit.certified and np.abs(off(refit.matrix).value).sum() > 3.5
    assert any("The refit drops" in note and "keep_in_refit" in note for note in refit.notes)
    assert fit.refit("clarabel", 1e-6).objective == pytest.approx(refit.objective, abs=1e-5)


def test_a_refit_keeps_a_bound_that_was_given_as_one_number():
    refit = (LOSS + cg.Custom(1, ball, bound=3)).solve().refit()
    assert np.abs(off(refit.matrix).value).sum() <= 3 + 1e-9
    assert not refit.notes


@pytest.mark.parametrize("size", [l1, lambda T: cp.abs(off(T)), lambda T: cp.exp(-T[0, 1])])
def test_the_user_can_say_which(size):
    bound = 0.8 * np.max(size(cp.Constant((LOSS + cg.Lasso(0.1)).solve().matrix)).value)
    kept = cg.Custom(1, lambda T, b: (0, [cg.keep_in_refit(size(T) <= b)]), b=[bound, 2 * bound])
    dropped = cg.Constraint(lambda T: [cg.drop_in_refit(size(T) <= bound)])
    first = (LOSS + cg.Lasso(0.1) + kept).path()[0]
    second = (LOSS + cg.Lasso(0.1) + dropped).solve()
    assert first.objective == pytest.approx(second.objective, abs=2e-5)
    held = unshrunk(first, lambda T: size(T) <= bound)
    assert first.refit(tol=1e-6).objective == pytest.approx(held, abs=2e-5)
    assert second.refit(tol=1e-6).objective == pytest.approx(unshrunk(second), abs=2e-5)


def test_a_mark_in_the_wrong_place():
    with pytest.raises(TypeError, match="one cvxpy constraint"):
        cg.keep_in_refit([])
    loss = cg.CustomLoss(lambda T, S: (gaussian(T, S), [cg.drop_in_refit(l1(T) <= 1)]), X)
    with pytest.raises(ValueError, match="Move that constraint"):
        loss.solve()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", [1, 2])
def test_a_ball_tuned_for_structure_finds_what_the_lasso_finds(seed):
    loss = cg.Gaussian(draw(chain(10), 400, seed), True)
    term = cg.Custom(1, lambda T, bound: (0, [l1(T) <= bound]), bound=None)
    fit = cg.select(loss + term, "structure", n_jobs=1).fit
    assert np.array_equal(fit.matrix != 0, chain(10) != 0)


@pytest.mark.parametrize(
    ("fn", "fixed"),
    [
        (lambda T: [cp.diag(T) == 1], 8),
        (lambda T: [cp.diag(T) >= 1, cp.diag(T) <= 1], 8),
        (lambda T: [T[0, 1] == -0.3, T[2, 2] == 2], 2),
        (lambda T: [cp.trace(T) == 8, T[0, 0] == 1], 2),
        (lambda T: [cp.diag(T) == 1, cp.exp(T[0, 1]) <= 9], 8),
    ],
)
def test_what_a_constraint_fixes_is_no_degree_of_freedom(fn, fixed):
    fit = (LOSS + cg.Lasso(0.2) + cg.Constraint(fn)).solve()
    assert fit.degrees_of_freedom == len(fit.edges()) + 8 - fixed
    assert fit.refit(tol=1e-6).degrees_of_freedom == fit.degrees_of_freedom


def test_nor_is_what_a_loss_or_a_coupling_fixes():
    loss = cg.CustomLoss(lambda T, S: (gaussian(T, S), [cp.diag(T) == 1]), X, True)
    fit = (loss + cg.Lasso(0.2)).solve()
    assert fit.degrees_of_freedom == len(fit.edges())

    classes = cg.Gaussian(X, True, by=np.arange(300) % 2) + cg.Lasso(0.2)
    each = cg.Constraint(lambda T: [cp.diag(T) == 1])
    both = cg.Coupling(1, lambda Ts: (0, [cp.diag(T) == 1 for T in Ts]))
    for term in (each, both):
        fit = (classes + term).solve()
        assert fit.degrees_of_freedom == len(fit.edges())


def test_a_diagonal_that_is_not_positive_has_no_partial_correlations():
    target = np.array([[-1.0, 0.5, 0.0], [0.5, 4.0, 1.0], [0.0, 1.0, 1.0]])
    loss = cg.CustomLoss(lambda T, S: cp.sum_squares(T - target), covariance=np.eye(3))
    fit = (loss + cg.Lasso(1e-3)).solve()
    edges = fit.edges().set_index(["source", "target"])["partial_correlation"]
    assert np.isnan(edges[0, 1])
    assert edges[1, 2] == pytest.approx(-0.5, abs=1e-2)
    assert fit.to_networkx().edges[0, 1]["sign"] == -1


def test_a_fit_whose_entries_are_all_tied_to_zero_can_be_counted_and_saved(tmp_path):
    def differences(theta):
        return cp.sum_squares(theta[1:] - theta[:-1]) + 1e3 * cp.sum(cp.abs(cp.diff(theta)))

    def distance(theta, S):
        return cp.sum_squares(theta - S)

    X = np.random.default_rng(0).normal(size=(30, 3))
    loss = cg.CustomLoss(distance, X, kind="covariance")
    fit = (loss + cg.Custom(1, differences) + cg.Lasso(100)).solve()
    assert not fit.matrix.any() and fit.degrees_of_freedom == 0
    fit.save(tmp_path / "fit.npz")
