"""A fit as a JSON record and named arrays, and back. docs/files.md lists the entries."""

import datetime
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from convexgraph.data.names import Names
from convexgraph.data.tree import Tree
from convexgraph.loss_functions.base import LossFunction
from convexgraph.losses import frobenius, gaussian, ising  # noqa: F401  They fill SAVED_LOSSES.
from convexgraph.numerics.linalg import Array, frozen, outer
from convexgraph.numerics.memory import require_memory
from convexgraph.numerics.pattern import Pattern
from convexgraph.results import saved_certificate
from convexgraph.results.certificate import of_whole
from convexgraph.results.details import Details
from convexgraph.results.fit import Fit
from convexgraph.results.joint import AnyFit, JointFit
from convexgraph.results.older_files import findings_of
from convexgraph.results.refitting import constraints_of
from convexgraph.results.sparse_fit import SparseFit, SparseParts
from convexgraph.splits.composite.split import Equations
from convexgraph.splits.restriction import Bounds
from convexgraph.terms.findings import Finding
from convexgraph.terms.joint import JointSample
from convexgraph.terms.sample import SAVED_LOSSES, Sample

Record = dict[str, Any]
Arrays = dict[str, Any]  # None stands for an array that the fit lacks.

UNFIT = "its contents do not fit together"
IS_CODE = "code, which a saved file lacks. Solve the model again"
NO_PROOF = (
    "This fit has no certificate, because it was saved by an earlier release, which did not keep "
    "the multipliers. Its gap was proven all the same. Solve the model again to get one."
)
PLAIN_FIELDS = {
    "certified": bool,
    "converged": bool,
    "solver": str,
    "iterations": int,
    "description": str,
}


def of_one(fit: Fit, is_within_whole: bool = False) -> tuple[Record, Arrays]:
    """Return all that a saved file holds of a fit of one matrix."""
    details = fit._details
    record, arrays = _shared(fit, fit._is_wide, is_within_whole)
    record |= {
        "names": _encoded(fit.names),
        "hubs": _encoded(fit.hubs),  # For the releases that read no `findings`.
        "findings": [finding.saved() for finding in details.findings],
        "cluster_names": _encoded(details.cluster_names),
        "tree_nodes": _encoded(fit.tree and fit.tree.nodes),
        "edge_part": details.edge_part,
        "loss": details.sample and details.sample.saved_as,
    }
    arrays["labels"] = fit.labels
    arrays["lagged"] = fit._lagged
    arrays["tree_parents"] = None if fit.tree is None else fit.tree.parents
    if fit._is_wide:
        arrays["entries"] = _entries(fit.sparse)
        parts = [_entries(part) for part in getattr(fit.parts, "data", {}).values()]
    else:
        arrays["matrix"] = fit.matrix
        parts = list(fit.parts.values())
    arrays |= {f"part_{number}": part for number, part in enumerate(parts)}

    kept = constraints_of(fit)
    bounds = [(split.lower, split.upper) for split in kept if isinstance(split, Bounds)]
    equations = [_triples(split) for split in kept if isinstance(split, Equations)]
    arrays["bounds"] = np.array(bounds) if bounds else None
    arrays |= {f"equations_{number}": triples for number, triples in enumerate(equations)}
    if len(bounds) + len(equations) < len(kept):
        record["no_refit"] = f"its constraints are {IS_CODE}"
    if details.sample is not None and details.sample.saved_as:
        arrays["data"], entries = details.sample.saved()
        record |= entries
    elif details.sample is not None:
        record["no_refit"] = f"its loss is {IS_CODE}"
    return record, arrays


def of_classes(fit: JointFit) -> tuple[Record, Arrays]:
    """Return the same for several classes, with a record and arrays for each."""
    record, arrays = _shared(fit)
    record["classes"] = _encoded(fit.classes)
    record["fits"] = []
    for k, member in enumerate(fit._members):
        own_record, own_arrays = of_one(member, is_within_whole=True)
        record["fits"].append(own_record)
        record["no_refit"] = record["no_refit"] or own_record["no_refit"]
        arrays |= {f"{k}/{name}": array for name, array in own_arrays.items()}
    if constraints_of(fit):
        record["no_refit"] = f"its Coupling is {IS_CODE}"
    arrays["weights"] = getattr(fit._details.sample, "weights", None)
    arrays |= {f"part_{number}": part for number, part in enumerate(fit.parts.values())}
    return record, arrays


def _shared(
    fit: AnyFit, is_wide: bool = False, is_within_whole: bool = False
) -> tuple[Record, Arrays]:
    details = fit._details
    certificate, of_certificate = saved_certificate.saved(fit, is_wide, is_within_whole)
    record = {
        **{key: kind(getattr(fit, key)) for key, kind in PLAIN_FIELDS.items()},
        "kind": fit.kind,
        "objective": repr(float(fit.objective)),  # As text, since JSON has no NaN or infinity.
        "gap": repr(float(fit.gap)),
        "n_samples": fit.n_samples,
        "degrees_of_freedom": float(fit.degrees_of_freedom),
        "parts": list(fit.parts),
        "notes": fit.notes,
        "doubts": list(details.doubts),
        "preparation": fit._preparation,
        "no_refit": details.no_refit,
        "certificate": certificate,
    }
    history = np.array(details.history, dtype=float).reshape(-1, 3)
    return record, {
        "history": history,
        "ties": details.pattern.ties,
        "floors": details.pattern.floors,
        **of_certificate,
    }


def loaded(record: Record, arrays: Arrays) -> AnyFit:
    """Return the fit that was saved. Any exception means that the two are damaged."""
    return _loaded_classes(record, arrays) if "classes" in record else _loaded_one(record, arrays)


def _loaded_one(record: Record, arrays: Arrays) -> Fit:
    details, fields = _loaded_shared(record, arrays)
    names = _decoded(record["names"])
    titles = _decoded(record["cluster_names"])
    nodes = _decoded(record["tree_nodes"])
    labels = arrays["labels"]
    p = len(names)
    cls: type[Fit] = Fit
    if "entries" in arrays:
        cls = SparseFit
        theta = fields["_theta"] = _sparse(arrays["entries"], p)
        parts = {name: _sparse(entries, p) for name, entries in fields["parts"].items()}
        fields["parts"] = SparseParts(parts) or {}
    else:
        theta = fields["matrix"] = arrays["matrix"]
    if not (
        record["kind"] in ("precision", "covariance", "interaction")
        and theta.shape == arrays.get("ties", theta).shape == (p, p)
        and theta.dtype.kind + labels.dtype.kind == "fi"
        and len(labels) == len(set(names)) == p
        and np.array_equal(np.unique(labels), np.arange(p if titles is None else len(titles)))
        and set(_decoded(record["hubs"])) <= set(names)
        and record["edge_part"] in (None, *record["parts"])
        and (nodes is None or len(nodes) == len(arrays["tree_parents"]))
    ):
        raise ValueError(UNFIT)

    if "findings" in record:
        findings = [Finding.loaded(saved, p) for saved in record["findings"]]
    else:
        findings = findings_of(record, names, _decoded(record["hubs"]), fields["parts"])
    details = details._replace(
        findings=findings,
        cluster_names=titles,
        edge_part=record["edge_part"],
        lagged=arrays.get("lagged"),
    )
    tree = Tree(tuple(nodes), frozen(arrays["tree_parents"])) if nodes else None
    details = _with_loss(details, record, arrays, tuple(names))
    proof = saved_certificate.loaded(record.get("certificate"), arrays, details.sample, (p, p))
    details = details._replace(proof=proof)
    return cls._made(details, kind=record["kind"], names=names, labels=labels, tree=tree, **fields)


def _with_loss(details: Details, record: Record, arrays: Arrays, names: Names) -> Details:
    """Add what a refit needs: the loss on its data, and the constraints."""
    constraints: list[Any] = [Bounds(*pair) for pair in arrays.get("bounds", ())]
    if not record["loss"]:
        return details._replace(constraints=constraints)
    if record["loss"] not in SAVED_LOSSES:
        reason = f"its loss, {record['loss']}, is not known here. Import it before you load the fit"
        return details._replace(constraints=constraints, no_refit=reason)
    sample = SAVED_LOSSES[record["loss"]].loaded(arrays["data"], record, names)
    if sample.loss_function.shape != sample.shape:
        raise ValueError("its data has the wrong shape")
    for name in arrays:
        if name.startswith("equations_"):
            constraints.append(_equations(arrays[name], sample.loss_function))
    return details._replace(sample=sample, constraints=constraints)


def _loaded_classes(record: Record, arrays: Arrays) -> JointFit:
    details, fields = _loaded_shared(record, arrays)
    classes = _decoded(record["classes"])
    fits = []
    for k, own in enumerate(record["fits"]):
        names = [name for name in arrays if name.startswith(f"{k}/")]
        fits.append(_loaded_one(own, {name.split("/")[1]: arrays[name] for name in names}))
    shape = (len(set(classes)), *fits[0].matrix.shape)
    if not (
        len(fits) == len(classes) == shape[0]
        and all(fit.names == fits[0].names for fit in fits)
        and ("ties" not in arrays or arrays["ties"].shape == shape)
    ):
        raise ValueError(UNFIT)

    samples: list[Sample] = [fit._details.sample for fit in fits if fit._details.sample]
    if len(samples) < len(fits):
        details = details._replace(no_refit=details.no_refit or fits[0]._details.no_refit)
    else:
        sample = JointSample(
            names=samples[0].names,
            n_samples=record["n_samples"],
            classes=tuple(classes),
            samples=tuple(samples),
            weights=arrays["weights"].reshape(len(fits)),
            row_weights=np.ones(len(fits)),
        )
        details = details._replace(sample=sample)
    proof = saved_certificate.loaded(record.get("certificate"), arrays, None, shape)
    details = details._replace(proof=proof)
    if record["fits"][0].get("certificate") == saved_certificate.OF_WHOLE:
        shared = of_whole(proof, np.array([fit.matrix for fit in fits]))
        fits = [fit._with_details(proof=shared) for fit in fits]
    return JointFit._made(details, _fits=fits, classes=classes, **fields)


def _loaded_shared(record: Record, arrays: Arrays) -> tuple[Details, dict[str, Any]]:
    if not all(isinstance(record[key], kind) for key, kind in PLAIN_FIELDS.items()):
        raise ValueError(UNFIT)
    details = Details(
        history=[(int(at), value, gap) for at, value, gap in arrays["history"].tolist()],
        pattern=Pattern(ties=arrays.get("ties"), floors=arrays.get("floors")),
        no_refit=str(record["no_refit"]),
        no_proof=NO_PROOF,
        doubts=tuple(map(str, record.get("doubts", ()))),
        preparation=tuple(map(str, record.get("preparation", ()))),
        degrees=float(record["degrees_of_freedom"]),
    )
    return details, {
        **{key: record[key] for key in PLAIN_FIELDS},
        "objective": float(record["objective"]),
        "gap": float(record["gap"]),
        "n_samples": record["n_samples"] and int(record["n_samples"]),
        "parts": {name: arrays[f"part_{number}"] for number, name in enumerate(record["parts"])},
        "notes": tuple(map(str, record["notes"])),
    }


def _entries(matrix: sparse.sparray) -> Array:
    """Return the rows (row, column, value)."""
    entries = sparse.coo_array(matrix)
    return np.column_stack([entries.row, entries.col, entries.data])


def _sparse(entries: Array, p: int) -> sparse.csr_array:
    return sparse.csr_array((entries[:, 2], tuple(entries[:, :2].T.astype(np.int64))), (p, p))


def _triples(equations: Equations) -> Array:
    """Return the rows (row, column, value) of [f, F], for the equations Fx + f = 0."""
    return _entries(sparse.hstack([sparse.coo_array(equations.stack.offset[:, None]), equations.F]))


def _equations(triples: Array, loss: LossFunction) -> Equations:
    rows, columns = triples[:, :2].T.astype(np.int64)
    metric = outer(loss.weights(loss.start()))
    shape = rows.max() + 1, max(columns.max(), metric.size) + 1
    require_memory(sum(shape), "It", "")
    both = sparse.csr_array((triples[:, 2], (rows, columns)), shape)
    return Equations(both[:, 1:], both[:, [0]].toarray().ravel(), metric)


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
