"""How well the data supports a fit's structure: its unshrunk deviance, plus what it takes to say.

A parameter costs log(1 + n/16), as BIC would charge for an effect of about 1/4. A structure costs
twice the logarithm of the number of structures like it.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from math import lgamma, log
from typing import Any

import numpy as np

from convexgraph.errors import NoMinimumError
from convexgraph.fidelities.base import Smooth
from convexgraph.numerics import freedom
from convexgraph.numerics.linalg import Array, off, outer
from convexgraph.numerics.pattern import Pattern
from convexgraph.results.details import details_of, with_details
from convexgraph.results.fit import Fit
from convexgraph.results.graph import adjacency, edge_count
from convexgraph.results.joint import AnyFit, JointFit, members, refitted, with_members
from convexgraph.results.structure import pattern_of
from convexgraph.results.summary import seeks_hubs
from convexgraph.terms.ranges import most_hubs
from convexgraph.terms.sample import Sample

ROWS_PER_EFFECT = 16  # Among 1 to 32, it found the most edges that kept pure noise empty.
DEVIANCE_ERROR = 0.01  # To which a refit is solved, where it is only scored.


class Evidence:
    """Scores the fits of one sample. Lower is better."""

    def __init__(self, sample: Sample) -> None:
        judged = sample.with_likelihood()
        self.sample, self.foreign = judged.for_scoring()[0], judged is not sample
        self.n, shared = self.sample.rows_per_pair()
        # An edge that rests on less information gains more deviance by chance.
        self.noise = (1.0 if shared is None else self.n / shared) / outer(self.sample.efficiency)
        self.price = log(1 + self.n / ROWS_PER_EFFECT)
        self.known: dict[Hashable, tuple[float, float]] = {}

    def score(self, fit: AnyFit) -> float:
        """Return the deviance without shrinkage, plus the prices."""
        deviance, parameters = self._unshrunk(fit)
        fits, p = members(fit), len(fit.names)
        graph = off(np.any([adjacency(own) != 0 for own in fits], axis=0))
        if any(len(own.clusters) < p for own in fits):
            code = sum(map(_cluster_code, fits))
        else:
            hubs = {name for own in fits for name in own.hubs}
            code = graph_code(graph, np.array([name in hubs for name in fit.names]))
        if isinstance(fit, JointFit):  # Which of each edge's values differ from the next.
            values = np.sort(fit.matrix[:, np.triu(graph)], axis=0)
            code += _subset_code(values[1:].size, int((values[1:] != values[:-1]).sum()))
        noise = self.noise[graph].mean() if graph.any() else 1.0
        return deviance + noise * (self.price * (parameters - p) + 2 * code)

    def _unshrunk(self, fit: AnyFit) -> tuple[float, float]:
        """Return the deviance and the number of parameters."""
        details, loss = details_of(fit), self.sample.fidelity
        if not can_refit(fit):
            theta = fit.matrix
            if isinstance(fit, Fit) and details.edge_part and isinstance(loss, Smooth):
                derivatives = loss.value, loss.gradient, loss.hessian
                theta = freedom.descend_low_rank(theta, adjacency(fit), *derivatives)
            return self.sample.refit_deviance(theta, self.n), fit.degrees_of_freedom
        key = pattern_of(fit).classes(fit.matrix.shape).tobytes()
        if key not in self.known or details.compiled:
            try:
                refit = self._refit(fit)
                deviance = self.sample.refit_deviance(refit.matrix, self.n)
                self.known[key] = deviance, refit.degrees_of_freedom
            except NoMinimumError:
                self.known[key] = np.inf, 0.0
        return self.known[key]

    def _refit(self, fit: AnyFit) -> AnyFit:
        changes: dict[str, Any] = {"degrees": None}
        if self.foreign:  # The constraints were written for another loss's Θ.
            changes |= {"sample": self.sample, "constraints": (), "compiled": ()}
        if isinstance(fit, JointFit):
            fit = with_members(fit, [with_details(own, **changes) for own in members(fit)])
        tol = DEVIANCE_ERROR / (self.n * len(fit.names))
        return refitted(with_details(fit, **changes), "auto", tol)

    def confirmed(self, fit: AnyFit, max_hubs: int | None) -> AnyFit:
        """Return the refit, without the edges that do not pay their price in it.

        A lasso lets false edges in before the last true ones, however many rows there are.
        """
        if not can_refit(fit):
            return fit
        if isinstance(fit, JointFit) or not details_of(fit).single_edges:
            return fit.refit()
        graph, p = off(fit.matrix != 0), len(fit.names)
        gains = self.n * self.sample.signals(self._refit(fit).matrix) / self.noise
        clear = graph & (gains > self.price + _odds(graph, ~np.eye(p, dtype=bool)))
        hubs = np.zeros(p, dtype=bool)
        if seeks_hubs(fit):
            hubs = _best_hubs(clear, most_hubs(p) if max_hubs is None else max_hubs)
            at_hub = off(hubs[:, None] | hubs)
            clear |= graph & at_hub & (gains > self.price + _odds(clear, at_hub))
        fit = replace(fit, hubs=[fit.names[j] for j in np.flatnonzero(hubs)])
        fit = with_details(fit, degrees=None)
        pruned = replace(fit, matrix=np.where(graph & ~clear, 0.0, fit.matrix))
        if self.score(pruned) < self.score(fit):
            note = f"The refit confirmed {edge_count(pruned):,} of {edge_count(fit):,} edges."
            fit = replace(pruned, notes=(*fit.notes, note))
        return fit.refit()


def can_refit(fit: AnyFit) -> bool:
    """Tell whether a refit exists, and would keep anything of what the penalties did."""
    details, shape = details_of(fit), fit.matrix.shape
    if details.no_refit:
        return False
    free = pattern_of(fit).degrees_of_freedom(shape)
    return details.single_edges or free < Pattern().degrees_of_freedom(shape)


def _cluster_code(fit: Fit) -> float:
    """Pick a leader for each cluster, one for each other variable, and the leaders' edges."""
    p, leaders = len(fit.names), np.unique(fit.labels, return_index=True)[1]
    graph, count = off(adjacency(fit)[np.ix_(leaders, leaders)] != 0), len(leaders)
    partitions = _log_choices(p, count) + (p - count) * log(count)
    return partitions + graph_code(graph, np.zeros(count, dtype=bool))


def graph_code(graph: Array, hubs: Array) -> float:
    """Return the log of the ways to pick the hubs, their edges, and the other edges."""
    p, count = len(graph), int(hubs.sum())
    pairs, edges = p * (p - 1) / 2, graph.sum() / 2
    plain_pairs, plain_edges = (p - count) * (p - count - 1) / 2, graph[~hubs][:, ~hubs].sum() / 2
    return (
        _subset_code(p, count)
        + _subset_code(plain_pairs, plain_edges)
        + _subset_code(pairs - plain_pairs, edges - plain_edges)
    )


def _subset_code(total: float, chosen: float) -> float:
    """Say how many, and which. Beyond half it stays level, so that density earns no discount."""
    chosen = min(chosen, total / 2)
    return log(1 + chosen) + _log_choices(total, chosen)


def _log_choices(total: float, chosen: float) -> float:
    return lgamma(total + 1) - lgamma(chosen + 1) - lgamma(total - chosen + 1)


def _odds(graph: Array, among: Array) -> float:
    """Return what one more edge among these pairs adds to twice the code."""
    pairs, edges = int(among.sum()), int((graph & among).sum())
    return 2 * log(max((pairs - edges) / max(edges, 1), 1.0))


def _best_hubs(graph: Array, most: int) -> Array:
    """Name as many of the best connected variables as make the graph's code shortest."""
    degrees = graph.sum(axis=0)
    levels = [level for level in np.unique(degrees) if (degrees > level).sum() <= most]
    return min(
        (degrees > level for level in levels[::-1]), key=lambda hubs: graph_code(graph, hubs)
    )
