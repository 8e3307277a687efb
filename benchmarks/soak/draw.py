"""A random model, stated twice: for the package, and for the oracle.

A problem is drawn in units near 1, where the oracle is reliable. The package gets it in other
units and perhaps with its columns in another order, which changes the optimum in a known way.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import cvxpy as cp
import numpy as np
import pandas as pd

import convexgraph as cg

from .. import oracle

FROBENIUS_FLOOR = 1e-4  # The least eigenvalue that the Frobenius loss allows, in the data's units.
ROW_LOSS_SIZE = 100  # The most for each variable that a loss on rows of about unit size may claim.
LOOSE_TOLERANCE = 1e-7  # For a second try, since Clarabel may stall near the oracle's own.


@dataclass(frozen=True)
class View:
    """How the package is shown a problem. A seed of None leaves the units or the order alone."""

    units_seed: int | None = None
    order_seed: int | None = None  # Shuffled columns must be named.
    named: bool = False  # Whether the package gets DataFrames or arrays.

    def scales(self, lowest: float, highest: float, count: int = 1) -> np.ndarray:
        """Return factors between these powers of ten."""
        if self.units_seed is None:
            return np.ones(count)
        return 10 ** np.random.default_rng(self.units_seed).uniform(lowest, highest, count)

    def order(self, p: int) -> np.ndarray:
        """Return the oracle's number for each of the package's columns."""
        if self.order_seed is None:
            return np.arange(p)
        return np.random.default_rng(self.order_seed).permutation(p)

    def names(self, p: int) -> list[Hashable]:
        """Return the variables' names, in the oracle's order."""
        return [f"x{j}" if self.named else j for j in range(p)]

    def table(self, rows: np.ndarray) -> Any:
        """Return the rows as the package gets them."""
        if not self.named:
            return rows
        p = rows.shape[1]
        order = self.order(p)
        return pd.DataFrame(rows[:, order], columns=[self.names(p)[j] for j in order])

    def square(self, matrix: np.ndarray) -> Any:
        """Label a matrix and keep its order, so that the package has to match it by name."""
        names = self.names(len(matrix))
        return pd.DataFrame(matrix, names, names) if self.named else matrix


@dataclass(frozen=True)
class Term:
    """A penalty or a constraint, as a function of its strength."""

    name: str
    build: Callable | None  # From the package's strength, or a list of them, to its term.
    plain: Callable  # From Θ and a strength to what the oracle adds.
    strength: float = 0.0  # In the oracle's units.
    unit: float = 1.0  # The package's strength, where the oracle's is 1.
    joins: bool = False  # Whether `plain` takes the list of all the classes' matrices.
    must_hold: bool = False  # Whether it is a constraint that a refit has to keep.
    entrywise: bool = False  # Whether its structure is nothing but zeros and equal entries.
    may_be_refused: bool = False

    def __str__(self) -> str:
        return self.name if self.must_hold else f"{self.name}, at strength {self.strength:.4g}"


@dataclass
class Draw:
    """Θ is `size` times the oracle's, and the objective `weight` times the oracle's + `shift`."""

    kind: str
    classes: list[tuple[float, np.ndarray]]  # Each class's weight, and its S or its Ising rows.
    loss: Any
    view: View
    title: str  # The loss, in words.
    size: Any = 1.0  # A matrix where each column has units of its own.
    variance: float = 1.0  # The package's S over the oracle's, under a custom loss.
    weight: float = 1.0
    shift: float = 0.0
    slope: float = 1.0  # A natural strength, for the oracle.
    custom_loss: Callable | None = None  # For the oracle, as a function of Θ.
    loss_may_be_refused: bool = False
    has_minimum: bool | None = None  # None where the construction does not tell.
    in_doubt: bool = False  # Whether a term may take away the minimum that `has_minimum` promises.
    terms: list[Term] = field(default_factory=list)
    values: list[float] = field(default_factory=list)  # Strengths to try for the last term.
    parameters: list[cp.Parameter] = field(default_factory=list)  # The oracle takes them as 1.

    @property
    def p(self) -> int:
        return self.classes[0][1].shape[1]

    @property
    def is_users_loss(self) -> bool:
        return self.custom_loss is not None

    @property
    def has_one_unit(self) -> bool:
        return np.ndim(self.size) == 0

    @property
    def may_be_refused(self) -> bool:
        return self.loss_may_be_refused or any(term.may_be_refused for term in self.terms)

    @property
    def strongest(self) -> float:
        """The largest strength, which magnifies the oracle's error."""
        return max((term.strength for term in self.terms), default=0.0)

    @property
    def floor(self) -> float:
        """The least eigenvalue under the Frobenius loss, in the oracle's units."""
        return FROBENIUS_FLOOR / self.size if self.kind == "frobenius" else 0.0

    def unit(self, degree: float = 1) -> float:
        """Return the package's strength for a homogeneous penalty, where the oracle's is 1."""
        return self.weight / self.size**degree if degree else self.weight

    def unshuffled(self, theta: Any) -> Any:
        """Put the package's Θ, an array or a cvxpy expression, in the oracle's order."""
        if self.view.order_seed is None:
            return theta
        positions = np.argsort(self.view.order(self.p))
        return theta[positions][:, positions]

    def standard(self, theta: cp.Expression) -> cp.Expression:
        """Put the package's cvxpy Θ in the oracle's order and units."""
        if self.has_one_unit:
            return self.unshuffled(theta) / self.size
        return cp.multiply(1 / self.size, self.unshuffled(theta))

    def matrices(self, fit: Any) -> np.ndarray:
        """Return a fit's matrices, one for each class, in the oracle's order and units."""
        stack = np.reshape(fit.matrix, (-1, self.p, self.p))
        return np.array([self.unshuffled(matrix) / self.size for matrix in stack])

    def objective(self, fit: Any) -> float:
        """Return a fit's objective in the oracle's units."""
        return float((fit.objective - self.shift) / self.weight)

    def model(self) -> cg.Model:
        return cg.Model(self.loss, *(term.build(term.strength * term.unit) for term in self.terms))

    def tuned_model(self) -> cg.Model:
        """Return the model whose last term has a list of strengths, or none to find a range."""
        last = self.terms[-1]
        strengths = [value * last.unit for value in self.values] or None
        return replace(self, terms=self.terms[:-1]).model() + last.build(strengths)

    def at(self, strength: float) -> Self:
        """Return the draw whose last term has this strength, given in the package's units."""
        last = self.terms[-1]
        return replace(self, terms=[*self.terms[:-1], replace(last, strength=strength / last.unit)])

    @cached_property
    def problem(self) -> oracle.Problem:
        terms = [partial(_at_its_strength, term) for term in self.terms if not term.joins]
        couplings = [partial(_at_its_strength, term) for term in self.terms if term.joins]
        if self.custom_loss is not None:
            terms.append(self.custom_loss)
        return oracle.Problem(self.kind, self.classes, self.floor, terms, couplings)

    @cached_property
    def verdict(self) -> oracle.Verdict:
        verdict = self.problem.solve()
        if verdict.upper == np.inf and self.has_minimum is not False:
            return self.problem.solve(LOOSE_TOLERANCE)
        return verdict

    @cached_property
    def loss_size(self) -> float:
        """What the package's `tol` is relative to, in the oracle's units."""
        if self.kind == "gaussian":
            return sum(weight * self.p for weight, _ in self.classes)
        if self.kind == "frobenius":
            return sum(weight * np.sum(S.diagonal() ** 2) for weight, S in self.classes)
        if self.kind == "ising":
            return sum(rows.size for _, rows in self.classes)
        if self.kind == "rows":  # It follows from the compiled atoms, so we can only bound it.
            return min(self.loss._sample.loss_function.size / self.weight, ROW_LOSS_SIZE * self.p)
        D = np.diag(1 / self.classes[0][1].diagonal()) / self.variance / self.size
        alone = replace(self, terms=[]).problem
        rise = abs(alone.value_at([2 * D]).objective - alone.value_at([D]).objective)
        return rise if 0 < rise < np.inf else self.p / self.weight  # D may be outside the domain.

    def __str__(self) -> str:
        sizes = np.unique([np.min(self.size), np.max(self.size)])
        known = {True: "has a", False: "has no", None: "may or may not have a"}
        lines = [
            f"{self.title}, with {self.p} variables",
            *(f"  + {term}" for term in self.terms),
            f"The package's Θ is {' to '.join(f'{size:.3g}' for size in sizes)} times the "
            f"oracle's, and its columns are in the order {self.view.order(self.p)}.",
            f"By construction, it {known[self.has_minimum]} minimum.",
        ]
        if self.values:
            lines.append(f"The last strength is tuned over {self.values}.")
        return "\n".join(lines)


def _at_its_strength(term: Term, theta: Any) -> Any:
    return term.plain(theta, term.strength)
