"""Run long work on joblib's workers, and show its progress."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from typing import TypeVar

Item = TypeVar("Item")
PATIENCE = 1.0  # Seconds of work before a progress bar appears.
FIRST_LINE = 10.0  # Seconds before the first line in a pipe or a log. The wait then doubles.


def progress(items: Iterable[Item], title: str, total: int | None = None) -> Iterator[Item]:
    """Show a bar on long work, or a few lines where the output is no terminal."""
    if sys.stderr is None:
        yield from items
    elif sys.stderr.isatty():
        from tqdm import tqdm

        yield from tqdm(items, title, total, leave=False, delay=PATIENCE)
    else:
        yield from _in_lines(items, title, len(items) if isinstance(items, Sized) else total)


class _Clock(threading.local):
    """The timer for one thread's lines of progress. Nested loops share it, to print few lines."""

    depth = 0  # The number of nested loops that are running.
    began = 0.0  # When the outermost loop started.
    due = 0.0  # The seconds after that at which the next line is printed.


_clock = _Clock()


def _in_lines(items: Iterable[Item], title: str, total: int | None) -> Iterator[Item]:
    if _clock.depth == 0:
        _clock.began = time.monotonic()
        _clock.due = FIRST_LINE
    _clock.depth += 1
    try:
        for done, item in enumerate(items, 1):
            yield item
            seconds = time.monotonic() - _clock.began
            if seconds >= _clock.due:
                out_of = f" of {total:,}" if total else ""
                print(f"{title}: {done:,}{out_of} done in {seconds:.0f} s", file=sys.stderr)
                _clock.due = 2 * seconds
    finally:
        _clock.depth -= 1


def in_parallel(
    function: Callable[..., Item],
    tasks: Iterable[tuple[object, ...]],
    n_jobs: int | None,
    title: str,
    total: int | None = None,
) -> Iterator[Item]:
    """Call `function` with each task's arguments, and yield the results in order."""
    from joblib import Parallel, delayed

    total = len(tasks) if isinstance(tasks, Sized) else total
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # This backend returns all its results at once.
        parallel = Parallel(n_jobs)
    return progress(parallel(delayed(function)(*task) for task in tasks), title, total)
