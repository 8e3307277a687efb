"""`study`, against measures that are computed here from the rows that the methods saw."""

import shutil
import subprocess

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn.metrics import f1_score

import convexgraph as cg

CHAIN = cg.simulate.graph("chain", 6, random_state=0)
DESIGNS = {"chain": CHAIN, "random_50%": lambda rng: cg.simulate.graph("random", 7, rng)}


def thresholded(rows):
    theta = np.linalg.inv(np.cov(rows.T))
    return np.where(np.abs(theta) > 0.15, theta, 0.0)


def untimed(result):
    return result.table.drop(columns="seconds")


def test_the_measures_are_those_of_the_same_draws():
    seen = {"a": [], "b": []}

    def spy(rows, name):
        seen[name].append(rows.copy())
        theta = thresholded(rows)
        rows[:] = 0  # The next method must not see this.
        return theta

    methods = {name: lambda rows, name=name: spy(rows, name) for name in seen}
    table = cg.study({"chain": CHAIN}, methods, [40, 80], 3).table.query("method == 'b'")
    assert all(np.array_equal(*pair) for pair in zip(*seen.values()))
    assert len({rows[0, 0] for rows in seen["a"]}) == 6
    upper = np.triu_indices(6, 1)
    for rows, row in zip(seen["b"], table.itertuples(), strict=True):
        theta = thresholded(rows)
        true, found = (matrix[upper] != 0 for matrix in (CHAIN.matrix, theta))
        ratios = np.linalg.eigvals(np.linalg.solve(CHAIN.matrix, theta)).real
        assert row.n == len(rows) and row.f1 == pytest.approx(f1_score(true, found))
        assert (row.true_positives, row.false_positives) == (sum(true & found), sum(~true & found))
        assert row.kl_divergence == pytest.approx((ratios - np.log(ratios) - 1).sum())
        assert row.frobenius == pytest.approx(np.sqrt(((theta - CHAIN.matrix) ** 2).sum()))


def test_a_model_is_the_function_that_it_stands_for():
    def d_trace(theta, S):
        return cp.sum_squares(np.linalg.cholesky(S).T @ theta) / 2 - cp.trace(theta)

    other = np.random.default_rng(0).normal(size=(30, 4))
    pairs = [
        (cg.Lasso(0.1), lambda X: (cg.Gaussian(X) + cg.Lasso(0.1)).solve()),
        (
            cg.Gaussian(other, True) + cg.Lasso(),
            lambda X: cg.select(cg.Gaussian(X, True) + cg.Lasso()),
        ),
        (cg.CustomLoss(d_trace, other), lambda X: cg.CustomLoss(d_trace, X).solve()),
    ]
    for model, function in pairs:
        tables = [untimed(cg.study(DESIGNS, {"m": own}, 60, 1)) for own in (model, function)]
        pd.testing.assert_frame_equal(*tables)
        assert tables[0]["error"].isna().all()


def test_the_errors_are_in_the_units_of_the_rows():
    methods = {flag: lambda X, flag=flag: cg.Gaussian(X, flag).solve(tol=1e-10) for flag in (0, 1)}
    methods["covariance"] = lambda X: cg.Frobenius(X, True).solve()
    table = cg.study({"chain": CHAIN}, methods, 50, 1).table
    assert np.ptp(table[["kl_divergence", "frobenius"]].to_numpy(), axis=0).max() < 1e-4


def test_hubs_and_clusters_are_measured_where_a_design_has_them():
    designs = {
        "star": cg.simulate.graph("star", 12, 0),
        "blocks": cg.simulate.block_design("chain"),
    }
    methods = {"hub": cg.Hub(), "clusters": cg.Clusterpath()}
    summary = cg.study(designs, methods, 1000, 1, criterion="structure").summary().droplevel("n")
    assert summary["hub_f1"]["star"].tolist() == [1, 0] and summary["hub_f1"]["blocks"].isna().all()
    assert summary["adjusted_rand_index"]["blocks"].tolist() == [0, 1]


def test_the_table_depends_neither_on_the_jobs_nor_on_what_else_is_run():
    methods = {"lasso": cg.Lasso(0.1), "plain": lambda rows: thresholded(rows)}
    whole = untimed(cg.study(DESIGNS, methods, [30, 60], 2))
    pd.testing.assert_frame_equal(untimed(cg.study(DESIGNS, methods, [30, 60], 2, 2)), whole)
    part = cg.study({"random_50%": DESIGNS["random_50%"]}, {"plain": thresholded}, 60, 2)
    assert part.table["frobenius"].tolist() == whole["frobenius"].tolist()[-3::2]
    assert not untimed(cg.study(DESIGNS, methods, [30, 60], 2, random_state=1)).equals(whole)


def test_a_failure_is_recorded_and_the_rest_go_on():
    methods = {"fickle": lambda X: thresholded(X) if len(X) > 30 else 1 / 0, "wrong": len}
    with pytest.warns(UserWarning, match="6 of 8 runs failed"):
        result = cg.study({"chain": CHAIN}, methods, [30, 60], 2)
    errors = result.table["error"]
    assert errors[0].startswith("ZeroDivisionError") and "6×6 matrix, not a int" in errors[1]
    assert result.summary()["runs"].tolist() == [0, 0, 2, 0] and "failed" in result.latex()


def test_an_interrupted_study_resumes(tmp_path):
    calls = []

    def method(rows):
        calls.append(1)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return thresholded(rows)

    with pytest.raises(KeyboardInterrupt):
        cg.study(DESIGNS, {"m": method}, 40, 3, folder=tmp_path)
    next(tmp_path.iterdir()).write_text("{")
    resumed = cg.study(DESIGNS, {"m": method}, 40, 3, folder=tmp_path)
    assert len(calls) == 4 + 3 + 1
    plain = cg.study(DESIGNS, {"m": thresholded}, 40, 3)
    pd.testing.assert_frame_equal(untimed(resumed), untimed(plain))
    with pytest.raises(ValueError, match="another random_state, design or model"):
        cg.study(DESIGNS, {"m": method}, 40, 3, random_state=1, folder=tmp_path)


RESULT = cg.study(DESIGNS, {"a & b": thresholded, "[c]": cg.Lasso(0.1)}, [30, 90], 4)


def test_the_summary_the_table_and_the_plot_show_the_same_means():
    own = RESULT.table.query("design == 'chain' and n == 90 and method == 'a & b'")["f1"]
    mean = own.mean()
    error = own.std(ddof=1) / 2
    assert RESULT.summary().loc[("chain", 90, "a & b"), ["f1", "f1_se"]].tolist() == pytest.approx(
        [mean, error]
    )
    assert rf"chain & 90 & a \& b & {mean:.3f} ({error:.3f}) \\" in RESULT.latex("f1", 3)
    line = RESULT.plot().containers[0][0]
    assert line.get_xydata()[1].tolist() == [90, pytest.approx(mean)] and "f1" in repr(RESULT)
    pyplot.close("all")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_table_typesets(tmp_path):
    text = rf"\documentclass{{article}}\begin{{document}}{RESULT.latex()}\end{{document}}"
    (tmp_path / "a.tex").write_text(text)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"designs": [CHAIN]}, "dict by name"),
        ({"designs": {"a": np.eye(3)}}, "must be a Design"),
        ({"methods": {"a": "lasso"}}, "a model or a function"),
        ({"n": []}, "empty list"),
        ({"repeats": 0}, "repeats"),
    ],
)
def test_bad_arguments(change, words):
    with pytest.raises((TypeError, ValueError), match=words):
        cg.study(**{"designs": DESIGNS, "methods": {"a": thresholded}, "n": 30} | change)
