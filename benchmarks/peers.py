"""The other packages, each at its defaults on one thread."""

import json
import os
import shutil
import subprocess
import tempfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import convexgraph as cg
from convexgraph.data.tree import restricted

from .timing import Timing, measure

PYTHON = {"scikit-learn": "sklearn", "GGLasso": "gglasso"}
PEERS = {
    "glasso": ["glassoFast", "QUIC", "huge", "glasso", "scikit-learn", "GGLasso"],
    "tag": ["taglasso"],
    "clusterpath": ["clusterGGM"],
    "hub": ["hglasso"],
}


@cache
def installed(package: str) -> bool:
    """R's packages need jsonlite beside them."""
    if package in PYTHON:
        return find_spec(PYTHON[package]) is not None
    command = ["Rscript", "-e", f"library(jsonlite); library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def family(model: cg.Model) -> str:
    kinds = {
        cg.Lasso: "glasso",
        cg.TreeAggregation: "tag",
        cg.Clusterpath: "clusterpath",
        cg.Hub: "hub",
    }
    return kinds[type(model.penalties[0])]


def time_peer(package: str, model: cg.Model, timeout: float) -> Timing:
    S, lam = np.array(model.loss._sample.matrix), getattr(model.penalties[0], "lam", None)
    if package == "scikit-learn":
        from sklearn.covariance import graphical_lasso

        return measure(lambda: graphical_lasso(S, lam)[1], timeout)
    if package == "GGLasso":
        from gglasso.solver.single_admm_solver import block_SGL

        return measure(lambda: block_SGL(S, lam, np.eye(len(S)))["Theta"], timeout)
    hub_calls = {cg.Gaussian: "hglasso", cg.Frobenius: "hcov", cg.Ising: "hbn"}
    call = {
        "clusterGGM": "cggm",
        "huge": "huge_glasso",
        "hglasso": hub_calls[type(model.loss)],
    }.get(package, package)
    return time_r(package, call, model, timeout)


def time_r(package: str, call: str, model: cg.Model, timeout: float, **matrices) -> Timing:
    first = model.penalties[0]
    strengths = [getattr(term, name) for term in model.penalties for name in term._strengths]
    task = {"package": package, "call": call, "strengths": strengths}
    task |= {name: getattr(first, name) for name in first._settings}
    matrices["S"] = model.loss._sample.matrix
    if call in ("hbn", "taglasso_cv", "cggm_cv"):
        matrices["X"] = model.loss._sample.observations.rows
    if package == "taglasso":
        matrices["A"] = restricted(first.tree, model.loss.names).matrix
    return run_r(task, timeout, **matrices)


def run_r(task: dict, timeout: float = 600, **matrices) -> Timing:
    """Run one of the calls in peers.R."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "task.json").write_text(json.dumps(task))
        for name, matrix in matrices.items():
            columns = np.array(matrix, dtype=float).reshape(len(matrix), -1)
            np.append(columns.shape, columns.T).tofile(Path(folder, name))
        command = ["Rscript", Path(__file__).with_name("peers.R"), folder]
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        try:
            subprocess.run(
                command, env=one_thread, timeout=timeout, capture_output=True, check=True
            )
        except subprocess.TimeoutExpired:
            return Timing(remark=f"over {timeout:g} s")
        except subprocess.CalledProcessError as error:
            return Timing(remark=f"failed: {error.stderr.decode()[:80]}")
        result = json.loads(Path(folder, "result.json").read_text())
        values = np.fromfile(Path(folder, "theta"))
        theta = values[2:].reshape(values[:2].astype(int), order="F").squeeze()
    return Timing(result["seconds"], result["megabytes"] or np.nan, theta)
