"""The settings of the threads."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from ..helpers import PENALTIES, model


def test_fits_from_several_threads_agree_and_restore_the_thread_settings():
    models = [model("precision", name) for name in PENALTIES]
    expected = [written.solve().matrix for written in models]
    with threadpool_limits(2):
        before = threadpool_info()
        with ThreadPoolExecutor(4) as pool:
            results = list(pool.map(lambda written: written.solve().matrix, models * 4))
        assert threadpool_info() == before
    assert all(np.array_equal(a, b) for a, b in zip(results, expected * 4))


@pytest.mark.parametrize("count", [None, "2"])
def test_the_last_fit_to_end_restores_the_threads_whichever_thread_it_is_in(count):
    code = """
import threading
from threadpoolctl import threadpool_info, threadpool_limits
from convexgraph.numerics.threads import blas_threads
before, inside, leave = threadpool_info(), threading.Event(), threading.Event()
def outlast():
    with blas_threads(5):
        inside.set()
        leave.wait()
def limit():
    with threadpool_limits(1):
        seen.extend(library["num_threads"] for library in threadpool_info())
with blas_threads(5):
    (other := threading.Thread(target=outlast)).start()
    inside.wait()
leave.set()
other.join()
assert threadpool_info() == before
seen = []
(other := threading.Thread(target=limit)).start()
other.join()
assert set(seen) == {1}
"""
    variables = {k: v for k, v in os.environ.items() if k != "OPENBLAS_NUM_THREADS"}
    variables |= {"OPENBLAS_NUM_THREADS": count} if count else {}
    subprocess.run([sys.executable, "-c", code], env=variables, check=True)
