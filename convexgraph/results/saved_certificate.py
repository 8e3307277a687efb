"""A certificate as a JSON record and named arrays, and back."""

from typing import Any

import numpy as np

from convexgraph.loss_functions.base import OfCovariance
from convexgraph.numerics.linalg import Array
from convexgraph.results.base import BaseFit
from convexgraph.results.certificate import Proof
from convexgraph.solvers.witness import Given, OfBlocks, Share
from convexgraph.terms.sample import Sample

OF_WHOLE = "of the whole"  # The record of a class that shares the joint fit's certificate.


def saved(fit: BaseFit, is_wide: bool, is_within_whole: bool) -> tuple[Any, dict[str, Array]]:
    """Return the record, which is None without a certificate, and the arrays that it names."""
    proof = fit._details.proof
    if proof is None or not fit.certified:
        return None, {}
    if proof.matrix is not None and is_within_whole:
        return OF_WHOLE, {}
    arrays: dict[str, Array] = {}

    def named(value: Any) -> Any:
        """Put each array among the others, and its name in its place."""
        if isinstance(value, list):
            return [named(item) for item in value]
        if isinstance(value, dict):
            return {key: named(item) for key, item in value.items()}
        name = f"certificate_{len(arrays)}"
        arrays[name] = np.asarray(value)
        return name

    certificate = fit.certificate
    assert certificate is not None
    contents: dict[str, Any] = {"dual_values": certificate.dual_values}
    witness = proof.witness
    if is_wide and isinstance(witness, OfBlocks):
        contents["sizes"] = np.array([len(block) for block in witness.blocks])
        contents["variables"] = np.concatenate(witness.blocks)
        contents["inside"] = np.concatenate(witness.inside, axis=None)
        contents["diagonal"] = witness.diagonal
    else:
        contents["multipliers"] = certificate.multipliers
        contents["parts"] = certificate.parts
    if proof.matrix is not None:
        contents["whole"] = proof.matrix
    return named(contents), arrays


def loaded(
    record: Any, arrays: dict[str, Array], sample: Sample | None, shape: tuple[int, ...]
) -> Proof | None:
    """Undo `saved`. Any exception means that the file is damaged."""

    def valued(name: Any) -> Any:
        if isinstance(name, list):
            return [valued(item) for item in name]
        if isinstance(name, dict):
            return {key: valued(item) for key, item in name.items()}
        return arrays[name][()]  # This gives a number where the array has no axes.

    if record is None or record == OF_WHOLE:
        return None
    contents = valued(record)
    dual_values = contents["dual_values"]
    if "multipliers" in contents:
        whole = contents.get("whole")
        shape = shape if whole is None else whole.shape
        if any(Y.shape != shape for Y in contents["multipliers"]):
            raise ValueError("its certificate has the wrong shape")
        pairs = enumerate(zip(contents["multipliers"], contents["parts"], strict=True))
        shares = [Share(term, None, Y, parts) for term, (Y, parts) in pairs]
        return Proof(Given(shares), len(shares), dual_values=dual_values, matrix=whole)

    assert sample is not None and isinstance(sample.loss_function, OfCovariance)
    sizes = contents["sizes"]
    blocks = np.split(contents["variables"], np.cumsum(sizes)[:-1])
    flat = np.split(contents["inside"], np.cumsum(sizes**2)[:-1])
    inside = [own.reshape(size, size) for own, size in zip(flat, sizes)]
    witness = OfBlocks(sample.loss_function, blocks, inside, contents["diagonal"])
    return Proof(witness, len(dual_values), dual_values=dual_values)
