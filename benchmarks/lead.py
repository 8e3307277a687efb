"""`auto` against the fastest R peer, on the papers' problems and on the shipped tables.

python -m benchmarks.lead [--only NAME] [--timeout 100] [--out results]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from . import cases, peers, tables
from .compare import excess, warm_up
from .timing import measure

RIVALS = peers.PEERS | {"glasso": ["glassoFast", "QUIC", "huge"]}
SLACK = 2  # Seconds in which R starts and reads its input, beyond a rival's time.


def race(name, model, timeout):
    """A peer that is stopped counts as `timeout`, so the ratio is then a lower bound."""
    family, best = peers.family(model), model.solve()
    ours = measure(lambda: model.solve().gap)
    row = {"problem": name, "family": family, "p": len(best.names), "ours": ours.seconds}
    row |= {"peer": "stopped", "theirs": timeout, "above": np.nan}
    for package in filter(peers.installed, RIVALS[family]):
        patience = min(timeout, 3 * row["theirs"] + SLACK + row["p"] ** 2 / 1e6)
        run = peers.time_peer(package, model, patience)
        if run.seconds < row["theirs"]:
            row |= {"peer": package, "theirs": run.seconds}
            row["above"] = excess(model, run.result, best)
        elif run.remark.startswith("failed") and len(RIVALS[family]) == 1:
            row |= {"peer": "failed", "theirs": np.nan}
    row["ratio"] = row["theirs"] / row["ours"]
    print(*(f"{x:.3g}" if isinstance(x, float) else x for x in row.values()), sep="\t", flush=True)
    return row


def means(table):
    """A peer that ends a whole unit above the optimum for each variable has not solved it."""
    failed = np.isfinite(table["above"]) & (table["above"] > table["p"])
    for problem in table["problem"][failed]:
        print(f"Left out {problem}, on which the peer broke down.")
    ratios = table[~failed].groupby("family", sort=False)["ratio"]
    geometric = ratios.apply(lambda own: np.exp(np.log(own).mean()))
    return ratios.agg(["count", "min", "max"]).assign(mean=geometric).round(1).to_string()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the problems whose name holds this")
    parser.add_argument("--timeout", type=float, default=100, help="seconds for each peer")
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    warm_up()
    sources = {
        "the shipped tables": tables.problems(),
        "the papers' data": ((case["name"], cases.build(case)) for case in cases.load_cases()),
    }
    table = pd.DataFrame(
        race(name, model, args.timeout) | {"source": source}
        for source, problems in sources.items()
        for name, model in problems
        if args.only in name and any(map(peers.installed, RIVALS[peers.family(model)]))
    )
    args.out.mkdir(parents=True, exist_ok=True)
    table.to_csv(args.out / "lead.csv", index=False)
    for title, part in [*table.groupby("source"), ("all", table)]:
        print(f"\nOn {title}:\n{means(part)}")
