"""Fixtures that write a file and read it back."""

import warnings

import pytest

import convexgraph as cg


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.fixture
def read_text(tmp_path):
    def read_text(text, reader=cg.read_table, **options):
        (tmp_path / "file.csv").write_text(text, "utf-8")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = reader(tmp_path / "file.csv", **options)
        return result, " ".join(str(warning.message) for warning in caught)

    return read_text
