"""Compile the inner loops, and cache them on disk for as long as they are right.

A kernel's machine code holds the kernels that it calls and the constants that it reads. But numba
discards a cached kernel only when that kernel's own file changes. So we put a digest of everything
that the kernel reaches into the name of its cache files.

A kernel that fills a p×p matrix gets it from its caller. NumPy asks the system for large memory
pages and numba does not, so at p = 2,000 a matrix of numba's own costs several times more to fill.
"""

import contextlib
import hashlib
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., object])

# Reordered sums let loops vectorise. Full fastmath would assume that nothing is infinite.
FASTMATH = ["reassoc", "contract", "nsz"]
# Kernels let other threads run, and divide by zero as NumPy does, without an exception.
OPTIONS = {"nogil": True, "error_model": "numpy"}
DIGEST_BYTES = 8  # Enough that two versions of a kernel never share a digest by chance.
COMPILING = (
    "convexgraph is compiling a solver for this machine. That takes some seconds, and happens only "
    "the first time that each one is used."
)

_STARTING_A_CACHE = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile a function of plain arrays on first use, and cache it on disk."""
    compiled = numba.njit(fastmath=set(FASTMATH), **OPTIONS)(function)

    # The cache starts at the first use, because the kernels that this one calls may not exist yet.
    def compile_first(signature: object) -> object:
        with _STARTING_A_CACHE:
            if compiled.compile is compile_first:
                _start_cache(compiled)
                del compiled.compile  # This uncovers numba's own method.
        return compiled.compile(signature)

    compiled.compile = compile_first
    return cast(Function, compiled)


def _start_cache(compiled: Any) -> None:
    """Cache a kernel under its digest, and delete the files of its earlier versions."""
    function = compiled.py_func
    name = function.__qualname__
    prefix = f"{name}.{sys.implementation.cache_tag}"
    digest = _digest(compiled)
    function.__qualname__ = f"{prefix}.{digest}"  # numba names the files after it.
    try:
        compiled.enable_caching()
    except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
        return
    finally:
        function.__qualname__ = name

    module = Path(function.__code__.co_filename).stem
    files = list(Path(compiled.stats.cache_path).glob(f"{module}.{prefix}.*.nb[ic]"))
    if not any(digest in file.name for file in files):
        _announce()
    for file in files:
        if digest not in file.name:
            with contextlib.suppress(OSError):  # Another process may have it open, or be quicker.
                file.unlink()


@cache
def _announce() -> None:
    """Tell a person who is watching what the wait is for, once. A script's log stays clean."""
    is_watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    if is_watched:
        print(COMPILING, file=sys.stderr)


def _digest(compiled: Any) -> str:
    """Return a digest of all that goes into a kernel's machine code.

    It is taken from the objects in memory, since the files may have changed after the import.
    """
    line = compiled.py_func.__code__.co_firstlineno  # numba starts new files when a kernel moves.
    contents = [FASTMATH, OPTIONS, line, *_contents(compiled, set())]
    return hashlib.blake2b(repr(contents).encode(), digest_size=DIGEST_BYTES).hexdigest()


def _contents(value: Any, visited: set[int]) -> Iterator[object]:
    """Describe a kernel or a constant, in terms that are the same in every process."""
    if is_jitted(value):
        function = value.py_func
        yield function.__module__, function.__name__
        if id(value) not in visited:
            visited.add(id(value))
            reached = _named_values(function.__globals__, function.__code__)
            yield from _contents((function.__code__, function.__defaults__, *reached), visited)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        yield from _contents(value.co_consts, visited)
    elif isinstance(value, tuple):
        yield len(value)
        for item in value:
            yield from _contents(item, visited)
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, int | float | complex | str | bytes | np.generic | None):
        yield value
    else:  # A function of NumPy or of Python, which numba supplies itself.
        yield getattr(value, "__name__", None)


def _named_values(namespace: dict[str, Any], code: CodeType) -> Iterator[object]:
    """Yield the global values that the code names, also as members of an imported module."""
    namespaces = [namespace]
    for members in namespaces:
        for value in [members[name] for name in code.co_names if name in members]:
            if not isinstance(value, ModuleType):
                yield value
            elif not any(vars(value) is known for known in namespaces):
                namespaces.append(vars(value))
    for inner in code.co_consts:  # Inner functions and comprehensions have code of their own.
        if isinstance(inner, CodeType):
            yield from _named_values(namespace, inner)
