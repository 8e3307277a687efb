"""What each of `select`'s short cuts saves, and what it does to the choice.

python -m benchmarks.shortcuts [--only NAME]

Each task runs with all the strategies, without each one in turn, and with none. The time is the
processor's, on one thread, and is given as a ratio to that with all of them.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import linkage
from threadpoolctl import threadpool_limits

import convexgraph as cg
from convexgraph.tuning.shortcuts import NONE, Shortcuts

from . import tables

# The columns to keep of each. The last two have few rows for their columns.
TABLES = {"questionnaire": 25, "tumours": 30, "leaves": 20, "proteins": 60, "cell lines, 120": 60}
LEAST_SECONDS = 0.5  # A quicker task is repeated, and its best time counts.


def tasks(X):
    """Return each task's model, the arguments of `select`, and the strategies that apply to it."""
    loss = cg.Gaussian(X, standardize=True)
    tree = cg.Tree.from_linkage(linkage(loss.covariance, "average"), names=list(X))
    structure = {"criterion": "structure"}
    limited = {"criterion": "ebic", "max_edges": 2 * X.shape[1]}
    in_races = ["warm_starts", "racing"]
    return {
        "lasso, cv": (loss + cg.Lasso(), {}, ["warm_starts"]),
        "lasso, structure": (loss + cg.Lasso(), structure, ["warm_starts", "early_stopping"]),
        "lasso, max_edges": (loss + cg.Lasso(), limited, ["warm_starts", "stopping_at_limits"]),
        "hubs, cv": (loss + cg.Hub(), {}, [*in_races, "stopping_at_limits"]),
        "hubs, structure": (loss + cg.Hub(), structure, ["early_stopping", "stopping_at_limits"]),
        "clusterpath, cv": (loss + cg.Clusterpath(), {}, [*in_races, "leaping"]),
        "tag-lasso, cv": (
            loss + cg.TreeAggregation(tree=tree) + cg.Lasso(),
            {},
            [*in_races, "leaping"],
        ),
    }


def run(model, options, shortcuts):
    """Return the seconds, and the chosen row of the scores."""
    times = []
    while sum(times) < LEAST_SECONDS:
        began = time.process_time()
        scores = cg.select(model, shortcuts=shortcuts, **options).scores
        times.append(time.process_time() - began)
    return min(times), scores[scores["chosen"]].iloc[0]


def compared(table, task, model, options, strategies):
    """Yield a row for each way to run one task. `loss` is how much worse all strategies choose."""
    run(model, options, True)  # This compiles.
    seconds, choice = run(model, options, True)
    ways = {name: Shortcuts()._replace(**{name: False}) for name in strategies} | {"all": NONE}
    for name, shortcuts in ways.items():
        slower, other = run(model, options, shortcuts)
        # Under cross-validation the unit is a standard error, and otherwise one of deviance.
        loss = (choice["score"] - other["score"]) / other.get("std_error", 1.0)
        row = {
            "table": table,
            "task": task,
            "without": name,
            "time": slower / seconds,
            "loss": loss,
        }
        print(row, flush=True)
        yield row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the tasks whose name holds this")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    with threadpool_limits(1):
        for table, columns in TABLES.items():
            for task, arguments in tasks(tables.named(table).iloc[:, :columns]).items():
                if args.only in task:
                    rows += compared(table, task, *arguments)
    summary = pd.DataFrame(rows).groupby(["without", "task"], sort=False)
    mean_ratio = ("time", lambda ratios: np.exp(np.log(ratios).mean()))
    columns = {"time": mean_ratio, "most_time": ("time", "max"), "worst_loss": ("loss", "max")}
    print(summary.agg(**columns).sort_index().round(2))
