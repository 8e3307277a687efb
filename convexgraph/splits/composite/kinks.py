"""The exact structure of a compiled term's solution: the kinks on which it lies."""

from functools import cached_property

import numpy as np
from scipy import sparse

from convexgraph.numerics.linalg import Array
from convexgraph.numerics.operators import written_out
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.composite.sets import Nonnegative, Zero
from convexgraph.splits.composite.stack import Origin, Stack, equality_block
from convexgraph.splits.mapped import null_pattern


class Kinks:
    """The rows of a stack that are zero, tied, or in a matrix with zero or repeated eigenvalues.

    z must come from the prox, so that these hold exactly. Those in the `ignored` rows are left out.
    """

    def __init__(self, stack: Stack, z: Array, ignored: Array | None = None) -> None:
        self.stack = stack
        self.image = z + stack.offset  # Lx + b, which is the atoms' argument.
        self.zeros = np.zeros(len(z), dtype=bool)
        self.spectral = np.zeros(len(z), dtype=bool)  # The rows of such matrices.
        self.codimension = 0  # The number of equations that their eigenvalues impose.
        self.curved = False  # Whether the structure is not a convex set, as with a given rank.
        ties = [np.zeros((0, 2), dtype=int)]
        for block in stack.blocks:
            face = block.atom.face(self.image[block.rows])
            if face.zeros is not None:
                self.zeros[block.rows] = face.zeros
            if face.ties is not None:
                ties.append(face.ties + block.rows.start)
            if face.codimension:
                self.spectral[block.rows] = True
                self.codimension += face.codimension
                self.curved |= not block.atom.is_set or stack.has_own
        self.ties = np.concatenate(ties)
        if ignored is not None:
            self.zeros &= ~ignored
            self.spectral &= ~ignored
            self.ties = self.ties[~ignored[self.ties].any(axis=1)]

    @cached_property
    def structural(self) -> Array:
        """The zero rows that a refit keeps.

        An inequality that only happens to be tight is not among them. But it is if it bounds a
        variable that has a cost: that variable stops at its bound as an absolute value stops at 0.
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
        return self._equations(self.structural, self.ties)

    def _equations(self, zeros: Array, ties: Array) -> tuple[sparse.csr_array, Array]:
        first, second = ties.T
        signs = np.where(self.image[first] * self.image[second] < 0, -1.0, 1.0)
        L = self.stack.L
        offset = self.stack.offset
        F = written_out(L[zeros])
        if len(signs):
            differences = written_out(L[first]) - sparse.diags_array(signs) @ written_out(L[second])
            F = sparse.vstack([F, differences], format="csr")
        return F, np.append(offset[zeros], offset[first] - signs * offset[second])

    def spelled_out(self) -> Pattern:
        """Return the zeros, ties and fixed entries that the equations state of Θ alone."""
        is_plain = ~self.stack.has_products
        zeros = self.structural & is_plain
        ties = self.ties[is_plain[self.ties].all(axis=1)]
        if not (zeros.any() or len(ties)):
            return Pattern()
        F, f = self._equations(zeros, ties)
        shape = self.stack.shape
        entries = self.stack.entries
        if F.nnz == 0:
            return Pattern()
        if self.stack.has_own:
            alone = np.diff(F[:, entries:].indptr) == 0
            F = F[alone][:, :entries]
            f = f[alone]
        pattern = null_pattern(F[f == 0], shape)
        fixed = (np.diff(F.indptr) == 1) & (f != 0)
        if not fixed.any():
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
        """Return a stack of the user's lasting constraints, or None if all are equalities.

        The equalities are among `equations` already. If the term has own variables, those must meet
        the constraints and the equations at once, so the equations are repeated in this stack.
        """
        stack = self.stack
        lasting = [block for block in stack.blocks if block.origin is Origin.CONSTRAINT]
        kept = [block for block in lasting if not isinstance(block.atom, Zero)]
        if not kept:
            return None
        matrices = [written_out(stack.L[b.rows]) for b in kept]
        offsets = [stack.offset[b.rows] for b in kept]
        F, f = self.equations
        if stack.has_own and len(f):
            kept.append(equality_block(len(f)))
            matrices.append(F)
            offsets.append(f)
        ends = np.cumsum([len(offset) for offset in offsets])
        blocks = [b._replace(rows=slice(end - b.atom.size, end)) for b, end in zip(kept, ends)]
        L = sparse.vstack(matrices, format="csr")
        offset = np.concatenate(offsets)
        return Stack(
            stack.shape, L, offset, 0 * stack.cost, blocks, stack.variables, unit=stack.unit
        )
