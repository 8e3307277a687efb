"""Pictures. Each draws on the matplotlib Axes it is given, or a new one, and returns it."""

from convexgraph.plots.curves import convergence, path, roc, scores
from convexgraph.plots.hierarchies import dendrogram, tree
from convexgraph.plots.matrices import heatmap, parts
from convexgraph.plots.networks import network
from convexgraph.plots.panels import classes
from convexgraph.plots.uncertainty import intervals, stability

__all__ = [
    "classes",
    "convergence",
    "dendrogram",
    "heatmap",
    "intervals",
    "network",
    "parts",
    "path",
    "roc",
    "scores",
    "stability",
    "tree",
]
