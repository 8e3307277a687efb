"""One self-contained web page about a fit."""

import base64
import io
import warnings
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from convexgraph import plots
from convexgraph.checks.crosscheck import agreement_in_words
from convexgraph.model import Model
from convexgraph.output.analysis import Analysis
from convexgraph.plots import style
from convexgraph.plots.gallery import Picture
from convexgraph.plots.networks import laid_out
from convexgraph.results.joint import AnyFit
from convexgraph.results.summary import verdict
from convexgraph.terms.ranges import Fusing
from convexgraph.tuning.selection import choice_in_words

ROWS_SHOWN = 25  # In the tables of edges and of differences.
NODES_SHOWN = 150  # In the table of variables.
DENDROGRAM_UP_TO = 120  # Variables. A larger clusterpath takes long, and its names do not fit.
# Where a picture's axes lie in its figure. The image is then cut to hold their labels, which takes
# half the time of fitting the labels into a figure of a fixed size.
AXES = (0.0, 0.0, 0.86, 0.86)
SCALE_WIDTH = 200  # The room for the scale of widths, in the page's units.
SCALE_HEIGHT = 20
SCALE = 250  # From a layout's units to the page's, in which a stroke is about a point wide.


def render(analysis: Analysis) -> tuple[str, bytes]:
    """Return the page, and its network as an SVG file. Names are escaped, and no script has any."""
    folder = files(__package__)
    loader = jinja2.FunctionLoader(lambda name: folder.joinpath(name).read_text("utf-8"))
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    fit = analysis.fit
    selection = analysis.selection
    first, *others = fit._pictures()
    network = _image(first)
    differences = fit._differences
    clusters = [*fit._members[0].clusters.items()] if differences is None else []
    nodes = analysis.nodes.sort_values("strength", ascending=False, kind="stable")
    page = environment.get_template("report.html").render(
        analysis=analysis,
        fit=fit,
        counts=fit._counts,
        verdict=verdict(fit),
        choice=choice_in_words(selection) if selection else "",
        notes=[
            *dict.fromkeys([*analysis.choices, *fit.notes, *(selection.notes if selection else ())])
        ],
        agreement=agreement_in_words(analysis.check) if analysis.check else "",
        code=analysis.code or 'import convexgraph as cg\n\nfit = cg.load("fit.npz")',
        network=_live_network(fit, analysis.groups),
        still=_embedded(network),
        pictures=[(each.title, _embedded(_image(each))) for each in others + _further(analysis)],
        intervals=analysis.bootstrap
        and _embedded(_image(Picture("", plots.intervals, analysis.bootstrap, 8.0))),
        clusters=sorted((item for item in clusters if len(item[1]) > 1), key=lambda c: -len(c[1])),
        alone=[own[0] for _, own in clusters if len(own) == 1],
        nodes=nodes.head(NODES_SHOWN),
        loadings=None if analysis.loadings is None else analysis.loadings.head(NODES_SHOWN),
        stability=analysis.stability
        and _embedded(_image(Picture("", plots.stability, analysis.stability, 4.2))),
        tests=analysis.tests and analysis.tests.edges.sort_values("p_value").head(ROWS_SHOWN),
        edges=fit.edges().head(ROWS_SHOWN),
        lagged=None if fit._lagged is None else fit.lagged().head(ROWS_SHOWN),
        differences=None if differences is None else differences.head(ROWS_SHOWN),
    )
    return page, network


def _live_network(fit: AnyFit, groups: Any) -> dict[str, Any]:
    """Return the shapes that the page draws itself, so that they can be searched and hovered."""
    drawing = laid_out(fit, groups)
    view = drawing.view
    j, k, _, association = drawing.view.edges
    xy = (SCALE * drawing.xy * (1, -1)).round(1)
    radii = (SCALE * drawing.radii).round(1)
    letters = np.maximum([len(text) for text in drawing.texts], 3)
    sizes = np.minimum(2.9 * radii / letters, 13) if drawing.inside else np.full(len(xy), 9.0)
    titles = dict(enumerate(view.titles))
    nodes = [
        {"name": name, "text": text, "x": x, "y": y, "r": r, "size": round(size, 1)}
        | {"colour": colour, "marked": marked, "group": titles.get(group, "")}
        for name, text, (x, y), r, size, colour, marked, group in zip(
            view.names, drawing.texts, xy, radii, sizes, view.colours, view.marked, view.groups
        )
    ]
    strokes = drawing.widths.round(2), style.opacity(drawing.weights).round(2)
    margin = radii.max() + np.array([8, 8] if drawing.inside else [65, 18])
    low = xy.min(axis=0) - margin
    high = xy.max(axis=0) + margin + (0, SCALE_HEIGHT)
    high[0] = max(high[0], low[0] + SCALE_WIDTH)
    return {
        "corner": f"{low[0] + 8:.0f} {high[1] - SCALE_HEIGHT / 2:.0f}",
        "widths": drawing.key,
        "box": " ".join(f"{x:.0f}" for x in (*low, *(high - low))),
        "nodes": nodes,
        "ranked": np.lexsort((-view.strengths, ~view.marked)).tolist(),
        "edges": zip(j, k, association, *strokes),
        "inside": drawing.inside,
        "keys": [*zip(style.GROUPS, view.titles)],
        "signs": (style.BLUE, style.RED),
        "caption": view.caption,
        "scale": style.SCALES[fit.kind],
    }


def _further(analysis: Analysis) -> list[Picture]:
    """Return the pictures that need more than the fit."""
    pictures = []
    if analysis.fit.converged and (free := _with_fusing_strength_free(analysis.model)) is not None:
        pictures.append(Picture("The dendrogram", plots.dendrogram, free.path(), 6.2))
    if analysis.selection is not None:
        pictures.append(
            Picture("The scores of the candidates", plots.scores, analysis.selection, 4.6)
        )
    return pictures


def _with_fusing_strength_free(model: Model | None) -> Model | None:
    """Return the model with its strength left out, if its path gives a dendrogram."""
    if model is None or len(model.penalties) != 1 or model.loss.classes is not None:
        return None
    (term,) = model.penalties
    if not (term._clusters and 1 < len(model.loss.names) <= DENDROGRAM_UP_TO):
        return None
    name = term._strengths[0]
    is_fusing = isinstance(term._range(name, model.loss._sample), Fusing)
    return model.loss + term._with(**{name: None}) if is_fusing else None


def _image(picture: Picture) -> bytes:
    """Return an SVG in which text stays text, so that the browser finds a font for any script."""
    figure = Figure((picture.width, picture.height))
    buffer = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "convexgraph"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        picture.draw(picture.subject, figure.add_axes(AXES))
        plain = {"Date": None, "Creator": None}
        figure.savefig(buffer, format="svg", dpi=150, metadata=plain, bbox_inches="tight")
    return buffer.getvalue()


def _embedded(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
