"""Write a file whole, or not at all."""

import os
import uuid
from pathlib import Path

from convexgraph.files.sheet import FilePath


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
