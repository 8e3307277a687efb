"""A file is written whole or not at all."""

import os

import pytest

from ..helpers import model
from .helpers import FIXTURE

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_a_failed_write_leaves_the_old_file(write, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = write(FIXTURE.read_bytes(), "fit")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        model("precision", "hub").solve().save(path)
    assert path.read_bytes() == FIXTURE.read_bytes() and list(path.parent.iterdir()) == [path]
