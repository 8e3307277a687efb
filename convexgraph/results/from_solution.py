"""From a solver's solution, in positions, to a fit, in names."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import Pattern
from convexgraph.results.fit import Fit, outcome
from convexgraph.solvers.driver import Solution
from convexgraph.solvers.problem import Problem
from convexgraph.splits.base import Findings, Parts


def from_solution(problem: Problem, solution: Solution, description: str) -> Fit:
    """Collect what each split reads from the solution."""
    loss, best = problem.loss, solution.best
    settled = [(split, z, parts) for (split, parts), z in zip(best.parts, best.point.z)]
    for split in problem.idle if best.objective < np.inf else []:
        z = split.lift(best.matrix)
        settled.append((split, z, split.settle(best.matrix, z)[1]))
    parts: Parts = {}
    found, labels = Findings(), best.pattern.labels
    for split, z, own in settled:
        keys = {name: _unused(name, parts) for name in own}
        parts.update({keys[name]: value for name, value in own.items()})
        new = split.findings(z, own, labels)
        new = new._replace(edge_part=keys.get(new.edge_part or ""))
        found = Findings._make(b if a is None else a for a, b in zip(found, new))
    titles = found.cluster_names
    if titles is None and labels is not None:
        titles = _numbered_clusters(loss.names, labels)
    return Fit(
        **outcome(solution),
        names=list(loss.names),
        kind=loss._kind,
        labels=np.arange(problem.p) if labels is None else labels,
        hubs=[] if found.hubs is None else [loss.names[j] for j in found.hubs],
        parts=parts,
        tree=found.tree,
        n_samples=loss.n_samples,
        description=description,
        notes=(*loss.notes, solution.trouble) if solution.trouble else loss.notes,
        _cluster_names=titles,
        _edge_part=found.edge_part,
        _degrees=found.degrees if len(problem.splits) == 1 else None,
        _low_rank=found.low_rank,
        _shrinking=[split for split in problem.splits if not split.homogeneous and split.lam],
        _pattern=Pattern(ties=best.pattern.ties, floors=best.pattern.floors),
        _loss=loss,
        _no_refit=found.no_refit or "",
        _constraints=[part for split in problem.splits for part in split.constraints()],
    )


def _unused(name: str, taken: Any) -> str:
    candidates = (f"{name}_{number}" if number > 1 else name for number in range(1, len(taken) + 2))
    return next(candidate for candidate in candidates if candidate not in taken)


def _numbered_clusters(names: Sequence[Hashable], labels: Array) -> list[Hashable]:
    """Name a cluster of one after its variable, and the others by their label."""
    _, leaders, sizes = np.unique(labels, return_index=True, return_counts=True)
    taken = set(names)
    return [
        names[leader] if size == 1 else _unused(f"cluster {label}", taken)
        for label, (leader, size) in enumerate(zip(leaders, sizes))
    ]
