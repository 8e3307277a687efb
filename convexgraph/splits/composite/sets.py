"""The atoms that are constraints. Every other constraint is one of these on a linear map."""

import numpy as np

from convexgraph.numerics.linalg import Array
from convexgraph.splits.composite.atom import Atom, Face, Polyhedral

ROOT_STEPS, ROOT_ACCURACY = 80, 1e-14  # For an epigraph's multiplier. About ten steps are usual.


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
        self.inner, self.split = inner, inner.size
        self.homogeneous, self.entrywise_steps = inner.homogeneous, inner.entrywise_steps

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        """The projection is z = the prox of μφ and t = top + μ·step, at the μ where they meet."""
        atom, entries, steps, rebuild = self.inner.reduced(v[: self.split], step[: self.split])
        top, rise = v[self.split :], step[self.split :]
        height = atom.values(entries)
        if not (excess := height - top).max() > 0:
            return v.copy()
        low, high = np.zeros(len(top)), np.maximum(excess, 0.0) / rise
        last, last_excess, mu = low, excess, high / (1 + atom.sums(steps) / rise)
        tolerance = ROOT_ACCURACY * (np.abs(height) + np.abs(top))
        for _ in range(ROOT_STEPS):  # Secant steps, which bisect where they leave the bracket.
            z = atom.prox(entries, steps, mu)
            height = atom.values(z)
            excess = height - top - rise * mu
            done = (np.abs(excess) <= tolerance) | (high - low <= ROOT_ACCURACY * high)
            if done.all():
                break
            low, high = np.where(excess > 0, mu, low), np.where(excess > 0, high, mu)
            secant = mu - excess * (mu - last) / (excess - last_excess)
            inside = (low <= secant) & (secant <= high)
            last, last_excess = mu, excess
            mu = np.where(done, mu, np.where(inside, secant, (low + high) / 2))
        return np.concatenate([rebuild(z), np.maximum(top + rise * mu, height)])

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        """A multiplier is (y, −w), with w ≥ 0 and y a multiplier of wφ."""
        w = np.maximum(-u[self.split :], 0.0)
        return np.concatenate([self.inner.clip(u[: self.split], step[: self.split], w), -w])

    def nearest(self, u: Array, step: Array, weights: Array) -> Array:
        if self.homogeneous:
            u = super().clip(u, step, weights)
        return self.clip(u, step, weights)

    def conjugate(self, u: Array, weights: Array) -> float:
        return self.inner.conjugate(u[: self.split], np.maximum(-u[self.split :], 0.0))

    def face(self, z: Array) -> Face:
        face = self.inner.face(z[: self.split])
        if face.zeros is None:
            return face
        return face._replace(zeros=np.append(face.zeros, np.zeros(len(z) - self.split, dtype=bool)))
