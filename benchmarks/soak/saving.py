"""A saved and loaded fit says the same as the original."""

import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import convexgraph as cg
from convexgraph.cli.commands import _record
from convexgraph.output.analysis import Analysis

from .case import Case
from .judge import Judge, attempt
from .models import fixed_model

SHARE_REFITTED = 0.15  # Of the fits that are saved.


def save(case: Case, judge: Judge) -> None:
    """Compare the summary, the JSON and the arrays."""
    _compare(case, judge, _statements)


def report(case: Case, judge: Judge) -> None:
    """Compare those, and the report and the other files that `export` writes."""
    _compare(case, judge, lambda fit: _statements(fit) | _exported(fit))


def _compare(case: Case, judge: Judge, statements: Callable[[Any], dict]) -> None:
    fit = judge.solve(case.draw(fixed_model)).value
    if fit is None:
        return
    if fit.converged and case.rng.random() < SHARE_REFITTED:
        refitted = attempt(fit.refit)
        if refitted.error is None:
            fit = refitted.value
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder, "fit.npz"))
        loaded = cg.load(Path(folder, "fit.npz"))
    before = statements(fit)
    after = statements(loaded)
    different = sorted(name for name in before | after if before.get(name) != after.get(name))
    if different:
        judge.fault("loaded fit differs", f"in {', '.join(different)}")
    for name in different:
        judge.log.append(f"{name}: {before.get(name)!s:.300}\nloaded: {after.get(name)!s:.300}")


def _statements(fit: Any) -> dict[str, Any]:
    """Return what a fit says, by name, in forms that can be compared with `==`."""
    record = _record(Analysis(result=fit))
    return {
        "summary": repr(fit),
        "notebook summary": fit._repr_html_(),
        "description": fit.description,
        "degrees of freedom": f"{fit.degrees_of_freedom:.9g}",
        "matrix": fit.matrix.tolist(),
        "certificate": fit.certificate and repr(_proven(fit.certificate)),
        **{f"part {name}": np.asarray(part).tolist() for name, part in fit.parts.items()},
        **{f"JSON {name}": json.dumps(value) for name, value in record.items()},
    }


def _proven(certificate: Any) -> tuple:
    multipliers = [Y.tolist() for Y in certificate.multipliers]
    values = [
        [np.ravel(piece).tolist() for value in own for piece in _pieces(value)]
        for own in certificate.dual_values
    ]
    return certificate.lower_bound, multipliers, values


def _pieces(value: Any) -> list:
    return value if isinstance(value, list) else [value]


def _exported(fit: Any) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as folder:
        cg.export(fit, folder)
        files = [file for file in Path(folder).iterdir() if file.name != "fit.npz"]
        return {file.name: file.read_bytes() for file in files}
