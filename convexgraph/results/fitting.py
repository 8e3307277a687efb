"""Solve a specification: class by class, block by block, or whole."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from convexgraph.arguments import positive
from convexgraph.data.classes import in_class
from convexgraph.errors import NoMinimumError, naming
from convexgraph.loss_functions.log_det import LogDet
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import together
from convexgraph.numerics.threads import blas_threads
from convexgraph.results import blockwise, joint, structure
from convexgraph.results.details import Details, detailed, details_of
from convexgraph.results.fit import Fit
from convexgraph.results.joint import AnyFit, JointFit, members, summed_outcome
from convexgraph.results.reading import as_fit, as_joint, notes_on, of_classes
from convexgraph.results.sparse_fit import SparseFit
from convexgraph.solvers import safeguard
from convexgraph.solvers.fast import lean_glasso
from convexgraph.solvers.fast.screening import DOMINANT
from convexgraph.solvers.problem import Memo, Point
from convexgraph.splits.absolute_values import AbsoluteValues
from convexgraph.terms import printing
from convexgraph.terms.joint import JointSample
from convexgraph.terms.sample import Sample
from convexgraph.terms.specification import Specification

BLOCKS_FROM = 200  # Variables. Below that, one dense solve is quicker.


def fitted(
    spec: Specification,
    solver: str,
    tol: float,
    max_iter: int | None = None,
    start: Point | None = None,
    options: Mapping[str, object] | None = None,
    memo: Memo | None = None,
    in_blocks: bool = True,
) -> AnyFit:
    """Do the work of `Model.solve`, without its warning."""
    sample = spec.sample
    if isinstance(sample, JointSample) and spec.comes_apart():
        memo = {} if memo is None else memo
        memos = [memo.setdefault(("class", k), {}) for k in range(len(sample.classes))]
        with naming(sample.names), blas_threads(sample.p):
            spec.require_separate_variables(memos)
        fits = []
        for k, name in enumerate(sample.classes):
            with in_class(name, NoMinimumError):
                own = _member_start(start, k), options, memos[k]
                fits += members(fitted(spec.of_member(k), solver, tol, max_iter, *own, False))
        return _gathered(spec, sample, fits)
    plain = solver == "auto" and max_iter is None and not options
    if (plain or sample.is_wide) and (threshold := spec.threshold()) is not None:
        if in_blocks and (labels := _components(sample, threshold)) is not None:
            # A wide sample's components may be coarser than they need be, so screen each again.
            solve = partial(fitted, solver=solver, tol=tol, max_iter=max_iter, options=options)
            return blockwise.solved(spec, labels, partial(solve, in_blocks=sample.is_wide))
        if fit := _lean(spec, positive(tol, "tol"), start):
            return fit
    with naming(sample.names), blas_threads(sample.p):
        problem = spec.problem(memo)
        solution = safeguard.solve(problem, solver, tol, max_iter, start, options)
        if isinstance(sample, JointSample):
            return of_classes(spec, sample, problem, solution)
        return as_fit(spec, problem, solution)


def refitted(fit: AnyFit, solver: str, tol: float) -> AnyFit:
    """Refit any kind of fit, without a warning."""
    if isinstance(fit, JointFit):
        return joint.refitted(fit, solver, tol)
    if isinstance(fit, SparseFit):
        return blockwise.refitted(fit, solver, tol)
    return structure.refitted(fit, solver, tol)


def _components(sample: Sample, threshold: float) -> Array | None:
    """Return the components, if it pays to solve them apart."""
    if sample.p < BLOCKS_FROM or (labels := sample.components(threshold)) is None:
        return None
    return labels if sample.is_wide or np.bincount(labels).max() < DOMINANT * sample.p else None


def _gathered(spec: Specification, sample: JointSample, fits: list[Fit]) -> JointFit:
    points = [details_of(fit).point for fit in fits]
    point = Point(np.array([fit.matrix for fit in fits]), [], [], state=points)
    trouble = next(filter(None, (details_of(fit).trouble for fit in fits)), "")
    pattern = together(enumerate(details_of(fit).pattern for fit in fits), sample.shape)
    remarks = list(dict.fromkeys(note for fit in fits for note in details_of(fit).remarks))
    details = Details(sample=sample, point=point, trouble=trouble, pattern=pattern, remarks=remarks)
    return as_joint(spec, fits, details, summed_outcome(fits, sample))


def _member_start(start: Point | None, k: int) -> Point | None:
    if start is None or start.theta.ndim == 2:
        return start
    return start.state[k] if isinstance(start.state, list) else Point(start.theta[k], [], [])


def _lean(spec: Specification, tol: float, start: Point | None) -> Fit | None:
    """Solve a plain graphical lasso without the driver, unless it stalls."""
    sample = spec.sample
    (penalty,) = spec.penalties
    if not isinstance(loss := sample.loss_function, LogDet):
        return None
    split = penalty.bind(sample)[0].at(spec.strengths(penalty))
    if not isinstance(split, AbsoluteValues) or split.idle:
        return None
    earlier = start.state if start and isinstance(start.state, lean_glasso.Settled) else None
    radius, edge = map(float, split.box())
    if (found := lean_glasso.lasso(loss.S, radius, edge, tol * loss.size, earlier)) is None:
        return None
    history = [(found.sweeps, found.objective, found.gap)]
    point = Point(found.theta, [], [], state=found)
    return detailed(
        Fit,
        Details(sample=sample, history=history, point=point, single_edges=True),
        matrix=found.theta,
        names=list(sample.names),
        kind=sample.kind,
        objective=found.objective,
        gap=found.gap,
        certified=True,
        converged=True,
        solver="glasso",
        iterations=found.sweeps,
        labels=np.arange(sample.p),
        n_samples=sample.n_samples,
        description=printing.as_text(sample, spec.penalties),
        notes=notes_on(spec, ""),
    )
