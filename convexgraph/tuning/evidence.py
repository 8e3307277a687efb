"""How well the data supports a fit's structure.

The score is the deviance of the refit, plus a penalty for the number of parameters and for choosing
which they are. A parameter costs log(1 + n/16), which is what BIC would charge for an effect of
about 1/4. The choice costs twice the length of the structure's description.
"""

from __future__ import annotations

from collections.abc import Hashable
from math import log

import numpy as np

from convexgraph.errors import NoMinimumError
from convexgraph.loss_functions.base import Smooth
from convexgraph.numerics import freedom
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import Pattern
from convexgraph.results.fit import Fit
from convexgraph.results.graph import adjacency, entries_above_diagonal
from convexgraph.results.joint import AnyFit
from convexgraph.results.refitting import F, depends_on_users_terms, pattern_of, refitted
from convexgraph.terms.description_length import (
    log_binomial,
    pairs,
    price_of_one_more,
    subset_length,
)
from convexgraph.terms.sample import Sample

ROWS_PER_EFFECT = 16  # Among 1 to 32, this found the most edges while it kept pure noise empty.
REFITS_KEPT = 3  # A round of confirming comes back to the best, the widened and the pruned graph.
DEVIANCE_ERROR = 0.01  # A refit that is only scored is solved to within this much deviance.

Known = dict[Hashable, tuple[float, float]]  # Each structure's deviance and parameters.


class Evidence:
    """Scores the fits of one sample. Lower is better."""

    def __init__(self, sample: Sample) -> None:
        self.scoring = sample.scoring().likelihood().bounded()
        self.is_other_loss = self.scoring.sample is not sample
        self.n = self.scoring.n
        self.price = log(1 + self.n / ROWS_PER_EFFECT)
        self._latest: dict[Hashable, AnyFit] = {}  # Refits by their structure.

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_latest": {}}

    def score(self, fit: AnyFit, known: Known) -> float:
        """Return the fit's score. `known` spares a second refit of the same structure."""
        deviance, parameters = self._without_shrinkage(fit, known)
        j, k, *_ = fit._mean_edges
        return self.total(deviance, parameters, _length(fit, j, k), j, k)

    def total(self, deviance: float, parameters: float, length: float, j: Array, k: Array) -> float:
        """Return the score of a structure with these edges, and a description of this length."""
        sample = self.scoring.sample
        p = sample.p
        classes = len(sample.members)
        noise = self.noise(j, k).mean() if len(j) else self.scoring.efficiency.mean() ** -2
        if parameters > p * classes:
            # As a variable's neighbours near the number of rows, chance alone fits it ever better.
            neighbours = 2 * (parameters / classes - p) / p
            crowding = (2 + neighbours) / (self.n / classes)
            noise = noise / (1 - crowding**2) if crowding < 1 else np.inf
        return deviance + noise * (self.price * (parameters - p) + 2 * length)

    def price_of_an_edge(self, count: int) -> float:
        """Return the deviance that one more edge must save, in a graph that has `count`."""
        return self.price + price_of_one_more(pairs(self.scoring.sample.p), count)

    def noise(self, j: Array, k: Array) -> Array:
        """Return how much more these edges gain by chance than under complete, normal rows."""
        shared = self.scoring.shared_rows
        efficiency = self.scoring.efficiency
        rows = self.n if shared is None else shared[j, k]
        return self.n / (rows * efficiency[j] * efficiency[k])

    def noise_of_residuals(self, theta: Array, j: Array, k: Array) -> Array:
        """Return the same for `Scoring.residuals`.

        A rating is a measurement with an error. A variable's residual has its own error and those
        of its neighbours, while its true variance is only what the neighbours leave.
        """
        efficiency = self.scoring.efficiency
        variances = self.scoring.sample.matrix.diagonal()
        inflation = 1 + theta**2 @ (variances * (1 / efficiency - 1)) / theta.diagonal()
        return self.noise(j, k) * (inflation * efficiency)[j] * (inflation * efficiency)[k]

    def _without_shrinkage(self, fit: AnyFit, known: Known) -> tuple[float, float]:
        """Return the refit's deviance and its number of parameters."""
        if not has_useful_refit(fit):
            theta = self.scoring.estimate(fit)
            loss = self.scoring.sample.loss_function
            if fit._details.edge_part and isinstance(loss, Smooth):
                # Θ is sparse less low rank. Newton steps that keep both stand in for a refit.
                derivatives = loss.value, loss.gradient, loss.hessian
                theta = freedom.descend_low_rank(
                    fit.matrix, adjacency(fit._members[0]), *derivatives
                )
            return self.scoring.refit_deviance(theta), fit.degrees_of_freedom
        key = fit._structure_key
        if key not in known or depends_on_users_terms(fit):
            try:
                refit = self.refit(fit)
                deviance = self.scoring.refit_deviance(self.scoring.estimate(refit))
                known[key] = deviance, refit.degrees_of_freedom
            except NoMinimumError:
                known[key] = np.inf, 0.0
        return known[key]

    def refit(self, fit: AnyFit) -> AnyFit:
        """Return the refit under the loss that scores it, solved only as far as a score needs."""
        if depends_on_users_terms(fit):
            return self._refitted(fit)
        key = fit._structure_key
        refit = self._latest.get(key)
        if refit is None:
            refit = self._refitted(fit)
            self._latest = dict([*self._latest.items(), (key, refit)][-REFITS_KEPT:])
        return refit

    def _refitted(self, fit: AnyFit) -> AnyFit:
        sample = self.scoring.sample
        members = [self._bare(own, its) for own, its in zip(fit._members, sample.members)]
        fit = self._bare(fit._with_members(members), sample)
        return refitted(fit, "auto", DEVIANCE_ERROR / (self.n * sample.p))

    def _bare(self, fit: F, sample: Sample) -> F:
        """Return the fit with its parameters to be counted, under the loss that scores it."""
        if not self.is_other_loss:
            return fit if fit._details.degrees is None else fit._with_details(degrees=None)
        # Its constraints were written for another loss's Θ.
        return fit._with_details(
            degrees=None, sample=sample, constraints=(), compiled=(), statements=(), equalities=()
        )


def has_useful_refit(fit: AnyFit) -> bool:
    """Tell whether a refit exists, and would keep anything of what the penalties did."""
    if fit._details.no_refit:
        return False
    if fit._details.single_edges:
        return True
    shape = fit.matrix.shape
    return pattern_of(fit).degrees_of_freedom(shape) < Pattern().degrees_of_freedom(shape)


def _length(fit: AnyFit, j: Array, k: Array) -> float:
    """Return the length of the description of a fit that has these edges."""
    p = len(fit.names)
    if any(own.labels.max() + 1 < p for own in fit._members):
        length = sum(map(_length_of_clusters, fit._members))
    else:
        length = subset_length(pairs(p), len(j))
        for finding in fit._marking_findings:
            length += finding.description_length(p, j, k)
    if len(fit._members) > 1:  # Say which of each edge's values differ from the next in size.
        values = np.sort([own.matrix[j, k] for own in fit._members], axis=0)
        length += subset_length(values[1:].size, int((values[1:] != values[:-1]).sum()))
    return length


def _length_of_clusters(fit: Fit) -> float:
    """Pick a leader for each cluster, then one for each other variable, then the leaders' edges."""
    p = len(fit.names)
    leaders = np.unique(fit.labels, return_index=True)[1]
    count = len(leaders)
    edges = entries_above_diagonal(adjacency(fit)[np.ix_(leaders, leaders)])
    return log_binomial(p, count) + (p - count) * log(count) + subset_length(pairs(count), edges)
