"""Saved fits: a ZIP archive of one JSON record and NumPy arrays. docs/files.md gives the format."""

import io
import json
import zipfile

import numpy as np

from convexgraph.files.atomic import write_atomically
from convexgraph.files.sheet import FilePath
from convexgraph.numerics.memory import require_memory
from convexgraph.results import saving
from convexgraph.results.base import BaseFit
from convexgraph.results.joint import AnyFit

FORMAT = "convexgraph fit"
NEWEST = 2


def save(fit: BaseFit, path: FilePath) -> None:
    """Write the fit in the oldest format that holds it."""
    record, arrays = fit._saved()
    arrays = {name: array for name, array in arrays.items() if array is not None}
    version = 1 if "matrix" in arrays else 2
    record = {"format": FORMAT, "version": version, **record, "arrays": list(arrays)}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("fit.json", json.dumps(record, indent=1))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    write_atomically(path, buffer.getvalue())


def load(path: FilePath) -> AnyFit:
    """Read a fit that `Fit.save` or `JointFit.save` wrote. No code in the file is run.

    Returns
    -------
    Fit or JointFit
        The fit as it was saved. It can be refitted, unless its loss or constraints were code.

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
            if record["version"] in range(1, NEWEST + 1):
                members = {
                    name: io.BytesIO(archive.read(f"{name}.npy")) for name in record["arrays"]
                }
                return saving.loaded(
                    record, {n: np.load(m, allow_pickle=False) for n, m in members.items()}
                )
        except Exception as error:  # Damage shows as any error of zipfile, zlib, json or NumPy.
            raise ValueError(
                f"{path} is damaged, or is not a fit saved by convexgraph "
                f"({type(error).__name__}: {error}). Restore it, or fit the model again."
            ) from None
    raise ValueError(
        f"{path} has format version {record['version']}, from a newer convexgraph. This one reads "
        f"versions up to {NEWEST}: upgrade it."
    )
