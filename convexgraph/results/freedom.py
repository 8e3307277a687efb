"""Count a fit's degrees of freedom."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from convexgraph.loss_functions.base import Smooth
from convexgraph.numerics import freedom, subspace
from convexgraph.numerics.linalg import outer
from convexgraph.numerics.threads import blas_threads
from convexgraph.results.graph import entries_above_diagonal
from convexgraph.results.refitting import pattern_of

if TYPE_CHECKING:
    from convexgraph.results.base import BaseFit
    from convexgraph.results.fit import Fit


def of_one(fit: Fit) -> float:
    """Count the pattern's free parameters, less what equations fix and what squares take back."""
    details = fit._details
    p = len(fit.names)
    if details.pattern.ties is None:
        count = float(entries_above_diagonal(fit._stored) + p)
    else:
        count = float(pattern_of(fit).degrees_of_freedom(p))
    low_rank = details.low_rank if details.low_rank and details.low_rank.basis.size else None
    is_plain = not (details.squares or details.compiled or details.equalities or low_rank)
    if is_plain or count == 0 or fit.objective == np.inf:
        return count

    curvatures = [split.curvature(p) for split in details.squares]
    if not details.refitted:
        curvatures += [B for s, z in details.compiled if (B := s.curvature(z)) is not None]
    loss = details.sample and details.sample.loss_function
    with blas_threads(p):
        fixed = _fixed_by_equations(fit)
        if not (isinstance(loss, Smooth) and (curvatures or low_rank)):
            return count - fixed
        hessian = loss.hessian(fit.matrix)
        metric = outer(loss.weights(fit.matrix))
        pattern = pattern_of(fit)
        shrunk = freedom.effective_count(pattern, low_rank, curvatures, hessian, metric)
    return shrunk * (1 - fixed / count)


def of_classes(fit: BaseFit) -> float:
    """Sum the members' counts, and take off what is tied or fixed across the classes."""
    apart = sum(member.degrees_of_freedom for member in fit._members)
    return apart - tied_across_classes(fit) - _fixed_by_equations(fit)


def tied_across_classes(fit: BaseFit) -> int:
    """Count the parameters that ties across the classes remove."""
    if fit._details.pattern.ties is None:
        return 0
    apart = sum(pattern_of(own).degrees_of_freedom(len(fit.names)) for own in fit._members)
    return apart - pattern_of(fit).degrees_of_freedom(fit.matrix.shape)


def _fixed_by_equations(fit: BaseFit) -> float:
    """Count the pattern's directions that compiled terms' kinks and equality constraints fix."""
    details = fit._details
    if not (details.compiled or details.equalities) or fit.objective == np.inf:
        return 0.0
    kinks = [split.kinks(z) for split, z in details.compiled]
    equations = [*(each.equations[0] for each in kinks), *details.equalities]
    curved = 0 if details.refitted else sum(each.codimension for each in kinks)
    classes = pattern_of(fit).classes(fit.matrix.shape)
    return classes.max() + 1 - subspace.dimension(classes, equations, curved)
