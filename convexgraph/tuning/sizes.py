"""How much structure a fit has. Of several classes, the one that has most counts."""

from typing import NamedTuple

from convexgraph.results.graph import edge_count
from convexgraph.results.joint import AnyFit, members


class Sizes(NamedTuple):
    """Counts of what a fit found."""

    edges: int
    clusters: int
    hubs: int


def sizes(fit: AnyFit) -> Sizes:
    """Count the edges, clusters and hubs."""
    own = [(edge_count(f), int(f.labels.max()) + 1, len(f.hubs)) for f in members(fit)]
    return Sizes(*map(max, zip(*own)))
