"""The penalties and constraints. Each file holds a public term and the mathematics behind it."""

from convexgraph.penalties.clusterpath import Clusterpath
from convexgraph.penalties.custom import Constraint, Custom
from convexgraph.penalties.group_lasso import GroupLasso
from convexgraph.penalties.hub import Hub
from convexgraph.penalties.known_zeros import KnownZeros
from convexgraph.penalties.lasso import Lasso
from convexgraph.penalties.latent import Latent
from convexgraph.penalties.penalty import Penalty
from convexgraph.penalties.ridge import Ridge
from convexgraph.penalties.tree_aggregation import TreeAggregation

__all__ = [
    "Clusterpath",
    "Constraint",
    "Custom",
    "GroupLasso",
    "Hub",
    "KnownZeros",
    "Lasso",
    "Latent",
    "Penalty",
    "Ridge",
    "TreeAggregation",
]
