"""Saved fits: a ZIP archive of one JSON record and NumPy arrays. docs/files.md gives the format."""

import datetime
import io
import json
import os
import uuid
import zipfile
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from convexgraph.data.names import Names
from convexgraph.data.tree import Tree
from convexgraph.fidelities.base import Fidelity
from convexgraph.files.cells import FilePath
from convexgraph.losses.custom import CustomSample
from convexgraph.losses.frobenius import Frobenius
from convexgraph.losses.gaussian import Gaussian
from convexgraph.losses.ising import BinarySample, Ising
from convexgraph.numerics.linalg import Array, frozen, outer
from convexgraph.numerics.memory import require_memory
from convexgraph.numerics.pattern import Pattern
from convexgraph.results.details import Details, detailed, details_of
from convexgraph.results.fit import Fit
from convexgraph.results.structure import held
from convexgraph.splits.composite.split import Equations
from convexgraph.splits.composite.stack import Stack
from convexgraph.splits.restriction import Bounds
from convexgraph.terms.covariance import CovarianceSample
from convexgraph.terms.loss import Loss, sample_of
from convexgraph.terms.sample import Sample

FORMAT, VERSION = "convexgraph fit", 1
_PLAIN = {
    "kind": str,
    "certified": bool,
    "converged": bool,
    "solver": str,
    "iterations": int,
    "description": str,
}


def write_atomically(path: FilePath, data: bytes) -> None:
    """Write beside the target and then rename, so that a failure leaves an old file whole."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def save(fit: Fit, path: FilePath) -> None:
    """Do the work of `Fit.save`."""
    details = details_of(fit)
    sample, no_refit = details.sample, details.no_refit
    kept = held(fit)
    bounds = [split for split in kept if isinstance(split, Bounds)]
    equations = [split.stack for split in kept if isinstance(split, Equations)]
    if len(bounds) + len(equations) < len(kept):
        no_refit = "its constraints are code, which a saved file lacks. Solve the model again"
    if isinstance(sample, CustomSample):
        sample = None
        no_refit = "its loss is code, which a saved file lacks. Solve the model again"
    arrays: dict[str, Any] = {
        "matrix": fit.matrix,
        "labels": fit.labels,
        "history": np.array(details.history, dtype=float).reshape(-1, 3),
        "ties": details.pattern.ties,
        "floors": details.pattern.floors,
        "tree_parents": None if fit.tree is None else fit.tree.parents,
        "data": _data(sample),
        "bounds": np.array([(c.lower, c.upper) for c in bounds]) if bounds else None,
        **{f"equations_{number}": _triples(stack) for number, stack in enumerate(equations)},
        **{f"part_{number}": part for number, part in enumerate(fit.parts.values())},
    }
    record = {
        "format": FORMAT,
        "version": VERSION,
        **{key: kind(getattr(fit, key)) for key, kind in _PLAIN.items()},
        "objective": repr(float(fit.objective)),  # As text, since JSON has no NaN or infinity.
        "gap": repr(float(fit.gap)),
        "n_samples": fit.n_samples,
        "degrees_of_freedom": float(fit.degrees_of_freedom),
        "names": _encoded(fit.names),
        "hubs": _encoded(fit.hubs),
        "cluster_names": _encoded(details.cluster_names),
        "tree_nodes": _encoded(fit.tree and fit.tree.nodes),
        "parts": list(fit.parts),
        "edge_part": details.edge_part,
        "notes": fit.notes,
        "loss": None if sample is None else sample.fidelity.title,
        "no_refit": no_refit,
        "arrays": [name for name, array in arrays.items() if array is not None],
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("fit.json", json.dumps(record, indent=1))
        for name, array in arrays.items():
            if array is not None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
    write_atomically(path, buffer.getvalue())


def load(path: FilePath) -> Fit:
    """Read a fit that `Fit.save` wrote. No code in the file is run.

    Raises
    ------
    ValueError
        Where the file is damaged, is not a saved fit, or comes from a newer convexgraph.
    """
    with open(path, "rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            size = sum(member.file_size for member in archive.infolist())
            require_memory(size / 4, "It", "")
            record = json.loads(archive.read("fit.json"))
            if record["format"] != FORMAT or not record["version"] >= 1:
                raise ValueError("unknown format")
            if record["version"] == VERSION:
                members = {
                    name: io.BytesIO(archive.read(f"{name}.npy")) for name in record["arrays"]
                }
                return _rebuilt(
                    record, {n: np.load(m, allow_pickle=False) for n, m in members.items()}
                )
        except Exception as error:  # Damage shows as any error of zipfile, zlib, json or NumPy.
            raise ValueError(
                f"{path} is damaged, or is not a fit saved by convexgraph "
                f"({type(error).__name__}: {error}). Restore it, or fit the model again."
            ) from None
    raise ValueError(
        f"{path} has format version {record['version']}, from a newer convexgraph. This one reads "
        f"version {VERSION}: upgrade it."
    )


def _rebuilt(record: dict[str, Any], arrays: dict[str, Array]) -> Fit:
    names, titles = _decoded(record["names"]), _decoded(record["cluster_names"])
    nodes, labels, p = _decoded(record["tree_nodes"]), arrays["labels"], len(names)
    parts = {name: arrays[f"part_{number}"] for number, name in enumerate(record["parts"])}
    if not (
        all(isinstance(record[key], kind) for key, kind in _PLAIN.items())
        and record["kind"] in ("precision", "covariance", "interaction")
        and arrays["matrix"].shape == arrays.get("ties", arrays["matrix"]).shape == (p, p)
        and arrays["matrix"].dtype.kind + labels.dtype.kind == "fi"
        and len(labels) == len(set(names)) == p
        and np.array_equal(np.unique(labels), np.arange(p if titles is None else len(titles)))
        and set(_decoded(record["hubs"])) <= set(names)
        and record["edge_part"] in (None, *parts)
        and (nodes is None or len(nodes) == len(arrays["tree_parents"]))
    ):
        raise ValueError("its contents do not fit together")
    sample = _sample(record, arrays["data"], tuple(names)) if record["loss"] else None
    equations = [arrays[name] for name in arrays if name.startswith("equations_")]
    details = Details(
        sample=sample,
        history=[(int(at), value, gap) for at, value, gap in arrays["history"].tolist()],
        pattern=Pattern(ties=arrays.get("ties"), floors=arrays.get("floors")),
        constraints=[
            *(Bounds(*pair) for pair in arrays.get("bounds", ())),
            *(_equations(triples, sample.fidelity) for triples in equations if sample),
        ],
        no_refit=str(record["no_refit"]),
        cluster_names=titles,
        edge_part=record["edge_part"],
        degrees=float(record["degrees_of_freedom"]),
    )
    return detailed(
        Fit,
        details,
        **{key: record[key] for key in _PLAIN},
        matrix=arrays["matrix"],
        names=names,
        objective=float(record["objective"]),
        gap=float(record["gap"]),
        labels=labels,
        hubs=_decoded(record["hubs"]),
        parts=parts,
        tree=Tree(tuple(nodes), frozen(arrays["tree_parents"])) if nodes else None,
        n_samples=record["n_samples"] and int(record["n_samples"]),
        notes=tuple(map(str, record["notes"])),
    )


def _triples(stack: Stack) -> Array:
    """Return the rows (row, column, value) of [f, F], for the equations Fx + f = 0."""
    entries = sparse.hstack([sparse.coo_array(stack.offset[:, None]), stack.L], format="coo")
    return np.column_stack([entries.row, entries.col, entries.data])


def _equations(triples: Array, loss: Fidelity) -> Equations:
    rows, columns = triples[:, :2].T.astype(np.int64)
    metric = outer(loss.weights(loss.start()))
    shape = rows.max() + 1, max(columns.max(), metric.size) + 1
    require_memory(sum(shape), "It", "")
    both = sparse.csr_array((triples[:, 2], (rows, columns)), shape)
    return Equations(both[:, 1:], both[:, [0]].toarray().ravel(), metric)


def _data(sample: Sample | None) -> Array | None:
    """Return what a refit needs of the data."""
    if isinstance(sample, BinarySample):
        return sample.rows.astype(bool)
    return sample.covariance if isinstance(sample, CovarianceSample) else None


def _sample(record: dict[str, Any], data: Array, names: Names) -> Sample:
    if data.shape[1] != len(names):
        raise ValueError("its data has the wrong shape")
    loss: Loss
    if record["loss"] == "Ising":
        loss = Ising(data)
    elif record["loss"] == "Frobenius":
        loss = Frobenius(covariance=data, n_samples=record["n_samples"])
    else:
        loss = Gaussian(covariance=data, n_samples=record["n_samples"], target=record["kind"])
    return replace(sample_of(loss), names=names)


def _encoded(names: Any) -> list[Any] | None:
    return None if names is None else [_encoded_name(name) for name in names]


def _encoded_name(name: Hashable) -> Any:
    name = name.item() if isinstance(name, np.generic) else name
    if isinstance(name, tuple):
        return _encoded(name)
    if isinstance(name, datetime.date):
        return {"timestamp" if isinstance(name, datetime.datetime) else "date": name.isoformat()}
    if name is None or isinstance(name, str | int | float):
        return name
    raise TypeError(f"Cannot save the name {name!r}. Use text, numbers, dates or tuples of them.")


def _decoded(names: list[Any] | None) -> Any:
    return None if names is None else [_decoded_name(name) for name in names]


def _decoded_name(name: Any) -> Hashable:
    if isinstance(name, dict):
        return (
            pd.Timestamp(name["timestamp"])
            if "timestamp" in name
            else pd.Timestamp(name["date"]).date()
        )
    return tuple(_decoded(name)) if isinstance(name, list) else name
