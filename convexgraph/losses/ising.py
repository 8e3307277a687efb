"""The Ising model's negative log-pseudo-likelihood."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from convexgraph.arguments import one_of
from convexgraph.data.intake import intake
from convexgraph.data.moments import require_variation
from convexgraph.data.names import Names
from convexgraph.data.observations import Observations
from convexgraph.errors import listing
from convexgraph.loss_functions.pseudo_likelihood import PseudoLikelihood
from convexgraph.numerics.linalg import Array, frozen, gram, outer
from convexgraph.numerics.memory import require_memory
from convexgraph.numerics.threads import blas_threads
from convexgraph.terms.joint import CLASS_WEIGHTS, by_class
from convexgraph.terms.loss import Loss
from convexgraph.terms.sample import TOO_WIDE, Sample
from convexgraph.terms.scoring import Score, Scoring
from convexgraph.terms.term import Formula

MATRICES = 10  # The copies of the rows, and of Θ, that a solve holds at once.


class Ising(Loss):
    """The pseudo-likelihood loss of a binary network, summed over the rows.

    Σ_i Σ_j log(1 + exp(θ_jj + Σ_{k≠j} θ_jk x_ik)) − Σ_jk θ_jk (XᵀX)_jk

    Parameters
    ----------
    X : array, DataFrame or Data
        Observations in rows. Each column takes two values: the lower is read as 0, the higher
        as 1. A `Data` may give only their `time`.
    missing : {"error", "drop"}
        Refuse missing values, or drop their rows.
    by, class_weights
        As for `Gaussian`. A sum weighs the classes by their size already, so w_k is 1, or
        mean n/n_k for ``"equal"``.

    Attributes
    ----------
    coding : dict
        For each variable, the two values that stand for 0 and 1.
    """

    def __init__(
        self, X: Any, *, missing: str = "error", by: Any = None, class_weights: str = "size"
    ) -> None:
        self.class_weights = one_of(class_weights, CLASS_WEIGHTS, "class_weights")
        self.missing = one_of(missing, ("error", "drop"), "missing")
        taken = intake(X, by, missing, "Fill them in, or choose missing='drop'.")
        observations = taken.observations
        names = taken.names
        _require_plain_rows(observations)
        rows = observations.rows
        require_variation(rows, names)
        low = rows.min(axis=0)
        high = rows.max(axis=0)
        if (third := (rows != low) & (rows != high)).any():
            j = third.any(axis=0).argmax()
            raise ValueError(
                f"The Ising loss needs binary data, but column {names[j]!r} has the values "
                f"{listing(np.unique(rows[:, j]).tolist(), 4)}. Reduce it to two, as in X > 0."
            )
        self.coding = dict(zip(names, zip(low.tolist(), high.tolist())))
        n, p = rows.shape
        require_memory(MATRICES * p * (n + p), f"An Ising model of {n:,} × {p:,} values", TOO_WIDE)
        binary = replace(observations, rows=frozen((rows == high).astype(float)))
        notes = (*taken.notes, *_recodings(self.coding))
        whole = {"notes": notes, "readings": taken.readings, "incomplete": taken.incomplete}

        def sample_of(own: Observations, **more: Any) -> Sample:
            require_variation(own.rows, names)
            return BinarySample(names=names, n_samples=len(own), observations=own, **more)

        if taken.classes is None:
            self._adopt(sample_of(binary, **whole))
        else:
            self._adopt(by_class(binary, taken.classes, sample_of, class_weights, **whole))


def _require_plain_rows(observations: Observations) -> None:
    if observations.has_regression:
        raise ValueError(
            "The Ising loss needs rows of 0 and 1, and subjects=, lags= and adjust= leave "
            "residuals, which are neither. Give this Data to the Gaussian loss. Or write a "
            "CustomLoss with rows=True, and pass it the covariates as per_row."
        )
    if observations.weights is not None:
        raise ValueError(
            "The Ising loss takes no weights. Give this Data to the Gaussian loss with "
            "correlation='polychoric', or to a CustomLoss whose function takes weights."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class BinarySample(Sample):
    """The rows themselves, as 0 and 1."""

    observations: Observations

    sums_rows = True
    is_slow = True
    saved_as = "Ising"

    @property
    def kind(self) -> str:
        return "interaction"

    @cached_property
    def loss_function(self) -> PseudoLikelihood:
        return PseudoLikelihood(self.observations.rows)

    @cached_property
    def matrix(self) -> Array:
        rows = self.observations.rows
        with blas_threads(self.p):
            return gram((rows - rows.mean(axis=0)).T) / len(rows)

    def formula(self) -> Formula:
        return Formula(
            "Σ_ij log(1 + exp(θ_jj + Σ_{k≠j} θ_jk x_ik)) − ⟨Θ, XᵀX⟩",
            r"\sum_{i,j}\log\left(1 + e^{\theta_{jj} + \sum_{k \ne j}\theta_{jk}x_{ik}}\right)"
            r" - \langle\Theta, X^\top X\rangle",
        )

    def on(self, observations: Observations) -> Self:
        require_variation(observations.rows, self.names)
        share = self.share * len(observations) / len(self.observations)  # The loss is a sum.
        return replace(self, observations=observations, n_samples=len(observations), share=share)

    def scoring(self) -> Scoring:
        return BinaryScoring(self)

    def saved(self) -> tuple[Array, dict[str, Any]]:
        return self.observations.rows.astype(bool), {}

    @classmethod
    def loaded(cls, data: Array, record: Mapping[str, Any], names: Names) -> Sample:
        return replace(Ising(data)._sample, names=names)


class BinaryScoring(Scoring[BinarySample]):
    """The pseudo-likelihood, in place of a likelihood."""

    def held_out_loss(self, training: BinarySample, held_out: Observations) -> Score:
        loss = PseudoLikelihood(held_out.rows)
        return lambda theta: loss.value(theta) / len(held_out)

    def deviance(self, theta: Array) -> float:
        """A pseudo-likelihood counts each pair twice, which supplies the deviance's factor 2."""
        return self.sample.loss_function.value(theta)

    def signals(self, theta: Array, j: Array, k: Array) -> Array:
        fitted = self.sample.loss_function.probabilities(theta)
        return (theta**2 * outer((fitted * (1 - fitted)).mean(axis=0)))[j, k]


def _recodings(coding: dict[Hashable, tuple[float, float]]) -> list[str]:
    return [
        f"Recoded {low:g} as 0 and {high:g} as 1 in column "
        f"{listing(name for name, pair in coding.items() if pair == (low, high))}."
        for low, high in sorted(set(coding.values()) - {(0.0, 1.0)})
    ]
