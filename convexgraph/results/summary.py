"""A fit in a few lines of words."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from convexgraph.errors import counted
from convexgraph.results.details import details_of
from convexgraph.results.graph import edge_count

if TYPE_CHECKING:
    from convexgraph.results.fit import Fit
    from convexgraph.results.joint import AnyFit

MOST_SHOWN = 12  # Clusters, and names within one.


def counts(fit: Fit) -> str:
    """Return how many variables, edges, clusters and hubs there are."""
    found = [counted(len(fit.names), "variable"), counted(edge_count(fit), "edge")]
    if details_of(fit).cluster_names is not None:
        found.append(counted(len(fit.clusters), "cluster"))
    if seeks_hubs(fit):
        found.append(counted(len(fit.hubs), "hub"))
    return ", ".join(found)


def seeks_hubs(fit: Fit) -> bool:
    """Tell whether the model has a term for hubs. A saved fit knows that by its formula alone."""
    return bool(fit.hubs) or "Σ_j ‖off(V)_j‖" in fit.description


def hidden_factors(fit: Fit) -> int:
    """Return the rank of a latent model's L."""
    return details_of(fit).hidden_factors


def verdict(fit: AnyFit) -> str:
    """Return the objective, and what is proven about it."""
    if np.isnan(fit.objective):
        return "no single objective, so not certified"
    if fit.certified:
        proof = f"certified within {fit.gap:.1e} of the optimum"
    elif np.isfinite(fit.gap):
        proof = f"not certified: the conic solver estimates a gap of {fit.gap:.1e}"
    else:
        proof = "not certified: no lower bound was found"
    state = "" if fit.converged else "NOT CONVERGED: "
    run = f"{fit.solver}, {counted(fit.iterations, 'iteration')}"
    return f"{state}objective {fit.objective:.8g}, {proof} ({run})"


def as_text(fit: Fit) -> str:
    """Return what `print` shows."""
    return text(f"Fit: {counts(fit)}", fit, _findings(fit))


def as_html(fit: Fit) -> str:
    """Return what a notebook shows."""
    return html(f"Fit: {counts(fit)}", fit, _findings(fit))


def text(title: str, fit: AnyFit, findings: list[tuple[str, str]]) -> str:
    """Lay out a title, the verdict, the findings and the notes."""
    rows = [f"  {name}: {found}" for name, found in findings]
    return "\n".join([title, verdict(fit), *rows, *(f"Note: {note}" for note in fit.notes)])


def html(title: str, fit: AnyFit, findings: list[tuple[str, str]]) -> str:
    """Do the same for a notebook."""
    rows = [("result", verdict(fit)), *findings, *(("note", note) for note in fit.notes)]
    cell = 'style="text-align:left"'
    body = "".join(
        f"<tr><th {cell}>{escape(a)}</th><td {cell}>{escape(b)}</td></tr>" for a, b in rows
    )
    head = f"<b>{title}</b><pre>{escape(fit.description)}</pre>"
    return f'<div class="tex2jax_ignore">{head}<table>{body}</table></div>'


def _findings(fit: Fit) -> list[tuple[str, str]]:
    """Return the largest clusters and the hubs, each as a title and a line of names."""
    groups = sorted(fit.clusters.items(), key=lambda item: -len(item[1]))
    rows = [(str(title), some_names(members)) for title, members in groups if len(members) > 1]
    if len(rows) > MOST_SHOWN:
        rows[MOST_SHOWN:] = [("…", f"and {counted(len(rows) - MOST_SHOWN, 'smaller cluster')}")]
    alone = [members[0] for _, members in groups if len(members) == 1]
    if rows and alone:
        rows.append(("on their own", some_names(alone)))
    if fit.hubs:
        rows.append(("hubs", some_names(fit.hubs)))
    return rows


def some_names(names: Sequence[Hashable], most: int = MOST_SHOWN) -> str:
    """Write the first names, and count the rest."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + rest
