"""The Gaussian loss −log det Θ + tr(SΘ)."""

from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
from scipy.linalg import blas

from convexgraph.data.moments import to_correlation
from convexgraph.data.tables import frozen, one_of
from convexgraph.errors import counted, listing
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import EPSILON, Array, inner, logdet, outer, rounding
from convexgraph.numerics.runtime import blas_threads
from convexgraph.terms.loss import CovarianceLoss, Multipliers, total
from convexgraph.terms.term import Formula

DEPENDENT = 1e-6  # An eigenvalue of the correlations this small is an exact relation, rounded.


class Gaussian(CovarianceLoss):
    """The Gaussian negative log-likelihood, −log det Θ + tr(SΘ), over Θ ≻ 0.

    Parameters
    ----------
    X : array or DataFrame, optional
        Observations in rows. S is their centred covariance, divided by n.
    standardize : bool
        Use the correlation matrix as S.
    target : {"precision", "covariance"}
        With ``"covariance"``, S⁻¹ takes the place of S, and Θ estimates the covariance.
    covariance : array or DataFrame, optional
        S itself, in place of `X`.
    n_samples : int, optional
        The number of rows behind `covariance`, which the information criteria need.
    missing : {"error", "drop", "pairwise"}
        Refuse gaps, drop their rows, or estimate each entry from the rows that have both values.
    correlation : {"pearson", "spearman", "kendall"}
        The last two use the rank correlation, through its sine transform, as S.

    Attributes
    ----------
    covariance : ndarray
        S.
    names : tuple
        The variables' names.
    notes : tuple of str
        What was done to the data: rows dropped, or an indefinite estimate repaired.
    """

    _blind: Array | None = None  # Directions, in the data's units, that the scores leave out.

    def __init__(
        self,
        X: Any = None,
        standardize: bool = False,
        target: str = "precision",
        *,
        covariance: Any = None,
        n_samples: int | None = None,
        missing: str = "error",
        correlation: str = "pearson",
    ) -> None:
        self.target = self._kind = one_of(target, ("precision", "covariance"), "target")
        super().__init__(
            X,
            standardize,
            covariance=covariance,
            n_samples=n_samples,
            missing=missing,
            correlation=correlation,
        )

    def _prepare(self) -> None:
        vars(self).update(_size=float(len(self.names)))
        if self.target == "covariance":
            if (inverse := regular_inverse(self.covariance)) is None:
                raise ValueError(
                    "target='covariance' needs the inverse of S, and S is singular or indefinite. "
                    "It takes more rows than variables, none a combination of others. "
                    "Otherwise estimate the covariance with the Frobenius loss."
                )
            vars(self).update(_matrix=frozen(inverse))

    def _formula(self) -> Formula:
        text, latex = ("S", "S") if self.target == "precision" else ("S⁻¹", "S^{-1}")
        latex = rf"-\log\det\Theta + \operatorname{{tr}}({latex}\Theta)"
        return Formula(f"−log det Θ + tr({text}Θ)", latex, "Θ ≻ 0", r"\Theta \succ 0")

    def _value(self, theta: Array) -> float:
        trace = np.vecdot(self._matrix, theta).sum()  # Row by row, as `_bound` assumes.
        return float(trace) - logdet(theta)

    def _gradient(self, theta: Array) -> Array:
        return self._matrix - np.linalg.inv(theta)

    def _hessian(self, theta: Array) -> Callable[[Array], Array]:
        W = np.linalg.inv(theta)
        return lambda change: W @ change @ W

    def _start(self) -> Array:
        return np.diag(1 / self._matrix.diagonal())

    def _weights(self, theta: Array) -> Array:
        diagonal = theta.diagonal()
        return 1 / diagonal if diagonal.min() > 0 else self._matrix.diagonal()

    def _proximal(self, weights: Array) -> Callable[[Array], Array]:
        root = np.sqrt(weights)
        scale = outer(root)
        S = self._matrix / scale

        def prox(M: Array) -> Array:
            # Θ − Θ⁻¹ = M − S, whose root is written so that neither sign cancels.
            d, Q = linalg.eigh(M * scale - S)
            Q *= np.exp(0.5 * np.arcsinh(0.5 * d))
            Q /= root[:, None]
            return linalg.gram(Q)

        return prox

    def _admissible(self, theta: Array) -> Iterator[Array]:
        yield theta
        if theta.diagonal().min() <= 0:
            theta = linalg.shifted(
                theta, 1 / self._matrix.diagonal().max() - theta.diagonal().min()
            )
        excess = max(-2 * linalg.smallest_eigenvalue(to_correlation(theta)), 1e-12)
        inflated = linalg.shifted(theta, excess * theta.diagonal())
        yield inflated / (1 + excess)
        yield inflated

    def _isolating(self) -> Array:
        return -self._matrix

    def _conjugate(self, Y: Array) -> tuple[float, Callable[[], Array]]:
        factor = linalg.cholesky(self._matrix + Y, overwrite=True)
        if factor is None:
            return -np.inf, self._start
        return linalg.factor_logdet(factor) + len(Y), lambda: linalg.factor_inverse(factor)

    def _bound(self, multipliers: Multipliers, theta: Array) -> float:
        """Return log det W + p − Σg*(Y) for W = S + ΣY, less its rounding.

        Forming W and factoring it give RᵀR = W + E, with |e_jk| ≤ γ·√(d_j·d_k), where d bounds the
        diagonals of all that was added (Higham 2002, Theorem 10.5). So E ⪯ pγ·diag(d). We factor
        W − pγ·diag(d) instead. Then RᵀR ⪯ W, which proves that W is positive definite and that
        log det W ≥ log det RᵀR. A singular W cannot pass by luck.

        The same E in the factor of Θ moves the objective by about ⟨W, E⟩ ≤ pγ·Σ d_j·θ_jj. That
        bounds the error of tr(SΘ) too. The sums of logarithms err by γ·Σ|log d_j| each.
        """
        p, gamma = len(theta), rounding(len(theta))
        d = self._matrix.diagonal()
        for _, Y, _ in multipliers:
            d = d + np.abs(Y.diagonal())
        if len(multipliers) > 1:  # Large multipliers may cancel each other.
            largest = max((np.abs(Y) / outer(np.sqrt(d))).max() for _, Y, _ in multipliers)
            d = d * (1 + largest * EPSILON / gamma)
        W, conjugates = total(multipliers, theta)
        W += self._matrix  # In place, which spares a large problem two matrices.
        W.flat[:: p + 1] -= p * gamma * d
        error = gamma * (p * blas.dasum(d * theta.diagonal()) + 2 * blas.dasum(np.log(d)))
        return logdet(W, overwrite=True) + p - conjugates - error

    def _conic(self, scaled: Any, unit: Array) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        trace = cp.sum(cp.multiply(self._matrix * unit, scaled))
        return trace - cp.log_det(scaled) - np.log(unit.diagonal()).sum(), []

    def _scorer(self, rows: Array) -> Callable[[Array], float]:
        S = self._held_out(rows)
        if self.target == "covariance":
            own = self._held_out(rows, own_means=True)
            if len(rows) > len(S) and (inverse := regular_inverse(own)) is not None:
                return lambda theta: inner(inverse, theta) - logdet(theta)
            # The authors' score needs that inverse. The likelihood of the rows never does.
            return lambda theta: _covariance_likelihood(S, theta)
        return lambda theta: self._likelihood(S, theta)

    def _deviance(self, theta: Array, n: float) -> float:
        if self.target == "covariance":
            return n * _covariance_likelihood(self.covariance, theta)
        return n * self._likelihood(self.covariance, theta)

    @property
    def _can_interpolate(self) -> bool:
        return self.n_samples is not None and self.n_samples <= len(self.names)

    def _likelihood(self, S: Array, theta: Array) -> float:
        """Return the loss at S, with the blind directions N integrated out.

        That takes ΘN(NᵀΘN)⁻¹NᵀΘ from Θ, and log det NᵀΘN from log det Θ.
        """
        value = inner(S, theta) - logdet(theta)
        if self._blind is None or value == np.inf:
            return value
        N = self._blind / self._spread[:, None]
        across = theta @ N
        within = linalg.sym(N.T @ across)
        return value + logdet(within) - np.linalg.solve(within, across.T @ S @ across).trace()

    def _for_scoring(self) -> tuple[Self, list[str]]:
        """Find the directions in which S shows no variance, though there are rows enough.

        The likelihood rises without end as a fit's variance shrinks there, in held-out rows too,
        so the weakest strength would always win. An eigenvalue of −e shows errors of that size
        in S, and then no eigenvalue up to +e can be told from zero either.
        """
        if self.target == "covariance" or (self._can_interpolate and self._rows is not None):
            return self, []
        R, p = to_correlation(self.covariance), len(self.names)
        with blas_threads(p):
            if not self._repaired and linalg.cholesky(linalg.shifted(R, -DEPENDENT)) is not None:
                return self, []
            values, vectors = linalg.eigh(R)
        noise = -min(values[0], self._repaired)
        if self._can_interpolate and noise <= DEPENDENT:
            return self, []
        flat = vectors[:, : min(np.count_nonzero(values <= max(noise, DEPENDENT)), p - 1)]
        units = np.sqrt(self.covariance.diagonal()) * self._spread
        scoring = self._with(_blind=flat * units[:, None])
        left_out = f"The scores leave out {counted(flat.shape[1], 'direction')}"
        if self._repaired:
            return scoring, [f"{left_out} in which the repaired S says next to nothing."]
        if noise > DEPENDENT:
            return scoring, [
                f"S is indefinite (its correlations have the eigenvalue {-noise:.3g}), so weak "
                f"strengths have no minimum. {left_out} that would reward a fit for nearing that "
                "edge. Better, repair S by raising its negative eigenvalues to zero."
            ]
        shares = (flat * flat).sum(axis=1)
        involved = listing(self.names[j] for j in np.flatnonzero(shares > DEPENDENT))
        return scoring, [
            f"The columns {involved} are linearly dependent, as log-ratios, shares or copies are, "
            f"so S is singular. {left_out} in which the data does not vary. The dependence itself "
            "can show as edges among those columns."
        ]


def regular_inverse(S: Array) -> Array | None:
    """Return S⁻¹, or None where S is indefinite or singular to working precision."""
    inverse = linalg.inverse(S)
    if inverse is None or (inverse.diagonal() * S.diagonal()).max() > 1e12:
        return None
    return inverse


def _covariance_likelihood(S: Array, sigma: Array) -> float:
    inverse = linalg.inverse(sigma)
    return np.inf if inverse is None else inner(S, inverse) + logdet(sigma)
