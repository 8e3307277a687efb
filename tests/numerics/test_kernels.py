"""A cached kernel is used again, but only while all that it reaches is unchanged."""

import os
import subprocess
import sys
from pathlib import Path

import convexgraph as cg

CALLEE = """
import numpy as np
from convexgraph.numerics.kernels import kernel

SIZE = {value}
TABLE = np.array([0, {value}])

@kernel
def literal():
    return {value}

@kernel
def unchanged():
    return 7
"""
CALLER = """
import callee
from callee import SIZE, TABLE, literal, unchanged
from convexgraph.numerics.kernels import kernel

@kernel
def calls():
    return literal()

@kernel
def calls_through_a_later_kernel():
    return later()

@kernel
def later():
    return callee.literal()

@kernel
def reads_a_number():
    return SIZE

@kernel
def reads_an_array():
    return TABLE[1]

@kernel
def reads_in_an_inner_function():
    def inner():
        return callee.SIZE
    return inner()

@kernel
def reaches_no_change():
    return unchanged()

for each in [calls, calls_through_a_later_kernel, reads_a_number, reads_an_array,
             reads_in_an_inner_function, reaches_no_change]:
    print(each(), "cached" if each.stats.cache_hits else "compiled")
"""


def run(folder, value):
    """Run the caller in a new process, and return what each of its kernels gave."""
    (folder / "callee.py").write_text(CALLEE.format(value=value))
    environment = os.environ | {
        "PYTHONPATH": str(Path(cg.__file__).parents[1]),
        "NUMBA_CACHE_DIR": str(folder / "cache"),
    }
    command = [sys.executable, "-B", str(folder / "caller.py")]
    return subprocess.check_output(command, env=environment, text=True).splitlines()


def test_a_change_in_another_file_recompiles_the_kernels_that_reach_it(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    assert run(tmp_path, 1) == ["1 compiled"] * 5 + ["7 compiled"]
    files = len(list(tmp_path.rglob("*.nb?")))
    assert run(tmp_path, 2) == ["2 compiled"] * 5 + ["7 cached"]
    assert run(tmp_path, 2) == ["2 cached"] * 5 + ["7 cached"]
    assert len(list(tmp_path.rglob("*.nb?"))) == files


def test_only_someone_at_a_terminal_is_told_of_compiling_and_only_once(tmp_path):
    (tmp_path / "callee.py").write_text(CALLEE.format(value=1))

    def told(is_terminal, name):
        code = f"import sys, callee; sys.stderr.isatty = lambda: {is_terminal}; callee.{name}()"
        variables = os.environ | {"PYTHONPATH": str(Path(cg.__file__).parents[1])}
        command = [sys.executable, "-c", code]
        run = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, check=True)
        return b"is compiling" in run.stderr

    assert told(True, "literal") and not told(True, "literal") and not told(False, "unchanged")
