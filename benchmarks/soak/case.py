"""All the random choices that follow from one seed."""

from collections.abc import Callable

import numpy as np

from .draw import Draw, View
from .models import variable_count

SHARE_IN_OTHER_UNITS = 0.5
SHARE_NAMED = 0.25


class Case:
    """A seed's problem, which can be drawn again in another view, and a generator for its use."""

    def __init__(self, seed: int, largest: int) -> None:
        self.seed = seed
        self.rng = np.random.default_rng([seed, 1])
        self.p = variable_count(self.rng, largest)
        units_seed = seed if self.rng.random() < SHARE_IN_OTHER_UNITS else None
        self.view = View(units_seed, named=self.rng.random() < SHARE_NAMED)
        self.draws: list[Draw] = []

    def draw(self, family: Callable[..., Draw], view: View | None = None) -> Draw:
        """Draw this seed's model from a family. Each call draws the same problem."""
        self.draws.append(family(np.random.default_rng([self.seed, 2]), view or self.view, self.p))
        return self.draws[-1]
