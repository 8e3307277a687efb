"""One self-contained web page about a fit."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from convexgraph import plots
from convexgraph.checks.crosscheck import agreement_in_words
from convexgraph.model import Model
from convexgraph.output.story import Story
from convexgraph.penalties.clusterpath import Clusterpath
from convexgraph.plots import style
from convexgraph.plots.matrices import MOST_ROWS
from convexgraph.plots.networks import laid_out
from convexgraph.results.fit import Fit
from convexgraph.results.joint import AnyFit, JointFit, counts
from convexgraph.results.summary import verdict
from convexgraph.tuning.selection import choice_in_words

ROWS_SHOWN = 25
NODES_SHOWN = 150
DENDROGRAM_UP_TO = 120  # Variables. A larger clusterpath takes long, and its names do not fit.
SCALE = 250  # From a layout's units to the page's, in which a stroke is about a point wide.


def render(story: Story) -> tuple[str, bytes]:
    """Return the page, and its network as an SVG file. Names are escaped, and no script has any."""
    folder = files(__package__)
    loader = jinja2.FunctionLoader(lambda name: folder.joinpath(name).read_text("utf-8"))
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    fit = story.fit
    selection = story.selection
    network = _image(plots.classes if isinstance(fit, JointFit) else plots.network, fit, 7.4)
    clusters = [] if isinstance(fit, JointFit) else [*fit.clusters.items()]
    nodes = story.nodes.sort_values("strength", ascending=False, kind="stable")
    page = environment.get_template("report.html").render(
        story=story,
        fit=fit,
        counts=counts(fit),
        verdict=verdict(fit),
        choice=choice_in_words(selection) if selection else "",
        notes=[
            *dict.fromkeys([*story.choices, *fit.notes, *(selection.notes if selection else ())])
        ],
        agreement=agreement_in_words(story.check) if story.check else "",
        code=story.code or 'import convexgraph as cg\n\nfit = cg.load("fit.npz")',
        network=_live_network(fit),
        still=_embedded(network),
        pictures=[
            (text, _embedded(_image(draw, of, size))) for text, draw, of, size in _pictures(story)
        ],
        intervals=story.bootstrap and _embedded(_image(plots.intervals, story.bootstrap, 8.0)),
        clusters=sorted((item for item in clusters if len(item[1]) > 1), key=lambda c: -len(c[1])),
        alone=[own[0] for _, own in clusters if len(own) == 1],
        nodes=nodes.head(NODES_SHOWN),
        edges=fit.edges().head(ROWS_SHOWN),
        differences=fit.differences().head(ROWS_SHOWN) if isinstance(fit, JointFit) else None,
    )
    return page, network


def _live_network(fit: AnyFit) -> dict[str, Any]:
    """Return the shapes that the page draws itself, so that they can be searched and hovered."""
    drawing = laid_out(fit)
    view = drawing.view
    j, k, _, association = drawing.view.edges
    xy = (SCALE * drawing.xy * (1, -1)).round(1)
    radii = (SCALE * drawing.radii).round(1)
    letters = np.maximum([len(text) for text in drawing.texts], 3)
    sizes = np.minimum(2.9 * radii / letters, 13) if drawing.inside else np.full(len(xy), 9.0)
    titles = dict(enumerate(view.titles))
    nodes = [
        {"name": name, "text": text, "x": x, "y": y, "r": r, "size": round(size, 1)}
        | {"colour": colour, "hub": hub, "group": titles.get(group, "")}
        for name, text, (x, y), r, size, colour, hub, group in zip(
            view.names, drawing.texts, xy, radii, sizes, view.colours, view.hubs, view.groups
        )
    ]
    strokes = drawing.widths.round(2), style.opacity(drawing.weights).round(2)
    margin = radii.max() + np.array([8, 8] if drawing.inside else [65, 18])
    low = xy.min(axis=0) - margin
    high = xy.max(axis=0) + margin
    return {
        "box": " ".join(f"{x:.0f}" for x in (*low, *(high - low))),
        "nodes": nodes,
        "ranked": np.lexsort((-view.strengths, ~view.hubs)).tolist(),
        "edges": zip(j, k, association, *strokes),
        "inside": drawing.inside,
        "keys": [*zip(style.GROUPS, view.titles)],
        "signs": (style.BLUE, style.RED),
        "caption": view.caption,
        "scale": style.SCALES[fit.kind],
    }


def _pictures(story: Story) -> Iterator[tuple[str, Any, Any, float]]:
    fit = story.fit
    if isinstance(fit, Fit):
        if len(fit.names) > 1:
            yield "The matrix", plots.heatmap, fit, 6.2
        if 1 < len(fit.clusters) < len(fit.names):
            yield "The network among the clusters", plots.network, fit.aggregate(), 6.8
        if fit.tree is not None:
            yield "The tree and its cut", plots.tree, fit, 6.2
        if fit.converged and (free := _clusterpath(story.model)) is not None:
            yield "The dendrogram", plots.dendrogram, free.path(), 6.2
        if "Z" in fit.parts and {"V", "L"} & set(fit.parts) and len(fit.names) <= MOST_ROWS:
            yield "The two parts of the matrix", plots.parts, fit, 4.2
    if story.selection is not None:
        yield "The scores of the candidates", plots.scores, story.selection, 4.6


def _clusterpath(model: Model | None) -> Model | None:
    """Return the model with its strength left out, if that gives a dendrogram."""
    if model is None or not 1 < len(model.loss.names) <= DENDROGRAM_UP_TO:
        return None
    if len(model.penalties) != 1 or not isinstance(term := model.penalties[0], Clusterpath):
        return None
    return model.loss + Clusterpath(None, term.k, term.phi, term.weights)


def _image(draw: Callable[..., Any], subject: Any, height: float) -> bytes:
    """Return an SVG in which text stays text, so that the browser finds a font for any script."""
    width = 11 if draw is plots.classes else 7.2
    figure = Figure((width, height), layout="constrained")
    buffer = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "convexgraph"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(subject, figure.subplots())
        plain = {"Date": None, "Creator": None}
        figure.savefig(buffer, format="svg", dpi=150, metadata=plain, bbox_inches="tight")
    return buffer.getvalue()


def _embedded(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
