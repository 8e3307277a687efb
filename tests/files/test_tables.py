"""Tables as people save them."""

import numpy as np
import pandas as pd
import pytest

import convexgraph as cg

from ..helpers import LEVELS, TREE
from .helpers import CLEAN, DATES, FUZZ, X, mutations

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EUROPEAN = X.to_csv(index=False, sep=";", decimal=",")
FORMS = {
    "semicolons and decimal commas": EUROPEAN,
    "quoted decimal commas": X.to_csv(index=False, decimal=","),
    "tabs": X.to_csv(index=False, sep="\t"),
    "aligned with spaces": X.to_string(index=False),
    "Excel's separator line": "sep=;\n" + EUROPEAN,
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "title": "Measurements, spring 2020\n\n" + CLEAN,
    "padded title": "Measurements;;;\n;;;\n" + EUROPEAN,
    "footer": CLEAN + "\nSource: the laboratory\n",
    "statistics": pd.concat([X.set_axis(list("ABCDEFGHIJKL")), X.describe()]).to_csv(),
    "unlabelled totals": pd.concat([X, X.sum().to_frame().T]).to_csv(index=False),
    "empty rows and columns": "".join(f",{line},,\n,,\n" for line in CLEAN.splitlines()),
    "spaces": CLEAN.replace(",", " ,  "),
    "pandas' index": X.to_csv(),
    "pandas' index, twice": pd.concat(
        [pd.Series(range(12), name="Unnamed: 0"), X], axis=1
    ).to_csv(),
    "R's write.csv": X.set_axis(map(str, range(1, 13))).to_csv(quoting=2),
    "R's write.table": X.set_axis(range(1, 13)).to_csv(sep="\t", index_label=False),
    "row names": X.set_axis(list("ABCDEFGHIJKL")).rename_axis("site").to_csv(),
    "numbered subjects": X.set_axis(np.arange(12) * 7 % 12).rename_axis("subject_id").to_csv(),
    "dates": X.set_axis(DATES).to_csv(),
    "dotted dates": X.set_axis(DATES).to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
    "compact dates": X.set_axis(DATES.rename("when")).to_csv(date_format="%Y%m%d"),
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252")},
}


def assert_is_the_table(table):
    assert list(table.columns) == list(X.columns) and np.array_equal(table, X)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(write, form):
    assert_is_the_table(cg.read_table(write(FORMS[form])))


def test_excel(tmp_path):
    path = tmp_path / "book.xlsx"
    X.set_axis(DATES).to_excel(path, startrow=2, startcol=1)
    assert_is_the_table(cg.read_table(path))
    with pd.ExcelWriter(path) as book:
        X.to_excel(book, sheet_name="data")
        LEVELS.to_excel(book, sheet_name="tree")
        X.to_excel(book, sheet_name="more")
    assert_is_the_table(cg.read_table(path, sheet="data"))
    assert cg.read_tree(path, sheet="tree").nodes == TREE.nodes
    with pytest.raises(ValueError, match="'data', 'tree', 'more'.*--sheet"):
        cg.read_table(path)


def test_the_user_is_told_what_was_set_aside(write):
    with pytest.warns(UserWarning, match="Set aside the column 'day'"):
        cg.read_table(write(FORMS["dates"]))
    assert cg.read_table(write(X.rename_axis("n").to_csv()), index=False).shape == (12, 5)


def test_the_options(write):
    assert_is_the_table(cg.read_table(write(X.T.to_csv()), transpose=True))
    assert_is_the_table(
        cg.read_table(write(X.assign(note="text").to_csv(index=False)), drop=["note"])
    )
    assert list(cg.read_table(write(CLEAN), columns=["d", "a"])) == ["d", "a"]
    assert np.array_equal(cg.read_table(write(X.to_csv(index=False, header=False))), X)
    assert np.array_equal(cg.read_table(write(X.set_axis(range(4), axis=1).to_csv(index=False))), X)
    cyrillic = write("температура,давление\n1,2\n3,5\n".encode("cp1251"))
    assert list(cg.read_table(cyrillic, encoding="cp1251")) == ["температура", "давление"]


def test_missing_values_and_written_numbers(write):
    table = cg.read_table(write('a,NA,c\n1.5,NA,TRUE\n"1,200.5",,false\n−2,#N/A,n/a\n1e3,4,.\n'))
    nan = np.nan
    np.testing.assert_array_equal(
        table, [[1.5, nan, 1], [1200.5, nan, 0], [-2, nan, nan], [1000, 4, nan]]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1.234;5\n7;2.500\n", "line 2: '1.234' could be.*--decimal"),
        ("a;b\n1.5;5\n7;2,5\n", "line 3: column 'b' holds '2,5'.*decimal mark"),
        ("a,b\n1,2\n3,oops\n4,5\n", "line 3: column 'b' holds 'oops'.*--drop"),
        ("2018,2019,2020\n1.5,2.5,1.0\n0.5,0.1,2.0\n", "names or data.*--header 1"),
        ("0,5,10,30,60\n3,1,4,1,5\n9,2,6,5,3\n", "names or data"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3: column 3 has no name"),
        ("a,a\n1,2\n3,4\n", "repeats the names 'a'"),
        ('a,b\n"1,2\n3,4\n', "quotation mark"),
        ("a,b\n", "no rows"),
        ("\n\n", "empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x01\x02abcdefgh", "not a text or Excel file"),
    ],
)
def test_a_doubtful_file_names_its_cause(write, text, message):
    with pytest.raises(ValueError, match=message):
        cg.read_table(write(text))


@pytest.mark.parametrize(
    ("read", "content"),
    [
        (cg.read_table, "a,b\n1,2\n3,4\n"),
        (cg.read_table, FORMS["dotted dates"][:130]),
        (lambda path: cg.read_table(path, transpose=True, drop=["x"]), ",a,b\nx,1,2\ny,3,4\n"),
        (cg.read_tree, LEVELS.to_csv()),
        (cg.read_tree, "(((a:1,'b c')x,(d,e)[note]y)L,f);"),
    ],
)
def test_a_mangled_file_is_read_or_gets_an_error_that_names_it(write, read, content):
    errors = []
    for mutant in mutations(content.encode(), FUZZ):
        try:
            read(write(mutant))
        except ValueError as error:
            errors.append(str(error))
    assert errors and all("table.csv" in error for error in errors)
