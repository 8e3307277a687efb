"""Turn a solution, in positions, into a fit, in names."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from itertools import chain, count
from typing import Any

import numpy as np

from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import Pattern
from convexgraph.results.certificate import Proof, of_whole
from convexgraph.results.details import Details
from convexgraph.results.fit import Fit
from convexgraph.results.joint import JointFit
from convexgraph.results.low_rank import low_rank_reading
from convexgraph.results.sparse_fit import SparseFit, SparseParts
from convexgraph.solvers.certificate import Candidate
from convexgraph.solvers.problem import Problem
from convexgraph.solvers.record import Solution
from convexgraph.splits.across import Across
from convexgraph.splits.base import Parts, Split
from convexgraph.splits.capabilities import Quadratic, Roomy
from convexgraph.splits.composite.split import Composite
from convexgraph.splits.restriction import Restriction
from convexgraph.terms import printing
from convexgraph.terms.findings import NOTHING, Finding, Reading, Solved
from convexgraph.terms.specification import Specification


def of_one(spec: Specification, problem: Problem, solution: Solution) -> Fit:
    """Return the fit of one matrix."""
    sample = spec.sample
    best = solution.best
    labels = best.pattern.labels
    parts, reading, findings = _read(spec, problem, best)
    titles = reading.cluster_names
    if titles is None and labels is not None:
        titles = _numbered_clusters(sample.names, labels)
    details = Details(
        **_shared_details(spec, problem, solution),
        proof=_proof(spec, problem, solution),
        findings=findings,
        cluster_names=titles,
        edge_part=reading.edge_part,
        single_edges=best.pattern.ties is None and _has_single_edges(problem),
        no_refit=reading.no_refit or "",
        degrees=reading.degrees if len(problem.splits) <= 1 else None,
        low_rank=reading.low_rank,
        squares=[split for split in problem.splits if isinstance(split, Quadratic)],
    )
    fields = _shared_fields(spec, solution)
    fields["names"] = list(sample.names)
    fields["kind"] = sample.kind
    fields["labels"] = np.arange(sample.p) if labels is None else labels
    fields["tree"] = reading.tree
    if isinstance(best.matrix, np.ndarray):
        return Fit._made(details, matrix=best.matrix, parts=parts, **fields)
    return SparseFit._made(details, _theta=best.matrix, parts=SparseParts(parts) or {}, **fields)


def of_classes(spec: Specification, problem: Problem, solution: Solution) -> JointFit:
    """Return the fit of several classes."""
    best = solution.best
    proof = _proof(spec, problem, solution)
    if best.parts:  # A conic solver may have taken the user's statements in place of our splits.
        problem = replace(problem, splits=[split for split, _ in best.parts])
    fields = _shared_fields(spec, solution)

    # The terms that join the classes belong to the whole, and all others to one class.
    joining = [(pair, z) for pair, z in zip(best.parts, best.point.z) if pair[0].member is None]
    fits = []
    for k, member in enumerate(spec.sample.members):
        own = solution.of_member(k, problem.loss.shares[k])
        fit = of_one(spec.on(member), problem.of_member(k), own)
        if not solution.members:  # It is no solution by itself, so it has the whole's model.
            fit = replace(fit, description=fields["description"])
            fit = fit._with_details(point=None, degrees=None, proof=of_whole(proof, best.matrix))
        for (split, parts), z in joining:
            fit = _with_sparse_part(fit, low_rank_reading(split, z, parts, fit.matrix), parts)
        fits.append(fit)

    whole = best._replace(
        parts=[pair for pair, _ in joining], point=best.point._replace(z=[z for _, z in joining])
    )
    splits = [split for split in problem.splits if split.member is None]
    idle = [split for split in problem.idle if split.member is None and split.written]
    rest = Problem(problem.loss, splits, idle)
    details = Details(**_shared_details(spec, rest, replace(solution, best=whole)))
    no_refit = next(filter(None, (fit._details.no_refit for fit in fits)), "")
    single_edges = all(fit._details.single_edges for fit in fits) or _has_single_edges(problem)
    return JointFit._made(
        details._replace(
            no_refit=no_refit, point=best.point, single_edges=single_edges, proof=proof
        ),
        _fits=fits,
        classes=list(spec.sample.classes or ()),
        parts=_read(spec, rest, whole)[0],
        **fields,
    )


def _proof(spec: Specification, problem: Problem, solution: Solution) -> Proof | None:
    if solution.witness is None:
        return None
    return Proof(solution.witness, len(spec.penalties), problem.statements)


def _shared_fields(spec: Specification, solution: Solution) -> dict[str, Any]:
    """Return the outcome, the model and the notes: what was done, and what went wrong."""
    sample = spec.sample
    notes = (*sample.readings, *sample.notes)
    if any([penalty._strengths for penalty in spec.penalties]):
        notes += sample.penalty_notes
    notes += solution.notes
    fields = solution.outcome
    fields["notes"] = (*notes, solution.trouble) if solution.trouble else notes
    fields["n_samples"] = sample.n_samples
    fields["description"] = printing.as_text(sample, spec.penalties)
    return fields


def _shared_details(spec: Specification, problem: Problem, solution: Solution) -> dict[str, Any]:
    """Return how the solve went, and what a refit must keep."""
    best = solution.best
    constraints: list[Split] = []
    compiled = []
    equalities = []
    for (split, _), z in zip(best.parts, best.point.z):
        if (fixed := split.equalities()) is not None:
            equalities.append(fixed)
        if split.term < 0:  # It is part of the loss, which a refit has anyway.
            continue
        if isinstance(split, Composite):
            compiled.append((split, z))
        else:
            constraints += split.in_refit()
    if not best.parts:  # No matrix was found.
        constraints = [part for s in problem.splits if s.term >= 0 for part in s.in_refit()]
    return {
        "sample": spec.sample,
        "history": solution.history,
        "trouble": solution.trouble,
        "point": solution.start,
        "pattern": Pattern(ties=best.pattern.ties, floors=best.pattern.floors),
        "constraints": constraints,
        "compiled": compiled,
        "statements": [s for s in (*problem.statements, *problem.opaque) if s.term >= 0],
        "equalities": equalities,
    }


def _read(
    spec: Specification, problem: Problem, best: Candidate
) -> tuple[Parts, Reading, list[Finding]]:
    """Collect each split's own variables, and what its term reads from them.

    Where two terms say the same kind of thing, the first one counts.
    """
    settled = [(split, z, own) for (split, own), z in zip(best.parts, best.point.z)]
    for split in problem.idle if best.objective < np.inf else ():
        if not isinstance(split, Composite):  # At no strength, its variables could be anything.
            z = split.lift(best.matrix)
            settled.append((split, z, split.settle(best.matrix, z)[1]))

    parts: Parts = {}
    reading = NOTHING
    findings: dict[str, Finding] = {}
    for split, z, own in settled:
        new = _reading_of(spec, Solved(split, best.matrix, z, own, best.pattern.labels))
        if new is NOTHING and not own:
            continue
        renamed = {}
        for name, value in (*own.items(), *(new.parts or {}).items()):
            renamed[name] = _unused(name, parts)
            parts[renamed[name]] = value
        if new.edge_part is not None:
            new = new._replace(edge_part=renamed[new.edge_part])
        if new.finding is not None:
            findings.setdefault(new.finding.noun, new.finding)
        if reading is NOTHING:
            reading = new
        else:
            reading = Reading._make(b if a is None else a for a, b in zip(reading, new))
    return parts, reading, list(findings.values())


def _reading_of(spec: Specification, solved: Solved) -> Reading:
    split = solved.split
    if solved.theta.ndim > 2:  # Of several classes, each is read by itself.
        return NOTHING
    if split.users_code and solved.parts:
        return low_rank_reading(split, solved.z, solved.parts, solved.theta)
    return spec.penalties[split.term]._reading(solved) if split.term >= 0 else NOTHING


def _with_sparse_part(fit: Fit, reading: Reading, shared: Parts) -> Fit:
    """Give a class's fit what a coupling's variable of low rank means for it."""
    details = fit._details
    fit = fit._with_details(no_refit=details.no_refit or reading.no_refit or "")
    if reading.edge_part is None or details.edge_part is not None:
        return fit
    name = _unused(reading.edge_part, fit.parts)
    parts = {**fit.parts, name: (reading.parts or shared)[reading.edge_part]}
    return replace(fit, parts=parts)._with_details(edge_part=name, single_edges=False)


def _has_single_edges(problem: Problem) -> bool:
    """Tell whether some penalty acts as a lasso does, and no other removes edges in groups."""
    has_lasso = False
    for split in problem.splits:
        if split.term < 0:
            continue
        if isinstance(split, Roomy) or (isinstance(split, Composite) and split.is_like_lasso):
            has_lasso = True
        elif isinstance(split, Across):
            has_lasso |= bool(np.any(split.weights))
        elif not isinstance(split, Quadratic | Restriction):
            return False
    return has_lasso


def _unused(name: str, taken: Collection[Hashable]) -> str:
    candidates = chain([name], (f"{name}_{number}" for number in count(2)))
    return next(candidate for candidate in candidates if candidate not in taken)


def _numbered_clusters(names: Sequence[Hashable], labels: Array) -> list[Hashable]:
    """Name a cluster of one after its variable, and the others by their label."""
    _, leaders, sizes = np.unique(labels, return_index=True, return_counts=True)
    taken = set(names)
    return [
        names[leader] if size == 1 else _unused(f"cluster {label}", taken)
        for label, (leader, size) in enumerate(zip(leaders, sizes))
    ]
