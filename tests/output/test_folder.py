"""The folder of results and its exports."""

import base64
import re
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import convexgraph as cg

from ..helpers import LEVELS, data
from ..setups.blocks import FIT, X


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_awkward_names_stay_text(tmp_path):
    awkward = ["<b>x</b>", "=A1", "$a_$", "温度"]
    names = dict(zip("adfg", awkward))
    tree = cg.Tree.from_table(LEVELS.rename(index=names).replace("x", "$<i>_$"))
    fit = (
        cg.Gaussian(data().rename(columns=names))
        + cg.TreeAggregation(0.5, tree)
        + cg.Hub(0.2, 0.1, 0.3)
    ).solve()
    cg.export(fit, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<b>x" not in page + fit._repr_html_() and "&lt;b&gt;x" in page and "http" not in page
    pictures = [
        ElementTree.fromstring(base64.b64decode(b)) for b in re.findall(r'base64,([^"]+)', page)
    ]
    assert set(awkward) <= set(pictures[0].itertext()) & set(pictures[1].itertext())
    assert set(awkward) <= set(nx.read_graphml(tmp_path / "graph.graphml"))
    for name in ("edges", "clusters", "matrix"):
        text = (tmp_path / f"{name}.csv").read_text("utf-8")
        assert text.startswith("\ufeff") and "'=A1" in text and not re.search(r"(^|,)=", text, re.M)
    matrix = cg.read_table(tmp_path / "matrix.csv")
    assert list(matrix) == fit.names and np.array_equal(matrix, fit.matrix)


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize("lam", [0.01, 9])
def test_the_smallest_fits_are_exported(p, lam, tmp_path):
    fit = (cg.Gaussian(X.iloc[:, :p]) + cg.Lasso(lam)).solve()
    cg.export(fit, tmp_path)
    assert (tmp_path / "report.html").read_text("utf-8").count('class="node"') == p


def test_the_exports_give_a_strength_and_a_sign(tmp_path):
    cg.export(FIT, tmp_path, name="</script><b>")
    edges, graph = pd.read_csv(tmp_path / "edges.csv"), nx.read_graphml(tmp_path / "graph.graphml")
    assert np.allclose(edges["strength"] * edges["sign"], edges["partial_correlation"])
    assert (edges["strength"] > 0).all() and (edges["sign"] == -np.sign(edges["weight"])).all()
    for edge in edges.itertuples():
        own = graph.edges[edge.source, edge.target]
        assert (own["strength"], own["sign"]) == (pytest.approx(edge.strength), edge.sign)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert (
        page.count("</script>") == 1 and "v1" not in page.split("<script>")[1].split("</script>")[0]
    )
