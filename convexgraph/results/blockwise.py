"""Solve a large Gaussian model one component at a time.

Between components, the multiplier −S is feasible, so their gaps add up to that of the whole.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from convexgraph.errors import naming
from convexgraph.numerics.linalg import Array, off, rounding
from convexgraph.numerics.pattern import Pattern
from convexgraph.parallel import in_parallel
from convexgraph.results.details import Details, detailed, details_of, with_details
from convexgraph.results.fit import Fit
from convexgraph.results.reading import notes_on
from convexgraph.results.sparse_fit import (
    BATCH,
    SparseFit,
    SparseParts,
    assembled,
    batches,
    own_batches,
)
from convexgraph.results.structure import REFIT, outcome
from convexgraph.solvers import driver
from convexgraph.solvers.problem import Problem
from convexgraph.splits.capabilities import Boxed
from convexgraph.splits.restriction import Restriction
from convexgraph.terms import printing
from convexgraph.terms.gaussian_sample import GaussianSample
from convexgraph.terms.sample import Sample
from convexgraph.terms.specification import Specification

OUTCOME = ("objective", "gap", "certified", "converged", "solver", "iterations")


class Block(NamedTuple):
    """What is kept of one block's fit."""

    theta: Any
    outcome: dict[str, Any]
    trouble: str
    parts: dict[str, Any] = {}
    hubs: Sequence[Hashable] = ()
    degrees: float = 0.0


def solved(spec: Specification, labels: Array, solve: Callable[[Specification], Any]) -> SparseFit:
    """Solve each batch of components, and the variables that are alone in closed form."""
    sample = spec.sample
    (penalty,) = spec.penalties
    assert isinstance(sample, GaussianSample)
    blocks, alone = batches(labels)
    work = partial(_solve_block, solve, spec.penalties)
    results = _each(work, sample, [(block,) for block in blocks])
    split = penalty.bind(sample)[0].at(spec.strengths(penalty))
    variances = sample.variances[alone] + (split.box()[1] if isinstance(split, Boxed) else 0.0)
    parts = SparseParts()
    hubs = {name for own in results for name in own.hubs}
    degrees = None
    if penalty.hubs:  # Z holds the diagonal.
        for name, own in (("Z", 1 / variances), ("V", 0 * variances)):
            parts[name] = assembled(blocks, [result.parts[name] for result in results], alone, own)
        degrees = len(alone) + sum(result.degrees for result in results)
    summed = _summed(blocks, results, alone, variances)
    trouble = _trouble(results)
    details = Details(sample=sample, trouble=trouble, degrees=degrees, single_edges=True)
    return detailed(
        SparseFit,
        replace(details, history=_history(summed)),
        **summed,
        description=printing.as_text(sample, spec.penalties),
        notes=notes_on(spec, trouble),
        names=list(sample.names),
        kind=sample.kind,
        labels=np.arange(sample.p),
        hubs=[name for name in sample.names if name in hubs] if hubs else [],
        parts=parts or {},
        n_samples=sample.n_samples,
    )


def refitted(fit: SparseFit, solver: str, tol: float) -> SparseFit:
    """Refit each batch of the graph's own components."""
    sample = details_of(fit).sample
    blocks, alone = own_batches(fit.stored)
    assert isinstance(sample, GaussianSample)
    tasks = [(block, fit.stored[block][:, block]) for block in blocks]
    results = _each(partial(_refit_block, solver, tol), sample, tasks)
    summed = _summed(blocks, results, alone, sample.variances[alone])
    refit = replace(
        fit, **summed, parts={}, description=REFIT + fit.description.removeprefix(REFIT)
    )
    return with_details(refit, history=_history(summed), trouble=_trouble(results), refitted=True)


def _each(work: Callable[..., Block], sample: Sample, tasks: list[tuple[Any, ...]]) -> list[Block]:
    """Only wide data repays joblib. Each block's S is formed as its task is sent."""
    calls = ((sample.on_variables(block), *rest) for block, *rest in tasks)
    if sample.is_wide:
        return list(in_parallel(work, calls, None, "components", len(tasks)))
    return [work(*call) for call in calls]


def _solve_block(solve: Callable[[Specification], Fit], penalties: Any, sample: Sample) -> Block:
    fit = solve(Specification(sample, penalties))
    parts = fit.parts.data if isinstance(fit.parts, SparseParts) else fit.parts
    small = len(fit.names) < 2 * BATCH  # Converting it would cost more than it saves.
    return Block(
        fit.matrix if small else fit.sparse,
        {name: getattr(fit, name) for name in OUTCOME},
        details_of(fit).trouble,
        {name: csr_array(part) for name, part in parts.items()},
        fit.hubs,
        fit.degrees_of_freedom if parts else 0.0,
    )


def _refit_block(solver: str, tol: float, sample: Sample, theta: csr_array) -> Block:
    problem = Problem(sample.loss_function, [Restriction(Pattern(off(theta.toarray() == 0)))])
    with naming(sample.names):
        solution = driver.solve(problem, solver, tol)
    return Block(csr_array(solution.best.matrix), outcome(solution), solution.trouble)


def _summed(
    blocks: list[Array], results: list[Block], alone: Array, variances: Array
) -> dict[str, Any]:
    """A variable alone has θ = 1/s, and adds 1 + log s."""
    own = {name: [result.outcome[name] for result in results] for name in OUTCOME}
    terms = np.concatenate([own["objective"], 1 + np.log(variances)])
    return {
        "stored": assembled(blocks, [result.theta for result in results], alone, 1 / variances),
        "objective": float(terms.sum()),
        "gap": float(sum(own["gap"]) + rounding(len(terms)) * (np.abs(terms) + 1).sum()),
        "certified": all(own["certified"]),
        "converged": all(own["converged"]),
        "solver": own["solver"][0] if results else "glasso",
        "iterations": max(own["iterations"], default=1),
    }


def _history(summed: dict[str, Any]) -> list[tuple[int, float, float]]:
    return [(summed["iterations"], summed["objective"], summed["gap"])]


def _trouble(results: list[Block]) -> str:
    return next((result.trouble for result in results if result.trouble), "")
