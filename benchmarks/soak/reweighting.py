"""A reweighted fit is stationary: it solves the weighted lasso that its own entries give."""

from dataclasses import replace

import numpy as np

import convexgraph as cg

from . import losses, on_rows, terms
from .case import Case
from .draw import Draw, View
from .judge import TOL, Judge, attempt, slack

# Each rule's slope, as a share of λ, at an entry of size t.
SLOPES = {
    "mcp": lambda t, lam, gamma: np.maximum(lam - t / gamma, 0) / lam,
    "scad": lambda t, lam, gamma: np.where(
        t <= lam, 1, np.maximum(gamma * lam - t, 0) / (gamma - 1) / lam
    ),
    "log": lambda t, lam, gamma: gamma / (gamma + t),
}


def _model(rng: np.random.Generator, view: View, p: int) -> Draw:
    view = replace(view, units_seed=None)  # The rules have units of their own.
    if rng.random() < 0.5:
        draw = on_rows.loss_on_rows(rng, view, p, many_rows=True)
    else:
        draw = losses.single_loss(rng, view, p, many_rows=True)
    if rng.random() < 0.3:
        terms.add_built_in(rng, draw, share_extreme=0.0)
    return draw


def reweight(case: Case, judge: Judge) -> None:
    """A reweighted fit claims no certificate, and is optimal under the weights that it gives."""
    draw = case.draw(_model)
    rule = str(case.rng.choice(list(SLOPES)))
    lam = draw.slope * 10 ** case.rng.uniform(-1.5, -0.3)
    gamma = case.rng.uniform(2.1, 5) / (draw.slope if rule == "mcp" else 1)
    result = attempt((draw.model() + cg.Reweighted(lam, rule, gamma)).solve)
    judge.count(result, f"{rule} at {lam:.4g}, with γ = {gamma:.3g}")
    if result.error is not None:
        if not result.no_minimum:
            judge.fault("needless refusal", f"{rule} says {result.error!s:.120}")
        return
    fit = result.value
    if fit.certified:
        judge.fault("false certificate", f"{rule} is not convex")
    if not fit.converged:
        return
    (theta,) = draw.matrices(fit)
    weights = SLOPES[rule](np.abs(theta), lam, gamma) * (1 - np.eye(draw.p))
    tangent = replace(terms.weighted_lasso(case.rng, draw, weights), strength=lam)
    convex = replace(draw, terms=[*draw.terms, tangent])
    value = convex.problem.value_at([theta]).objective
    judge.by_oracle = convex.verdict.optimal
    if value - TOL * draw.loss_size > convex.verdict.upper + slack(convex, value):
        evidence = f"its weighted lasso has {value} there, and {convex.verdict.upper} elsewhere"
        judge.fault("false convergence", evidence)
