"""The atoms that are constraints. Every other constraint is one of these on a linear map."""

import numpy as np

from convexgraph.numerics.linalg import Array
from convexgraph.splits.composite.atom import Atom, Face, Polyhedral

# For an epigraph's multiplier. About ten steps are usual.
ROOT_STEPS = 80
ROOT_ACCURACY = 1e-14
BRACKET_STEPS = 20  # Before those, to find its order of magnitude.
NARROW = 10  # The ratio of a bracket's ends at which that is known.
FAR = 1e3  # The factor by which a trial falls while there is no lower end.


class Set(Atom):
    """φ is 0 on a closed convex set. The prox is the projection, whatever the weights."""

    hard = True

    def values(self, z: Array) -> Array:
        return np.zeros(len(self.lengths))


class Zero(Set):
    """z = 0."""

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        return np.zeros_like(v)

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        return u

    def face(self, z: Array) -> Face:
        return Face(np.ones(len(z), dtype=bool))

    def polyhedral(self, weights: Array) -> Polyhedral:
        return Polyhedral(lower=0.0, upper=0.0)


class Nonnegative(Set):
    """z ≥ 0."""

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        return np.maximum(v, 0.0)

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        return np.minimum(u, 0.0)

    def face(self, z: Array) -> Face:
        return Face(z == 0)

    def pinned(self, z: Array) -> Array:
        return z > 0

    def polyhedral(self, weights: Array) -> Polyhedral:
        return Polyhedral(lower=0.0)


class Interval(Set):
    """|z| ≤ data, entry by entry. One row does for the two inequalities."""

    homogeneous = False
    data: Array

    def __init__(self, radii: Array) -> None:
        super().__init__(np.ones(len(radii), dtype=int))
        self.data = radii

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        return np.clip(v, -self.data, self.data)

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        return u

    def conjugate(self, u: Array, weights: Array) -> float:
        return float(self.data @ np.abs(u))

    def pinned(self, z: Array) -> Array:
        return np.abs(z) < self.data * (1 - ROOT_ACCURACY)

    def polyhedral(self, weights: Array) -> Polyhedral:
        return Polyhedral(lower=-self.data, upper=self.data)


class Epigraph(Set):
    """φ(z_g) ≤ t_g for each group of another atom. The t follow all the z."""

    def __init__(self, inner: Atom) -> None:
        super().__init__(np.append(inner.lengths, np.ones(len(inner.lengths), dtype=int)))
        self.inner = inner
        self.split = inner.size
        self.homogeneous = inner.homogeneous
        self.entrywise_steps = inner.entrywise_steps

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        """The projection is z = the prox of μφ and t = top + μ·step, at the μ where they meet."""
        atom, entries, steps, rebuild = self.inner.reduced(v[: self.split], step[: self.split])
        top = v[self.split :]
        rise = step[self.split :]
        height = atom.values(entries)
        if not (excess := height - top).max() > 0:
            return v.copy()
        low = np.zeros(len(top))
        if not np.isfinite(height).all():  # Start from the nearest point in the atom's domain.
            height = atom.values(atom.prox(entries, steps, low))
            excess = height - top
        high = np.maximum(excess, 0.0) / rise
        if not atom.homogeneous:
            low, high = _narrowed(atom, entries, steps, top, rise, high)
            z = atom.prox(entries, steps, low)
            height = atom.values(z)
            excess = height - top - rise * low
        last = low
        last_excess = excess
        mu = low + (high - low) / (1 + atom.sums(steps) / rise if atom.homogeneous else 2.0)
        tolerance = ROOT_ACCURACY * (np.abs(np.nan_to_num(height, posinf=0.0)) + np.abs(top))
        for _ in range(ROOT_STEPS):  # Secant steps, which bisect where they leave the bracket.
            z = atom.prox(entries, steps, mu)
            height = atom.values(z)
            excess = height - top - rise * mu
            done = (np.abs(excess) <= tolerance) | (high - low <= ROOT_ACCURACY * high)
            if done.all():
                break
            low = np.where(excess > 0, mu, low)
            high = np.where(excess > 0, high, mu)
            secant = mu - excess * (mu - last) / (excess - last_excess)
            inside = (low <= secant) & (secant <= high)
            last = mu
            last_excess = excess
            mu = np.where(done, mu, np.where(inside, secant, (low + high) / 2))
        return np.concatenate([rebuild(z), np.maximum(top + rise * mu, height)])

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        """A multiplier is (y, −w), with w ≥ 0 and y a multiplier of wφ."""
        w = self._weights(u)
        return np.concatenate([self.inner.clip(u[: self.split], step[: self.split], w), -w])

    def _weights(self, u: Array) -> Array:
        return np.maximum(-u[self.split :], 0.0) * self.inner.bears_weight(u[: self.split])

    def nearest(self, u: Array, step: Array, weights: Array) -> Array:
        if self.homogeneous:
            u = super().clip(u, step, weights)
        return self.clip(u, step, weights)

    def conjugate(self, u: Array, weights: Array) -> float:
        return self.inner.conjugate(u[: self.split], self._weights(u))

    def face(self, z: Array) -> Face:
        face = self.inner.face(z[: self.split])
        if face.zeros is None:
            return face
        return face._replace(zeros=np.append(face.zeros, np.zeros(len(z) - self.split, dtype=bool)))


def _narrowed(
    atom: Atom, entries: Array, steps: Array, top: Array, rise: Array, high: Array
) -> tuple[Array, Array]:
    """Return a bracket for an epigraph's μ, whose ends are within a modest factor of each other.

    A power can make the first bracket span many orders of magnitude, or end at infinity. The
    height falls as μ rises. So a trial μ bounds the root on one side, and the μ that its height
    asks for bounds it on the other.
    """
    low = np.zeros(len(top))
    mu = np.where(np.isfinite(high), high, (np.abs(top) + np.sqrt(rise)) / rise)
    for _ in range(BRACKET_STEPS):
        asked = np.maximum(atom.values(atom.prox(entries, steps, mu)) - top, 0.0) / rise
        low = np.maximum(low, np.minimum(mu, asked))
        high = np.minimum(high, np.maximum(mu, asked))
        if (high <= NARROW * low).all():
            break
        mu = np.where(low > 0, np.sqrt(low * high), high / FAR)
    return low, high
