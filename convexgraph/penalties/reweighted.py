"""Penalties that are not convex, and are solved as a series of convex ones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from convexgraph.arguments import one_of, positive
from convexgraph.compiler.calling import Function
from convexgraph.numerics.linalg import Array, off
from convexgraph.penalties.lasso import Lasso
from convexgraph.terms.regularizer import Regularizer, Strength
from convexgraph.terms.series import Series
from convexgraph.terms.term import Formula

if TYPE_CHECKING:
    from convexgraph.results.base import BaseFit


class Rule(NamedTuple):
    """A penalty P(t) on each entry's size t, for the strength λ and the shape γ."""

    title: str
    gamma: float  # Its usual value.
    weight: Callable[[Array, float, float], Array]  # P′(t)/λ, from t, λ and γ.
    value: Callable[[Array, float, float], Array] | None  # None where the weights are set once.


def _mcp_value(t: Array, lam: float, gamma: float) -> Array:
    t = np.minimum(t, gamma * lam)
    return lam * t - t**2 / (2 * gamma)


def _scad_value(t: Array, lam: float, gamma: float) -> Array:
    t = np.minimum(t, gamma * lam)
    return lam * t - np.maximum(t - lam, 0.0) ** 2 / (2 * (gamma - 1))


RULES = {
    "mcp": Rule("MCP", 3.0, lambda t, lam, gamma: np.maximum(1 - t / (gamma * lam), 0), _mcp_value),
    "scad": Rule(
        "SCAD",
        3.7,
        lambda t, lam, gamma: np.clip((gamma - t / lam) / (gamma - 1), 0, 1),
        _scad_value,
    ),
    "log": Rule(
        "log",
        0.1,
        lambda t, lam, gamma: 1 / (1 + t / gamma),
        lambda t, lam, gamma: lam * gamma * np.log1p(t / gamma),
    ),
    "adaptive": Rule("adaptive", 1.0, lambda t, lam, gamma: t**-gamma, None),
}


class Reweighted(Series):
    """The penalty Σ_{j≠k} P(|θ_jk|) for a concave P, which shrinks large edges less than a lasso.

    The first fit is a lasso at λ. Each later one is a lasso whose strength in each entry is the
    slope of P at the fit before. The result is a stationary point. Since the problem is not convex,
    that need not be the minimum, and the fit is never certified.

    ==============  =========================================  =========
    rule            slope at an entry of size t                default γ
    ==============  =========================================  =========
    ``"mcp"``       max(λ − t/γ, 0)                            3
    ``"scad"``      λ up to t = λ, falling to 0 at t = γλ      3.7
    ``"log"``       λ/(1 + t/γ)                                0.1
    ``"adaptive"``  λ/t^γ, with t from the first fit alone     1
    ==============  =========================================  =========

    Parameters
    ----------
    lam : float or list of float, optional
        The strength λ. Leave it out, or give a list, to tune it.
    rule : str or callable
        One of the above, or a function ``rule(previous_fit, lam)`` that returns the next convex
        penalty. Its first call gets None for the fit.
    gamma : float or list of float, optional
        The shape γ. The defaults suit standardised data, and a loss that is a mean over the rows.

    Examples
    --------
    >>> import convexgraph as cg
    >>> X = cg.simulate.block_design("chain").sample(200, random_state=0)
    >>> fit = (cg.Gaussian(X, standardize=True) + cg.Reweighted(0.1, "scad")).solve()
    >>> fit.converged, fit.certified
    (True, False)
    """

    _settings = ("gamma",)

    def __init__(
        self,
        lam: Strength = None,
        rule: str | Callable[[Any, float], Any] = "mcp",
        gamma: Strength = None,
    ) -> None:
        self.lam = self._tunable("lam", lam)
        if callable(rule):
            if gamma is not None:
                raise ValueError("gamma shapes the built-in rules. Write it into your own instead.")
            self._function: Function | None = Function(rule, "Reweighted", "a fit and lam")
            self._settings = ()  # type: ignore[assignment]
            self._inner = ("lam",)
            self.gamma: Any = None
            return
        self._function = None
        self._name = one_of(rule, tuple(RULES), "Reweighted's rule")
        self.gamma = self._tunable("gamma", RULES[rule].gamma if gamma is None else gamma, positive)
        if rule == "scad" and np.min(self.gamma) <= 1:
            raise ValueError(
                f"SCAD needs a gamma above 1, and got {gamma!r}. The usual one is 3.7."
            )

    @property
    def rule(self) -> str | Callable[[Any, float], Any]:
        """The rule's name, or the function."""
        return self._name if self._function is None else self._function.fn

    def __repr__(self) -> str:
        if self._function is not None:
            return f"Reweighted(lam={self.lam!r}, rule={self._function.name})"
        return f"Reweighted(lam={self.lam!r}, rule={self._name!r}, gamma={self.gamma!r})"

    def _formula(self) -> Formula:
        text, latex = self._with(_inner=())._shown()
        if self._function is not None:
            function = self._function
            return Formula(f"{function.name}(Θ, {text})", rf"{function.latex}(\Theta, {latex})")
        title = RULES[self._name].title
        gamma = f"{self.gamma:.6g}" if isinstance(self.gamma, float) else None
        return Formula(
            f"Σ_{{j≠k}} {title}(|θ_jk|; {text}, {gamma or 'γ'})",
            rf"\sum_{{j \ne k}}\operatorname{{{title}}}(|\theta_{{jk}}|; {latex}, "
            + (gamma or r"\gamma")
            + ")",
        )

    def _convex(self, fits: Sequence[BaseFit]) -> list[Regularizer]:
        if self._function is not None:
            return self._from_function(fits[-1] if fits else None)
        if not fits or self.lam == 0:
            return [Lasso(self.lam)]
        rule = RULES[self._name]
        sizes = np.abs(fits[0 if rule.value is None else -1].matrix)
        with np.errstate(divide="ignore", over="ignore"):  # An infinite weight is a known zero.
            return [Lasso(self.lam, off(rule.weight(sizes, self.lam, self.gamma)))]

    def _from_function(self, previous: BaseFit | None) -> list[Regularizer]:
        assert self._function is not None
        title = f"Reweighted's rule {self._function.name}"
        try:
            result = self._function.fn(previous, self.lam)
        except Exception as error:  # The user's code can raise anything.
            hint = " Its first call gets None for the fit." if previous is None else ""
            raise ValueError(
                f"{title} failed with {type(error).__name__}: {error}.{hint}"
            ) from error
        terms = list(getattr(result, "terms", [result]))
        if not all(
            isinstance(term, Regularizer) and not isinstance(term, Series) for term in terms
        ):
            raise TypeError(
                f"{title} must return a convex penalty, such as cg.Lasso(lam, weights), and it "
                f"returned {result!r}."
            )
        return terms

    def _excess(self, fit: BaseFit, convex: Sequence[Regularizer]) -> float:
        rule = RULES[self._name] if self._function is None else None
        if rule is None or rule.value is None or self.lam == 0:
            return 0.0
        (lasso,) = convex
        assert isinstance(lasso, Lasso)
        sizes = np.abs(off(fit.matrix))
        weights = 1.0 if lasso.weights is None else np.asarray(lasso.weights)
        return float((rule.value(sizes, self.lam, self.gamma) - self.lam * weights * sizes).sum())
