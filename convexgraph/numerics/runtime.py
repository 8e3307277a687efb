"""What the machine provides: compilation, BLAS threads and memory."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import scipy.linalg  # noqa: F401  Loads SciPy's BLAS, so that threadpoolctl finds it.
from threadpoolctl import ThreadpoolController

Function = TypeVar("Function", bound=Callable[..., Any])

THREADED_FROM = 700  # Below this many variables, a second BLAS thread gains little or loses.


def kernel(function: Function) -> Function:
    """Compile a function of plain arrays on first use, and cache it on disk."""
    # Reordered sums let loops vectorise. Full fastmath would assume that nothing is infinite.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
        return cast(Function, numba.njit(**options)(function))


class _ThreadLimit:
    """A process-wide limit on some BLAS libraries, lifted when its last holder leaves."""

    def __init__(self, libraries: list[Any]) -> None:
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
            library.set_num_threads(count)
            # From threadpoolctl 3.8, the thread that sets OpenBLAS's count keeps every other from
            # changing it. The last holder may be another thread, so give that control back.
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread()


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


def memory_limit() -> float:
    """Return the bytes this process may use: the least of RAM, its cgroup and its rlimit."""
    limits = [float("inf")]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits += cgroup_limits(Path("/"))
        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            with suppress(OSError):  # The cap counts what is mapped already.
                cap -= int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            limits.append(cap)
    return min(limits)


def cgroup_limits(root: Path) -> list[int]:
    """Return the memory limits of this process's control group and its ancestors, v1 or v2."""
    groups = {"": "/", "memory": "/"}  # By controller. Version 2 names none.
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups.update(dict.fromkeys(controllers.split(","), group))
    limits = []
    for controller, name in [("", "memory.max"), ("memory", "memory.limit_in_bytes")]:
        group_path = Path(groups[controller].lstrip("/"))
        # A container sees its own group at the top, whatever its name is outside.
        for folder in (group_path, *group_path.parents):
            file = root / "sys/fs/cgroup" / controller / folder / name
            with suppress(OSError, ValueError):  # No such group, or "max".
                limits.append(int(file.read_text()))
    return limits


def require_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse work that needs more floating-point numbers than fit in memory."""
    needed = 8.0 * numbers
    if needed > 5e7 and needed > (limit := memory_limit()):
        raise ValueError(
            f"{what} needs about {needed / 1e9:.1f} GB of memory, and {limit / 1e9:.1f} GB "
            f"is available. {remedy}"
        )
