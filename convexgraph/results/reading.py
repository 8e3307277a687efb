"""Turn a solution, in positions, into a fit, in names."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from itertools import chain, count
from typing import Any

import numpy as np
from scipy import sparse

from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import Pattern
from convexgraph.results.details import Details, detailed, details_of, with_details
from convexgraph.results.fit import Fit
from convexgraph.results.joint import JointFit, joint_fit
from convexgraph.results.low_rank import low_rank_findings
from convexgraph.results.structure import outcome
from convexgraph.solvers.certificate import Candidate
from convexgraph.solvers.problem import Problem
from convexgraph.solvers.record import Solution
from convexgraph.splits.base import Opaque, Parts, Split
from convexgraph.splits.capabilities import Quadratic, Roomy
from convexgraph.splits.composite.split import Composite
from convexgraph.splits.restriction import Restriction
from convexgraph.terms import printing
from convexgraph.terms.joint import JointSample
from convexgraph.terms.regularizer import Findings, Solved
from convexgraph.terms.specification import Specification


def of_classes(
    spec: Specification, sample: JointSample, problem: Problem, solution: Solution
) -> JointFit:
    """Return the fit of several classes."""
    best = solution.best
    fits = []
    problem = replace(problem, splits=[split for split, _ in best.parts] or problem.splits)
    joining = [(pair, z) for pair, z in zip(best.parts, best.point.z) if pair[0].member is None]
    for k, member in enumerate(sample.members):
        own = problem.of_member(k)
        parts = list(zip(own.splits, (named for s, named in best.parts if s.member == k)))
        pattern = best.pattern.of_member(k, sample.p)
        point = problem.member_point(best.point, k)
        candidate = Candidate(best.matrix[k], best.objective, pattern, parts, point)
        fit = as_fit(spec.on(member), own, replace(solution, best=candidate), alone=False)
        fit = replace(fit, description=printing.as_text(sample, spec.penalties))
        for (split, named), z in joining:
            fit = _with_sparse_part(fit, low_rank_findings(split, z, named, fit.matrix), named)
        fits.append(with_details(fit, point=None))
    whole = best._replace(
        parts=[pair for pair, _ in joining], point=best.point._replace(z=[z for _, z in joining])
    )
    splits, idle = (
        [s for s in some if s.member is None] for some in (problem.splits, problem.idle)
    )
    rest = Problem(problem.loss, splits, [split for split in idle if split.written])
    constraints, compiled = _to_keep(rest, whole)
    details = Details(
        sample=sample,
        history=solution.history,
        trouble=solution.trouble,
        point=best.point,
        pattern=Pattern(ties=best.pattern.ties, floors=best.pattern.floors),
        constraints=constraints,
        compiled=compiled,
        statements=_statements(rest),
        equalities=_equalities(whole),
        remarks=solution.notes,
    )
    return as_joint(spec, fits, details, outcome(solution) | {"parts": _read(spec, rest, whole)[0]})


def _with_sparse_part(fit: Fit, found: Findings, shared: Parts) -> Fit:
    """Give a class's fit what a coupling's variable of low rank means for it."""
    details = details_of(fit)
    fit = with_details(fit, no_refit=details.no_refit or found.no_refit or "")
    if found.edge_part is None or details.edge_part is not None:
        return fit
    name = _unused(found.edge_part, fit.parts)
    parts = {**fit.parts, name: (found.parts or shared)[found.edge_part]}
    return with_details(replace(fit, parts=parts), edge_part=name, single_edges=False)


def as_joint(
    spec: Specification, fits: list[Fit], details: Details, fields: dict[str, Any]
) -> JointFit:
    """Gather the classes' fits."""
    assert isinstance(sample := spec.sample, JointSample)
    no_refit = next(filter(None, (details_of(fit).no_refit for fit in fits)), "")
    return joint_fit(
        replace(details, no_refit=no_refit),
        fits,
        **fields,
        classes=list(sample.classes),
        n_samples=sample.n_samples,
        description=printing.as_text(sample, spec.penalties),
        notes=notes_on(spec, details.trouble, details.remarks),
    )


def as_fit(spec: Specification, problem: Problem, solution: Solution, alone: bool = True) -> Fit:
    """Return the fit of one sample, which is not `alone` if it is a class."""
    sample = spec.sample
    pattern = solution.best.pattern
    parts, found = _read(spec, problem, solution.best)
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
        statements=_statements(problem),
        equalities=_equalities(solution.best),
        remarks=solution.notes,
        no_refit=found.no_refit or "",
        cluster_names=titles,
        edge_part=found.edge_part,
        degrees=found.degrees if alone and len(problem.splits) == 1 else None,
        low_rank=found.low_rank,
        hidden_factors=0 if found.low_rank is None else found.low_rank.basis.shape[1],
        squares=[split for split in problem.splits if isinstance(split, Quadratic)],
        single_edges=pattern.ties is None and _single_edges(problem),
    )
    return detailed(
        Fit,
        details,
        **outcome(solution),
        matrix=solution.best.matrix,
        names=list(sample.names),
        kind=sample.kind,
        labels=np.arange(sample.p) if pattern.labels is None else pattern.labels,
        hubs=[] if found.hubs is None else [sample.names[j] for j in found.hubs],
        parts=parts,
        tree=found.tree,
        n_samples=sample.n_samples,
        description=printing.as_text(sample, spec.penalties),
        notes=notes_on(spec, solution.trouble, solution.notes),
    )


def _single_edges(problem: Problem) -> bool:
    penalties = [split for split in problem.splits if split.term >= 0]
    others = [split for split in penalties if not _is_like_lasso(split)]
    plain = all(isinstance(split, Quadratic | Restriction) for split in others)
    return plain and len(others) < len(penalties)


def _is_like_lasso(split: Split) -> bool:
    return isinstance(split, Roomy) or (isinstance(split, Composite) and split.is_like_lasso)


def _statements(problem: Problem) -> list[Opaque]:
    """Return what the user wrote for the penalties, whether or not it was compiled."""
    return [each for each in (*problem.statements(), *problem.opaque) if each.term >= 0]


def _equalities(best: Candidate) -> list[sparse.csr_array]:
    return [F for split, _ in best.parts if (F := split.equalities()) is not None]


def notes_on(spec: Specification, trouble: str, remarks: Sequence[str] = ()) -> tuple[str, ...]:
    """Return what was done to the data, and what went wrong."""
    notes = (*spec.sample.readings, *spec.sample.notes)
    if any(penalty.strengths for penalty in spec.penalties):
        notes += spec.sample.penalty_notes
    return (*notes, *remarks, trouble) if trouble else (*notes, *remarks)


def _to_keep(
    problem: Problem, best: Candidate
) -> tuple[list[Split], list[tuple[Composite, Array]]]:
    """Return the penalties' constraints, and the compiled ones with their structure."""
    solved = [(split, z) for (split, _), z in zip(best.parts, best.point.z) if split.term >= 0]
    compiled = [(split, z) for split, z in solved if isinstance(split, Composite)]
    others = [split for split, _ in solved if not isinstance(split, Composite)]
    if not best.parts:  # No matrix was found.
        others = [split for split in problem.splits if split.term >= 0]
    return [part for split in others for part in split.in_refit()], compiled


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
        if split.users_code:
            is_one_matrix = best.matrix.ndim == 2  # Of several classes, each is read by itself.
            new = low_rank_findings(split, z, own, best.matrix) if is_one_matrix else Findings()
        else:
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
