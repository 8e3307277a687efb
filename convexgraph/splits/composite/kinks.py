"""The exact structure of a stack at a z from its prox."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.composite.sets import Nonnegative, Zero
from convexgraph.splits.composite.stack import Block, Origin, Stack
from convexgraph.splits.mapped import null_pattern


class Kinks:
    """Which rows are zero, which are tied, and which form a matrix with special eigenvalues."""

    def __init__(self, stack: Stack, z: Array) -> None:
        self.stack = stack
        self.image = z + stack.offset
        self.zeros, self.spectral = np.zeros((2, len(z)), dtype=bool)
        self.codimension = 0
        ties = [np.zeros((0, 2), dtype=int)]
        self.curved = False  # Whether the structure is no convex set, as that of a low rank is not.
        for block in stack.blocks:
            face = block.atom.face(self.image[block.rows])
            if face.zeros is not None:
                self.zeros[block.rows] = face.zeros
            if face.ties is not None:
                ties.append(face.ties + block.rows.start)
            if face.codimension:
                self.spectral[block.rows] = True
                self.codimension += face.codimension
                self.curved |= not block.atom.hard or stack.has_own
        self.ties = np.concatenate(ties)

    @cached_property
    def structural(self) -> Array:
        """The zero rows that a refit keeps. An inequality that only happens to be tight is not one.

        A priced variable that stops at its bound is, just as an absolute value that stops at zero.
        """
        stack = self.stack
        dropped = [b for b in stack.blocks if b.origin is Origin.SHRINKING]
        zeros = self.zeros & ~(stack.equalities & stack.marked(dropped))
        bounds = stack.marked([b for b in stack.blocks if isinstance(b.atom, Nonnegative)])
        if not bounds.any():
            return zeros
        return zeros & ~(bounds & (stack.sizes @ np.abs(stack.cost) == 0))

    @cached_property
    def equations(self) -> tuple[sparse.csr_array, Array]:
        """F and f such that the structure says Fx + f = 0."""
        first, second = self.ties.T
        signs = np.where(self.image[first] * self.image[second] < 0, -1.0, 1.0)
        L = self.stack.L
        offset = self.stack.offset
        F = L[self.structural]
        if len(signs):
            F = sparse.vstack([F, L[first] - sparse.diags_array(signs) @ L[second]], format="csr")
        return F, np.append(offset[self.structural], offset[first] - signs * offset[second])

    def spelled_out(self) -> Pattern:
        """Return the zeros, ties and fixed entries that the equations state of Θ alone."""
        F, f = self.equations
        shape = self.stack.shape
        entries = self.stack.entries
        if F.nnz == 0:
            return Pattern()
        if self.stack.has_own:
            alone = np.diff(F[:, entries:].indptr) == 0
            F = F[alone][:, :entries]
            f = f[alone]
        pattern = null_pattern(F[f == 0], shape)
        if not (fixed := (np.diff(F.indptr) == 1) & (f != 0)).any():
            return pattern
        at = F.indptr[:-1][fixed]
        *member, j, k = np.unravel_index(F.indices[at], shape)
        place = (*member, np.minimum(j, k), np.maximum(j, k))
        lower = np.full(shape, -np.inf)
        upper = np.full(shape, np.inf)
        lower[place] = upper[place] = -f[fixed] / F.data[at]
        bounds = Pattern(lower=np.maximum(lower, lower.mT), upper=np.minimum(upper, upper.mT))
        return pattern & bounds

    def constraints(self) -> Stack | None:
        """Return the user's constraints without any cost, unless they are all among the equations.

        Own variables link them to the structure, so then the equations are repeated here.
        """
        stack = self.stack
        lasting = [block for block in stack.blocks if block.origin is Origin.CONSTRAINT]
        kept = [block for block in lasting if not isinstance(block.atom, Zero)]
        if not kept:
            return None
        matrices = [stack.L[b.rows] for b in kept]
        offsets = [stack.offset[b.rows] for b in kept]
        F, f = self.equations
        if stack.has_own and len(f):
            rows = np.ones(len(f), dtype=int)
            kept.append(Block(Zero(rows), slice(len(f)), 0.0 * rows, rows, Origin.CONSTRAINT))
            matrices = [*matrices, F]
            offsets = [*offsets, f]
        ends = np.cumsum([len(offset) for offset in offsets])
        blocks = [b._replace(rows=slice(end - b.atom.size, end)) for b, end in zip(kept, ends)]
        L = sparse.vstack(matrices, format="csr")
        return Stack(
            stack.shape, L, np.concatenate(offsets), 0 * stack.cost, blocks, stack.variables
        )
