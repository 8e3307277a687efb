"""How many threads BLAS uses during a solve."""

import threading
from functools import cache
from pathlib import Path

import scipy.linalg  # noqa: F401  Loads SciPy's BLAS, so that threadpoolctl finds it.
from threadpoolctl import LibController, ThreadpoolController

THREADED_FROM = 700  # Below this many variables, a second BLAS thread gains little or loses.

_lock = threading.Lock()


class _ThreadLimit:
    """A process-wide limit on some BLAS libraries, lifted when its last holder leaves."""

    def __init__(self, libraries: list[LibController]) -> None:
        self.libraries = libraries
        self.holders = 0
        self.saved: list[tuple[LibController, int]] = []  # Those that had more than one thread.

    def impose(self) -> None:
        self.saved = []
        for library in self.libraries:
            if (count := library.get_num_threads()) != 1:
                self.saved.append((library, count))
                _set_threads(library, 1)

    def lift(self) -> None:
        for library, count in self.saved:
            _set_threads(library, count)


def _set_threads(library: LibController, count: int) -> None:
    # From threadpoolctl 3.8, the thread that last set OpenBLAS's count keeps every other from
    # changing it. Any thread may be the first or last holder, so none keeps control.
    clear = getattr(library, "clear_controlling_thread", lambda force: None)
    clear(force=True)
    library.set_num_threads(count)
    clear(force=True)


@cache
def _limits() -> tuple[_ThreadLimit, _ThreadLimit]:
    """Return the limit on NumPy's own BLAS, if it has one, and that on the others."""
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    spare = [lib for lib in found if len(found) > 1 and Path(lib.filepath).match("numpy*/*")]
    return _ThreadLimit(spare), _ThreadLimit([lib for lib in found if lib not in spare])


class blas_threads:
    """A context with one thread on small problems, and one library's threads on large ones.

    NumPy and SciPy each ship an OpenBLAS, and their idle threads spin against each other.
    The heavy work goes through SciPy's, so NumPy's always runs on one thread.
    """

    def __init__(self, p: int) -> None:
        self.p = p

    def __enter__(self) -> None:
        with _lock:
            self.held = _limits()[: 1 if self.p >= THREADED_FROM else 2]
            for limit in self.held:
                if limit.holders == 0:
                    limit.impose()
                limit.holders += 1

    def __exit__(self, *_: object) -> None:
        with _lock:
            for limit in self.held:
                limit.holders -= 1
                if limit.holders == 0:
                    limit.lift()
