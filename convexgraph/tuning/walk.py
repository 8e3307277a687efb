"""Solve one model at many strengths, reusing what they share."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from convexgraph.model import Model
from convexgraph.results.fit import Fit
from convexgraph.results.from_solution import from_solution
from convexgraph.solvers import driver
from convexgraph.solvers.problem import Point

Item = TypeVar("Item")
PATIENCE = 1.0  # Seconds of work before a progress bar appears.


@dataclass
class Walker:
    """A model whose free settings are all strengths, and the point it was last solved at."""

    model: Model
    solver: str = "auto"
    tol: float = 1e-6
    max_iter: int | None = None
    memo: dict[Any, Any] = field(default_factory=dict)
    last: Point | None = None

    def fit(self, params: Mapping[str, float]) -> Fit:
        model = self.model._with(params)
        problem = model._problem(self.memo)
        solution = driver.solve(problem, self.solver, self.tol, self.max_iter, self.last)
        self.last = solution.best.point
        return from_solution(problem, solution, repr(model))


def progress(items: Iterable[Item], title: str, total: int | None = None) -> Iterable[Item]:
    """Show a bar on long work, unless the output is no terminal."""
    from tqdm import tqdm

    return tqdm(items, title, total, leave=False, delay=PATIENCE, disable=None)


def in_parallel(
    function: Callable[..., Item], tasks: list[tuple[Any, ...]], n_jobs: int | None, title: str
) -> Iterator[Item]:
    """Yield the results in order, from whatever backend joblib is set to."""
    from joblib import Parallel, delayed

    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # This backend returns all its results at once.
        parallel = Parallel(n_jobs)
    yield from progress(parallel(delayed(function)(*task) for task in tasks), title, len(tasks))
