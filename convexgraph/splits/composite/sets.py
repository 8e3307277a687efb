"""The atoms that are constraints. Every other constraint is one of these on a linear map."""

import numpy as np

from convexgraph.numerics.linalg import Array
from convexgraph.splits.composite.atom import Atom, Face, Piecewise

ROOT_STEPS = 80  # The most secant steps for the multiplier of an epigraph. About ten are usual.
ROOT_ACCURACY = 1e-14  # The relative error at which they stop.
BRACKET_STEPS = 20  # The most steps before those, to find the multiplier's order of magnitude.
NARROW_RATIO = 10  # The ratio of a bracket's ends at which that order is known.
TRIAL_FALL = 1e3  # The factor by which a trial multiplier falls while the bracket starts at zero.


class Set(Atom):
    """The indicator of a closed convex set. Its prox is the projection, whatever the weights."""

    is_set = True

    def values(self, z: Array) -> Array:
        return np.zeros(len(self.lengths))


class Zero(Set):
    """The constraint z = 0."""

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        return np.zeros_like(v)

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        return u

    def face(self, z: Array) -> Face:
        return Face(np.ones(len(z), dtype=bool))

    def piecewise(self, weights: Array) -> Piecewise:
        return Piecewise(lower=0.0, upper=0.0)


class Nonnegative(Set):
    """The constraint z ≥ 0."""

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        return np.maximum(v, 0.0)

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        return np.minimum(u, 0.0)

    def face(self, z: Array) -> Face:
        return Face(z == 0)

    def pinned(self, z: Array) -> Array:
        return z > 0

    def piecewise(self, weights: Array) -> Piecewise:
        return Piecewise(lower=0.0)


class Interval(Set):
    """The constraint |z| ≤ data, entry by entry. It needs one row where inequalities need two."""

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

    def piecewise(self, weights: Array) -> Piecewise:
        return Piecewise(lower=-self.data, upper=self.data)


class Epigraph(Set):
    """The constraint φ(z_g) ≤ t_g for each group of the atom `inner`.

    Its argument holds all the z, and then all the t, which we call the tops.
    """

    def __init__(self, inner: Atom) -> None:
        super().__init__(np.append(inner.lengths, np.ones(len(inner.lengths), dtype=int)))
        self.inner = inner
        self.homogeneous = inner.homogeneous
        self.entrywise_steps = inner.entrywise_steps

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        """Project on the epigraph, by a search for the multiplier μ ≥ 0 of each group.

        For a given μ, the Lagrangian is least at z = prox of μφ and t = top + μ·rise, where `rise`
        is the top's step. The excess φ(z) − t falls as μ grows, and the projection is at its root.
        As φ(z) falls too, that root is at most the first excess divided by `rise`.
        """
        size = self.inner.size
        atom, entries, steps, rebuild = self.inner.reduced(v[:size], step[:size])
        top = v[self.inner.size :]
        rise = step[self.inner.size :]
        height = atom.values(entries)
        excess = height - top
        if not excess.max() > 0:
            return v.copy()
        low = np.zeros(len(top))
        if not np.isfinite(height).all():  # Start from the nearest point in the atom's domain.
            height = atom.values(atom.prox(entries, steps, low))
            excess = height - top
        high = np.maximum(excess, 0.0) / rise
        if not (atom.homogeneous and np.isfinite(high).all()):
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
            with np.errstate(divide="ignore", invalid="ignore"):  # A flat secant is not inside.
                secant = mu - excess * (mu - last) / (excess - last_excess)
            inside = (low <= secant) & (secant <= high)
            last = mu
            last_excess = excess
            mu = np.where(done, mu, np.where(inside, secant, (low + high) / 2))
        return np.concatenate([rebuild(z), np.maximum(top + rise * mu, height)])

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        """Return a multiplier (y, −w), where w ≥ 0 and y is a multiplier of wφ."""
        size = self.inner.size
        w = self._weights(u)
        return np.concatenate([self.inner.clip(u[:size], step[:size], w), -w])

    def _weights(self, u: Array) -> Array:
        return np.maximum(-u[self.inner.size :], 0.0) * self.inner.bears_weight(
            u[: self.inner.size]
        )

    def nearest(self, u: Array, step: Array, weights: Array) -> Array:
        if self.homogeneous:
            u = super().clip(u, step, weights)
        return self.clip(u, step, weights)

    def conjugate(self, u: Array, weights: Array) -> float:
        return self.inner.conjugate(u[: self.inner.size], self._weights(u))

    def face(self, z: Array) -> Face:
        face = self.inner.face(z[: self.inner.size])
        if face.zeros is None:
            return face
        return face._replace(zeros=np.pad(face.zeros, (0, len(self.inner.lengths))))


def _narrowed(
    atom: Atom, entries: Array, steps: Array, top: Array, rise: Array, high: Array
) -> tuple[Array, Array]:
    """Return a bracket for an epigraph's μ, whose ends are within a modest factor of each other.

    A power can make the first bracket span many orders of magnitude, or end at infinity. The root
    is a fixed point of the map from μ to (φ(z) − top)/rise. That map is decreasing, so any trial μ
    and its image lie on opposite sides of the root.
    """
    low = np.zeros(len(top))
    mu = np.where(np.isfinite(high), high, (np.abs(top) + np.sqrt(rise)) / rise)
    for _ in range(BRACKET_STEPS):
        asked = np.maximum(atom.values(atom.prox(entries, steps, mu)) - top, 0.0) / rise
        low = np.maximum(low, np.minimum(mu, asked))
        high = np.minimum(high, np.maximum(mu, asked))
        if (high <= NARROW_RATIO * low).all():
            break
        mu = np.where(low > 0, np.sqrt(low * high), high / TRIAL_FALL)
    return low, high
