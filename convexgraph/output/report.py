"""One self-contained web page about a fit."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from convexgraph import plots
from convexgraph.checks.crosscheck import Crosscheck, agreement_in_words
from convexgraph.results.fit import Fit
from convexgraph.results.graph import adjacency
from convexgraph.results.summary import counts, verdict
from convexgraph.tuning.selection import Selection, choice_in_words


def render(fit: Fit, selection: Selection | None, code: str, check: Crosscheck | None) -> str:
    """Return the page. Every name is escaped, and the pictures are embedded."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string(
        files(__package__).joinpath("report.html").read_text("utf-8")
    )
    degrees = dict(zip(fit.names, (adjacency(fit) != 0).sum(axis=0) - 1))
    clusters = sorted(fit.clusters.items(), key=lambda item: -len(item[1]))
    return template.render(
        fit=fit,
        counts=counts(fit),
        verdict=verdict(fit),
        choice=choice_in_words(selection) if selection else "",
        agreement=agreement_in_words(check) if check else "",
        selection=selection,
        check=check,
        code=code or 'import convexgraph as cg\n\nfit = cg.load("fit.npz")',
        pictures=[
            (caption, _image(draw, of, height))
            for caption, draw, of, height in _pictures(fit, selection)
        ],
        clusters=[(name, members) for name, members in clusters if len(members) > 1],
        alone=[members[0] for _, members in clusters if len(members) == 1],
        hubs=sorted(((name, degrees[name]) for name in fit.hubs), key=lambda hub: -hub[1]),
        edges=fit.edges().head(25),
    )


def _pictures(fit: Fit, selection: Selection | None) -> Iterator[tuple[str, Any, Any, float]]:
    if len(fit.names) > 1:
        yield "The network", plots.network, fit, 6.8
        yield "The matrix", plots.heatmap, fit, 6.2
    if 1 < len(fit.clusters) < len(fit.names):
        yield "The network among the clusters", plots.network, fit.aggregate(), 6.8
    if fit.tree is not None:
        yield "The tree and its cut", plots.tree, fit, 6.2
    if "Z" in fit.parts and ("V" in fit.parts or "L" in fit.parts):
        yield "The two parts of the matrix", plots.parts, fit, 4.2
    if selection is not None:
        yield "The scores of the candidates", plots.scores, selection, 4.6


def _image(draw: Callable[..., Any], subject: Any, height: float) -> str:
    """Return an SVG in which text stays text, so that the browser finds a font for any script."""
    figure, buffer = Figure((7.2, height), layout="constrained"), io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "convexgraph"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(subject, figure.subplots())
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
