"""The files of SAS, SPSS and Stata give the numbers that they hold."""

import datetime
from functools import partial

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import convexgraph as cg

from .helpers import fit, read

TABLE = pd.DataFrame(
    {"A": [0.0, 1, -2, 0, 3], "B": [1.5, 0, np.nan, 2e-9, -0.1], "C": [2.0, 1, 0, 5e12, 1 / 3]}
)
TRANSPORT = {v: partial(pyreadstat.write_xport, file_format_version=v) for v in (5, 8)}
WRITERS = {
    "transport 5": TRANSPORT[5],
    "transport 8": TRANSPORT[8],
    "sav": pyreadstat.write_sav,
    "zsav": partial(pyreadstat.write_sav, compress=True),
    "por": pyreadstat.write_por,
    "dta 8": partial(pyreadstat.write_dta, version=8),
    "dta 15": pyreadstat.write_dta,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


@pytest.mark.parametrize("kind", WRITERS)
def test_zeros_missing_values_and_dates(path, kind):
    days = [datetime.date(2020, 1, day) for day in range(1, 6)]
    WRITERS[kind](TABLE.assign(SEEN=days), str(path))
    table, notes = read(path)
    assert list(table) == list(TABLE) and "'SEEN'" in notes
    np.testing.assert_allclose(table, TABLE, rtol=1e-13, atol=0)


def test_long_names_on_the_command_line(path, capsys):
    names = ["systolic_pressure", "systolic_pressure_later", "pulse"]
    TRANSPORT[8](TABLE.fillna(0).clip(upper=9).set_axis(names, axis=1), str(path))
    status, record, _ = fit(capsys, path)
    assert status == 0 and record["variables"] == names


@pytest.mark.parametrize("letter", [b"A", b"Z", b"_"])
def test_special_missing_values_in_a_transport_file(path, letter):
    TRANSPORT[5](TABLE, str(path))
    ordinary = b"." + bytes(7)
    assert path.read_bytes().count(ordinary) == 1
    path.write_bytes(path.read_bytes().replace(ordinary, letter + bytes(7)))
    np.testing.assert_allclose(cg.read_table(path), TABLE, rtol=1e-13)


def test_a_transport_file_with_text_in_a_legacy_encoding(path):
    TRANSPORT[5](TABLE.assign(SITE=["Koln", *"abcd"])[["SITE", *TABLE]], str(path))
    path.write_bytes(path.read_bytes().replace(b"Koln", "Köln".encode("latin-1")))
    assert read(path)[0].index[0] == "Köln"


def test_a_transport_file_that_is_cut_short_or_has_two_tables_is_refused(path):
    TRANSPORT[5](TABLE, str(path))
    whole = path.read_bytes()
    path.write_bytes(whole[:-70])
    with pytest.raises(ValueError, match="cut short"):
        cg.read_table(path)
    path.write_bytes(whole + whole[240:])
    with pytest.raises(ValueError, match="2 tables"):
        cg.read_table(path)


def test_codes_that_spss_declares_missing_are_named(path):
    table = pd.DataFrame({"a": [1.0, 8, 3, 2, -9], "b": [8.0, 7, 6, 5, 4]})
    labels = {"a": {8: "Don't know", -9: "Refused"}}
    ranges = {"a": [8, {"lo": -9, "hi": -1}]}
    pyreadstat.write_sav(table, str(path), variable_value_labels=labels, missing_ranges=ranges)
    found, notes = read(path)
    assert found.isna().sum().tolist() == [2, 0]
    assert "8 (\"Don't know\") in 'a'" in notes and "-9 ('Refused')" in notes


def test_statas_lettered_missing_values_are_named(path):
    table = pd.DataFrame({"x": [1.0, "a", 3.0, 2.0], "y": [4.0, 7, 6, 5]})
    labels = {"x": {1: "Never", "a": "Refused"}}
    pyreadstat.write_dta(
        table, str(path), variable_value_labels=labels, missing_user_values={"x": ["a"]}
    )
    found, notes = read(path)
    np.testing.assert_array_equal(found["x"], [1, np.nan, 3, 2])
    assert "'Refused'" in notes
