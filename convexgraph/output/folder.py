"""Write a result for spreadsheets, Cytoscape and Gephi."""

import io
import re
from pathlib import Path
from typing import Any

import pandas as pd

from convexgraph.checks.crosscheck import Crosscheck
from convexgraph.data.names import labelled
from convexgraph.files.atomic import write_atomically
from convexgraph.files.cells import FilePath
from convexgraph.results.fit import Fit
from convexgraph.results.graph import node_attributes
from convexgraph.tuning.selection import Selection


def export(
    result: Fit | Selection, directory: FilePath, *, code: str = "", check: Crosscheck | None = None
) -> None:
    """Write edges.csv, clusters.csv, matrix.csv, graph.graphml, fit.npz and report.html.

    Parameters
    ----------
    result : Fit or Selection
        A selection adds its scores to the report.
    directory : str or Path
        It is made if need be. Files of these names in it are replaced.
    code : str
        The Python that made the result, to show in the report.
    check : Crosscheck, optional
        A cross-check to show in the report.
    """
    from convexgraph.output.report import render

    fit = result.fit if isinstance(result, Selection) else result
    if not isinstance(fit, Fit):
        raise TypeError(f"export takes a Fit or what select returns, not {type(result).__name__}.")
    attributes = node_attributes(fit)
    clusters = pd.DataFrame({"variable": fit.names, **attributes, "label": fit.labels})
    files = {
        "edges.csv": _csv(fit.edges()),
        "clusters.csv": _csv(clusters),
        "matrix.csv": _csv(labelled(fit.matrix, [_inert(name) for name in fit.names]), index=True),
        "graph.graphml": _graphml(fit),
        "report.html": render(
            fit, result if isinstance(result, Selection) else None, code, check
        ).encode(),
    }
    Path(directory).mkdir(parents=True, exist_ok=True)
    fit.save(Path(directory, "fit.npz"))
    for name, data in files.items():
        write_atomically(Path(directory, name), data)


def _inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def _csv(table: pd.DataFrame, index: bool = False) -> bytes:
    names = {
        c: table[c].map(_inert) for c in ("source", "target", "variable", "cluster") if c in table
    }
    text = (table if index else table.assign(**names)).to_csv(index=index, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark.


def _graphml(fit: Fit) -> bytes:
    import networkx as nx

    def text(name: Any) -> str:  # XML cannot hold control characters.
        return re.sub(r"[\0-\x08\x0b\x0c\x0e-\x1f]", lambda match: repr(match[0])[1:-1], str(name))

    graph, buffer = nx.relabel_nodes(fit.to_networkx(), text), io.BytesIO()
    for name, attributes in graph.nodes(data=True):
        attributes.update(label=name, cluster=text(attributes["cluster"]))
    nx.write_graphml_xml(graph, buffer, named_key_ids=True)
    return buffer.getvalue()
