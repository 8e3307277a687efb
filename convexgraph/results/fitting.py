"""Solve a specification, and turn the solution, in positions, into a fit, in names."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from itertools import chain, count

import numpy as np

from convexgraph.errors import naming
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import Pattern
from convexgraph.numerics.threads import blas_threads
from convexgraph.results.details import Details, detailed
from convexgraph.results.fit import Fit
from convexgraph.results.structure import outcome
from convexgraph.solvers import driver
from convexgraph.solvers.certificate import Candidate
from convexgraph.solvers.problem import Memo, Point, Problem
from convexgraph.splits.base import Parts, Split
from convexgraph.splits.capabilities import Quadratic, Roomy
from convexgraph.splits.composite.split import Composite
from convexgraph.splits.restriction import Restriction
from convexgraph.terms import printing
from convexgraph.terms.regularizer import Findings, Solved
from convexgraph.terms.specification import Specification


def fitted(
    spec: Specification,
    solver: str,
    tol: float,
    max_iter: int | None = None,
    start: Point | None = None,
    options: Mapping[str, object] | None = None,
    memo: Memo | None = None,
) -> Fit:
    """Do the work of `Model.solve`, without its warning."""
    sample = spec.sample
    with naming(sample.names), blas_threads(sample.p):
        problem = spec.problem(memo)
        solution = driver.solve(problem, solver, tol, max_iter, start, options)
        parts, found = _read(spec, problem, solution.best)
    pattern = solution.best.pattern
    constraints, compiled = _to_keep(problem, solution.best)
    titles = found.cluster_names
    if titles is None and pattern.labels is not None:
        titles = _numbered_clusters(sample.names, pattern.labels)
    details = Details(
        sample=sample,
        history=solution.history,
        trouble=solution.trouble,
        point=solution.best.point,
        pattern=Pattern(ties=pattern.ties, floors=pattern.floors),
        constraints=constraints,
        compiled=compiled,
        no_refit=found.no_refit or "",
        cluster_names=titles,
        edge_part=found.edge_part,
        degrees=found.degrees if len(problem.splits) == 1 else None,
        low_rank=found.low_rank,
        squares=[split for split in problem.splits if isinstance(split, Quadratic)],
        single_edges=pattern.ties is None and _single_edges(problem),
    )
    return detailed(
        Fit,
        details,
        **outcome(solution),
        names=list(sample.names),
        kind=sample.kind,
        labels=np.arange(sample.p) if pattern.labels is None else pattern.labels,
        hubs=[] if found.hubs is None else [sample.names[j] for j in found.hubs],
        parts=parts,
        tree=found.tree,
        n_samples=sample.n_samples,
        description=printing.as_text(sample, spec.penalties),
        notes=_notes(spec, solution.trouble),
    )


def _single_edges(problem: Problem) -> bool:
    penalties = [split for split in problem.splits if split.term >= 0]
    others = [split for split in penalties if not isinstance(split, Roomy)]
    plain = all(isinstance(split, Quadratic | Restriction) for split in others)
    return plain and len(others) < len(penalties)


def _notes(spec: Specification, trouble: str) -> tuple[str, ...]:
    notes = (*spec.sample.readings, *spec.sample.notes)
    if any(penalty.strengths for penalty in spec.penalties):
        notes += spec.sample.penalty_notes
    return (*notes, trouble) if trouble else notes


def _to_keep(
    problem: Problem, best: Candidate
) -> tuple[list[Split], list[tuple[Composite, Array]]]:
    """Return the penalties' constraints, and the compiled ones with their structure."""
    solved = [(split, z) for (split, _), z in zip(best.parts, best.point.z) if split.term >= 0]
    compiled = [(split, z) for split, z in solved if isinstance(split, Composite)]
    others = [split for split, _ in solved if not isinstance(split, Composite)]
    if not best.parts:  # No matrix was found.
        others = [split for split in problem.splits if split.term >= 0]
    return [part for split in others for part in split.constraints()], compiled


def _read(spec: Specification, problem: Problem, best: Candidate) -> tuple[Parts, Findings]:
    """Collect each split's own variables, and what its term reads from them. The first one wins."""
    settled = [(split, z, own) for (split, own), z in zip(best.parts, best.point.z)]
    if best.objective < np.inf:
        for split in problem.idle:
            if isinstance(split, Composite):  # At no strength, its variables could be anything.
                continue
            z = split.lift(best.matrix)
            settled.append((split, z, split.settle(best.matrix, z)[1]))
    parts: Parts = {}
    found = Findings()
    for split, z, own in settled:
        if not own:
            continue
        keys = {name: _unused(name, parts) for name in own}
        parts.update({keys[name]: value for name, value in own.items()})
        if split.term < 0:  # It is the loss's.
            continue
        solved = Solved(split, best.matrix, z, own, best.pattern.labels)
        new = spec.penalties[split.term].findings(solved)
        for name, value in (new.parts or {}).items():
            keys[name] = _unused(name, parts)
            parts[keys[name]] = value
        if new.edge_part is not None:
            new = new._replace(edge_part=keys[new.edge_part])
        found = Findings._make(
            later if first is None else first for first, later in zip(found, new)
        )
    return parts, found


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
