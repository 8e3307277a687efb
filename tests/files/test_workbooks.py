"""Workbooks, and tables as statistical offices publish them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import convexgraph as cg
from benchmarks.cases import DATA

from ..helpers import needs_data
from .helpers import SMALL, fit, read, written
from .workbooks import NUMBERS, TABLE, excel, open_document


@pytest.mark.parametrize("write", [excel, open_document])
def test_copies_of_one_sheet_leave_nothing_to_choose(tmp_path, write):
    path = write(tmp_path / "book.xlsx", first=TABLE, empty=[], copy=TABLE)
    table, notes = read(path)
    assert np.array_equal(table, NUMBERS) and "Read the sheet 'first'" in notes
    with pytest.raises(ValueError, match="--sheet"):
        cg.read_table(write(path, first=TABLE[:-1], second=[*TABLE[:3], [7, 7, 7]]))


def test_a_sheet_of_ratings_in_words_is_a_table(tmp_path):
    answers = [["q1", "q2"], *[["Agree", "Disagree"], ["Disagree", "Neutral"]] * 3]
    path = excel(tmp_path / "book.xlsx", cover=[["A survey"]], answers=answers)
    assert read(path)[0]["q1"].tolist() == [3, 1] * 3


@pytest.mark.parametrize("mark", ["..", "...", "…", ":", ": c", "[x]"])
def test_an_official_mark_is_a_missing_value(tmp_path, mark):
    path = written(tmp_path, f"geo,a,b\nAT,1.5,{mark}\nBE,{mark},2\nCZ,3,4\nDE,1,7\n")
    assert read(path)[0].isna().sum().tolist() == [1, 1]


def test_a_merged_corner_a_row_of_units_and_a_repeated_name(tmp_path):
    names = ["Region", "", "", "a", "b", "c", "d", "d"]
    units = ["", "", "", *["Score"] * 5]
    rows = [["", f"Land {code}", code, *row, *row[:2]] for code, row in zip("VWXYZ", NUMBERS)]
    path = open_document(tmp_path / "book.ods", data=[names, units, *rows])
    table, notes = read(path)
    assert list(table) == ["a", "b", "c", "d (1)", "d (2)"] and table.index[0] == "Land V"
    assert "repeats the names 'd'" in notes
    assert list(read(path, drop=["d"])[0]) == ["a", "b", "c"]
    assert list(read(path, columns=["d"])[0]) == ["d (1)", "d (2)"]
    assert list(read(path, drop=["d (1)"])[0]) == ["a", "b", "c", "d (2)"]


def test_advice_names_a_column_once(tmp_path):
    path = written(tmp_path, "a,b,b\n1,2,3\n2,oops,oops\n4,5,1\n3,1,1\n")
    with pytest.raises(ValueError, match="repeats the names 'b'. Give"):
        cg.read_table(path)


@needs_data
def test_the_well_being_indicators(capsys):
    path = Path(DATA, "collected/OECDData.ods")
    table, _ = read(path)
    clean = pd.read_csv(Path(DATA, "oecd_group1.csv"), index_col=0)
    assert table.shape == (36, 11) and table.isna().sum().sum() == 3
    np.testing.assert_array_equal(table.loc["Australia"], clean.loc["AUS"])
    status, record, _ = fit(capsys, path, "--missing", "drop")
    assert status == 0 and record["variables"][:2] == ["Education", "Jobs"]


@pytest.mark.parametrize("title", ["Read me", "Sheet2"])
def test_a_workbook_with_a_read_me(tmp_path, title):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Collected in 2020", "By the lab"]}).to_excel(
            book, sheet_name=title
        )
        SMALL.to_excel(book, sheet_name="Sheet1", index=False)
    with pytest.warns(UserWarning, match=f"set aside '{title}'"):
        assert np.array_equal(cg.read_table(tmp_path / "book.xlsx"), SMALL)
