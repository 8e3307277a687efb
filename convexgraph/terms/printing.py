"""A model as its mathematics, in text and in LaTeX."""

from collections.abc import Sequence

from convexgraph.terms.regularizer import Regularizer
from convexgraph.terms.sample import Sample

INDENT = " " * len("subject to  ")


def as_text(sample: Sample | None, penalties: Sequence[Regularizer]) -> str:
    """Return the objective, the constraints and the data, a line for each."""
    formulas = [] if sample is None else [sample.formula()]
    for penalty in penalties:
        formula = penalty._formula()
        if formula.text and _applies_to_each_class(penalty, sample):
            formula = formula._replace(text=f"Σ_k ({formula.text})")
        formulas.append(formula)
    lines = ["minimise    " + "\n          + ".join([f.text for f in formulas if f.text])]
    if conditions := [f.where for f in formulas if f.where]:
        lines.append("subject to  " + f"\n{INDENT}".join(conditions))
    if sample is not None:
        lines.append(f"data        {sample.summary}")
        lines += [INDENT + note for note in sample.notes]
    return "\n".join(lines)


def as_latex(sample: Sample | None, penalties: Sequence[Regularizer]) -> tuple[str, str]:
    """Return the objective, and the constraints."""
    formulas = [] if sample is None else [sample.typeset()]
    for penalty in penalties:
        formula = penalty._formula() if sample is None else penalty._typeset(sample)
        if _applies_to_each_class(penalty, sample):
            formula = formula.in_class()
            if formula.latex:
                formula = formula._replace(latex=rf"\sum_k \left({formula.latex}\right)")
        formulas.append(formula)
    objective = " + ".join(f.latex for f in formulas if f.latex).replace("+ -", "- ")
    return objective or "0", r",\quad ".join(f.where_latex for f in formulas if f.where_latex)


def _applies_to_each_class(penalty: Regularizer, sample: Sample | None) -> bool:
    return sample is not None and sample.classes is not None and not penalty._joins
