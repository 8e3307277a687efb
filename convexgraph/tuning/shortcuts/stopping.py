"""Two ways to stop lowering a strength before the end of its automatic range.

The weakest candidates are the slowest to fit. The search leaves them out once the fits exceed a
limit such as `max_edges`, or once the score has become much worse than the best so far.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from convexgraph.terms.sample import Sample
from convexgraph.tuning.parts import Part
from convexgraph.tuning.trial import Trial

if TYPE_CHECKING:
    from convexgraph.tuning.search import Rules

# On all the rows, a score in units of deviance does not recover from this far above the best.
HOPELESS_EXCESS = 50
HOPELESS_PER_VARIABLE = 2  # More variables make the score rougher, so the excess grows by this.
MOST_VARIABLES_COUNTED = 500  # Beyond these, most variables have no edge and add no roughness.

GIVEN_BACK = 0.3  # A held-out loss is hopeless once it has lost this share of its whole gain.
ROUGHNESS = 0.05  # A refit's is rougher, and must also be worse by this share of the loss's size.
SOLVER_ERROR = 1e-6  # The relative difference between held-out losses that means nothing.


def should_stop(trials: Sequence[Trial], part: Part, rules: Rules) -> bool:
    """Tell whether no weaker candidate can beat these trials, which come strongest first."""
    shortcuts = rules.shortcuts
    if shortcuts.stopping_at_limits and _is_past_a_limit(trials[-1], part, rules):
        return True
    if not shortcuts.early_stopping or len(trials) < 3:
        return False
    scores = [trial.score for trial in trials]
    if part.held_out is None:
        counted = min(part.sample.p, MOST_VARIABLES_COUNTED)
        hopeless = min(scores) + HOPELESS_EXCESS + HOPELESS_PER_VARIABLE * counted
    else:
        hopeless = _hopeless_held_out_loss(scores, part.sample, rules.criterion.refit)
    return scores[-1] >= scores[-2] > hopeless  # Twice in a row, and still rising.


def _is_past_a_limit(trial: Trial, part: Part, rules: Rules) -> bool:
    """The user's limits are on all the rows. In a race, a fold may speak for an automatic one."""
    limits = rules.limits
    if part.held_out is not None and not (rules.shortcuts.racing and limits.are_all_automatic):
        return False
    # The number of clusters is left out, since it need not rise as one strength of several falls.
    growing = (what for what in limits.most if what != "clusters")
    return any(trial.sizes.get(what, 0) > limits.most[what] for what in growing)


def _hopeless_held_out_loss(scores: Sequence[float], sample: Sample, refit: bool) -> float:
    if scores[0] == np.inf:
        return np.inf
    least = min(scores)
    excess = GIVEN_BACK * (scores[0] - least)
    if refit:
        rows = sample.n_samples if sample.sums_rows else None  # A score is for one row.
        excess += ROUGHNESS * sample.loss_function.size / (rows or 1)
    return least + max(excess, SOLVER_ERROR * abs(least))
