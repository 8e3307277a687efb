"""Fits that are saved and loaded."""

import contextlib
import json
import zipfile
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_wine

import convexgraph as cg

from ..helpers import LOSSES, NAMES, TREE, data, model, penalties
from ..setups.classes import loss_named
from .helpers import CLEAN, FIXTURE, FUZZ, mutations


def assert_same_fit(a, b):
    for name in (
        "names",
        "kind",
        "clusters",
        "hubs",
        "solver",
        "iterations",
        "certified",
        "converged",
        "n_samples",
        "description",
        "notes",
        "degrees_of_freedom",
    ):
        assert getattr(a, name) == getattr(b, name), name
    np.testing.assert_equal(
        [a.matrix, a.labels, a.parts, a.objective, a.gap],
        [b.matrix, b.labels, b.parts, b.objective, b.gap],
    )
    assert a.history.equals(b.history) and a.edges().equals(b.edges()) and repr(a) == repr(b)
    assert (a.tree and a.tree.nodes) == (b.tree and b.tree.nodes)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("names", [["tree", "lasso"], ["clusterpath"], ["hub"]])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_saved_fit_comes_back_whole(tmp_path, loss, names):
    fit = model(loss, *names).solve()
    fit.save(tmp_path / "fit")
    loaded = cg.load(tmp_path / "fit")
    assert_same_fit(loaded, fit)
    np.testing.assert_allclose(loaded.refit().matrix, fit.refit().matrix)
    assert np.array_equal(loaded.aggregate().matrix, fit.aggregate().matrix)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_unusual_fits_and_names_are_saved(tmp_path):
    odd = data().set_axis([0, "0.5", 1.5, ("a", 1), "温度", "<b>", pd.Timestamp(0), "=A1"], axis=1)
    signs = cg.Constraint(lambda T: [cp.upper_tri(T) <= 0])
    for fit in (
        cg.isee(data()),
        model("precision", "latent").solve(),
        (cg.Gaussian(odd) + signs).solve(),
    ):
        fit.save(tmp_path / "fit")
        assert_same_fit(cg.load(tmp_path / "fit"), fit)
    assert np.triu(cg.load(tmp_path / "fit").refit().matrix, 1).max() == 0


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_file_of_format_1_opens():
    """It was saved from model("precision", "tree", "lasso").solve(), and is never made again."""
    fit, fresh = cg.load(FIXTURE), model("precision", "tree", "lasso").solve()
    assert (fit.names, fit.clusters, fit.tree.nodes) == (NAMES, fresh.clusters, TREE.nodes)
    np.testing.assert_allclose(
        TREE.matrix @ fit.parts["Gamma"] + fit.parts["D"], fit.matrix, atol=1e-14
    )
    assert fit.objective == pytest.approx(fresh.objective, abs=1e-5)
    assert fit.refit().objective == pytest.approx(fresh.refit().objective)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_newer_file_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "fit", "w") as archive:
        archive.writestr("fit.json", json.dumps({"format": "convexgraph fit", "version": 3}))
    with pytest.raises(ValueError, match="version 3, from a newer convexgraph"):
        cg.load(tmp_path / "fit")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_mangled_fit_is_refused_or_unchanged(write):
    whole, opened = cg.load(FIXTURE), 0
    for mutant in mutations(FIXTURE.read_bytes(), FUZZ):
        with contextlib.suppress(ValueError):
            assert_same_fit(cg.load(write(mutant)), whole)
            opened += 1
    assert opened < FUZZ / 2
    with pytest.raises(ValueError, match="table.csv is damaged, or is not a fit"):
        cg.load(write(CLEAN))


@pytest.mark.parametrize("loss", ["precision", "frobenius", "ising"])
@pytest.mark.parametrize("penalty", ["tree", "hub"])
def test_a_joint_fit_saves_and_loads_whole(loss, penalty, tmp_path):
    term, unit = loss_named(loss)
    fit = (term + penalties(unit)[penalty] + cg.Fused(0.05 * unit)).solve()
    fit.save(tmp_path / "joint.npz")
    loaded = cg.load(tmp_path / "joint.npz")
    assert repr(loaded) == repr(fit) and loaded.degrees_of_freedom == fit.degrees_of_freedom
    assert loaded.differences().equals(fit.differences()) and loaded.edges().equals(fit.edges())
    assert [own.clusters for own in loaded.values()] == [own.clusters for own in fit.values()]
    refit = fit.refit(tol=1e-7)
    np.testing.assert_allclose(loaded.refit(tol=1e-7).matrix, refit.matrix, atol=1e-8)
    assert (refit.matrix[0] == refit.matrix[1])[fit.matrix[0] == fit.matrix[1]].all()
    fit["a"].save(tmp_path / "one.npz")
    records = (
        zipfile.ZipFile(tmp_path / name).read("fit.json") for name in ("one.npz", "joint.npz")
    )
    assert [json.loads(record)["version"] for record in records] == [1, 2]


def test_a_file_of_format_2_keeps_opening():
    fit = cg.load(Path(__file__).parents[1] / "fixtures/format-2.npz")
    wines = load_wine(as_frame=True)
    loss = cg.Gaussian(wines.data.iloc[:, :5], standardize=True, by=wines.target)
    fresh = (loss + cg.Lasso(0.1) + cg.Fused(0.05)).solve()
    assert fit.classes == [0, 1, 2] and np.allclose(fit.matrix, fresh.matrix, atol=1e-2)
    assert fit.refit().objective == pytest.approx(fresh.refit().objective)


def test_a_file_that_lists_no_findings_still_has_them(tmp_path):
    fixtures = Path(__file__).parents[1] / "fixtures"
    assert "16 edges, 0 hubs" in str(cg.load(fixtures / "no-hubs.npz"))
    latent = cg.load(fixtures / "latent.npz")
    cg.export(latent, tmp_path)
    rank = np.linalg.matrix_rank(latent.parts["L"], tol=1e-9)
    assert f"{rank} hidden factor" in (tmp_path / "report.html").read_text("utf-8")
