"""A fit as a JSON record and named arrays, and back."""

import datetime
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from convexgraph.data.names import Names
from convexgraph.data.tree import Tree
from convexgraph.loss_functions.base import LossFunction
from convexgraph.losses.custom import CustomSample
from convexgraph.losses.frobenius import Frobenius
from convexgraph.losses.gaussian import Gaussian
from convexgraph.losses.ising import BinarySample, Ising
from convexgraph.numerics.freedom import low_rank_basis
from convexgraph.numerics.linalg import Array, frozen, outer
from convexgraph.numerics.memory import require_memory
from convexgraph.numerics.pattern import Pattern
from convexgraph.results.details import Details, detailed, details_of
from convexgraph.results.fit import Fit
from convexgraph.results.joint import AnyFit, JointFit, joint_fit, members
from convexgraph.results.sparse_fit import SparseFit, SparseParts
from convexgraph.results.structure import held
from convexgraph.splits.composite.split import Equations
from convexgraph.splits.composite.stack import Stack
from convexgraph.splits.restriction import Bounds
from convexgraph.terms.covariance import CovarianceSample
from convexgraph.terms.joint import JointSample
from convexgraph.terms.loss import Loss, sample_of
from convexgraph.terms.sample import Sample
from convexgraph.terms.wide_sample import wide_sample

Record = dict[str, Any]
Arrays = dict[str, Any]  # None stands for an array that the fit lacks.
UNFIT = "its contents do not fit together"
_PLAIN = {
    "kind": str,
    "certified": bool,
    "converged": bool,
    "solver": str,
    "iterations": int,
    "description": str,
}


def encoded(fit: AnyFit) -> tuple[Record, Arrays]:
    """Return all that a saved file holds of a fit."""
    return _of_classes(fit) if isinstance(fit, JointFit) else _of_one(fit)


def decoded(record: Record, arrays: Arrays) -> AnyFit:
    """Undo `encoded`. Any exception means that the two are damaged."""
    if "classes" in record:
        return _joint(record, arrays)
    return _wide(record, arrays) if "entries" in arrays else _rebuilt(record, arrays)


def _outcome(fit: AnyFit) -> Record:
    return {
        **{key: kind(getattr(fit, key)) for key, kind in _PLAIN.items()},
        "objective": repr(float(fit.objective)),  # As text, since JSON has no NaN or infinity.
        "gap": repr(float(fit.gap)),
        "n_samples": fit.n_samples,
        "degrees_of_freedom": float(fit.degrees_of_freedom),
        "parts": list(fit.parts),
        "notes": fit.notes,
    }


def _common_arrays(fit: AnyFit) -> Arrays:
    details = details_of(fit)
    parts = fit.parts
    if isinstance(parts, SparseParts) and _is_wide(fit):
        parts = {name: _entries(part) for name, part in parts.data.items()}
    return {
        "history": np.array(details.history, dtype=float).reshape(-1, 3),
        "ties": details.pattern.ties,
        "floors": details.pattern.floors,
        **{f"part_{number}": part for number, part in enumerate(parts.values())},
    }


def _common_fields(record: Record, arrays: Arrays) -> dict[str, Any]:
    if not all(isinstance(record[key], kind) for key, kind in _PLAIN.items()):
        raise ValueError(UNFIT)
    return {
        **{key: record[key] for key in _PLAIN if key != "kind"},
        "objective": float(record["objective"]),
        "gap": float(record["gap"]),
        "n_samples": record["n_samples"] and int(record["n_samples"]),
        "parts": {name: arrays[f"part_{number}"] for number, name in enumerate(record["parts"])},
        "notes": tuple(map(str, record["notes"])),
    }


def _common_details(record: Record, arrays: Arrays) -> Details:
    return Details(
        history=[(int(at), value, gap) for at, value, gap in arrays["history"].tolist()],
        pattern=Pattern(ties=arrays.get("ties"), floors=arrays.get("floors")),
        no_refit=str(record["no_refit"]),
        degrees=float(record["degrees_of_freedom"]),
    )


def _of_classes(fit: JointFit) -> tuple[Record, Arrays]:
    details = details_of(fit)
    records, own = zip(*map(_of_one, members(fit)))
    no_refit = next(filter(None, [details.no_refit, *(r["no_refit"] for r in records)]), "")
    if held(fit):
        no_refit = "its Coupling is code, which a saved file lacks. Solve the model again"
    arrays = {f"{k}/{name}": array for k, some in enumerate(own) for name, array in some.items()}
    arrays["weights"] = details.sample.weights if isinstance(details.sample, JointSample) else None
    record = {"classes": _encoded(fit.classes), "fits": records, "no_refit": no_refit}
    return _outcome(fit) | record, arrays | _common_arrays(fit)


def _joint(record: Record, arrays: Arrays) -> JointFit:
    classes = _decoded(record["classes"])
    fits = []
    for k, own in enumerate(record["fits"]):
        names = [name for name in arrays if name.startswith(f"{k}/")]
        fits.append(_rebuilt(own, {name.split("/")[1]: arrays[name] for name in names}))
    shape = (len(set(classes)), *fits[0].matrix.shape)
    if not (
        len(fits) == len(classes) == shape[0]
        and all(fit.names == fits[0].names for fit in fits)
        and ("ties" not in arrays or arrays["ties"].shape == shape)
    ):
        raise ValueError(UNFIT)
    details = _common_details(record, arrays)
    if len(parts := [s for fit in fits if (s := details_of(fit).sample)]) == len(fits):
        weights = arrays["weights"].reshape(len(fits))
        sample = JointSample(
            names=parts[0].names,
            n_samples=record["n_samples"],
            classes=tuple(classes),
            parts=tuple(parts),
            weights=weights,
            row_weights=np.ones(len(fits)),
        )
        details = replace(details, sample=sample)
    return joint_fit(details, fits, classes=classes, **_common_fields(record, arrays))


def _of_one(fit: Fit) -> tuple[Record, Arrays]:
    details = details_of(fit)
    sample = details.sample
    no_refit = details.no_refit
    kept = held(fit)
    wide = _is_wide(fit)
    bounds = [split for split in kept if isinstance(split, Bounds)]
    equations = [split.stack for split in kept if isinstance(split, Equations)]
    if len(bounds) + len(equations) < len(kept):
        no_refit = "its constraints are code, which a saved file lacks. Solve the model again"
    if isinstance(sample, CustomSample):
        sample = None
        no_refit = "its loss is code, which a saved file lacks. Solve the model again"
    arrays: dict[str, Any] = {
        "matrix": None if wide else fit.matrix,
        "entries": _entries(fit.sparse) if wide else None,
        "labels": fit.labels,
        "tree_parents": None if fit.tree is None else fit.tree.parents,
        "data": sample.rows if wide and sample else _data(sample),
        "bounds": np.array([(c.lower, c.upper) for c in bounds]) if bounds else None,
        **{f"equations_{number}": _triples(stack) for number, stack in enumerate(equations)},
        **_common_arrays(fit),
    }
    record = {
        **_outcome(fit),
        "names": _encoded(fit.names),
        "hubs": _encoded(fit.hubs),
        "cluster_names": _encoded(details.cluster_names),
        "tree_nodes": _encoded(fit.tree and fit.tree.nodes),
        "edge_part": details.edge_part,
        "hidden_factors": details.hidden_factors,
        "loss": "Gaussian" if wide else sample and sample.loss_function.title,
        "no_refit": no_refit,
    }
    if wide and isinstance(sample, CovarianceSample):
        record["standardize"] = sample.standardize
    return record, arrays


def _is_wide(fit: AnyFit) -> bool:
    sample = details_of(fit).sample
    return isinstance(fit, SparseFit) and sample is not None and sample.is_wide


def _entries(matrix: sparse.sparray) -> Array:
    """Return the rows (row, column, value)."""
    entries = sparse.coo_array(matrix)
    return np.column_stack([entries.row, entries.col, entries.data])


def _wide(record: Record, arrays: Arrays) -> SparseFit:
    names = _decoded(record["names"])
    fields = _common_fields(record, arrays)
    shape = (len(set(names)),) * 2
    hubs = _decoded(record["hubs"])
    if arrays["data"].shape[1:] != shape[1:] or len(names) != shape[0] or set(hubs) - set(names):
        raise ValueError(UNFIT)

    def matrix(entries: Array) -> sparse.csr_array:
        return sparse.csr_array((entries[:, 2], tuple(entries[:, :2].T.astype(np.int64))), shape)

    sample = wide_sample(arrays["data"], tuple(names), bool(record["standardize"]))
    fields["parts"] = (
        SparseParts({name: matrix(own) for name, own in fields["parts"].items()}) or {}
    )
    return detailed(
        SparseFit,
        replace(_common_details(record, arrays), sample=sample),
        **fields,
        stored=matrix(arrays["entries"]),
        names=names,
        kind="precision",
        labels=np.arange(len(names)),
        hubs=hubs,
    )


def _rebuilt(record: dict[str, Any], arrays: dict[str, Array]) -> Fit:
    names = _decoded(record["names"])
    titles = _decoded(record["cluster_names"])
    nodes = _decoded(record["tree_nodes"])
    labels = arrays["labels"]
    p = len(names)
    if not (
        record["kind"] in ("precision", "covariance", "interaction")
        and arrays["matrix"].shape == arrays.get("ties", arrays["matrix"]).shape == (p, p)
        and arrays["matrix"].dtype.kind + labels.dtype.kind == "fi"
        and len(labels) == len(set(names)) == p
        and np.array_equal(np.unique(labels), np.arange(p if titles is None else len(titles)))
        and set(_decoded(record["hubs"])) <= set(names)
        and record["edge_part"] in (None, *record["parts"])
        and (nodes is None or len(nodes) == len(arrays["tree_parents"]))
    ):
        raise ValueError(UNFIT)
    sample = _sample(record, arrays["data"], tuple(names)) if record["loss"] else None
    equations = [arrays[name] for name in arrays if name.startswith("equations_")]
    details = replace(
        _common_details(record, arrays),
        sample=sample,
        constraints=[
            *(Bounds(*pair) for pair in arrays.get("bounds", ())),
            *(_equations(triples, sample.loss_function) for triples in equations if sample),
        ],
        cluster_names=titles,
        edge_part=record["edge_part"],
        hidden_factors=_hidden_factors(record, arrays),
    )
    return detailed(
        Fit,
        details,
        **_common_fields(record, arrays),
        kind=record["kind"],
        matrix=arrays["matrix"],
        names=names,
        labels=labels,
        hubs=_decoded(record["hubs"]),
        tree=Tree(tuple(nodes), frozen(arrays["tree_parents"])) if nodes else None,
    )


def _hidden_factors(record: Record, arrays: Arrays) -> int:
    """Return their number. A file that does not state it has `Latent`'s L, whose rank it is."""
    if "hidden_factors" in record:
        return int(record["hidden_factors"])
    parts = {name: arrays[f"part_{number}"] for number, name in enumerate(record["parts"])}
    if "Latent" not in record["no_refit"] or not {"L", record["edge_part"]} <= set(parts):
        return 0
    return low_rank_basis(parts[record["edge_part"]], parts["L"]).shape[1]


def _triples(stack: Stack) -> Array:
    """Return the rows (row, column, value) of [f, F], for the equations Fx + f = 0."""
    return _entries(sparse.hstack([sparse.coo_array(stack.offset[:, None]), stack.L]))


def _equations(triples: Array, loss: LossFunction) -> Equations:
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
