"""Formulas without a result, and errors, are never read as missing values in silence."""

import numpy as np
import pytest

import convexgraph as cg

from .helpers import fit, read, run, written
from .workbooks import NUMBERS, TABLE, excel, open_document, with_cells

FORMULA = '<table:table-cell table:formula="of:=1+1" {}>{}</table:table-cell>'
WRITERS = {"Excel": (excel, "=1+1"), "OpenDocument": (open_document, FORMULA.format("", ""))}
LAST_COLUMN = [(i, 2) for i in range(1, 6)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(
    ("places", "named"),
    [
        ([(2, 1), (4, 2)], "'B3', 'C5'"),
        (LAST_COLUMN, "'C2', 'C3', 'C4', 'C5', 'C6'"),
        ([(0, 1)], "'B1'"),
        ([(0, 0), (0, 1), (0, 2)], "'A1', 'B1', 'C1'"),
        ([(5, 0), (5, 1), (5, 2)], "'A6', 'B6', 'C6'"),
    ],
)
def test_the_error_names_the_cells_and_the_remedy(path, kind, places, named):
    write, formula = WRITERS[kind]
    write(path, data=with_cells(dict.fromkeys(places, formula)))
    with pytest.raises(ValueError, match=f"{named} were never calculated.*recalculate"):
        cg.read_table(path)


@pytest.mark.parametrize("kind", WRITERS)
def test_formulas_that_are_not_read_do_no_harm(path, kind):
    write, formula = WRITERS[kind]
    write(path, data=TABLE, summary=[["mean", formula]])
    assert np.array_equal(read(path)[0], NUMBERS)
    write(path, data=with_cells(dict.fromkeys(LAST_COLUMN, formula)))
    assert list(read(path, drop=["c"])[0]) == list(read(path, columns=["a", "b"])[0]) == ["a", "b"]
    labelled = [[name, *row] for name, row in zip(["site", *"VWXYZ"], TABLE)]
    write(path, data=[*labelled, ["Total", formula, formula, formula]])
    assert np.array_equal(read(path)[0], NUMBERS)


def test_both_commands_and_trees_refuse_them(path, capsys):
    excel(path, data=with_cells({(2, 1): "=A3*2"}))
    for status, _, err in (fit(capsys, path), run(capsys, "explore", path)):
        assert status == 2 and "'B3' were never calculated" in err
    excel(path, tree=[["variable", "group"], ["a", "x"], ["b", "=B2"], ["c", "y"]])
    with pytest.raises(ValueError, match="'B3' were never calculated"):
        cg.read_tree(path)


def test_excels_stored_results_are_read(path):
    stored = {
        "<f>1+1</f><v/>": "<f>1+1</f><v>2</v>",
        "<f>1-1</f><v/>": "<f>1-1</f><v>0</v>",
        '><f>""</f><v/>': ' t="str"><f>""</f><v></v>',
    }
    excel(path, stored, data=with_cells({(1, 1): "=1+1", (2, 1): "=1-1", (3, 1): '=""'}))
    table, notes = read(path)
    np.testing.assert_array_equal(table["b"], [2, 0, np.nan, 6, 1])
    assert notes == ""


def test_zeros_that_only_stand_in_for_results_are_refused(path):
    rows = with_cells(dict.fromkeys(LAST_COLUMN, "=A2*B2"))
    zeros = {"</f><v/>": "</f><v>0</v>"}
    with pytest.raises(ValueError, match="'C2'.*never calculated"):
        cg.read_table(excel(path, zeros, data=rows))
    calculated = zeros | {'fullCalcOnLoad="1"': ""}
    assert (cg.read_table(excel(path, calculated, data=rows))["c"] == 0).all()


def test_open_documents_stored_results_are_read(path):
    cells = {
        (1, 1): FORMULA.format('office:value-type="float" office:value="2"', ""),
        (2, 1): FORMULA.format('office:value-type="string" office:string-value=""', ""),
        (3, 1): FORMULA.format("", "<text:p/>"),
    }
    table, notes = read(open_document(path, data=with_cells(cells)))
    np.testing.assert_array_equal(table["b"], [2, np.nan, np.nan, 6, 1])
    assert notes == ""


def test_repeated_cells_keep_their_addresses(path):
    twice = 'table:number-columns-repeated="2"'
    row = [f"<table:table-cell {twice}/>", FORMULA.format(twice, "")]
    open_document(path, data=[[*"abcd"], [1, 2, 3, 4], row, [2, 5, 1, 1], [3, 1, 1, 2]])
    with pytest.raises(ValueError, match="'C3', 'D3' were"):
        cg.read_table(path)


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#REF!"])
def test_an_error_is_a_missing_value_with_a_note(path, tmp_path, error):
    rows = with_cells({(2, 1): error})
    stored = FORMULA.format(
        'office:value-type="float" office:value="0"', f"<text:p>{error}</text:p>"
    )
    for file in (
        excel(path, data=rows),
        open_document(tmp_path / "book.ods", data=with_cells({(2, 1): stored})),
        written(tmp_path, "\n".join(",".join(map(str, row)) for row in rows)),
    ):
        table, notes = read(file)
        assert np.isnan(table["b"][1]) and f"{error} in 'b', line 3" in notes
