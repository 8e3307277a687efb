"""From the best candidate with a low-rank part to the factors and edges that the evidence supports.

A trace penalty shrinks the true factors, and makes up for that with small false ones. So each rank
is tried in turn, from the candidate's leading factors and without any penalty, and edges are added
and dropped as in `confirming`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from convexgraph.errors import counted
from convexgraph.loss_functions.log_det import LogDet
from convexgraph.numerics import elimination, factors, linalg
from convexgraph.numerics.factors import Factored
from convexgraph.numerics.freedom import LowRank
from convexgraph.numerics.linalg import Array
from convexgraph.results.certificate import Proof
from convexgraph.results.fit import Fit
from convexgraph.results.refitting import REFIT
from convexgraph.solvers.problem import Solving
from convexgraph.solvers.witness import Given, Share
from convexgraph.splits.composite.balance import REACH
from convexgraph.splits.tilt import Tilt
from convexgraph.terms.description_length import pairs, subset_length
from convexgraph.tuning.confirming import MOST_ROUNDS, promising
from convexgraph.tuning.evidence import DEVIANCE_ERROR, Evidence

MOST_PARAMETERS = 2500  # With more, a step takes seconds.
VARIABLES_PER_FACTOR = 3  # With fewer, a factor cannot be told from a few edges.
PATIENCE = 2  # The ranks in a row that may fail to lower the score.
TRACE = 1e-9  # The size at which an edge enters, relative to the diagonal.
IMPROPER = 0.9  # The largest share of a diagonal entry of Z that the factors may cancel.
NEW_FACTOR = 0.1  # The share of a direction's precision that a further factor takes at first.
FINAL_ACCURACY = 1e-10  # For the loss of the fit that is returned.
# The best factor of pure noise saves a deviance of about 2 for each variable. This much is added to
# the price of each loading, so that it does not pay on few rows either.
LOADING_SURCHARGE = 1.0


def applies_to(evidence: Evidence, fit: Fit) -> bool:
    """Tell whether the fit is a Gaussian precision matrix with no other structure than this."""
    details = fit._details
    if details.low_rank is None or evidence.is_other_loss or details.pattern.ties is not None:
        return False
    is_plain = not (details.constraints or details.statements or details.compiled)
    return is_plain and evidence.scoring.residuals(fit.matrix) is not None


def rank_of(fit: Fit) -> int:
    assert fit._details.low_rank is not None
    return fit._details.low_rank.basis.shape[1]


def confirmed(
    evidence: Evidence, fit: Fit, limits: Mapping[str, int], ranks: Iterable[int] | None = None
) -> Fit:
    """Return the fit without shrinkage, at the best of the ranks."""
    assert fit._details.edge_part is not None
    Z = fit.parts[fit._details.edge_part]
    p = len(Z)
    leading = factors.leading_factors(Z, Z - fit.matrix)
    best = None
    previous = None
    least = np.inf
    failures = 0
    for rank in range(max(p // VARIABLES_PER_FACTOR, 1) + 1) if ranks is None else ranks:
        starts = [Factored(Z, leading[:, :rank])] if rank <= leading.shape[1] else []
        if previous is not None:
            starts.append(_with_one_more(evidence, previous))
        while not starts:
            previous = _with_one_more(evidence, previous or Factored(Z, leading))
            starts = [previous] if previous.F.shape[1] == rank else []
        if min(start.parameters for start in starts) > MOST_PARAMETERS:
            break
        start = min((_fitted(evidence, own) for own in starts), key=lambda m: _score(evidence, m))
        previous, score = _searched(evidence, start, limits.get("edges"))
        if ranks is None and _is_improper(previous):
            score = np.inf
        failures = 0 if score < least else failures + 1
        if score < least:
            best = previous
            least = score
        if failures == PATIENCE:
            break
    return fit if best is None else _as_fit(evidence, fit, best, least, leading.shape[1])


def _is_improper(model: Factored) -> bool:
    """Tell whether some factor is nearly one of the variables, which is known as a Heywood case."""
    return bool(((model.F**2).sum(axis=1) > IMPROPER * model.Z.diagonal()).any())


def _with_one_more(evidence: Evidence, model: Factored) -> Factored:
    """Add a small factor along the direction in which the rows vary most beyond the model."""
    values, vectors = linalg.eigh(model.made_definite().theta)
    root = vectors * np.sqrt(values)
    direction = linalg.eigh(linalg.sym(root.T @ evidence.scoring.sample.matrix @ root))[1][:, -1]
    return model._replace(F=np.column_stack([model.F, np.sqrt(NEW_FACTOR) * root @ direction]))


def _fitted(evidence: Evidence, model: Factored) -> Factored:
    S = evidence.scoring.sample.matrix
    return factors.likeliest(model.made_definite(), S, DEVIANCE_ERROR / evidence.n)


def _score(evidence: Evidence, model: Factored) -> float:
    j, k = model.edges
    length = subset_length(pairs(len(model.Z)), len(j)) + LOADING_SURCHARGE * model.F.size / 2
    return evidence.total(evidence.scoring.deviance(model.theta), model.parameters, length, j, k)


def _searched(evidence: Evidence, model: Factored, most: int | None) -> tuple[Factored, float]:
    """Add and drop edges while that lowers the score."""
    least = _score(evidence, model)
    for _ in range(MOST_ROUNDS):
        count = len(model.edges[0])
        j, k = promising(evidence, model.theta, np.triu(model.Z == 0, 1), count)
        Z = model.Z.copy()
        Z[j, k] = Z[k, j] = TRACE * np.sqrt(Z[j, j] * Z[k, k])
        wider = _fitted(evidence, model._replace(Z=Z))
        if (covariance := factors.edge_covariance(wider)) is None:
            break
        j, k = wider.edges
        prices = evidence.price_of_an_edge(count) * evidence.noise(j, k) / evidence.n
        worth = elimination.gains(wider.Z[j, k], covariance, prices) / prices
        dropped = np.argsort(-worth, kind="stable")[min((worth >= 1).sum(), most or len(j)) :]
        Z = wider.Z.copy()
        Z[j[dropped], k[dropped]] = Z[k[dropped], j[dropped]] = 0.0
        trial = _fitted(evidence, wider._replace(Z=Z))
        score = _score(evidence, trial)
        if not score < least - 2 * DEVIANCE_ERROR:
            break
        model = trial
        least = score
    return model, least


def _gap(model: Factored, S: Array, Y: Array) -> float:
    # FᵀYF is zero only to rounding, which could matter at an optimum far larger than the fit.
    rounding = REACH * np.abs(model.F.T @ Y @ model.F).sum()
    multipliers = [(Tilt(Y, 0.0), Y.copy(), rounding)]  # The bound works in place on them.
    bound = LogDet(S).bound(multipliers, model.theta)
    return model.loss(S) - bound


def _as_fit(evidence: Evidence, fit: Fit, model: Factored, score: float, rank_before: int) -> Fit:
    """Return the model as a fit, certified with its zeros and the span of its factors fixed."""
    S = evidence.scoring.sample.matrix
    model = factors.likeliest(model, S, FINAL_ACCURACY, keeps_span=True)
    Y = factors.multiplier(model, S)
    gap = _gap(model, S, Y)
    details = fit._details
    rank = model.F.shape[1]
    L = linalg.gram(model.F)
    note = (
        f"The refit has {counted(rank, 'factor')} and {counted(len(model.edges[0]), 'edge')}, "
        f"where the penalised fit had {rank_before} and {len(fit._mean_edges.j):,}. Its gap holds "
        "for these zeros and this span of factors, since the matrices of one rank form no convex "
        "set."
    )
    parts = {name: model.Z if name == details.edge_part else L for name in fit.parts}
    return replace(
        fit,
        matrix=model.Z - L,
        parts=parts,
        objective=model.loss(S),
        gap=gap,
        certified=bool(gap < np.inf),
        converged=bool(gap <= Solving().tol * len(S)),
        solver="fisher_scoring",
        description=REFIT + fit.description,
        notes=(*fit.notes, note),
    )._with_details(
        findings=[replace(finding, count=rank) for finding in details.findings],
        low_rank=LowRank(model.Z != 0, model.F),
        degrees=model.parameters,
        history=(),
        point=None,
        proof=Proof(Given([Share(0, None, Y, {})]), None),
        refitted=True,
        evidence=score,
    )
