"""The runs of a study on disk, a small file for each, so that an interrupted study can resume."""

import json
from hashlib import blake2b
from pathlib import Path
from typing import Any

from convexgraph.files.atomic import write_atomically
from convexgraph.files.sheet import FilePath

Key = tuple[str, str, int, int]  # The design's and the method's names, n and the repeat.


def digest(*things: Any) -> str:
    """Return a short fingerprint, which is the same in every process."""
    return blake2b(repr(things).encode(), digest_size=12).hexdigest()


class Folder:
    """Each file has a run's measures, and a fingerprint of the draw and the model behind them."""

    def __init__(self, path: FilePath) -> None:
        self.path = Path(path).absolute()
        self.path.mkdir(parents=True, exist_ok=True)

    def _file(self, key: Key) -> Path:
        return self.path / f"run-{digest(*key)}.json"

    def read(self, key: Key, fingerprint: str) -> dict[str, Any] | None:
        """Return a finished run. One that failed, or whose file is damaged, is to be run again."""
        try:
            record = json.loads(self._file(key).read_bytes())
            saved = record["fingerprint"]
            outcome = dict(record["outcome"])
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None
        if outcome.get("error"):
            return None
        if saved != fingerprint:
            raise ValueError(
                f"{self.path} has runs of the method {key[1]} on the design {key[0]}, but with "
                "another random_state, design or model. Give a new folder, or a new name."
            )
        return outcome

    def write(self, key: Key, fingerprint: str, outcome: dict[str, Any]) -> None:
        record = {"run": key, "fingerprint": fingerprint, "outcome": outcome}
        write_atomically(self._file(key), json.dumps(record).encode())
