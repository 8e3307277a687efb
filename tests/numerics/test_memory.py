"""The limits on memory."""

import subprocess
import sys

import numpy as np
import pytest

import convexgraph as cg
from convexgraph.numerics import memory


def test_work_that_would_not_fit_in_memory_is_refused(monkeypatch):
    written = cg.Gaussian(covariance=np.eye(600)) + cg.Latent(0.1, 0.1)
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e8)
    with pytest.raises(ValueError, match="'admm' on 600 variables needs about 0.4 GB.*fewer"):
        written.solve()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_a_real_memory_cap_is_seen_before_it_is_hit():
    code = """
import resource, numpy, convexgraph
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
loss = convexgraph.Gaussian(numpy.random.default_rng(0).normal(size=(5, 30_000)))
(loss + convexgraph.Ridge(1)).solve()
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "ValueError: A model of 30,000 variables needs about 50.4 GB" in result.stderr


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/jobs/mine", "jobs/memory.max"),
        ("5:cpu,cpuacct:/\n4:memory:/docker/1f", "memory/memory.limit_in_bytes"),
        ("4:hugetlb,memory:/slurm/job", "memory/slurm/job/memory.limit_in_bytes"),
    ],
)
def test_a_containers_memory_limit(membership, file, tmp_path):
    for name, text in [("proc/self/cgroup", membership), (f"sys/fs/cgroup/{file}", "2000\n")]:
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert memory.cgroup_limits(tmp_path) == [2000]
