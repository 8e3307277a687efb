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
from convexgraph.inference.variation import Bootstrap
from convexgraph.output.story import Story, by_class
from convexgraph.results.details import details_of
from convexgraph.results.fit import Fit
from convexgraph.results.graph import node_attributes, with_strengths
from convexgraph.results.joint import AnyFit, JointFit, members
from convexgraph.tuning.selection import Selection


def export(
    result: AnyFit | Selection,
    directory: FilePath,
    *,
    code: str = "",
    check: Crosscheck | None = None,
    name: str = "",
    bootstrap: Bootstrap | None = None,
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
    """
    if not isinstance(result, Fit | JointFit | Selection):
        raise TypeError(f"export takes a Fit or what select returns, not {type(result).__name__}.")
    model = result.model if isinstance(result, Selection) else None
    story = Story(
        result=result, name=name, code=code, model=model, check=check, bootstrap=bootstrap
    )
    write(story, directory)


def write(story: Story, directory: FilePath) -> None:
    """Do the work of `export`. Nothing is written until all is ready."""
    from convexgraph.output.report import render

    fit = story.fit
    page, network = render(story)
    files = {name: _csv(table) for name, table in _tables(story).items()}
    files |= {"graph.graphml": _graphml(fit), "network.svg": network, "report.html": page.encode()}
    Path(directory).mkdir(parents=True, exist_ok=True)
    fit.save(Path(directory, "fit.npz"))
    if "matrix.csv" not in files:  # An old one would pass for this fit's.
        Path(directory, "matrix.csv").unlink(missing_ok=True)
    for name, data in files.items():
        write_atomically(Path(directory, name), data)


def _tables(story: Story) -> dict[str, pd.DataFrame]:
    fit = story.fit
    fits = members(story.fit)
    clusters = [
        pd.DataFrame({"variable": own.names, **node_attributes(own), "label": own.labels})
        for own in fits
    ]
    tables = {
        "edges.csv": with_strengths(fit.edges()),
        "nodes.csv": story.nodes,
        "clusters.csv": by_class(fit, clusters),
    }
    if (sample := details_of(fit).sample) is None or not sample.is_wide:
        matrices = [labelled(own.matrix, own.names) for own in fits]
        matrices = [own.reset_index(names="", allow_duplicates=True) for own in matrices]
        tables["matrix.csv"] = by_class(fit, matrices)
    if isinstance(fit, JointFit):
        tables["differences.csv"] = fit.differences()
    if story.bootstrap is not None:
        tables["bootstrap.csv"] = story.bootstrap.edges
        if story.bootstrap.differences is not None:
            tables["bootstrap_differences.csv"] = story.bootstrap.differences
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
    """Several classes share their nodes, and each has its own edges."""
    import networkx as nx

    def text(name: Any) -> str:  # XML cannot hold control characters.
        return re.sub(r"[\0-\x08\x0b\x0c\x0e-\x1f]", lambda match: repr(match[0])[1:-1], str(name))

    if isinstance(fit, Fit):
        graph = nx.relabel_nodes(fit.to_networkx(), text)
        for _, attributes in graph.nodes(data=True):
            attributes.update(cluster=text(attributes["cluster"]))
    else:
        graph = nx.MultiGraph()
        graph.add_nodes_from(map(text, fit.names))
        for key, edge in enumerate(with_strengths(fit.edges()).to_dict("records")):
            edge["class"] = text(edge["class"])
            graph.add_edge(text(edge.pop("source")), text(edge.pop("target")), key, **edge)
    nx.set_node_attributes(graph, {name: name for name in graph}, "label")
    buffer = io.BytesIO()
    nx.write_graphml_xml(graph, buffer, named_key_ids=True)
    return buffer.getvalue()
