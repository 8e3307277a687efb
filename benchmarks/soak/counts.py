"""Sum up the records of a soak."""

from collections import defaultdict

import pandas as pd

from .judge import OUTCOMES
from .running import Record
from .uses import SEPARATOR, USES

GRAVEST = ["false certificate", "false NoMinimumError", "raw error"]
SEEDS_SHOWN = 10


def summary(records: list[Record]) -> str:
    """Return the counts by use, outcome and kind of fault."""
    if not records:
        return "No models."
    table = pd.DataFrame(records).sort_values("seed")
    outcomes = pd.crosstab(table["outcome"], table["use"])
    outcomes = outcomes.reindex([*OUTCOMES, "time limit"], columns=list(USES), fill_value=0)
    outcomes.loc["models"] = outcomes.sum()
    outcomes["all"] = outcomes.sum(axis=1)

    seeds = defaultdict(list)
    for seed, faults in zip(table["seed"], table["fault"]):
        for kind in {fault.split(":")[0] for fault in faults.split(SEPARATOR) if fault}:
            seeds[kind].append(seed)
    other_kinds = sorted(set(seeds) - set(GRAVEST))
    others = sorted({seed for kind in other_kinds for seed in seeds[kind]})
    lines = [
        outcomes.rename_axis(index=None, columns=None).to_string(),
        "",
        f"Models with a fault: {(table['fault'] != '').sum():,}",
        *(_line(kind, seeds[kind]) for kind in GRAVEST),
        _line("other faults", others),
        *(_line(f"  {kind}", seeds[kind]) for kind in other_kinds),
        "",
        "Not counted as faults:",
    ]
    for outcome in ("not converged", "time limit"):
        lines.append(_line(outcome, table["seed"][table["outcome"] == outcome].tolist()))
    lines.append(_line("oracle found no point", table["seed"][~table["judged"]].tolist()))
    seconds = table["seconds"].astype(float)
    lines.append(f"CPU per model: mean {seconds.mean():.3f} s, most {seconds.max():.1f} s")
    return "\n".join(lines)


def _line(title: str, seeds: list[int]) -> str:
    shown = " ".join(map(str, seeds[:SEEDS_SHOWN]))
    return f"  {title:<32}{len(seeds):>7,}" + (f"   seeds {shown}" if seeds else "")
