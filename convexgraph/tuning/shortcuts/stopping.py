"""Two ways to stop lowering a strength before the end of its automatic range.

The weakest candidates are the slowest to fit. The search leaves them out once the fits exceed a
limit such as `max_edges`, or once the score has become much worse than the best so far.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from convexgraph.tuning.parts import Part
from convexgraph.tuning.trial import Trial

if TYPE_CHECKING:
    from convexgraph.tuning.search import Rules

# Edges only grow in number as a strength falls, but a term's findings can come and go. So their
# count must exceed its limit by this factor.
CLEARLY_BEYOND = 1.5

# A score in units of deviance does not recover from this far above the best.
HOPELESS_EXCESS = 50
HOPELESS_PER_VARIABLE = 2  # More variables make the score rougher, so the excess grows by this.
MOST_VARIABLES_COUNTED = 500  # Beyond these, most variables have no edge and add no roughness.


def should_stop(trials: Sequence[Trial], part: Part, rules: Rules) -> bool:
    """Tell whether no weaker candidate can beat these trials, which come strongest first."""
    shortcuts = rules.shortcuts
    if shortcuts.stopping_at_limits and _is_past_a_limit(trials[-1], part, rules):
        return True
    if not shortcuts.early_stopping or len(trials) < 3:
        return False
    scores = [trial.score for trial in trials]
    counted = min(part.sample.p, MOST_VARIABLES_COUNTED)
    hopeless = min(scores) + HOPELESS_EXCESS + HOPELESS_PER_VARIABLE * counted
    return scores[-1] >= scores[-2] > hopeless  # Twice in a row, and still rising.


def _is_past_a_limit(trial: Trial, part: Part, rules: Rules) -> bool:
    """The user's limits are on all the rows. In a race, a fold may speak for an automatic one."""
    limits = rules.limits
    if part.held_out is not None and not (rules.shortcuts.racing and limits.are_all_automatic):
        return False
    for what, most in limits.most.items():
        if what == "clusters":  # Their number need not rise as one strength of several falls.
            continue
        if trial.sizes.get(what, 0) > (most if what == "edges" else CLEARLY_BEYOND * most):
            return True
    return False
