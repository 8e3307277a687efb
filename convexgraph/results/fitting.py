"""From a specification to its fit."""

from convexgraph.errors import Runaway
from convexgraph.numerics.threads import blas_threads
from convexgraph.results import reading, series
from convexgraph.results.joint import AnyFit
from convexgraph.solvers import partition
from convexgraph.solvers.problem import Memo, Point, Solving
from convexgraph.terms.specification import Specification


def fitted(
    spec: Specification, solving: Solving, start: Point | None = None, memo: Memo | None = None
) -> AnyFit:
    """Do the work of `Model.solve`, without its warning."""
    if spec.is_convex:
        return _of_convex(spec, solving, start, memo)
    return series.stationary(_of_convex, spec, solving, start, {} if memo is None else memo)


def _of_convex(
    spec: Specification, solving: Solving, start: Point | None, memo: Memo | None
) -> AnyFit:
    sample = spec.sample
    with blas_threads(sample.p):
        try:
            problem = spec.problem(memo)
            solution = partition.solve(problem, solving, start)
        except Runaway as error:
            raise error.named(sample.names, sample.classes or ()) from None
        read = reading.of_one if sample.classes is None else reading.of_classes
        return read(spec, problem, solution)
