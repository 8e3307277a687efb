"""scikit-learn estimators."""

from convexgraph.estimators.joint import JointGraphicalLasso
from convexgraph.estimators.single import (
    ISEE,
    ClusterpathGGM,
    GraphicalLasso,
    HubBinaryNetwork,
    HubCovarianceGraph,
    HubGraphicalLasso,
    TagLasso,
)

__all__ = [
    "ClusterpathGGM",
    "GraphicalLasso",
    "HubBinaryNetwork",
    "HubCovarianceGraph",
    "HubGraphicalLasso",
    "ISEE",
    "JointGraphicalLasso",
    "TagLasso",
]
