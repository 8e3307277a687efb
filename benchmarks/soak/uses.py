"""Give each seed one use of the package, and carry it out."""

import time
import warnings
from typing import Any
from unittest.mock import patch

import numpy as np

from convexgraph.compiler import products

from . import refitting, reweighting, saving, solving, tuning
from .case import Case
from .judge import OUTCOMES, Judge

# Each use, and its share of the seeds. The slow ones are rare.
USES = {
    "solve": (solving.solve_again, 0.27),
    "save": (saving.save, 0.30),
    "reweight": (reweighting.reweight, 0.03),
    "refit": (refitting.refit, 0.13),
    "path": (tuning.path, 0.10),
    "units": (solving.change_units, 0.08),
    "shuffle": (solving.shuffle, 0.05),
    "select": (tuning.select, 0.039),
    "report": (saving.report, 0.001),
}
SEPARATOR = " | "  # Between the faults of one model.


def use_of(seed: int) -> str:
    """Return the name of a seed's use."""
    shares = [share for _, share in USES.values()]
    return str(np.random.default_rng([seed, 0]).choice(list(USES), p=shares))


def _carry_out(seed: int, largest: int) -> tuple[Case, Judge]:
    case = Case(seed, largest)
    judge = Judge()
    use, _ = USES[use_of(seed)]
    # These models are so small that their products would all be written out. Keep some as they are.
    limits = (
        {"FEWEST_TERMS": 1, "LEAST_GROWTH": 0}
        if seed % 2
        else {"LEAST_GROWTH": products.LEAST_GROWTH}
    )
    with warnings.catch_warnings(), patch.multiple(products, **limits):
        warnings.simplefilter("ignore")
        try:
            use(case, judge)
        except Exception as error:  # A crash is a finding, and the soak goes on.
            judge.raw_error(error)
    return case, judge


def check(seed: int, largest: int = 10) -> dict[str, Any]:
    """Return the record of one model. Its `fault` says what went wrong, or is empty."""
    began = time.process_time()
    case, judge = _carry_out(seed, largest)
    names = [[draw.title, *(term.name for term in draw.terms)] for draw in case.draws[:1]]
    return {
        "seed": seed,
        "use": use_of(seed),
        "model": " + ".join(*names) if names else "",
        "outcome": max(judge.outcomes, key=OUTCOMES.index),
        "judged": judge.by_oracle,
        "fault": SEPARATOR.join(judge.faults),
        "seconds": round(time.process_time() - began, 4),
    }


def replay(seed: int, largest: int = 10) -> str:
    """Return one model in words, what the package said of it, and the faults."""
    case, judge = _carry_out(seed, largest)
    use, _ = USES[use_of(seed)]
    heading = f"Seed {seed}, use {use_of(seed)!r}. {use.__doc__}"
    faults = [f"FAULT {fault}" for fault in judge.faults] or ["No fault."]
    return "\n\n".join([heading, *map(str, case.draws), "\n".join(judge.log), "\n".join(faults)])
