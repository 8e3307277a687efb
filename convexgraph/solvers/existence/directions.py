"""Recognise that a Gaussian model has no minimum, from a direction that proves it.

There is no minimum if some non-zero Δ ⪰ 0 has tr(SΔ) + penalty(Δ) ≤ 0, for a penalty that is a norm
or a cone. Along Θ + tΔ, −log det then falls without end and the rest does not rise. We call Δ
*flat* where that slope is zero, and *falling* where it is negative. Large iterates alone prove
nothing, since a weak penalty has a large minimum. So the error is raised only for a Δ that has been
checked.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

import numpy as np

from convexgraph.errors import Runaway
from convexgraph.loss_functions.base import Likelihood
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, diagonal, each, inner, outer, to_correlation
from convexgraph.numerics.pattern import Pattern, together
from convexgraph.solvers.certificate import Candidate
from convexgraph.solvers.fast import subspace_newton
from convexgraph.solvers.problem import Problem, Task
from convexgraph.splits.base import Split
from convexgraph.splits.capabilities import Roomy, Vanishing
from convexgraph.splits.restriction import Restriction

ZERO_VARIANCE = 1e-12  # On the scale of correlations, this variance is zero to working precision.
FALLING_SLOPE = 1e-10  # On that scale, a slope this far below zero is not rounding.
RUNAWAY_SIZE = 1e4  # Iterates with a smaller Σ s_jj·θ_jj are too far from any Δ to be worth a test.
NAMED_SHARE = 0.1  # An error names the variables with this share of Δ's largest diagonal entry.
NEWTON_STEPS = 100  # The most steps of `search`. Each doubles Θ along a Δ, so about 25 are enough.


def watch(problem: Problem) -> Watch | None:
    """Return a `Watch` if S is singular or indefinite, unless a penalty surely makes up for it."""
    loss = problem.loss
    if not isinstance(loss, Likelihood):
        return None
    rooms = [split.room() for split in problem.splits if isinstance(split, Roomy)]
    every_edge_costs = any(isinstance(room, float) and room > 0 for room in rooms)
    if loss.from_rows and every_edge_costs:
        return None
    if "singular" not in problem.memo:
        problem.memo["singular"] = any(linalg.regular_inverse(S) is None for S in each(loss.S))
    return Watch(problem) if problem.memo["singular"] else None


def semidefinite(loss: Likelihood) -> bool:
    """Tell whether S has no eigenvalue below zero by more than rounding."""
    return loss.from_rows or _lowest(loss) > -ZERO_VARIANCE * loss.shape[-1]


def unpenalised(problem: Problem) -> Pattern | None:
    """Return the pattern of the matrices at which every penalty is zero, if it is known."""
    limits = []
    for split in problem.splits:
        limit = split.limit(problem.p) if isinstance(split, Vanishing) else None
        if limit is None:
            return None
        limits.append((split.member, limit))
    return together(limits, problem.loss.shape)


def only_diagonal(free: Pattern) -> bool:
    """Tell whether the pattern allows no edge."""
    return free.zeros is not None and not linalg.off(~free.zeros).any()


class Watch:
    """A search for Δ that runs beside a solve, until a finite lower bound shows that none exists.

    Its methods raise the error when they find one. A flat Δ must lie in the pattern `free`, where
    no penalty charges it.
    """

    def __init__(self, problem: Problem[Likelihood, Split]) -> None:
        self.problem = problem
        self.S = problem.loss.mass * problem.loss.S
        free = unpenalised(problem)
        self.free = None if free is None or only_diagonal(free) else free
        self.cleared = free is not None and self.free is None  # Whether no flat Δ is left.
        self.last = np.zeros_like(self.S)
        if self.free is not None:
            S = self.S
            for delta in (_null_space(S), _null_space(self.free.project(S)), np.ones_like(S)):
                self._try_flat(delta)

    def see(self, candidate: Candidate) -> None:
        """Try an iterate as Δ."""
        if self.S.ndim == 2 and all(split.homogeneous for split in self.problem.splits):
            # Far from any optimum, imposing the penalties' zeros can spoil the direction.
            for delta in (candidate.matrix, candidate.point.theta):
                self._try_falling(delta, candidate.point.z)
        self._try_growth(candidate.matrix)

    def _try_falling(self, delta: Array, z: Sequence[Array]) -> None:
        """Raise the error if this matrix is positive definite and the objective falls along it."""
        splits = self.problem.splits
        for split, own in zip(splits, z):
            if split.constraint:
                delta = split.pattern(own).project(delta, self.S.diagonal())
        costs = sum(split.settle(delta, own)[0] for split, own in zip(splits, z))
        falls = inner(self.S, delta) + costs < -FALLING_SLOPE * self._size(delta)
        if falls and linalg.cholesky(delta) is not None:
            raise no_minimum(self.problem, delta)

    def search(self) -> None:
        """Minimise the loss over the unpenalised matrices. Newton's steps run along any Δ there."""
        if self.free is None:
            return
        restricted = Problem(self.problem.loss, [Restriction(self.free)])
        for step in islice(subspace_newton.steps(Task(restricted, ZERO_VARIANCE)), NEWTON_STEPS):
            self._try_growth(step.point().theta)
            if step.residual < ZERO_VARIANCE**0.5:
                self.cleared = self._size(self.last) < RUNAWAY_SIZE  # Else the steps broke down.
                return

    def _try_growth(self, theta: Array) -> None:
        """Test a large iterate, and its last change, since iterates run away as Θ₀ + tΔ."""
        last = self.last
        self.last = theta
        if self._size(theta) > RUNAWAY_SIZE:
            self._try_flat(theta - last)
            self._try_flat(theta)
            self._try_clique(theta)

    def _try_clique(self, theta: Array) -> None:
        """Test the null space of S on a clique of unpenalised edges, which is the usual cause.

        The clique is built greedily from the variables with the largest diagonal entries in Θ.
        """
        if self.free is None or self.free.zeros is None or theta.ndim > 2:
            return
        joinable = np.ones(len(theta), dtype=bool)
        members = []
        for j in np.argsort(-theta.diagonal() * self.S.diagonal()):
            if joinable[j]:
                members.append(j)
                joinable &= ~self.free.zeros[j]
        delta = np.zeros_like(theta)
        block = np.ix_(members, members)
        delta[block] = _null_space(self.S[block])
        self._try_flat(delta)

    def _try_flat(self, delta: Array) -> None:
        """Raise the error if the nearest unpenalised matrix is semidefinite and has tr(SΔ) ≤ 0."""
        if self.free is None:
            return
        variances = diagonal(self.S)
        delta = self.free.project(delta, variances)
        size = self._size(delta)
        if size > 0 and inner(self.S, delta) <= ZERO_VARIANCE * size:
            scaled = delta * outer(np.sqrt(variances))
            raised = (linalg.shifted(M, ZERO_VARIANCE * size) for M in each(scaled))
            if all(linalg.cholesky(M) is not None for M in raised):
                raise no_minimum(self.problem, delta)

    def _size(self, delta: Array) -> float:
        """Return the trace of Δ on the scale of correlations."""
        return inner(diagonal(self.S), diagonal(delta))


def _null_space(S: Array) -> Array:
    """Return a Δ ⪰ 0 whose range is spanned by the directions of zero or negative variance."""
    if S.ndim > 2:
        return np.array([_null_space(matrix) for matrix in S])
    if S.diagonal().min() <= 0:
        return np.zeros_like(S)
    values, vectors = linalg.eigh(to_correlation(S))
    return linalg.gram(vectors[:, values < ZERO_VARIANCE * len(S)] / np.sqrt(S.diagonal())[:, None])


def _lowest(loss: Likelihood) -> float:
    """Return the smallest eigenvalue of the correlation matrix, over all the classes."""
    return min(linalg.smallest_eigenvalue(to_correlation(S)) for S in each(loss.S))


def no_minimum(problem: Problem[Likelihood, Split], delta: Array) -> Runaway:
    """Return the error for a Δ that a singular or indefinite S leaves open."""
    loss = problem.loss
    share = linalg.tall(diagonal(delta * loss.S)).max(axis=0)
    if not semidefinite(loss):
        cause = f"S is indefinite (its correlations have the eigenvalue {_lowest(loss):.3g})"
        remedy = "Raise the strength, or repair S by raising its negative eigenvalues to zero."
    else:
        few = loss.n is not None and loss.n <= problem.p
        why = "there are no more rows than variables" if few else "columns are linearly dependent"
        cause = f"S is singular ({why})"
        remedy = "Add a Lasso or Ridge, or drop dependent columns."
    terms = " + ".join(dict.fromkeys(split.source for split in problem.splits if split.source))
    stopper = f"{terms} does not stop" if terms else "no penalty stops"
    return Runaway(
        f"The objective has no minimum: {cause}, and {stopper} Θ from growing without bound "
        f"along {{variables}}. {remedy}",
        np.flatnonzero(share > NAMED_SHARE * share.max()),
    )
