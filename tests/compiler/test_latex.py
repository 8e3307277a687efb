"""A model as LaTeX: what it says, and that it typesets."""

import shutil
import subprocess

import cvxpy as cp
import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser

import convexgraph as cg

from ..helpers import X, losses, penalties

LOSS = cg.Gaussian(X)
OFF = 1 - np.eye(8)
WEIGHTS = np.arange(64.0).reshape(8, 8)


def off(theta):
    return theta - cp.diag(cp.diag(theta))


def low_rank(theta):
    L = cp.Variable((8, 8), PSD=True, name="L")
    return cp.sum(cp.abs(theta + L)) + 2 * cp.trace(L)


def d_trace(theta, S):
    return cp.sum_squares(np.linalg.cholesky(S).T @ theta) / 2 - cp.trace(theta)


def in_a_loop(theta):
    return sum(cp.abs(theta[j, k]) for j in range(8) for k in range(8))


PRINTED = {
    lambda T: cp.sum(cp.abs(cp.multiply(OFF, T))): r"0.5\,\|\operatorname{off}(\Theta)\|_1",
    lambda T: cp.sum_squares(cp.norm1(off(T), axis=0)): (
        r"\sum_j \|\operatorname{off}(\Theta)_{\cdot j}\|_{1}^2"
    ),
    lambda T: cp.norm(cp.multiply(WEIGHTS, T), "fro") + cp.normNuc(T): (
        r"0.5\,\left(\|W \circ \Theta\|_F + \|\Theta\|_{*}\right)"
    ),
    lambda T: cp.abs(T[0, 1] - (T[2, 3] + 1e-7)): (
        r"|\Theta_{1,2} - \left(\Theta_{3,4} + 10^{-7}\right)|"
    ),
    lambda T: (cp.trace(T), [T >> np.eye(8), T[0, :2] <= 3]): (
        r"\Theta - I \succeq 0,\ \Theta_{1,1:2} \leq 3"
    ),
    low_rank: r"\|\Theta + L\|_1 + 2\,\operatorname{tr}(L)",
    in_a_loop: r"0.5\,\operatorname{in\_a\_loop}(\Theta)",
    lambda T: cp.geo_mean(cp.diag(T)) * -1: r"\operatorname{fn}(\Theta)",
}


@pytest.mark.parametrize(("fn", "expected"), PRINTED.items())
def test_a_term_prints_as_its_expression_or_by_its_name(fn, expected):
    model = LOSS + cg.Custom(0.5, fn)
    assert expected in model.latex() and expected in model._repr_latex_()


def test_the_graphical_lasso():
    assert (LOSS + cg.Lasso()).latex() == (
        r"\operatorname{minimise}\quad -\log\det\Theta + \operatorname{tr}(S\Theta) + "
        r"\lambda\,\|\operatorname{off}(\Theta)\|_1 \quad \text{subject to}\quad \Theta \succ 0"
    )


def test_free_strengths_and_the_data_have_their_symbols():
    term = cg.Custom(None, lambda T, gamma: gamma * cp.norm1(T), gamma=None)
    loss = cg.CustomLoss(lambda T, S: cp.sum_squares(S @ T - np.eye(8)), X)
    assert r"\|S\,\Theta - I\|_F^2 + \lambda\,\gamma\,\|\Theta\|_{1}" in (loss + term).latex()


def every_model():
    classes = cg.Gaussian(X, by=np.arange(80) % 2)
    terms = [*penalties().values(), *(cg.Custom(1e-5, fn) for fn in PRINTED)]
    terms += [cg.Reweighted(), cg.Hub(), cg.Latent(), cg.Clusterpath(k=[2, 3])]
    terms += [cg.Constraint(lambda T: [cp.diag(T) == 1]), cg.Custom(1, lambda T, my_k: 0, my_k=2)]
    joining = [cg.Fused(0.1), cg.Fused(over="order"), cg.Shared()]
    joining.append(cg.Coupling(1, lambda T: cp.norm1(T[0].T - T[1][0, 1])))
    yield from (loss + term for loss in (LOSS, classes) for term in terms)
    yield from (classes + term for term in joining)
    yield from (loss + cg.Lasso(2e-9) for loss, _ in losses(X).values())
    yield cg.Ising(X > 0, by=np.arange(80) % 2) + cg.Lasso()
    yield cg.CustomLoss(d_trace, X) + cg.Lasso()


def test_matplotlib_typesets_it():
    for model in every_model():
        assert MathTextParser("path").parse(f"${model.latex()}$").width > 0


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_pdflatex_typesets_it(tmp_path):
    body = "\n\n".join(rf"\[{own.latex()}\] {own._repr_latex_()}" for own in every_model())
    start = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    (tmp_path / "a.tex").write_text(start + body + r"\end{document}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-1000:]
