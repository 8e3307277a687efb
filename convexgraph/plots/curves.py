"""Paths, selection scores and convergence."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from convexgraph.plots import style
from convexgraph.results.base import BaseFit
from convexgraph.results.graph import association_sign
from convexgraph.tuning.path import Path
from convexgraph.tuning.selection import Selection

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def path(path: Path, ax: Axes | None = None) -> Axes:
    """Draw the off-diagonal entries of Θ against the strength, at most the largest 300.

    Those of positive associations are blue, as in the other pictures.
    """
    ax = style.axes(ax)
    fits = [fit for fit, value in zip(path, path.values) if value > 0] or path.fits
    values = path.values[-len(fits) :]
    j, k = np.triu_indices(len(fits[0].names), 1)
    shown = np.argsort(-np.abs(fits[0].matrix[..., j, k].ravel()), kind="stable")[:300]
    entries = np.array([fit.matrix[..., j, k].ravel()[shown] for fit in fits])
    # Keep a few huge entries from flattening the rest, and leave out a long, motionless end.
    sizes = np.abs(entries).max(axis=0)
    limit = 3 * np.quantile(sizes, 0.95) if sizes.any() else 1.0
    changes = np.diff(np.clip(entries, -limit, limit), axis=0, prepend=np.inf)
    moving = np.abs(changes).max(axis=1, initial=0) > 1e-4 * limit
    moving[0] = True
    stalls = np.flatnonzero(values[moving][1:] > 100 * values[moving][:-1])
    seen = values <= 2 * (values[moving][stalls[0]] if len(stalls) else values[-1])
    for column in entries.T:
        colour = style.BLUE if association_sign(fits[0].kind) * column[0] > 0 else style.RED
        ax.plot(values[seen], column[seen], color=colour, linewidth=0.8, alpha=0.5)
    ax.set(xscale="log", xlabel=path.parameter, ylabel=f"entry of the {fits[0].kind} matrix")
    ax.set_ylim(*np.clip(ax.get_ylim(), -limit, limit))
    style.plain_log_ticks(ax)
    total = fits[0].matrix[..., j, k].size
    which = f"The {len(shown)} largest of {total:,}" if len(shown) < total else f"The {total}"
    style.title(ax, f"{which} off-diagonal entries along the path")
    return ax


def roc(paths: Any, truth: Any = None, ax: Axes | None = None, *, precision: bool = False) -> Axes:
    """Draw the true against the false positive rate along each path.

    Parameters
    ----------
    paths : dict, list or Path
        The paths by name, or the tables that `Path.roc` has made of them.
    truth : Design, matrix or networkx graph
        As for `Path.roc`. Tables need none.
    ax : Axes, optional
    precision : bool
        Draw the precision against the recall instead, which shows more of a sparse graph.
    """
    if not isinstance(paths, Mapping):
        each = paths if isinstance(paths, list | tuple) else [paths]
        titles = (own.parameter if isinstance(own, Path) else own.columns[0] for own in each)
        paths = {f"{k + 1}: {title}": own for k, (title, own) in enumerate(zip(titles, each))}
    if truth is None and any(isinstance(own, Path) for own in paths.values()):
        raise ValueError("roc needs the true graph, as in cg.plots.roc(paths, design).")
    ax = style.axes(ax)
    x, y = ("recall", "precision") if precision else ("false_positive_rate", "true_positive_rate")
    for (name, own), colour in zip(paths.items(), cycle(style.PALETTE)):
        table = own.roc(truth) if isinstance(own, Path) else own
        ax.plot(table[x], table[y], ".-", color=colour, label=str(name))
    ax.set(xlabel=x.replace("_", " "), ylabel=y.replace("_", " "), ylim=(-0.02, 1.02))
    ax.legend(frameon=False, fontsize=8)
    return ax


def scores(selection: Selection, ax: Axes | None = None) -> Axes:
    """Draw the score along one setting, with a line for each choice of the others."""
    ax = style.axes(ax)
    table = selection.scores
    key = selection._lines.along
    table = table.assign(line=selection._lines.numbers)[np.isfinite(table["score"])]
    best = table[table["chosen"]].iloc[0]
    for number, (_, line) in enumerate(table[table["line"] != best["line"]].groupby("line")):
        label = "other settings" if number == 0 else None
        ax.plot(line[key], line["score"], color=style.GREY, linewidth=0.8, label=label)
    line = table[table["line"] == best["line"]]
    others = ", ".join(f"{k} = {v:.3g}" for k, v in selection.params.items() if k != key)
    ax.plot(line[key], line["score"], ".-", color=style.BLUE, label=others or None)
    if "std_error" in line:
        band = line["score"] - line["std_error"], line["score"] + line["std_error"]
        ax.fill_between(
            line[key], *band, color=style.BLUE, alpha=0.15, lw=0, label="± standard error"
        )
    ax.plot(best[key], best["score"], "o", color=style.RED, markersize=8, label="chosen")
    names = {"cv": "loss on held-out rows", "stars": "instability", "structure": "score"}
    ax.set(xlabel=key, ylabel=names.get(selection.criterion, selection.criterion.upper()))
    if (table[key] > 0).all() and table[key].max() > 8 * table[key].min():
        ax.set_xscale("log")
        style.plain_log_ticks(ax)
    low = table["score"].min()
    middle = table["score"].median()
    if low < middle and table["score"].max() > (top := middle + 4 * (middle - low)):
        ax.set_ylim(low - 0.15 * (top - low), top)  # The worst scores would flatten the best.
    ax.legend(frameon=False, fontsize=8)
    style.title(ax, f"Scores of {len(selection.scores):,} candidates")
    return ax


def convergence(fits: Iterable[BaseFit] | BaseFit, ax: Axes | None = None) -> Axes:
    """Draw each fit's gap against its iterations."""
    ax = style.axes(ax)
    colours = cycle(colour for colour in style.PALETTE if colour != "#F0E442")
    for fit, colour, marker in zip(
        [fits] if isinstance(fits, BaseFit) else fits, colours, cycle("os^vDPX<")
    ):
        history = fit.history[np.isfinite(fit.history["gap"].astype(float))]
        gaps = history["gap"].clip(lower=1e-16)
        ax.plot(
            history["iteration"], gaps, marker=marker, markersize=4, color=colour, label=fit.solver
        )
    ax.set(xscale="log", yscale="log", xlabel="iteration", ylabel="gap")
    style.plain_log_ticks(ax)
    ax.legend(frameon=False, fontsize=8)
    style.title(ax, "How far above the optimum each solver can be")
    return ax
