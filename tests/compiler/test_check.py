"""A compiled form is compared with its expression before it is used."""

import cvxpy as cp
import pytest

import convexgraph as cg
from convexgraph.compiler import compile as compiler
from convexgraph.compiler import plain
from convexgraph.splits.absolute_values import AbsoluteValues

from ..helpers import solved
from ..setups.expressions import LOSS, l1


def test_a_compiled_form_that_differs_is_not_used(monkeypatch):
    doubled = lambda weights, diagonal: AbsoluteValues(2 * weights, diagonal)  # noqa: E731
    monkeypatch.setattr(plain, "AbsoluteValues", doubled)
    model = LOSS + cg.Custom(0.1, l1)
    assert "at a random matrix" in model.explain() and model.solvers()[0] == "cvxpy"
    right = (LOSS + cg.Lasso(0.1)).solve().objective
    assert model.solve().objective == pytest.approx(right, abs=1e-5)

    monkeypatch.setattr(compiler, "check", lambda *_: None)  # Then the reference catches it.
    with pytest.warns(cg.ConvergenceWarning, match="as written"):
        assert model.solve("clarabel").objective == pytest.approx(right, abs=1e-5)
    assert solved(model.to_cvxpy())[0] == pytest.approx(right, abs=1e-5)
    assert not cg.crosscheck(model).ok


@pytest.mark.parametrize("shift", [-0.05, 0.05])
def test_compiled_constraints_that_differ_are_not_used(monkeypatch, shift):
    bounds = plain.Bounds
    monkeypatch.setattr(plain, "Bounds", lambda low, high: bounds(low, high + shift))
    model = LOSS + cg.Constraint(lambda T: [cp.upper_tri(T) <= -0.01])
    assert "a compiled form that" in model.explain()
