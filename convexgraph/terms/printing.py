"""A model as its mathematics, in text and in LaTeX."""

from collections.abc import Sequence

from convexgraph.terms.regularizer import Regularizer
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula

INDENT = " " * len("subject to  ")


def as_text(sample: Sample | None, penalties: Sequence[Regularizer]) -> str:
    """Return the objective, the constraints and the data, a line for each."""
    formulas = _formulas(sample, penalties)
    lines = ["minimise    " + "\n          + ".join([f.text for f in formulas if f.text])]
    if conditions := [f.where for f in formulas if f.where]:
        lines.append("subject to  " + f"\n{INDENT}".join(conditions))
    if sample is not None:
        lines.append(f"data        {sample.summary}")
        lines += [INDENT + note for note in sample.notes]
    return "\n".join(lines)


def as_latex(sample: Sample | None, penalties: Sequence[Regularizer]) -> str:
    """Return the objective and the constraints, for a notebook."""
    formulas = _formulas(sample, penalties)
    rows = [r"\text{minimise}\quad & " + " + ".join(f.latex for f in formulas if f.latex)]
    if conditions := [f.where_latex for f in formulas if f.where_latex]:
        rows.append(r"\text{subject to}\quad & " + r",\quad ".join(conditions))
    return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"


def _formulas(sample: Sample | None, penalties: Sequence[Regularizer]) -> list[Formula]:
    formulas = [] if sample is None else [sample.formula()]
    has_classes = sample is not None and sample.classes is not None
    for penalty in penalties:
        formula = penalty._formula()
        if has_classes and formula.text and not penalty._joins:  # It applies to each class.
            latex = rf"\sum_k\bigl({formula.latex}\bigr)"
            formula = formula._replace(text=f"Σ_k ({formula.text})", latex=latex)
        formulas.append(formula)
    return formulas
