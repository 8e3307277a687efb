"""File formats other than text."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pytest

import convexgraph as cg
from convexgraph.files import formats

from .helpers import SMALL


def test_other_formats(tmp_path, monkeypatch):
    import pyarrow
    import pyreadstat

    text, path = SMALL.to_csv(index=False).encode(), tmp_path / "data"

    def zipped(path):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("folder/data.csv", text)

    writers = [lambda path, m=m: path.write_bytes(m.compress(text)) for m in (gzip, bz2, lzma)]
    writers += [zipped, SMALL.to_feather, lambda path: pyreadstat.write_sav(SMALL, str(path))]
    writers += [
        lambda path, v=v: SMALL.to_stata(path, write_index=False, version=v) for v in (114, 118)
    ]
    for write in [*writers, SMALL.to_parquet]:
        write(path)
        table = cg.read_table(path)
        assert list(table) == list(SMALL) and np.array_equal(table, SMALL)
        path.with_name("cut").write_bytes(path.read_bytes()[:60])
        with pytest.raises(ValueError, match="^cut: "):
            cg.read_table(path.with_name("cut"))
    monkeypatch.setattr(formats, "find_spec", lambda name: None)
    with pytest.raises(ValueError, match="extra 'files'.*pip install pyarrow"):
        cg.read_table(path)
    loss = cg.Gaussian(pyarrow.Table.from_pandas(SMALL))
    assert loss.names == tuple(SMALL) and np.allclose(loss.covariance, SMALL.cov(ddof=0))
