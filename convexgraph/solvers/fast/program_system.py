"""A whole linear or quadratic program, and the least-squares problems of its Newton steps.

Those have an unknown for each pair of variables, which is too many to factor. But a penalty gives
an entry that is heading for zero a weight that dwarfs all the others in its row. So we factor only
the rest, and eliminate them. The system that is left is then nearly diagonal, and conjugate
gradients solve it in a few steps.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from convexgraph.numerics import linalg
from convexgraph.numerics.freedom import indicators
from convexgraph.numerics.linalg import Array, conjugate_gradient, outer, sym
from convexgraph.numerics.normal_equations import NormalEquations, Probes, Reduced
from convexgraph.numerics.operators import as_operator, entrywise
from convexgraph.numerics.pattern import Pattern
from convexgraph.solvers.fast.programs import Part, newton_blocks, part_of
from convexgraph.solvers.problem import Layout, Point, Problem
from convexgraph.splits.base import Direct, Split
from convexgraph.splits.composite.smooth import Expansion
from convexgraph.splits.composite.split import Composite
from convexgraph.splits.restriction import Restriction

# A parameter's *coupling* is the weight that the other rows give it, over that of its own entry.
FEW = 120  # With at most this many parameters, all of them are factored.
QUICK = 600  # Up to this many, so are those whose coupling is above MILD_COUPLING.
MOST_FACTORED = 5200  # Up to this many, so are those whose coupling is above STRONG_COUPLING.
MILD_COUPLING = 0.5
STRONG_COUPLING = 100
RIDGES = [1e-14, 1e-11, 1e-8, 1e-5]  # Tried in turn on the matrix with a unit diagonal.
MOST_STEPS = 2000  # Of conjugate gradients.


class Smooth(NamedTuple):
    """The smooth atoms of each part near one point, as functions of all the rows."""

    layout: Layout
    expansions: list[Expansion | None]

    @property
    def exists(self) -> bool:
        return any(self.expansions)

    def value(self) -> float:
        return sum(each.of_atoms() for each in self.expansions if each)

    def _of_rows(self, field: str) -> Array:
        parts = zip(self.expansions, self.layout.shapes)
        return self.layout.pack(
            [getattr(each, field) if each else np.zeros(n) for each, n in parts]
        )

    def gradient(self) -> Array:
        return self._of_rows("multiplier")

    def curvature(self) -> Array:
        return self._of_rows("curvature")

    def weighed(self, rows: Array, W: Array) -> Array:
        """Multiply by the diagonal W, or by the whole Hessian where that has more entries."""
        if all(each is None or each.is_diagonal for each in self.expansions):
            return W * rows
        parts = zip(self.expansions, self.layout.unpack(rows), self.layout.unpack(W))
        return self.layout.pack(
            [each.hessian_times(z, w) if each else w * z for each, z, w in parts]
        )


class Program:
    """All the splits' rows, one below the other, as functions of the free parameters x.

    x has a number for each entry of Θ that symmetry and the restrictions leave free, and then the
    splits' own variables.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.p = p = problem.p
        metric = outer(problem.weights(problem.loss.start()))
        allowed = Pattern()
        for split in problem.splits:
            if isinstance(split, Restriction):
                allowed &= split.allowed
        self.splits = [split for split in problem.splits if not isinstance(split, Restriction)]
        self.parts = [part_of(split, metric) for split in self.splits]
        self.smooth_blocks = [newton_blocks(split) for split in self.splits]
        self.of_theta = indicators(allowed.classes(p))

        owns = [len(part.cost) - p * p for part in self.parts]
        first = self.of_theta.shape[1]
        self.count = first + sum(owns)
        self.bases = []  # For each part, the map from x to Θ and its own variables.
        shared = sparse.hstack([self.of_theta, sparse.csr_array((p * p, sum(owns)))])
        for own in owns:
            self.bases.append(
                sparse.vstack([shared, sparse.eye_array(own, self.count, k=first)], "csr")
            )
            first += own
        self.transposes = [(basis.T, part.L.T) for basis, part in zip(self.bases, self.parts)]

        self.systems = [_normal_equations(*pair) for pair in zip(self.splits, self.parts)]

        self.layout = Layout([part.offset for part in self.parts])
        self.offset = self.layout.pack([part.offset for part in self.parts])
        self.pieces = np.hstack([part.pieces for part in self.parts])
        self.weights = self.layout.pack([part.units.weights for part in self.parts])
        self.cost = sum(part.cost @ basis for part, basis in zip(self.parts, self.bases))
        own_variances = [part.units.variance[p * p :] for part in self.parts]
        self.variance = np.concatenate([1 / (metric.ravel() @ self.of_theta), *own_variances])

    def times(self, x: Array) -> Array:
        """Return the rows, without their offsets."""
        return self.layout.pack(
            [part.L @ (basis @ x) for part, basis in zip(self.parts, self.bases)]
        )

    def _transposed_times(self, u: Array) -> Array:
        pairs = zip(self.transposes, self.layout.unpack(u))
        return sum((basis @ (L @ own) for (basis, L), own in pairs), np.zeros(self.count))

    def pull(self, u: Array) -> Array:
        """Return the gradient of the Lagrangian in x, which is zero at the optimum."""
        return self._transposed_times(u) + self.cost

    def smooth_at(self, s: Array) -> Smooth:
        """Return the compiled smooth atoms near these rows."""
        expansions: list[Expansion | None] = []
        rows = self.layout.unpack(s - self.offset)
        for split, blocks, z in zip(self.splits, self.smooth_blocks, rows):
            if blocks and isinstance(split, Composite):
                expansions.append(Expansion(split.stack, split.strength, z, blocks))
            else:
                expansions.append(None)
        return Smooth(self.layout, expansions)

    def starts(self) -> Iterator[Array]:
        """Yield a few plain values of x, of which one should be in the smooth atoms' domain."""
        first = self.of_theta.shape[1]
        yield np.zeros(self.count)
        diagonal = self.problem.loss.start().ravel() @ self.of_theta / self.of_theta.sum(axis=0)
        own_units = np.sqrt(self.variance[first:])
        yield np.append(diagonal, 0 * own_units)
        yield np.append(diagonal, own_units)

    def point(self, x: Array, u: Array) -> Point:
        """Return the point with each split's z and u. The restrictions take up the rest."""
        shape = self.p, self.p
        theta = (self.of_theta @ x[: self.of_theta.shape[1]]).reshape(shape)
        found = {}
        left = np.zeros(shape)
        rows = zip(self.layout.unpack(self.times(x)), self.layout.unpack(u))
        for split, part, (z, own) in zip(self.splits, self.parts, rows):
            pull = sym((part.L.T @ own + part.cost)[: theta.size].reshape(shape))
            found[split] = (theta, pull) if isinstance(split, Direct) else (z, own)
            left -= pull
        for split in self.problem.splits:
            if isinstance(split, Restriction):
                found[split] = theta, split.dual(theta, theta, left)[0]
                left = left - found[split][1]
        z, multipliers = zip(*(found[split] for split in self.problem.splits))
        return Point(theta, z, multipliers)

    def factored(self, W: Array, smooth: Smooth) -> Callable[[Array, float], Array]:
        """Return the map from r, and a relative accuracy, to the solution of LᵀWLx = r.

        W is a diagonal, except where `smooth` has atoms whose Hessian is more than that.
        """
        if not np.isfinite(W).all():
            raise FloatingPointError("The weights overflowed.")
        own = np.zeros(self.count)  # The diagonal, from the rows that are single entries.
        coupling = []
        for k, weights in enumerate(self.layout.unpack(W)):
            if isinstance(self.splits[k], Direct):
                own += weights @ self.bases[k]
                continue
            system = self.systems[k]
            reduced = Reduced(system, "interior", np.zeros(system.L.shape[1]), weights)
            coupling.append((k, reduced, self.bases[k]))
        others = sum((reduced.diagonal @ basis for _, reduced, basis in coupling), 0 * own)
        chosen = _to_factor(others, own)
        matrix = np.diag(own[chosen])
        for k, reduced, basis in coupling:
            matrix += _gram(self.systems[k], reduced, smooth.expansions[k], basis[:, chosen])
        scale = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), (own + others)[chosen]))
        factor = _factor(matrix / outer(scale))

        is_left = own + others > 0  # The slacks have neither.
        is_left[chosen] = False
        steps = np.zeros(self.count)
        steps[is_left] = 1 / np.where(own > 0, own, others)[is_left]
        with_slacks = [(reduced, basis) for _, reduced, basis in coupling if reduced.slacks]

        def multiply(x: Array) -> Array:
            return self._transposed_times(smooth.weighed(self.times(x), W))

        def among_slacks(r: Array) -> Array:
            return sum((own.among_slacks(basis @ r) @ basis for own, basis in with_slacks), 0 * r)

        def among_factored(r: Array) -> Array:
            """Solve the equations of the chosen parameters and the slacks, with the rest at 0."""
            x = np.zeros(self.count)
            if len(chosen):
                left = r - multiply(among_slacks(r)) if with_slacks else r
                x[chosen] = lapack.dpotrs(factor, left[chosen] / scale, lower=1)[0] / scale
            return x + among_slacks(r - multiply(x)) if with_slacks else x

        def followed(x: Array) -> Array:
            """Let the factored parameters follow the others, so that their equations still hold."""
            return x - among_factored(multiply(x))

        def reduced_times(change: Array) -> Array:
            return is_left * multiply(followed(change))

        def solve(r: Array, accuracy: float) -> Array:
            x = among_factored(r)
            if is_left.any():
                left = is_left * (r - multiply(x))
                x += followed(
                    conjugate_gradient(reduced_times, steps.__mul__, left, accuracy, MOST_STEPS)
                )
            return x + among_factored(r - multiply(x))  # This removes the ridge's error.

        return solve


def _normal_equations(split: Split, part: Part) -> NormalEquations:
    if isinstance(split, Composite):
        return split.stack.normal_equations
    squares = entrywise(part.L, np.square)
    return NormalEquations(as_operator(part.L), as_operator(squares), len(part.cost))


def _gram(
    system: NormalEquations, reduced: Reduced, expansion: Expansion | None, basis: sparse.csr_array
) -> Array:
    """Return one part's share of LᵀWL, among the parameters that are the columns of `basis`."""
    L = system.L
    wanted = np.diff(basis.indptr) > 0
    if expansion is not None and not expansion.is_diagonal:

        def weigh(rows: Array) -> Array:
            """The slacks see only W's diagonal, so we add the rest of the Hessian to that."""
            whole = expansion.hessian_times(rows, reduced.weights)
            return reduced.weigh(rows) + (whole - reduced.weights * rows)

        probes = Probes(L, weigh, wanted, expansion.stack.coupled_labels)
    elif L.products or system.slacks is not None:
        probes = Probes(L, reduced.weigh, wanted, system.labels)
    else:
        columns = L.outer @ basis
        return (columns.T @ columns.multiply(reduced.weights[:, None])).toarray()
    return (basis.T @ probes.matrix() @ basis).toarray()


def _to_factor(others: Array, own: Array) -> Array:
    """Return the most strongly coupled parameters, as many as repay their factor's cost."""
    if np.count_nonzero(others) <= FEW:
        return np.flatnonzero(others > 0)
    mild = np.count_nonzero(others > MILD_COUPLING * own)
    strong = np.count_nonzero(others > STRONG_COUPLING * own)
    count = max(min(mild, QUICK), min(strong, MOST_FACTORED))
    return np.sort(np.argsort(np.where(others > 0, own / (others + 1e-300), np.inf))[:count])


def _factor(matrix: Array) -> Array:
    """Return a Cholesky factor. Rounding can leave the matrix indefinite, which a ridge mends."""
    if len(matrix) == 0:
        return matrix
    for ridge in RIDGES:
        factor = linalg.cholesky(linalg.shifted(matrix, ridge), overwrite=True)
        if factor is not None:
            return factor
    raise FloatingPointError("The weights are too far apart.")
