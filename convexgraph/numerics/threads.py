"""How many threads BLAS uses during a solve."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import scipy.linalg  # noqa: F401  Loads SciPy's BLAS, so that threadpoolctl finds it.
from threadpoolctl import LibController, ThreadpoolController

THREADED_FROM = 700  # Below this many variables, a second BLAS thread gains little or loses.


class _ThreadLimit:
    """A process-wide limit on some BLAS libraries, lifted when its last holder leaves."""

    def __init__(self, libraries: list[LibController]) -> None:
        self.libraries = libraries
        self.lock = threading.Lock()
        self.holders = 0
        self.saved: list[int] = []

    def __enter__(self) -> None:
        with self.lock:
            if self.holders == 0:
                self.saved = [library.get_num_threads() for library in self.libraries]
                self._set([1] * len(self.libraries))
            self.holders += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.holders -= 1
            if self.holders == 0:
                self._set(self.saved)

    def _set(self, counts: list[int]) -> None:
        for library, count, saved in zip(self.libraries, counts, self.saved):
            if saved == 1:
                continue
            # From threadpoolctl 3.8, the thread that last set OpenBLAS's count keeps every other
            # from changing it. Any thread may be the first or last holder, so none keeps control.
            clear = getattr(library, "clear_controlling_thread", lambda force: None)
            clear(force=True)
            library.set_num_threads(count)
            clear(force=True)


@cache
def _limits() -> tuple[_ThreadLimit, _ThreadLimit]:
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    spare = [lib for lib in found if len(found) > 1 and Path(lib.filepath).match("numpy*/*")]
    return _ThreadLimit(spare), _ThreadLimit([lib for lib in found if lib not in spare])


_first_use = threading.Lock()


@contextmanager
def blas_threads(p: int) -> Iterator[None]:
    """Use one thread on small problems, and one library's threads on large ones.

    NumPy and SciPy each ship an OpenBLAS, and their idle threads spin against each other.
    The heavy work goes through SciPy's, so NumPy's always runs on one thread.
    """
    with _first_use:
        spare, main = _limits()
    with spare:
        if p >= THREADED_FROM:
            yield
        else:
            with main:
                yield
