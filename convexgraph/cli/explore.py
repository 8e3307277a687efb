"""The command `explore`, for someone who knows no model yet."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from convexgraph.cli import reading
from convexgraph.cli.preparing import prepared
from convexgraph.cli.script import Script, Value, member, summed
from convexgraph.errors import listing, warn
from convexgraph.inference.bootstrap import bootstrap
from convexgraph.inference.differences import DifferenceTests, difference_tests
from convexgraph.inference.stability import stability
from convexgraph.inference.variation import Bootstrap
from convexgraph.losses.ising import Ising
from convexgraph.output.analysis import Analysis
from convexgraph.penalties.clusterpath import Clusterpath
from convexgraph.penalties.fused import Fused
from convexgraph.penalties.hub import Hub
from convexgraph.penalties.lasso import Lasso
from convexgraph.penalties.latent import HIDDEN_FACTOR, Latent
from convexgraph.penalties.shared import Shared
from convexgraph.penalties.tree_aggregation import TreeAggregation
from convexgraph.results.fit import Fit
from convexgraph.tuning.comparison import Entry, compared
from convexgraph.tuning.select import select

FEWEST_TO_COMPARE = 30  # Rows, in each class.
# As shares of the variables. With more, a fit is a dense matrix that explains nothing.
MOST_CLUSTERS = 2 / 3
MOST_FACTORS = 1 / 3
# A graph's most edges: a share of the pairs, some for each variable, and a number at which the
# components of wide data are still small. Those of a model that clusters are not counted.
ANY_GRAPH_UP_TO = 12
DENSEST = 0.5
EDGES_PER_VARIABLE = 8
MOST_EDGES = 2000
LATENT_STEPS = (0.7, 2, 5)  # Few, since the refit finds its own rank and edges.
NEAR_LIMIT = 0.95
DRAWS = {30: 200, 120: 100, 250: 50}  # By the most variables, in all the classes together.
SLOW_DRAWS = 4  # The Ising loss, and hidden factors, get this many times fewer.


class Kind(NamedTuple):
    """A model, the most variables at which it is quick, and whether a fit shows its structure."""

    terms: tuple[type, ...]
    gaussian: float
    binary: float
    joint: float  # Its classes are fused, and all their variables count.
    shows: Callable[[Fit], bool] = lambda fit: True


def _clustered(fit: Fit) -> bool:
    return 1 < len(fit.clusters) <= MOST_CLUSTERS * len(fit.names)


def _has_factors(fit: Fit) -> bool:
    return 0 < fit._count_of(HIDDEN_FACTOR) <= MOST_FACTORS * len(fit.names)


# The plainest to read comes first, since it wins a tie.
KINDS = {
    "sparse": Kind((Lasso,), float("inf"), float("inf"), float("inf")),
    "tree": Kind((TreeAggregation, Lasso), 150, 15, 60, _clustered),
    "hub": Kind((Hub,), 250, 30, 45, lambda fit: bool(fit.hubs)),
    "clustered": Kind((Clusterpath,), 150, 0, 0, _clustered),
    "latent": Kind((Latent,), 110, 0, 0, _has_factors),
}
FUSED_UP_TO = 400  # Beyond, the classes are fitted apart.


def run(args: argparse.Namespace) -> Analysis:
    if args.pseudocount is not None and not args.clr:
        raise ValueError("--pseudocount goes with --clr.")
    script = Script()
    groups = reading.groups(args)
    loss = prepared(script, args)
    models = _candidates(script, loss, reading.tree(script, args) if args.tree else None)
    selection, table = _chosen(script, args, models)
    script.let("fit", member(selection, "fit"))
    resampled = _resampled(script, args, loss, selection)
    stable = None
    if args.stability is not None:
        running = {"n_jobs": args.jobs, "random_state": args.seed}
        stable = script.let(
            "stable", script.call(stability, selection, args.stability, **running)
        ).value
    tests = _tests(script, args, loss)
    return Analysis(
        result=selection.value,
        name=Path(args.data).name,
        code=script.code,
        model=selection.value.model,
        bootstrap=resampled,
        stability=stable,
        tests=tests,
        groups=groups,
        choices=script.notes,
        steps=script.steps,
        doubts=script.doubts,
        comparison=table,
    )


def _chosen(
    script: Script, args: argparse.Namespace, models: dict[str, tuple[Value, Entry]]
) -> tuple[Value, pd.DataFrame | None]:
    """Return the selection of the best model, and the table that compares the models."""
    best = next(iter(models))
    table = None
    known = None
    if len(models) > 1:
        entries = {name: entry for name, (_, entry) in models.items()}
        table, known, close = compared(entries, args.jobs, args.seed)
        best = table["model"][table["chosen"]].item()
        script.lines.append(f"# The {best} model had the best evidence, of {listing(models)}.")
        for note in known.notes:
            warn(note)
        if close:
            script.doubts.append(
                f"The {best} model is too close to call against {listing(close)}. It is shown, as "
                "the simpler."
            )
            script.tell(script.doubts[-1])
    model = script.let("model", models[best][0])
    most = models[best][1].max_edges
    call = script.call(select, model, "structure", n_jobs=args.jobs, max_edges=most, known=known)
    selection = script.let("selection", call)
    is_counted = most and len(selection.value.fit._mean_edges.j) > NEAR_LIMIT * most
    if is_counted:
        script.doubts.append(f"The search stopped at {most:,} edges, to stay quick and readable.")
        script.tell(script.doubts[-1])
    return selection, table


def _tests(script: Script, args: argparse.Namespace, loss: Value) -> DifferenceTests | None:
    if args.by is None:
        if args.test_differences:
            raise ValueError("--test-differences goes with --by.")
        return None
    try:
        if _size(loss) > FUSED_UP_TO and not args.test_differences:
            raise ValueError("They would be slow on so many variables; give --test-differences.")
        call = script.call(difference_tests, loss, random_state=args.seed)
    except ValueError as error:
        script.tell("Left out the tests of the differences.", str(error))
        return None
    return script.let("tests", call).value


def _size(loss: Value) -> int:
    return len(loss.value.names) * len(loss.value.classes or [None])


def _most_edges(p: int) -> int | None:
    if p <= ANY_GRAPH_UP_TO:
        return None
    return int(min(DENSEST * p * (p - 1) / 2, EDGES_PER_VARIABLE * p, max(MOST_EDGES, p / 4)))


def _settings(term: type, loss: Value, tree: Value | None) -> dict[str, object]:
    if term is not Latent:
        return {"tree": tree} if term is TreeAggregation else {}
    # Around the noise in a correlation, and in an eigenvalue. Weaker strengths are slow to fit.
    n = loss.value.n_samples
    p = len(loss.value.names)
    noise = {"lam": (1 / n) ** 0.5, "mu": (p / n) ** 0.5}
    return {key: [float(f"{k * size:.2g}") for k in LATENT_STEPS] for key, size in noise.items()}


def _candidates(script: Script, loss: Value, tree: Value | None) -> dict[str, tuple[Value, Entry]]:
    size = _size(loss)
    classes = loss.value.classes
    binary = isinstance(loss.value, Ising)
    fused = classes is not None and size <= FUSED_UP_TO
    if classes is not None and not fused:
        script.tell("Fitted the classes apart, since fusing so many variables would be slow.")
    models = {}
    slow = []
    for name, kind in KINDS.items():
        if name == "tree" and tree is None:
            continue
        if size > min(kind.binary if binary else kind.gaussian, kind.joint if classes else size):
            slow.append(name)
            continue
        terms = [script.call(term, **_settings(term, loss, tree)) for term in kind.terms]
        variants: dict[str, list[type]] = {f"fused {name}": [Fused]} if fused else {name: []}
        if fused and name == "sparse":
            variants["shared sparse"] = [Shared]
        most = None if kind.shows is _clustered else _most_edges(len(loss.value.names))
        for title, joining in variants.items():
            model = summed([loss, *terms, *map(script.call, joining)])
            models[title] = model, Entry(model.value, kind.shows, most)
    if slow:
        where = "with classes" if classes else "on binary data" if binary else "at this size"
        script.tell(f"Left out the models {listing(slow)}, which would be slow {where}.")
    if len(models) > 1 and loss.value.n_samples < FEWEST_TO_COMPARE * len(classes or [None]):
        name = next(name for name in models if tree is None or "tree" in name or "tree" in slow)
        script.tell(f"There are too few rows to compare models, so only the {name} one is fitted.")
        return {name: models[name]}
    return models


def _resampled(
    script: Script, args: argparse.Namespace, loss: Value, selection: Value
) -> Bootstrap | None:
    draws = next((count for most, count in DRAWS.items() if _size(loss) <= most), None)
    if draws is None:
        script.tell("Left out the bootstrap, which would be slow on so many variables.")
        return None
    if isinstance(loss.value, Ising) or selection.value.fit._details.low_rank is not None:
        draws //= SLOW_DRAWS
    try:
        call = script.call(bootstrap, selection, draws, n_jobs=args.jobs, random_state=args.seed)
    except ValueError as error:
        script.tell(f"Left out the bootstrap. {error}")
        return None
    return script.let("resampled", call).value
