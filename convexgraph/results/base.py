"""What every fit has in common, whether it is dense, sparse or of several classes."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import blake2b
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from convexgraph.data.adjustment import lag_table
from convexgraph.errors import ConvergenceWarning, counted, warn
from convexgraph.numerics.linalg import Array
from convexgraph.results import refitting, summary
from convexgraph.results.certificate import Certificate
from convexgraph.results.details import Details
from convexgraph.results.graph import Edges, edge_count
from convexgraph.solvers.problem import Point
from convexgraph.solvers.record import Solution
from convexgraph.splits.base import Parts, Split
from convexgraph.terms.findings import Finding

if TYPE_CHECKING:
    import networkx

    from convexgraph.plots.gallery import Picture
    from convexgraph.results.fit import Fit

SIZES = ("edges", "clusters", "hubs")  # Every table of fits has these columns, whatever the model.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BaseFit(ABC):
    """The outcome of a solve, and all that tuning, inference, reports and saving may ask of it.

    They treat every fit as a list of members, one for each class. A fit without classes is its own
    only member. Whatever else differs between the kinds is one of the abstract methods here.
    """

    objective: float
    gap: float
    certified: bool
    converged: bool
    solver: str
    iterations: int
    parts: Parts = field(default_factory=dict)
    n_samples: int | None
    description: str
    notes: tuple[str, ...] = ()
    _details: Details = Details()

    if TYPE_CHECKING:  # Each subclass has these, as fields or as properties.

        @property
        def names(self) -> list[Hashable]: ...

        @property
        def matrix(self) -> Array: ...

    @cached_property
    def history(self) -> pd.DataFrame:
        """The `iteration`, `objective` and `gap` at each step that was certified."""
        return pd.DataFrame(list(self._details.history), columns=["iteration", "objective", "gap"])

    @cached_property
    def certificate(self) -> Certificate | None:
        """The proof of the gap, which anyone can check. It is None unless the fit is `certified`.

        A class that was fitted together with others has the proof of the whole, as it has its gap.
        """
        proof = self._details.proof
        if self.certified and proof is None:
            warn(self._details.no_proof)
        if not self.certified or proof is None:
            return None
        theta = self._estimate if proof.matrix is None else proof.matrix
        return Certificate(float(self.objective - self.gap), proof, theta)

    def refit(self, solver: str = "auto", tol: float = 1e-9) -> Self:
        """Minimise the loss alone under this fit's zeros, equal entries and constraints.

        This removes the penalties' shrinkage. Entries that are equal across classes stay so.

        Parameters
        ----------
        solver, tol
            As for `Model.solve`.

        Returns
        -------
        Fit or JointFit
            A fit of the same kind, which keeps the clusters and hubs.

        Raises
        ------
        NoMinimumError
            Where the structure has more freedom than the data can pin down.
        """
        return refitting.refitted(self, solver, tol)._warned()

    def lagged(self) -> pd.DataFrame:
        """Return how each variable depends on the earlier rows, for a `Data` with lags.

        These are the least-squares coefficients that were removed before the graph was fitted.
        Where each subject has only T rows, that of a variable's own past is too low by about 1/T.

        Returns
        -------
        DataFrame
            A row for each `source`, `target` and `lag`, with the `coefficient` of the earlier
            source in the target's regression, its `std_error` and `p_value`. `standardized` is the
            coefficient in standard deviations, and the largest come first.

        Examples
        --------
        >>> import numpy as np
        >>> import convexgraph as cg
        >>> X = np.random.default_rng(0).normal(size=(200, 3))
        >>> X[1:, 2] += X[:-1, 0]
        >>> fit = cg.Gaussian(cg.Data(X, lags=1)).solve()
        >>> fit.lagged().loc[0, ["source", "target", "lag"]].tolist()
        [0, 2, 1]
        """
        return self._by_class([lag_table(own._lagged, own.names) for own in self._members])

    @cached_property
    def _lagged(self) -> Array | None:
        """The array behind the first member's `lagged`, or None if the data has no lags."""
        details = self._members[0]._details
        if details.lagged is None and details.sample is not None:
            return details.sample.lagged()
        return details.lagged

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file that `load` reads. A failed write leaves an old file whole."""
        from convexgraph.files.saved_fits import save

        save(self, path)

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)

    # The members.

    @property
    @abstractmethod
    def _members(self) -> list[Fit]:
        """Each class's fit."""

    @abstractmethod
    def _with_members(self, members: list[Fit]) -> Self:
        """Return the fit with other members."""

    @abstractmethod
    def _by_class(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        """Return the members' tables as one. Where there are classes, a first column names them."""

    # For tuning and refits.

    @property
    def _estimate(self) -> Any:
        """Θ, in the form in which its loss scores it."""
        return self.matrix

    @property
    @abstractmethod
    def _mean_edges(self) -> Edges:
        """The pairs that are an edge in any member, with the members' mean association."""

    @property
    def _structure_key(self) -> bytes:
        """What two fits share exactly if they have the same zeros and ties."""
        classes = refitting.pattern_of(self).classes(self.matrix.shape)
        return blake2b(classes.tobytes()).digest()

    @abstractmethod
    def _restrictions(self) -> list[Split]:
        """Return constraints that hold Θ to this fit's structure."""

    @abstractmethod
    def _with_refit(self, solution: Solution) -> Self:
        """Return the fit that has the solution under those constraints."""

    @abstractmethod
    def _as_start(
        self, names: Sequence[Hashable], classes: Sequence[Hashable] | None
    ) -> Point | None:
        """Return a point from which a model of these variables and classes can start."""

    # For summaries, reports and files.

    _title = "Fit"

    @property
    def _preparation(self) -> list[str]:
        """Sentences on the data, and on what was done to it."""
        sample = self._details.sample
        if self._details.preparation is not None or sample is None:
            return list(self._details.preparation or ())
        return [f"The model was fitted to {sample.summary}.", *sample.readings]

    @property
    @abstractmethod
    def _counts(self) -> str:
        """How many there are of all that it found, in one line."""

    @abstractmethod
    def _summary_rows(self) -> list[tuple[str, str]]:
        """Return the titled lines of its summary."""

    @abstractmethod
    def _sentences(self, nodes: pd.DataFrame) -> Iterator[str]:
        """Yield what it found in plain words, given the members' `nodes` as one table."""

    @abstractmethod
    def _pictures(self) -> list[Picture]:
        """Return the pictures for its report, starting with the network."""

    @property
    def _differences(self) -> pd.DataFrame | None:
        """The edges that differ between classes, if there are classes."""
        return None

    @abstractmethod
    def _networkx(self) -> networkx.Graph:
        """Return its graph, for graph tools."""

    @abstractmethod
    def _saved(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Return the record and the arrays of its saved file."""

    # What follows from the above.

    @property
    def _sizes(self) -> dict[str, int]:
        """The numbers of edges, clusters and marked variables, in the member that has most."""
        sizes = dict.fromkeys(SIZES, 0)
        for member in self._members:
            own = {"edges": edge_count(member), "clusters": int(member.labels.max()) + 1}
            own |= {finding.plural: finding.count for finding in member._marking_findings}
            sizes |= {name: max(count, sizes.get(name, 0)) for name, count in own.items()}
        return sizes

    @property
    def _marking_findings(self) -> list[Finding]:
        """The findings that mark variables, each with those of all the members."""
        merged: dict[str, Finding] = {}
        for member in self._members:
            for finding in member._details.findings:
                if finding.variables is None:
                    continue
                if earlier := merged.get(finding.noun):
                    both = np.union1d(earlier.variables or (), finding.variables)
                    finding = finding.at(both.astype(int))
                merged[finding.noun] = finding
        return list(merged.values())

    def _count_of(self, noun: str) -> int:
        """Return the count of a finding, in the member that has most."""
        findings = (finding for own in self._members for finding in own._details.findings)
        return max((finding.count for finding in findings if finding.noun == noun), default=0)

    @classmethod
    def _made(cls, details: Details, **fields: Any) -> Self:
        """Make a fit from all its fields. `__init__` would take a tenth of a small solve."""
        fit = object.__new__(cls)
        vars(fit).update(fields, _details=details)
        return fit

    def _with_details(self, **changes: Any) -> Self:
        return replace(self, _details=self._details._replace(**changes))

    def _warned(self) -> Self:
        """Warn if the fit did not converge, and return it."""
        if self._details.trouble:
            warn(self._details.trouble, ConvergenceWarning)
        elif not self.converged:
            steps = counted(self.iterations, "iteration")
            warn(
                f"Solver {self.solver!r} did not converge: after {steps} the gap is "
                f"{self.gap:.2e}. Raise max_iter or tol, standardise the data, raise the "
                "strengths, or try another of model.solvers().",
                ConvergenceWarning,
            )
        return self
