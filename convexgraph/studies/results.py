"""The table of a study's runs, and what a paper shows of it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from convexgraph.arguments import one_of, whole_number
from convexgraph.errors import counted
from convexgraph.plots import style
from convexgraph.studies.measures import TITLES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CELL = ["design", "n", "method"]  # The runs that share these differ only in their draw.
MAIN = ("f1", "kl_divergence", "frobenius", "hub_f1", "adjusted_rand_index")
SPELLED = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
SPELLED |= {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}"}


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `study` returns.

    Attributes
    ----------
    table : DataFrame
        A row for each run: the `design`, `method`, `n`, `repeat` and `seconds`, the measures, and
        any `warning` or `error`. For the edges there are `f1`, `true_positives`, `false_positives`
        and their two rates. For the estimate, in the units of the rows, there are
        `metrics.kl_divergence` and `metrics.frobenius`. Where a design has hubs or clusters, a fit
        also has `hub_f1` and `hubs`, or `adjusted_rand_index`, `rand_index` and `clusters`.
    """

    table: pd.DataFrame

    @property
    def _measures(self) -> list[str]:
        return [name for name in TITLES if name in self.table]

    def summary(self) -> pd.DataFrame:
        """Return each measure's mean over the repeats, and its standard error.

        Returns
        -------
        DataFrame
            Indexed by `design`, `n` and `method`. A measure's standard error has its name with
            ``_se``. `runs` counts the runs behind the means, and `failed` those that are not.
        """
        cells = self.table.groupby(CELL, sort=False)
        columns = {}
        with np.errstate(invalid="ignore"):  # An infinite divergence has no standard error.
            for name in self._measures:
                columns[name] = cells[name].mean()
                columns[f"{name}_se"] = cells[name].sem()
        failed = cells["error"].count()
        return pd.DataFrame(columns).assign(runs=cells.size() - failed, failed=failed)

    def latex(self, measures: str | Sequence[str] | None = None, digits: int = 2) -> str:
        """Return a LaTeX `tabular` of the means, with their standard errors in brackets.

        Parameters
        ----------
        measures : list of str, optional
            Columns of `table`. By default, the F1 of the edges, the two errors of the estimate, and
            the measures of any hubs and clusters.
        digits : int
            The decimal places.
        """
        if measures is None:
            measures = [name for name in MAIN if name in self.table]
        names = [measures] if isinstance(measures, str) else list(measures)
        for name in names:
            one_of(name, self._measures, "A measure")
        whole_number(digits, "digits", 0)
        summary = self.summary()
        counts = ["failed"] if summary["failed"].any() else []
        titles = ["Design", "$n$", "Method", *(TITLES[name] for name in names), *counts]
        lines = [rf"\begin{{tabular}}{{lrl{'r' * (len(titles) - 3)}}}", r"\hline"]
        lines.append(" & ".join(titles) + r" \\")
        last = None
        for (design, n, method), row in summary.iterrows():
            cells = ["", ""]  # Only the first row of a design and size names them.
            if (design, n) != last:
                lines.append(r"\hline")
                cells = [_escaped(design), str(n)]
            last = design, n
            cells.append(_escaped(method))
            cells += [_with_error(row[name], row[f"{name}_se"], digits) for name in names]
            cells += [f"{row[name]:.0f}" for name in counts]
            lines.append(" & ".join(cells) + r" \\")
        return "\n".join([*lines, r"\hline", r"\end{tabular}"])

    def plot(self, measure: str = "f1", ax: Axes | None = None) -> Axes:
        """Draw a measure's mean and standard error against n, and return the Axes.

        Each method has a colour, and each design a kind of line.
        """
        one_of(measure, self._measures, "measure")
        ax = style.axes(ax)
        summary = self.summary().reset_index()
        colours = dict(zip(summary["method"].unique(), cycle(style.PALETTE)))
        marks = dict(zip(summary["design"].unique(), cycle(["o-", "s--", "^:", "D-."])))
        for (design, method), own in summary.groupby(["design", "method"], sort=False):
            own = own.sort_values("n")
            label = f"{method}, {design}" if len(marks) > 1 else str(method)
            points = own["n"], own[measure], own[f"{measure}_se"]
            ax.errorbar(*points, fmt=marks[design], color=colours[method], capsize=2, label=label)
        sizes = np.unique(summary["n"])
        ax.set(xscale="log", xlabel="rows, n", ylabel=TITLES[measure])
        ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
        ax.minorticks_off()
        ax.legend(frameon=False, fontsize=8)
        return ax

    def __repr__(self) -> str:
        summary = self.summary()
        shown = [name for name in (*MAIN, "seconds", "failed") if name in summary]
        means = summary[shown].to_string(float_format="{:.3g}".format)
        return f"Study: the means of {counted(len(self.table), 'run')}\n{means}"


def _with_error(mean: float, error: float, digits: int) -> str:
    if not np.isfinite(mean):
        return "--" if np.isnan(mean) else r"$\infty$"
    text = f"{mean:.{digits}f}".replace("-", "$-$")
    return f"{text} ({error:.{digits}f})" if np.isfinite(error) else text


def _escaped(name: object) -> str:
    return re.sub(r"[\\~^<>|\[&%$#_{}]", lambda m: SPELLED.get(m[0], "\\" + m[0]), str(name))
