"""A fit in a few lines, as `print` and a notebook show it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from convexgraph.errors import counted

if TYPE_CHECKING:
    from convexgraph.results.base import BaseFit

MOST_SHOWN = 12  # Clusters or classes, and names within one line.


def verdict(fit: BaseFit) -> str:
    """Return the objective, and what is proven about it."""
    if np.isnan(fit.objective):
        return "no single objective, so not certified"
    if fit.certified:
        proof = f"certified within {fit.gap:.1e} of the optimum"
    elif np.isnan(fit.gap):
        proof = "not certified: the model is not convex"
        proof += ", and this is a stationary point" if fit.converged else ""
    elif np.isfinite(fit.gap):
        proof = f"not certified: the conic solver estimates a gap of {fit.gap:.1e}"
    else:
        proof = "not certified: no lower bound was found"
    state = "" if fit.converged else "NOT CONVERGED: "
    run = f"{fit.solver}, {counted(fit.iterations, 'iteration')}"
    return f"{state}objective {fit.objective:.8g}, {proof} ({run})"


def as_text(fit: BaseFit) -> str:
    """Return the counts, the verdict, the fit's own rows and its notes."""
    rows = [f"  {name}: {found}" for name, found in fit._summary_rows()]
    notes = [f"Note: {note}" for note in fit.notes]
    return "\n".join([f"{fit._title}: {fit._counts}", verdict(fit), *rows, *notes])


def as_html(fit: BaseFit) -> str:
    """Return the same for a notebook, with the model."""
    rows = [("result", verdict(fit)), *fit._summary_rows(), *(("note", n) for n in fit.notes)]
    cell = 'style="text-align:left"'
    body = "".join(
        f"<tr><th {cell}>{escape(a)}</th><td {cell}>{escape(b)}</td></tr>" for a, b in rows
    )
    head = f"<b>{fit._title}: {escape(fit._counts)}</b><pre>{escape(fit.description)}</pre>"
    return f'<div class="tex2jax_ignore">{head}<table>{body}</table></div>'


def some_names(names: Sequence[Hashable], most: int = MOST_SHOWN) -> str:
    """Write the first names, and count the rest."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + rest
