"""Long work: spread over joblib's workers, with a progress bar."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")
PATIENCE = 1.0  # Seconds of work before a progress bar appears.


def progress(items: Iterable[Item], title: str, total: int | None = None) -> Iterable[Item]:
    """Show a bar on long work, unless the output is no terminal."""
    from tqdm import tqdm

    return tqdm(items, title, total, leave=False, delay=PATIENCE, disable=None)


def in_parallel(
    function: Callable[..., Item],
    tasks: Sequence[tuple[object, ...]],
    n_jobs: int | None,
    title: str,
) -> Iterator[Item]:
    """Yield the results in order, from whatever backend joblib is set to."""
    from joblib import Parallel, delayed

    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # This backend returns all its results at once.
        parallel = Parallel(n_jobs)
    yield from progress(parallel(delayed(function)(*task) for task in tasks), title, len(tasks))
