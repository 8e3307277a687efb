"""Cut a problem into independent pieces, solve each, and gather their solutions into one.

There are two kinds of piece. Classes are independent where no term joins them. Components are sets
of variables that S links only weakly, and finding them is called screening. Between two components
the multiplier that gives Θ no edge is feasible, so the pieces' multipliers form one for the whole.
In both cases the pieces' objectives add up, and so do their lower bounds and their gaps.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from convexgraph.errors import NoMinimumError, Runaway
from convexgraph.loss_functions.base import OfCovariance
from convexgraph.loss_functions.classes import Classes
from convexgraph.loss_functions.log_det import LogDet
from convexgraph.numerics.linalg import Array, dense, rounding
from convexgraph.numerics.pattern import Pattern, together
from convexgraph.parallel import in_parallel
from convexgraph.solvers import driver, registry, safeguard
from convexgraph.solvers.certificate import Candidate
from convexgraph.solvers.problem import Point, Problem, Solving, pose
from convexgraph.solvers.record import History, Solution
from convexgraph.solvers.witness import Given, OfBlocks, OfClasses, Share, Witness
from convexgraph.splits.base import Direct, Split
from convexgraph.splits.capabilities import Boxed, Screenable

BATCH = 64  # Variables. Smaller components are solved together, since a solve has a fixed cost.
DOMINANT = 0.9  # With this share of the variables in one component, screening is not repaid.
SPARSE_FROM = 200  # Variables, from which a Gaussian fit's blocks are gathered in a sparse matrix.


def solve(problem: Problem, solving: Solving, start: Point | None = None) -> Solution:
    """Solve a problem, in pieces where it has any, and check the answer against the user's own."""
    if problem.has_separate_classes:
        return ByClass(problem).solved(lambda piece, own: solve(piece, solving, own), start)
    return safeguard.checked(problem, _screened(solving, problem, start), solving.tol)


def _screened(solving: Solving, problem: Problem, start: Point | None) -> Solution:
    """Solve one component at a time, if that is possible and pays."""
    partition = _by_components(problem, solving.solver)
    if partition is None:
        return _whole(solving, problem, start)
    # Wide data's labels may join several components, so each piece is screened again.
    solve_piece = _screened if problem.loss.is_wide else _whole
    return partition.solved(partial(solve_piece, solving), start)


def _whole(solving: Solving, problem: Problem, start: Point | None) -> Solution:
    solver, tol, max_iter, options = solving
    return driver.solve(problem, solver, tol, max_iter, start, options)


def _by_components(problem: Problem, solver: str) -> Components | None:
    split = problem.splits[0]
    loss = problem.loss
    if len(problem.splits) > 1 or not isinstance(split, Screenable) or split.member is not None:
        return None
    # A user's statement, or a term at no strength, is evaluated on a dense Θ.
    can_be_sparse = isinstance(loss, LogDet) and not (split.written or problem.idle)
    if can_be_sparse and (loss.is_wide or split.is_sparse):
        return SparseComponents(problem, split.components(loss))

    # The conic solvers are the reference, and so should not depend on screening.
    if problem.p < split.screened_from or solver in registry.CONIC:
        return None
    if not isinstance(loss, OfCovariance):
        return None
    labels = split.components(loss)
    if np.bincount(labels).max() >= DOMINANT * problem.p:
        return None
    if can_be_sparse and problem.p >= SPARSE_FROM:
        return SparseComponents(problem, labels)
    return Components(problem, labels)


def typical_piece(problem: Problem) -> Problem:
    """Return a problem that the same solvers accept: for wide data, a block like its pieces."""
    if problem.loss.is_wide and len(problem.splits) == 1:
        (split,) = problem.splits
        if isinstance(split, Screenable):
            return _on_variables(problem, np.arange(min(problem.p, SPARSE_FROM)))
    return problem


SolvePiece = Callable[[Problem, Point | None], Solution]


class Partition(ABC):
    """A problem as independent pieces. Its objective is a constant plus their weighted sum."""

    problem: Problem
    weights: Array

    @abstractmethod
    def pieces(self, start: Point | None) -> Iterator[tuple[Problem, Point | None]]:
        """Yield each piece, with its share of the whole problem's starting point."""

    @abstractmethod
    def located(self, error: NoMinimumError, number: int) -> Runaway:
        """Return one piece's error in the positions of the whole problem."""

    @abstractmethod
    def candidate(self, pieces: Sequence[Candidate], objective: float) -> Candidate:
        """Put the pieces' matrices, and what goes with them, in their places."""

    @abstractmethod
    def witness(self, pieces: Sequence[Witness]) -> Witness:
        """Put the pieces' multipliers in their places."""

    def constant(self) -> tuple[float, float]:
        """Return the part of the objective that is in no piece, and its rounding error."""
        return 0.0, 0.0

    def each_solution(self, solve_piece: SolvePiece, start: Point | None) -> Iterator[Solution]:
        """Yield the pieces' solutions, in order."""
        return (solve_piece(*piece) for piece in self.pieces(start))

    def solved(self, solve_piece: SolvePiece, start: Point | None) -> Solution:
        """Solve each piece, and return the solution of the whole."""
        solutions: list[Solution] = []
        try:
            for solution in self.each_solution(solve_piece, start):
                solutions.append(solution)
        except NoMinimumError as error:
            raise self.located(error, len(solutions)) from None
        return self.gathered(solutions)

    def gathered(self, solutions: Sequence[Solution]) -> Solution:
        """Add up the pieces' outcomes. The whole is certified, or converged, if each piece is."""
        constant, error = self.constant()
        objectives = self.weights * [own.best.objective for own in solutions]
        objective = constant + float(objectives.sum())
        if np.isfinite(objective):
            error += rounding(len(solutions)) * float(np.abs(objectives).sum())
        witnesses = [own.witness for own in solutions if own.witness is not None]
        return Solution(
            self.candidate([own.best for own in solutions], objective),
            gap=error + float(self.weights @ [own.gap for own in solutions]),
            certified=all(own.certified for own in solutions),
            converged=all(own.converged for own in solutions),
            solver=solutions[0].solver,
            iterations=max(own.iterations for own in solutions),
            history=self._history([own.history for own in solutions], constant, error),
            trouble=next((own.trouble for own in solutions if own.trouble), ""),
            notes=tuple(dict.fromkeys(note for own in solutions for note in own.notes)),
            witness=self.witness(witnesses) if len(witnesses) == len(solutions) else None,
        )

    def _history(self, histories: Sequence[History], constant: float, error: float) -> History:
        """Sum each piece's latest entry at every iteration, from when all the pieces have one."""
        if not all(histories):
            return []
        first = max(own[0][0] for own in histories)
        summed = []
        for at in sorted({at for own in histories for at, _, _ in own if at >= first}):
            latest = [own[bisect_right(own, at, key=lambda row: row[0]) - 1] for own in histories]
            _, objective, gap = self.weights @ np.array(latest)
            summed.append((at, constant + float(objective), error + float(gap)))
        return summed


class ByClass(Partition):
    """The classes of a problem in which no term joins them."""

    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.loss, Classes)
        self.problem = problem
        self.weights = problem.loss.shares

    def pieces(self, start: Point | None) -> Iterator[tuple[Problem, Point | None]]:
        for k in range(len(self.weights)):
            own = self.problem.of_member(k)
            piece = pose(own.loss, [*own.splits, *own.idle], own.memo)
            if start is None or start.theta.ndim == 2:
                yield piece, start
            elif isinstance(start.state, list):  # It was gathered from the classes' own points.
                yield piece, start.state[k]
            else:
                yield piece, Point(start.theta[k], [], [])

    def located(self, error: NoMinimumError, number: int) -> Runaway:
        return Runaway(str(error), getattr(error, "positions", ()), member=number)

    def candidate(self, pieces: Sequence[Candidate], objective: float) -> Candidate:
        matrix = np.array([dense(own.matrix) for own in pieces])
        pattern = together(enumerate(own.pattern for own in pieces), matrix.shape)
        points = [None if sparse.issparse(own.matrix) else own.point for own in pieces]
        return Candidate(matrix, objective, pattern, [], Point(matrix, [], [], state=points))

    def witness(self, pieces: Sequence[Witness]) -> Witness:
        return OfClasses(pieces, self.weights)

    def gathered(self, solutions: Sequence[Solution]) -> Solution:
        return replace(super().gathered(solutions), members=solutions)


class Components(Partition):
    """The components of a problem with one split, in blocks of at least `BATCH` variables."""

    def __init__(self, problem: Problem, labels: Array) -> None:
        self.problem = problem
        self.split = problem.splits[0]
        self.price = self.split.box()[1] if isinstance(self.split, Boxed) else 0.0  # Of θ_jj.
        self.blocks = self._blocks(labels)
        self.weights = np.ones(len(self.blocks))

    def _blocks(self, labels: Array) -> list[Array]:
        return _batches(labels, np.arange(len(labels)))

    def pieces(self, start: Point | None) -> Iterator[tuple[Problem, Point | None]]:
        start = self.problem.adopt(start)
        for block in self.blocks:
            piece = _on_variables(self.problem, block)
            at = _square(block)
            if start is None:
                yield piece, None
            elif isinstance(self.split, Direct):
                point = Point(start.theta[at], [start.z[0][at]], [start.u[0][at]])
                yield piece, point._replace(outline=piece.outline)
            else:
                yield piece, Point(start.theta[at], [], [])

    def located(self, error: NoMinimumError, number: int) -> Runaway:
        return Runaway(str(error), self.blocks[number][list(getattr(error, "positions", ()))])

    def constant(self) -> tuple[float, float]:
        between = self.problem.loss.value_between(self.blocks)
        return between, rounding(self.problem.p**2) * abs(between)

    def candidate(self, pieces: Sequence[Candidate], objective: float) -> Candidate:
        theta = self._assembled([own.matrix for own in pieces])
        pattern, point = self._structure(theta, pieces)
        if objective == np.inf:
            return Candidate(theta, objective, pattern, [], point)
        own_parts = [own.parts[0][1] for own in pieces]
        parts = {
            name: self._assembled([own[name] for own in own_parts], name) for name in own_parts[0]
        }
        value = sum(own.values[0] for own in pieces)
        error = sum(own.rounding for own in pieces)
        return Candidate(theta, objective, pattern, [(self.split, parts)], point, error, [value])

    def witness(self, pieces: Sequence[Witness]) -> Witness:
        inside = [own.total() for own in pieces]
        return OfBlocks(self.problem.loss, self.blocks, inside, self.price, self.split)

    def _assembled(self, matrices: Sequence[Any], part: str | None = None) -> Any:
        """Return the block-diagonal matrix that is Θ, or the split's part of that name."""
        whole = np.zeros(self.problem.loss.shape)
        for block, matrix in zip(self.blocks, matrices):
            whole[_square(block)] = matrix
        return whole

    def _structure(self, theta: Any, pieces: Sequence[Candidate]) -> tuple[Pattern, Point]:
        """Return Θ's pattern, and a point from which the next solve can start."""
        if not isinstance(self.split, Direct):
            return Pattern(), self.problem.point_at(theta)
        u = self.problem.loss.isolating()
        for block, own in zip(self.blocks, pieces):
            u[_square(block)] = own.point.u[0]
        return self.split.pattern(theta), Point(theta, [theta], [u], outline=self.problem.outline)


class SparseComponents(Components):
    """Components under the Gaussian loss, gathered without any p×p matrix.

    Most are usually single variables. These need no solver: with the price r on its diagonal
    entry, a lone variable has θ = 1/(s + r), and adds 1 + log(s + r) to the objective.
    """

    def _blocks(self, labels: Array) -> list[Array]:
        is_lone = np.bincount(labels)[labels] == 1
        if is_lone.all():  # A solver must still run, to accept or refuse the user's arguments.
            is_lone[:2] = False
        self.lone = np.flatnonzero(is_lone)
        self.variances = (self.problem.loss.variances + self.price)[self.lone]
        return _batches(labels, np.flatnonzero(~is_lone))

    def each_solution(self, solve_piece: SolvePiece, start: Point | None) -> Iterator[Solution]:
        work = partial(_slim_solution, solve_piece)
        pieces = self.pieces(None)  # Each block of S is formed only as its turn comes.
        if self.problem.loss.is_wide:  # Only then is there enough work to repay joblib.
            return in_parallel(work, pieces, None, "components", len(self.blocks))
        return (work(*piece) for piece in pieces)

    def constant(self) -> tuple[float, float]:
        terms = 1 + np.log(self.variances)
        return float(terms.sum()), rounding(len(terms)) * float((np.abs(terms) + 1).sum())

    def _assembled(self, matrices: Sequence[Any], part: str | None = None) -> sparse.csr_array:
        lone = sparse.diags_array(1 / self.variances, shape=(len(self.lone),) * 2)
        if part is not None:
            lone = self.split.parts_of_diagonal(lone)[part]
        entries = [*matrices, _entries(lone)]
        blocks = [*self.blocks, self.lone]
        rows = np.concatenate([block[own.row] for block, own in zip(blocks, entries)])
        columns = np.concatenate([block[own.col] for block, own in zip(blocks, entries)])
        values = np.concatenate([own.data for own in entries])
        whole = sparse.csr_array((values, (rows, columns)), self.problem.loss.shape)
        whole.eliminate_zeros()
        return whole

    def _structure(self, theta: Any, pieces: Sequence[Candidate]) -> tuple[Pattern, Point]:
        return Pattern(), Point(theta, [theta], [])


class Entries(NamedTuple):
    """A matrix's non-zero entries. SciPy's sparse array takes as long to make as a small solve."""

    row: Array
    col: Array
    data: Array


def _entries(matrix: Any) -> Any:
    if sparse.issparse(matrix):
        return matrix.tocoo()
    row, col = np.nonzero(matrix != 0)
    return Entries(row, col, matrix[row, col])


def _slim_solution(solve_piece: SolvePiece, piece: Problem, start: Point | None) -> Solution:
    """Solve one piece, and keep nothing dense of it but its multiplier."""
    solution = solve_piece(piece, start)
    best = solution.best
    theta: Any = _entries(best.matrix)
    parts = [(split, {name: _entries(own[name]) for name in own}) for split, own in best.parts]
    slim = best._replace(matrix=theta, pattern=Pattern(), parts=parts, point=Point(theta, [], []))
    witness = solution.witness and Given([Share(0, None, solution.witness.total(), {})])
    return replace(solution, best=slim, witness=witness)


def _batches(labels: Array, variables: Array) -> list[Array]:
    """Group these variables into blocks of whole components, the largest components first."""
    own = labels[variables]
    order = np.lexsort((own, -np.bincount(labels)[own]))
    cuts = [0]
    for first in np.flatnonzero(np.diff(own[order], prepend=-1)).tolist():
        if first - cuts[-1] >= BATCH:
            cuts.append(first)
    return [np.sort(block) for block in np.split(variables[order], cuts[1:])]


def _on_variables(problem: Problem, block: Array) -> Problem:
    (split,) = problem.splits
    own: Split = split.on_variables(block)
    own.written = None  # The statement is of all the variables, and checks the gathered solution.
    own.source = split.source
    return Problem(problem.loss.on_variables(block), [own])


def _square(block: Array) -> tuple[Any, ...]:
    """Return the index of a diagonal block, in a matrix or in each of a stack."""
    return ..., block[:, None], block
