"""Bounds on the size of the structure that `select` may choose."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from convexgraph.arguments import whole_number
from convexgraph.numerics.linalg import Array
from convexgraph.terms.specification import Specification
from convexgraph.tuning.trial import Trial


class Limits:
    """The most edges, clusters or findings that the fit on all the rows may have.

    The user gives some. A term whose range is automatic may add others, which give way where no
    candidate meets them.
    """

    def __init__(self, spec: Specification, given: Mapping[str, int | None]) -> None:
        self.given = {
            what: whole_number(most, f"max_{what}", 1 if what == "clusters" else 0)
            for what, most in given.items()
            if most is not None
        }
        self.most = dict(self.given)
        for key, free in spec.free.items():
            if free.values is None:
                for what, most in spec.owner(key)._limits(spec.sample.p).items():
                    self.most.setdefault(what, most)

    @property
    def are_all_automatic(self) -> bool:
        return bool(self.most) and not self.given

    def admits(self, trial: Trial) -> bool:
        """Tell whether a fit exists, and is within every bound."""
        sizes = trial.sizes
        return bool(sizes) and all(sizes.get(what, 0) <= most for what, most in self.most.items())

    def met(self, table: pd.DataFrame) -> Array:
        """Mark the rows that have a fit within every bound."""
        within = table["edges"].notna().to_numpy()
        for what, most in self.most.items():
            within = within & (table[what].to_numpy() <= most)
        return within

    def among(self, table: pd.DataFrame, eligible: Array) -> Array:
        """Keep the eligible rows that are within every bound, or say which bound none meets."""
        for what, most in self.most.items():
            sizes = table[what].to_numpy()
            fewest = np.nanmin(sizes[eligible])
            if fewest > most and what in self.given:
                raise ValueError(
                    f"No candidate has at most {most} {what}: the fewest is {fewest:g}. "
                    f"Raise max_{what}, or use larger strengths of a penalty that reduces them."
                )
            eligible = eligible & (sizes <= max(most, fewest))
        return eligible
