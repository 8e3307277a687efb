"""`study`, which runs every method on every draw."""

from __future__ import annotations

import time
import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.arguments import one_of, whole_number
from convexgraph.errors import warn
from convexgraph.files.sheet import FilePath
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.threads import blas_threads
from convexgraph.parallel import in_parallel
from convexgraph.simulate import Design
from convexgraph.studies import measures
from convexgraph.studies.folder import Folder, digest
from convexgraph.studies.methods import Method
from convexgraph.studies.results import Study
from convexgraph.tuning.criteria import CRITERIA

DIGITS = 6  # Of a design's matrix, in its fingerprint. More could differ between processors.


def study(
    designs: Mapping[Hashable, Any],
    methods: Mapping[Hashable, Any],
    n: int | Iterable[int],
    repeats: int = 20,
    n_jobs: int | None = None,
    random_state: Any = 0,
    *,
    folder: FilePath | None = None,
    criterion: str = "cv",
) -> Study:
    """Run each method on the same draws of each design, and measure how close it comes.

    Parameters
    ----------
    designs : dict
        By name: a `simulate.Design`, or a function of a NumPy Generator that returns one, so that
        each repeat has a graph of its own.
    methods : dict
        By name: a model, or a function of the rows that returns a fit, a selection or a matrix. A
        function with an argument called ``design`` gets the truth too, as for building a tree. A
        model's loss is made anew for each draw. Without one, it gets `Gaussian`, `Frobenius` or
        `Ising`, to suit the design.
    n : int or list of int
        The numbers of rows.
    repeats : int
        The draws for each design and n.
    n_jobs : int, optional
        As in joblib. Apart from `seconds`, the table does not depend on it.
    random_state : int or Generator
        With a design's name, n and the repeat, it fixes the draw. So the draws stay the same when
        you add designs, methods, sizes or repeats.
    folder : str or Path, optional
        Each run is saved here as it ends, and is not run again unless it failed. If you change a
        method's function, change its name too.
    criterion : str
        For `select`, where a model has strengths to tune.

    Returns
    -------
    Study
        The `table` of all the runs, with a `summary`, `latex` and `plot`.

    Warns
    -----
    UserWarning
        Where a method failed on some draw. Its error is in the table, and the other runs go on.

    Examples
    --------
    >>> import convexgraph as cg
    >>> designs = {"chain": cg.simulate.graph("chain", 10, random_state=0)}
    >>> result = cg.study(designs, {"lasso": cg.Lasso()}, 1000, repeats=2, criterion="structure")
    >>> result.table["true_positives"].tolist()
    [9, 9]
    """
    for given, what in ((designs, "designs"), (methods, "methods")):
        if not isinstance(given, Mapping) or not given:
            raise TypeError(f"{what} must be a dict by name, with at least one entry.")
    runnable = {
        name: _method(name, given, one_of(criterion, list(CRITERIA), "criterion"))
        for name, given in methods.items()
    }
    given_sizes = n if isinstance(n, Iterable) else [n]
    sizes = list(dict.fromkeys(whole_number(size, "n") for size in given_sizes))
    if not sizes:
        raise ValueError("n is an empty list. Give at least one number of rows.")
    if not isinstance(random_state, int | np.integer):
        random_state = np.random.default_rng(random_state).integers(2**63)
    draws = [
        Draw(name, designs[name], size, repeat, int(random_state))
        for name, size, repeat in product(designs, sizes, range(whole_number(repeats, "repeats")))
    ]
    saved = None if folder is None else Folder(folder)
    tasks = [(draw, runnable, saved) for draw in draws]
    rows = [row for own in in_parallel(_runs, tasks, n_jobs, "study") for row in own]

    table = pd.DataFrame(rows)
    found = [name for name in measures.TITLES if name in table and name not in ("seconds", "f1")]
    order = ["design", "method", "n", "repeat", "seconds", "f1", *found, "warning", "error"]
    result = Study(table.reindex(columns=order))
    if (failed := table["error"].notna()).any():
        first = table[failed].iloc[0]
        warn(
            f"{failed.sum():,} of {len(table):,} runs failed, and the table's column 'error' says "
            f"why. The first was {first['method']!r} on {first['design']!r}: {first['error']}"
        )
    return result


def _method(name: Hashable, given: Any, criterion: str) -> Method:
    method = Method(given, criterion)
    if not (method.is_model or callable(given)):
        raise TypeError(
            f"The method {name!r} must be a model or a function of the rows, not a "
            f"{type(given).__name__}."
        )
    return method


@dataclass(frozen=True)
class Draw:
    """One table of rows, which every method gets."""

    name: Hashable
    source: Any  # A design, or a function that draws one.
    n: int
    repeat: int
    seed: int

    def _generator(self, *purpose: object) -> np.random.Generator:
        return np.random.default_rng(int(digest(self.seed, str(self.name), *purpose), 16))

    def design(self) -> Design:
        """A repeat has the same graph at every n."""
        design = self.source(self._generator(self.repeat)) if callable(self.source) else self.source
        if not isinstance(design, Design):
            raise TypeError(
                f"The design {self.name!r} must be a Design, such as cg.simulate.graph returns, or "
                f"a function that returns one. It gave a {type(design).__name__}."
            )
        return design

    def rows(self, design: Design) -> Array:
        return design.sample(self.n, self._generator(self.repeat, self.n))


def _runs(
    draw: Draw, methods: Mapping[Hashable, Method], folder: Folder | None
) -> list[dict[str, Any]]:
    """Return a row of the table for each method."""
    design = draw.design()
    truth = digest(draw.seed, design.kind, (design.matrix.round(DIGITS) + 0.0).tobytes())
    rows = None
    table = []
    with blas_threads(len(design.matrix)):
        for name, method in methods.items():
            key = repr(draw.name), repr(name), draw.n, draw.repeat
            fingerprint = digest(truth, method.summary)
            outcome = None if folder is None else folder.read(key, fingerprint)
            if outcome is None:
                rows = draw.rows(design) if rows is None else rows
                outcome = _outcome(method, rows.copy(), design)
                if folder is not None:
                    folder.write(key, fingerprint, outcome)
            place = {"design": draw.name, "method": name, "n": draw.n, "repeat": draw.repeat}
            table.append(place | outcome)
    return table


def _outcome(method: Method, rows: Array, design: Design) -> dict[str, Any]:
    outcome: dict[str, Any] = {"error": None}
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            began = time.perf_counter()
            result = method(rows, design)
            outcome["seconds"] = time.perf_counter() - began
            outcome |= measures.of(design, result)
        except Exception as error:  # A user's method can raise anything.
            outcome["error"] = f"{type(error).__name__}: {error}"
    said = [str(own.message) for own in caught or () if issubclass(own.category, UserWarning)]
    return outcome | {"warning": " ".join(dict.fromkeys(said)) or None}
