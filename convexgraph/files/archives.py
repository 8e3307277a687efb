"""Load a file's bytes, and unpack them where the file is compressed."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from convexgraph.errors import listing
from convexgraph.files.sheet import FilePath, Sheet
from convexgraph.numerics.memory import require_memory

ZIP = b"PK\x03\x04"  # The first bytes of a ZIP archive.
# The function that opens each compression, by a pattern for the file's first bytes.
COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
CHUNK_BYTES = 2**24  # How much is unpacked between two checks of the free memory.
# The names of files and sheets that describe the data and do not hold it.
READ_ME = re.compile(r"read.?me|notes?|about|info(rmation)?|code.?book|legend|.*dictionary", re.I)


def contents(path: FilePath, file: Sheet) -> bytes:
    """Return a file's bytes, unpacked, unless there are too many to parse."""
    _require_room(os.path.getsize(path), file)
    data = Path(path).read_bytes()
    try:
        stream = _open_packed(data, file)
        if stream is None:
            return data
        unpacked = bytearray()
        while chunk := stream.read(CHUNK_BYTES):
            unpacked += chunk
            _require_room(len(unpacked), file)
        return bytes(unpacked)
    except ValueError:
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise file.error(f"it cannot be unpacked ({error}). Copy or save it again.") from None


def _require_room(size: int, file: Sheet) -> None:
    require_memory(3 * size, f"Reading {file.name}", "Pass its covariance matrix instead.")


def _open_packed(data: bytes, file: Sheet) -> IO[bytes] | None:
    """Open a compressed file, or the one file in a ZIP archive.

    Return None for any other file, and for a workbook, although that is a ZIP archive too.
    """
    for signature, opener in COMPRESSIONS.items():
        if re.match(signature, data):
            return opener(io.BytesIO(data))
    if not data.startswith(ZIP):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = [name for name in archive.namelist() if not re.search(r"^__MACOSX|/$", name)]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        return None
    names = [name for name in names if not READ_ME.fullmatch(Path(name).stem)] or names
    if len(names) != 1:
        raise file.error(f"the archive holds {listing(names)}. Unpack it, and name one of them.")
    return archive.open(names[0])
