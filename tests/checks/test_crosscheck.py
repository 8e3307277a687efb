"""The table that `crosscheck` makes."""

import convexgraph as cg

from ..helpers import model


def test_crosscheck_tabulates_agreement():
    written = model("precision", "lasso")
    report = cg.crosscheck(written, tol=1e-9)
    assert report.ok is True and list(report.table.index) == written.solvers()
    assert report.table["same_structure"].all() and report.table["distance"].max() < 1e-4
    assert "agree" in repr(report) and "<table" in report._repr_html_()
    assert cg.crosscheck(written, ["admm", "glasso"], max_iter=2).ok is False
