"""Which pictures suit a fit, for its report."""

from collections.abc import Callable
from typing import Any, NamedTuple

from convexgraph.plots import hierarchies, matrices, networks, panels
from convexgraph.results.fit import Fit
from convexgraph.results.joint import JointFit


class Picture(NamedTuple):
    """What to draw, and how large in inches."""

    title: str
    draw: Callable[..., Any]  # It takes the subject and the Axes.
    subject: Any
    height: float
    width: float = 7.2


def of_one(fit: Fit) -> list[Picture]:
    """Return the network, and each other picture that has something to show."""
    p = len(fit.names)
    pictures = [Picture("The network", networks.network, fit, 7.4)]
    if p > 1:
        pictures.append(Picture("The matrix", matrices.heatmap, fit, 6.2))
    if 1 < len(fit.clusters) < p:
        among = fit.aggregate()
        pictures.append(Picture("The network among the clusters", networks.network, among, 6.8))
    if fit.tree is not None:
        pictures.append(Picture("The tree and its cut", hierarchies.tree, fit, 6.2))
    if "Z" in fit.parts and {"V", "L"} & set(fit.parts) and p <= matrices.MOST_ROWS:
        pictures.append(Picture("The two parts of the matrix", matrices.parts, fit, 4.2))
    return pictures


def of_classes(fit: JointFit) -> list[Picture]:
    """Return the classes' networks, side by side."""
    return [Picture("The classes", panels.classes, fit, 7.4, width=11)]
