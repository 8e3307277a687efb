"""Try candidates on every sample, in parallel, and tabulate their scores."""

from typing import Any

import numpy as np
import pandas as pd

from convexgraph.errors import NoMinimumError
from convexgraph.losses import Loss
from convexgraph.model import Model
from convexgraph.numerics.linalg import Array
from convexgraph.results.fit import Fit
from convexgraph.tuning.criteria import Criterion, Trial, frequencies, try_line
from convexgraph.tuning.grid import Line, Params
from convexgraph.tuning.walk import Walker, in_parallel


class Search:
    """The trials so far: for each candidate, one on each sample."""

    def __init__(
        self,
        model: Model,
        criterion: Criterion,
        samples: list[tuple[Loss, Array | None]],
        solving: tuple[str, float, int | None],
        n_jobs: int | None,
    ) -> None:
        self.model, self.criterion, self.samples = model, criterion, samples
        self.solving, self.n_jobs = solving, n_jobs
        self.whole = len(samples) - 1 if samples[-1][1] is None else None
        self.resampled = slice(self.whole or None)
        held_out = [rows for _, rows in samples[self.resampled] if rows is not None]
        self.shares = [len(rows) for rows in held_out] if criterion.name == "cv" else None
        self.trials: dict[tuple[Any, ...], list[Trial]] = {}
        self.walked: dict[tuple[Any, ...], list[Params]] = {}  # The points that led up to each.

    def _walker(self, settings: Params, loss: Loss) -> Walker:
        return Walker(self.model._with(settings, loss), *self.solving)

    def run(self, lines: list[Line]) -> pd.DataFrame:
        """Try the candidates that are new, and tabulate them all."""
        new = [Line(s, [x for x in points if _key(s, x) not in self.trials]) for s, points in lines]
        tasks = [(line, *sample) for line in new if line.points for sample in self.samples]
        calls = [
            (self._walker(s, loss), points, self.criterion, rows)
            for (s, points), loss, rows in tasks
        ]
        for trials, ((settings, points), *_) in zip(
            in_parallel(try_line, calls, self.n_jobs, "select"), tasks
        ):
            for at, (point, trial) in enumerate(zip(points, trials)):
                self.trials.setdefault(_key(settings, point), []).append(trial)
                self.walked[_key(settings, point)] = points[at:]
        self.candidates = [(settings, point) for settings, points in lines for point in points]
        table = pd.DataFrame([self._row(*candidate) for candidate in self.candidates])
        return table.assign(line=np.repeat(range(len(lines)), [len(line.points) for line in lines]))

    def _row(self, settings: Params, point: Params) -> dict[str, Any]:
        trials = self.trials[_key(settings, point)]
        scores = np.array([trial.score for trial in trials[self.resampled]])
        row = {key: {**settings, **point}[key] for key in self.model._free}
        row["score"] = np.average(scores, weights=self.shares)
        if self.criterion.name == "cv":
            spread = len(scores) > 1 and np.isfinite(row["score"])
            row["std_error"] = scores.std(ddof=1) / np.sqrt(len(scores)) if spread else np.nan
        elif self.criterion.name == "stars":
            often = frequencies(trials[self.resampled], len(self.model.loss.names))
            row["score"] += (2 * often * (1 - often)).sum() / max(len(often), 1)
        sized = trials if self.whole is None else trials[-1:]
        row["edges"] = sum(trial.edges for trial in sized) / len(sized)
        row["clusters"] = sum(trial.clusters for trial in sized) / len(sized)
        return row | {"converged": all(trial.converged for trial in trials)}

    def replay(self, row: int) -> Fit:
        """Return the very fit on all the data that was scored, by taking the same warm starts."""
        settings, point = self.candidates[row]
        walker = self._walker(settings, self.model.loss)
        for earlier in reversed(self.walked[_key(settings, point)][1:]):
            try:
                walker.fit(earlier)
            except NoMinimumError:
                continue
        return walker.fit(point)

    def frequencies(self, row: int) -> pd.DataFrame:
        names = pd.Index(self.model.loss.names, tupleize_cols=False)
        often = frequencies(self.trials[_key(*self.candidates[row])][self.resampled], len(names))
        j, k = np.triu_indices(len(names), 1)
        table = pd.DataFrame({"source": names[j], "target": names[k], "frequency": often})
        return table[often > 0].sort_values(
            "frequency", ascending=False, kind="stable", ignore_index=True
        )


def _key(settings: Params, point: Params) -> tuple[Any, ...]:
    return *settings.values(), *point.values()
