"""Write a result for spreadsheets, Cytoscape and Gephi."""

import io
import re
from pathlib import Path
from typing import Any

import pandas as pd

from convexgraph.checks.crosscheck import Crosscheck
from convexgraph.data.names import labelled
from convexgraph.files.atomic import write_atomically
from convexgraph.files.sheet import FilePath
from convexgraph.inference.differences import DifferenceTests
from convexgraph.inference.stability import Stability
from convexgraph.inference.variation import Bootstrap
from convexgraph.output.analysis import Analysis
from convexgraph.results.base import BaseFit
from convexgraph.results.graph import with_strengths
from convexgraph.results.joint import AnyFit
from convexgraph.tuning.selection import Selection

OPTIONAL = {"matrix.csv", "lagged.csv", "loadings.csv", "difference_tests.csv", "stability.csv"}


def export(
    result: AnyFit | Selection,
    directory: FilePath,
    *,
    code: str = "",
    check: Crosscheck | None = None,
    name: str = "",
    bootstrap: Bootstrap | None = None,
    stability: Stability | None = None,
    tests: DifferenceTests | None = None,
    groups: Any = None,
) -> None:
    """Write report.html, the network as SVG and GraphML, the tables as CSV, and fit.npz.

    Parameters
    ----------
    result : Fit, JointFit or Selection
        A selection adds its scores to the report.
    directory : str or Path
        It is made if need be. Files of these names in it are replaced.
    code : str
        The Python that made the result, to show in the report.
    check : Crosscheck, optional
        A cross-check to show in the report.
    name : str
        The data's name, with which the report opens.
    bootstrap : Bootstrap, optional
        What `bootstrap` returned for this result.
    stability : Stability, optional
        What `stability` returned for it.
    tests : DifferenceTests, optional
        What `difference_tests` returned for its loss.
    groups : mapping or list, optional
        The variables' groups, which colour the network and give the bridge centralities.
    """
    if not isinstance(result, BaseFit | Selection):
        raise TypeError(f"export takes a Fit or what select returns, not {type(result).__name__}.")
    model = result.model if isinstance(result, Selection) else None
    analysis = Analysis(
        result=result,
        name=name,
        code=code,
        model=model,
        check=check,
        bootstrap=bootstrap,
        stability=stability,
        tests=tests,
        groups=groups,
    )
    write(analysis, directory)


def write(analysis: Analysis, directory: FilePath) -> None:
    """Do the work of `export`. Nothing is written until all is ready."""
    from convexgraph.output.report import render

    fit = analysis.fit
    page, network = render(analysis)
    files = {name: _csv(table) for name, table in _tables(analysis).items()}
    files |= {"graph.graphml": _graphml(fit), "network.svg": network, "report.html": page.encode()}
    Path(directory).mkdir(parents=True, exist_ok=True)
    fit.save(Path(directory, "fit.npz"))
    for name in OPTIONAL - files.keys():  # An old one would pass for this fit's.
        Path(directory, name).unlink(missing_ok=True)
    for name, data in files.items():
        write_atomically(Path(directory, name), data)


def _tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    fit = analysis.fit
    fits = fit._members
    clusters = [
        pd.DataFrame({"variable": own.names, **own._node_attributes(), "label": own.labels})
        for own in fits
    ]
    tables = {
        "edges.csv": with_strengths(fit.edges()),
        "nodes.csv": analysis.nodes,
        "clusters.csv": fit._by_class(clusters),
    }
    if not fits[0]._is_wide:
        matrices = [labelled(own.matrix, own.names) for own in fits]
        matrices = [own.reset_index(names="", allow_duplicates=True) for own in matrices]
        tables["matrix.csv"] = fit._by_class(matrices)
    if analysis.loadings is not None:
        tables["loadings.csv"] = analysis.loadings
    if analysis.tests is not None:
        tables["difference_tests.csv"] = analysis.tests.edges
    if analysis.stability is not None:
        tables["stability.csv"] = analysis.stability.table
    if fit._lagged is not None:
        tables["lagged.csv"] = fit.lagged()
    if (differences := fit._differences) is not None:
        tables["differences.csv"] = differences
    if analysis.bootstrap is not None:
        tables["bootstrap.csv"] = analysis.bootstrap.edges
        if analysis.bootstrap.differences is not None:
            tables["bootstrap_differences.csv"] = analysis.bootstrap.differences
    return tables


def _inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def _csv(table: pd.DataFrame) -> bytes:
    table = table.set_axis(pd.Index(map(_inert, table.columns), tupleize_cols=False), axis=1)
    for j, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biuf":
            table.isetitem(j, [_inert(cell) for cell in table.iloc[:, j]])
    text = table.to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark.


def _graphml(fit: AnyFit) -> bytes:
    import networkx as nx

    def text(name: Any) -> str:  # XML cannot hold control characters.
        return re.sub(r"[\0-\x08\x0b\x0c\x0e-\x1f]", lambda match: repr(match[0])[1:-1], str(name))

    graph = nx.relabel_nodes(fit._networkx(), text)
    for *_, attributes in (*graph.nodes(data=True), *graph.edges(data=True)):
        for key in attributes.keys() & {"cluster", "class"}:  # These hold the user's names.
            attributes[key] = text(attributes[key])
    nx.set_node_attributes(graph, {name: name for name in graph}, "label")
    buffer = io.BytesIO()
    nx.write_graphml_xml(graph, buffer, named_key_ids=True)
    return buffer.getvalue()
