"""How well the data supports a fit's structure: its unshrunk deviance, plus what it takes to say.

A parameter costs log(1 + n/16), as BIC would charge for an effect of about 1/4. A structure costs
twice the logarithm of the number of structures like it.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from hashlib import blake2b
from math import lgamma, log
from typing import Any

import numpy as np

from convexgraph.errors import NoMinimumError
from convexgraph.loss_functions.base import Smooth
from convexgraph.numerics import freedom
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import Pattern
from convexgraph.results.details import details_of, with_details
from convexgraph.results.fit import Fit
from convexgraph.results.fitting import refitted
from convexgraph.results.graph import adjacency, edge_count, edge_list
from convexgraph.results.joint import AnyFit, JointFit, members, with_members
from convexgraph.results.sparse_fit import SparseFit, estimate_of, without_edges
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
        self.sample = judged.for_scoring()[0]
        self.foreign = judged is not sample
        self.n, shared = self.sample.rows_per_pair()
        self.shared = shared
        self.price = log(1 + self.n / ROWS_PER_EFFECT)
        self.known: dict[Hashable, tuple[float, float]] = {}

    def _noise(self, j: Array, k: Array) -> Array:
        """An edge that rests on less information gains more deviance by chance."""
        rows = self.n if self.shared is None else self.shared[j, k]
        return self.n / (rows * self.sample.efficiency[j] * self.sample.efficiency[k])

    def score(self, fit: AnyFit) -> float:
        """Return the deviance without shrinkage, plus the prices."""
        deviance, parameters = self._unshrunk(fit)
        fits = members(fit)
        p = len(fit.names)
        j, k = np.divmod(
            np.unique(np.concatenate([e.j * p + e.k for e in map(edge_list, fits)])), p
        )
        if any(own.labels.max() + 1 < p for own in fits):
            code = sum(map(_cluster_code, fits))
        else:
            hubs = {name for own in fits for name in own.hubs}
            code = graph_code(j, k, np.array([name in hubs for name in fit.names]))
        if isinstance(fit, JointFit):  # Which of each edge's values differ from the next.
            values = np.sort(fit.matrix[:, j, k], axis=0)
            code += _subset_code(values[1:].size, int((values[1:] != values[:-1]).sum()))
        noise = self._noise(j, k).mean() if len(j) else 1.0
        # As a variable's neighbours near the number of rows, chance alone fits it ever better.
        crowding = (2 + 2 * (parameters / len(fits) - p) / p) / (self.n / len(fits))
        if parameters > p * len(fits):
            noise = noise / (1 - crowding**2) if crowding < 1 else np.inf
        return deviance + noise * (self.price * (parameters - p) + 2 * code)

    def _unshrunk(self, fit: AnyFit) -> tuple[float, float]:
        """Return the deviance and the number of parameters."""
        details = details_of(fit)
        if not can_refit(fit):
            theta = fit.matrix
            loss = self.sample.loss_function
            if isinstance(fit, Fit) and details.edge_part and isinstance(loss, Smooth):
                derivatives = loss.value, loss.gradient, loss.hessian
                theta = freedom.descend_low_rank(theta, adjacency(fit), *derivatives)
            return self.sample.refit_deviance(theta, self.n), fit.degrees_of_freedom
        key = structure_key(fit)
        if key not in self.known or has_users_terms(fit):
            try:
                refit = self._refit(fit)
                deviance = self.sample.refit_deviance(estimate_of(refit), self.n)
                self.known[key] = deviance, refit.degrees_of_freedom
            except NoMinimumError:
                self.known[key] = np.inf, 0.0
        return self.known[key]

    def _refit(self, fit: AnyFit) -> AnyFit:
        changes: dict[str, Any] = {"degrees": None}
        if self.foreign:  # The constraints were written for another loss's Θ.
            changes |= {"sample": self.sample, "constraints": (), "compiled": ()}
            changes |= {"statements": (), "equalities": ()}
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
        j, k, *_ = edge_list(fit)
        p = len(fit.names)
        gains = (
            self.n * self.sample.signals(estimate_of(self._refit(fit)), j, k) / self._noise(j, k)
        )
        clear = gains > self.price + _odds(len(j), _pairs(p))
        hubs = np.zeros(p, dtype=bool)
        if seeks_hubs(fit):
            hubs = _best_hubs(j[clear], k[clear], p, most_hubs(p) if max_hubs is None else max_hubs)
            at_hub = hubs[j] | hubs[k]
            pairs = _pairs(p) - _pairs(p - hubs.sum())
            clear |= at_hub & (gains > self.price + _odds((clear & at_hub).sum(), pairs))
        fit = replace(fit, hubs=[fit.names[hub] for hub in np.flatnonzero(hubs)])
        fit = with_details(fit, degrees=None)
        pruned = without_edges(fit, j[~clear], k[~clear])
        if self.score(pruned) < self.score(fit):
            note = f"The refit confirmed {edge_count(pruned):,} of {edge_count(fit):,} edges."
            fit = replace(pruned, notes=(*fit.notes, note))
        return fit.refit()


def can_refit(fit: AnyFit) -> bool:
    """Tell whether a refit exists, and would keep anything of what the penalties did."""
    details = details_of(fit)
    if details.no_refit or details.single_edges:
        return not details.no_refit
    shape = fit.matrix.shape
    return pattern_of(fit).degrees_of_freedom(shape) < Pattern().degrees_of_freedom(shape)


def has_users_terms(fit: AnyFit) -> bool:
    """Tell whether a refit can depend on more than the zeros and ties, as on a tuned constraint."""
    every = [details_of(each) for each in (fit, *members(fit))]
    return any(details.statements for details in every)


def structure_key(fit: AnyFit) -> bytes:
    """Return what two fits share if they have the same zeros and ties."""
    if isinstance(fit, SparseFit):
        return fit.stored.indptr.tobytes() + fit.stored.indices.tobytes()
    return blake2b(pattern_of(fit).classes(fit.matrix.shape).tobytes()).digest()


def _cluster_code(fit: Fit) -> float:
    """Pick a leader for each cluster, one for each other variable, and the leaders' edges."""
    p = len(fit.names)
    leaders = np.unique(fit.labels, return_index=True)[1]
    j, k = np.nonzero(np.triu(adjacency(fit)[np.ix_(leaders, leaders)], 1))
    count = len(leaders)
    partitions = _log_choices(p, count) + (p - count) * log(count)
    return partitions + graph_code(j, k, np.zeros(count, dtype=bool))


def graph_code(j: Array, k: Array, hubs: Array) -> float:
    """Return the log of the ways to pick the hubs, their edges, and the other edges."""
    p = len(hubs)
    count = int(hubs.sum())
    at_hubs = int((hubs[j] | hubs[k]).sum())
    return (
        _subset_code(p, count)
        + _subset_code(_pairs(p - count), len(j) - at_hubs)
        + _subset_code(_pairs(p) - _pairs(p - count), at_hubs)
    )


def _pairs(p: int) -> float:
    return p * (p - 1) / 2


def _subset_code(total: float, chosen: float) -> float:
    """Say how many, and which. Beyond half it stays level, so that density earns no discount."""
    chosen = min(chosen, total / 2)
    return log(1 + chosen) + _log_choices(total, chosen)


def _log_choices(total: float, chosen: float) -> float:
    return lgamma(total + 1) - lgamma(chosen + 1) - lgamma(total - chosen + 1)


def _odds(edges: int, pairs: float) -> float:
    """Return what one more edge among these pairs adds to twice the code."""
    return 2 * log(max((pairs - edges) / max(edges, 1), 1.0))


def _best_hubs(j: Array, k: Array, p: int, most: int) -> Array:
    """Name as many of the best connected variables as make the graph's code shortest."""
    degrees = np.bincount(np.append(j, k), minlength=p)
    levels = [level for level in np.unique(degrees)[::-1] if (degrees > level).sum() <= most]
    return min((degrees > level for level in levels), key=partial(graph_code, j, k))
