"""A cvxpy that we do not know leads to its own solver and a note, and never to a crash."""

import sys

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg
from convexgraph.solvers.conic import program

from ..plain import chain, draw, l1, penalised

X = draw(chain(4), 60, 0)
S = np.cov(X.T, ddof=0)


def fn(T):
    return 0.1 * l1(T) + 0.1 * cp.matrix_frac(np.ones(4), T), [T[0, 0] <= 1]


def new_version(monkeypatch):
    monkeypatch.setattr(cp, "__version__", "2.0.0")


def moved_cone_forms(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy.reductions.dcp2cone.canonicalizers", None)


def new_layout(monkeypatch):
    new_version(monkeypatch)
    monkeypatch.setattr(program, "_cone_of_each_row", lambda dims, count: dims.renamed)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (new_version, "unknown version of cvxpy"),
        (moved_cone_forms, "could not be read"),
        (new_layout, "without rescaling"),
    ],
)
def test_the_model_is_solved_as_written(change, said, monkeypatch):
    best = penalised(S, fn)
    change(monkeypatch)
    fit = (cg.Gaussian(X) + cg.Custom(1, fn)).solve()
    assert fit.converged and not fit.certified
    assert fit.objective == pytest.approx(best, abs=1e-5)
    assert any(said in note for note in fit.notes)
