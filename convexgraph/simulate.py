"""Designs to simulate from: the usual graphs, and those of the three papers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.arguments import one_of, positive, whole_number
from convexgraph.data import random_graphs
from convexgraph.data.tables import as_symmetric
from convexgraph.data.tree import Tree
from convexgraph.numerics.linalg import Array, cholesky, off, shifted, smallest_eigenvalue

__all__ = ["Design", "block_design", "gibbs", "graph", "hub_design", "tree"]

BLOCK_DESIGNS = ("chain", "random", "unbalanced", "unstructured", "diagonal", "block-diagonal")
USUAL_STRENGTH = 0.3  # The size of the partial correlations in `graph`,
USUAL_EIGENVALUE = 0.2  # unless that would leave Θ with a smaller eigenvalue than this.
CLUSTER_SIZE = 10  # By default.
MOST_DRAWS = 10_000  # The attempts to draw a random design that is positive definite.


@dataclass(frozen=True, eq=False)
class Design:
    """The true model of a simulation, from which samples can be drawn.

    Attributes
    ----------
    matrix : ndarray
        The true Θ.
    kind : {"precision", "covariance", "interaction"}
    labels : ndarray
        Each variable's true cluster.
    hubs : ndarray
        The true hubs' positions.
    """

    matrix: Array
    kind: str
    labels: Array
    hubs: Array

    @property
    def precision(self) -> Array:
        """The true precision matrix of a Gaussian design."""
        if self.kind == "interaction":
            raise AttributeError("An Ising design has no precision matrix.")
        return self.matrix if self.kind == "precision" else np.linalg.inv(self.matrix)

    def sample(self, n: int, random_state: Any = None) -> Array:
        """Draw n rows: normal with mean zero, or binary by `gibbs`."""
        if self.kind == "interaction":
            return gibbs(self.matrix, n, random_state=random_state)
        rng = np.random.default_rng(random_state)
        noise = rng.normal(size=(whole_number(n, "n"), len(self.matrix)))
        factor = np.linalg.cholesky(self.matrix)
        if self.kind == "covariance":
            return noise @ factor.T
        return np.linalg.solve(factor.T, noise.T).T


def graph(
    kind: Any,
    p: int | None = None,
    random_state: Any = None,
    *,
    density: float | None = None,
    strength: float | tuple[float, float] | None = None,
    signs: str = "mixed",
    groups: int | None = None,
) -> Design:
    """Return a Gaussian design on one of the usual graphs, or on your own.

    Θ has ones on its diagonal, so that −θ_jk is the partial correlation of an edge.

    Parameters
    ----------
    kind : str or networkx graph
        ``"chain"`` links each variable to the next, and ``"band"`` to the next few. ``"grid"`` is a
        square lattice. ``"random"`` picks pairs at random, and ``"cluster"`` does so within groups.
        ``"scale-free"`` grows by preferential attachment. ``"small-world"`` is a ring with a tenth
        of its edges rewired. ``"star"`` links a hub to the rest of its group. Of a networkx graph,
        the variables are the nodes in their order.
    p : int
        The number of variables. A networkx graph needs none.
    random_state : int or Generator, optional
    density : float, optional
        The share of the pairs that are edges, as nearly as the kind allows. By default a variable
        has 2 edges on average, or 3 in a cluster, and 4 in a band or a small world. A chain, a grid
        and a star have no choice.
    strength : float or (float, float), optional
        The size of the partial correlations, or a range to draw it from. By default it is 0.3, or
        as much less as keeps Θ's eigenvalues above 0.2.
    signs : {"mixed", "positive", "negative"}
        Those of the partial correlations.
    groups : int, optional
        The number of clusters, by default one for every ten variables, or of stars, by default one.

    Returns
    -------
    Design
        Its `labels` are the clusters of ``"cluster"``, and its `hubs` those of ``"star"``.

    Raises
    ------
    ValueError
        Where the graph is too dense for edges of that strength. The message has the most it allows.

    Examples
    --------
    >>> import convexgraph as cg
    >>> cg.simulate.graph("chain", 3, strength=0.4, signs="positive").matrix
    array([[ 1. , -0.4,  0. ],
           [-0.4,  1. , -0.4],
           [ 0. , -0.4,  1. ]])
    """
    rng = np.random.default_rng(random_state)
    one_of(signs, ("mixed", "positive", "negative"), "signs")
    name = "networkx" if hasattr(kind, "adj") else one_of(kind, random_graphs.KINDS, "kind")
    if density is not None and name not in random_graphs.DEGREES:
        raise ValueError(f"A {name} graph has its own edges, so density does not apply.")
    if groups is not None and name not in ("cluster", "star"):
        raise ValueError("groups applies only to 'cluster' and 'star'.")
    if name == "networkx" and p not in (None, len(kind)):
        raise ValueError(f"p is {p}, but the graph has {len(kind)} nodes. Leave p out.")
    p = whole_number(len(kind) if name == "networkx" else p, "p", 2)
    if groups is None:
        groups = max(p // CLUSTER_SIZE, min(p // 2, 2)) if name == "cluster" else 1
    if whole_number(groups, "groups") > p // 2:
        raise ValueError(f"groups is {groups}, but {p} variables make at most {p // 2} groups.")
    labels = np.arange(p) * groups // p

    if name == "networkx":
        edges = random_graphs.of_networkx(kind)
    else:
        edges = random_graphs.edges(name, labels, _degree(name, labels, density), rng)
    matrix = _precision(edges, strength, signs, rng)
    hubs = np.unique(labels, return_index=True)[1] if name == "star" else np.zeros(0, dtype=int)
    return Design(matrix, "precision", labels if name == "cluster" else np.arange(p), hubs)


def _degree(kind: str, labels: Array, density: float | None) -> float:
    """Return the mean number of edges at a variable."""
    if density is None:
        return random_graphs.DEGREES.get(kind, 0)
    p = len(labels)
    most = (np.bincount(labels)[labels] - 1).mean() / (p - 1)
    if positive(density, "density") > most:
        raise ValueError(f"density is {density}, but at most {most:.3g} of the pairs can be edges.")
    return density * (p - 1)


def _precision(edges: Array, strength: Any, signs: str, rng: np.random.Generator) -> Array:
    """Return Θ with a unit diagonal, and with partial correlations of this size on the edges."""
    sizes = np.atleast_1d(USUAL_STRENGTH if strength is None else strength).tolist()
    low, *_, high = sorted(positive(size, "strength") for size in 2 * sizes)
    choices = {"mixed": [1, -1], "positive": [1], "negative": [-1]}[signs]
    drawn = rng.uniform(low, high, edges.shape) * rng.choice(choices, edges.shape)
    upper = np.triu(edges * drawn, 1)
    partial = upper + upper.T
    largest = -smallest_eigenvalue(-partial)
    if strength is None and largest > 1 - USUAL_EIGENVALUE:
        partial *= (1 - USUAL_EIGENVALUE) / largest
    elif largest > 1 - 1e-9:
        raise ValueError(
            f"With strength={strength}, this graph has no positive definite matrix. Stay below "
            f"{high / largest:.3g}, leave strength out, or lower the density."
        )
    return np.eye(len(edges)) - partial


def block_design(
    name: str,
    sizes: Sequence[int] | None = None,
    approximate: bool = False,
    kind: str = "precision",
    random_state: Any = None,
) -> Design:
    """Return a design of the tag-lasso (§4.1) or clusterpath (§3.1) paper.

    The diagonal is 1, entries within a cluster are 0.5, and those between linked clusters 0.25.
    A random design is drawn again until it is positive definite.

    Parameters
    ----------
    name : str
        ``"chain"`` links neighbouring clusters, and ``"unbalanced"`` is a chain of unequal
        ones. ``"random"`` links one random pair. ``"unstructured"`` has no clusters, and
        edges with probability 0.1. ``"diagonal"`` has 0.5 everywhere, and the cluster's number
        1, 2, … on the diagonal. ``"block-diagonal"`` joins variables of different clusters with
        probability 0.1.
    sizes : sequence of int, optional
        The clusters' sizes: (5, 5, 5), or (3, 5, 7) for ``"unbalanced"``.
    approximate : bool
        Draw from [0.4, 0.6] in place of 0.5, and from [0.2, 0.3] in place of 0.25.
    kind : {"precision", "covariance"}
        Which matrix has the structure.
    random_state : int or Generator, optional
    """
    one_of(name, BLOCK_DESIGNS, "name")
    one_of(kind, ("precision", "covariance"), "kind")
    if sizes is None:
        sizes = (3, 5, 7) if name == "unbalanced" else (5, 5, 5)
    labels = np.repeat(np.arange(len(sizes)), [whole_number(size, "sizes") for size in sizes])
    rng = np.random.default_rng(random_state)
    p = len(labels)
    if name == "unstructured":
        labels = np.arange(p)
    for _ in range(MOST_DRAWS):
        linked = np.abs(labels[:, None] - labels) == 1
        if name == "random":
            ends = np.isin(labels, rng.permutation(len(sizes))[:2])
            linked = ends[:, None] & ends
        elif name in ("unstructured", "block-diagonal"):
            linked = rng.random((p, p)) < 0.1
        within = (labels[:, None] == labels) | (name == "diagonal")
        values = np.where(within, 0.5, 0.25 * linked)
        upper = np.triu(values * (rng.uniform(0.8, 1.2, (p, p)) if approximate else 1), 1)
        matrix = shifted(upper + upper.T, labels + 1.0 if name == "diagonal" else 1.0)
        if cholesky(matrix) is not None:
            return Design(matrix, kind, labels, np.zeros(0, dtype=int))
    raise ValueError(f"No {name!r} design on {p} variables was positive definite. Use fewer.")


def tree(labels: Any, kind: str = "ideal", random_state: Any = None) -> Tree:
    """Return a tree over the variables 0, 1, … for these true clusters.

    Parameters
    ----------
    labels : array
        Each variable's cluster.
    kind : {"ideal", "realistic", "misspecified"}
        The ideal tree has the clusters as its only level. The realistic one clusters latent
        points around the means 1, 1/2, 1/3, …, so the true clusters lie at various depths. The
        misspecified one first moves each variable to the next cluster with probability 0.1.
    random_state : int or Generator, optional
    """
    from scipy.cluster.hierarchy import linkage

    if one_of(kind, ("ideal", "realistic", "misspecified"), "kind") == "ideal":
        return Tree.from_table(pd.DataFrame({"cluster": [f"cluster {k}" for k in labels]}))
    rng = np.random.default_rng(random_state)
    labels = np.unique(labels, return_inverse=True)[1]
    count = labels.max() + 1
    if kind == "misspecified":
        labels = (labels + (rng.random(len(labels)) < 0.1)) % count
    means = 1 / np.arange(1, count + 1)
    nearest = shifted(np.abs(means[:, None] - means), 1.0).min(axis=1)
    points = rng.normal(means[labels], 0.05 * nearest[labels])
    return Tree.from_linkage(linkage(points[:, None], "complete"))


def hub_design(
    setup: str = "A",
    p: int = 1000,
    hubs: int = 20,
    kind: str = "precision",
    random_state: Any = None,
) -> Design:
    """Return a set-up of the hub paper (§3.4.2). The paper standardises the samples.

    Each edge is the mean of two draws from ±[0.25, 0.75]. The diagonal makes the smallest
    eigenvalue 0.1, or is zero for an Ising design.

    Parameters
    ----------
    setup : {"A", "B", "C"}
        A has edges with probability 0.02, and 0.7 at a hub. B is two separate networks like A.
        C is scale-free with exponent 2.5, and its hubs are the nodes with at least p/20 edges.
    p : int
    hubs : int
        The number of hubs in A and B.
    kind : {"precision", "covariance", "interaction"}
    random_state : int or Generator, optional
    """
    one_of(kind, ("precision", "covariance", "interaction"), "kind")
    rng = np.random.default_rng(random_state)
    p = whole_number(p, "p", 2)
    if one_of(setup, ("A", "B", "C"), "setup") == "C":
        edges = _scale_free(p, rng)
        chosen = np.flatnonzero(edges.sum(axis=0) >= p / 20)
    else:
        if whole_number(hubs, "hubs", 0) > p:
            raise ValueError(f"hubs is {hubs}, which is more than p = {p}.")
        parts = np.array_split(np.arange(p), 2 if setup == "B" else 1)
        shares = map(len, np.array_split(np.arange(hubs), len(parts)))
        chosen = np.sort(np.concatenate([rng.permutation(a)[:k] for a, k in zip(parts, shares)]))
        is_hub = np.isin(np.arange(p), chosen)
        side = np.isin(np.arange(p), parts[0])
        edges = np.triu(rng.random((p, p)) < np.where(is_hub[:, None] | is_hub, 0.7, 0.02), 1)
        edges = (edges | edges.T) & (side[:, None] == side)
    E = edges * rng.uniform(0.25, 0.75, (p, p)) * rng.choice([-1, 1], (p, p))
    matrix = (E + E.T) / 2
    if kind != "interaction":
        matrix = shifted(matrix, 0.1 - smallest_eigenvalue(matrix))
    return Design(matrix, kind, np.arange(p), chosen)


def _scale_free(p: int, rng: np.random.Generator) -> Array:
    """Grow a tree by attachment in proportion to degree − ½, which gives the exponent 2.5."""
    edges = np.zeros((p, p), dtype=bool)
    appeal = np.full(p, 0.5)
    for node in range(1, p):
        target = rng.choice(node, p=appeal[:node] / appeal[:node].sum())
        edges[node, target] = edges[target, node] = True
        appeal[target] += node > 1  # The first edge is counted in the initial ½ already.
    return edges


def gibbs(theta: Any, n: int, sweeps: int = 1000, random_state: Any = None) -> Array:
    """Draw n binary rows from P(x) ∝ exp(Σ_j θ_jj x_j + Σ_{j<k} θ_jk x_j x_k) by Gibbs sampling.

    Each row is the end of a chain of its own, after `sweeps` passes over the variables.
    """
    theta = as_symmetric(theta, "theta")[0]
    rng = np.random.default_rng(random_state)
    X = 1.0 * (rng.random((len(theta), whole_number(n, "n"))) < 0.5)
    couplings = off(theta)
    for _ in range(whole_number(sweeps, "sweeps")):
        for j, noise in enumerate(rng.logistic(size=X.shape)):
            # Logistic noise is below t with probability 1/(1 + e⁻ᵗ), which is P(x_j = 1 | rest).
            X[j] = couplings[j] @ X + theta[j, j] > noise
    return X.T.astype(int)
