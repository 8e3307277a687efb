"""Tables of correlations as papers print them."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import convexgraph as cg

from .helpers import SMALL, read, run, written
from .workbooks import excel

NAMES = ["Age", "Self-esteem", "Mood", "Total"]
R = [[1, 0.31, -0.12, 0.05], [0.31, 1, 0.4, -0.2], [-0.12, 0.4, 1, 0.25], [0.05, -0.2, 0.25, 1]]
FORMS = {
    "lower": """Variable,1,2,3,4
        1. Age,—,,,
        2. Self-esteem,.31**,—,,
        3. Mood,−.12†,.40***,—,
        4. Total,.05,–.20*,.25 **,—""",
    "with a title, means and a note, and ragged": """Table 2. Means and correlations
        Variable,M,SD,1,2,3
        1. Age,34.2,9.1
        2. Self-esteem,3.1,0.6,.31**
        3. Mood,0.4,0.2,-.12,.40**
        4. Total,2,1,.05,-.20*,.25**
        Note. N = 200, two-tailed.
        * p < .05. ** p < .01.""",
    "upper, with rows of statistics": """,(2),(3),(4)
        (1) Age,0.31**,-0.12,0.05
        (2) Self-esteem,,0.40**,-0.20*
        (3) Mood,,,0.25**
        (4) Total,,,
        Mean,.3,.4,.2
        SD,.6,.2,1""",
    "named, with ones": """,Age,Self-esteem,Mood,Total
        Age,1,.31**,-.12,.05
        Self-esteem,,1.00,.40**,-.20*
        Mood,,,1,.25**
        Total,,,,1""",
    "without the empty row and column": """,Age,Self-esteem,Mood
        Self-esteem,.31a
        Mood,-.12 ns,.40b
        Total,.05,-.20,.25
        M,.1,.2,.3""",
    "numbers apart, reliabilities, decimal commas": """;;1.;2.;3.;4.;α
        1;Age;(-);;;;
        2;Self-esteem;,31**;(,85);;;,85
        3;Mood;-0,12;0,40**;(0,90);;,90
        4;Total;,05;-,20*;,25**;(,77);,77""",
    "abbreviated headings": """Variable,A,SE,Mo,Tot
        Age,1
        Self-esteem,.31**,1
        Mood,-.12,.40**,1
        Total,.05,-.20*,.25**,1E+00""",
    "without names for the rows": """Age,Self-esteem,Mood,Total
        1,,,
        .31**,1,,
        -.12,.40**,1,
        .05,-.20*,.25**,1""",
    "as SPSS prints it": """Correlations
        ,,,Age,Self-esteem,Mood,Total
        Spearman's rho,Age,Correlation Coefficient,1.000,.310**,-.120,.050
        ,,Sig. (2-tailed),.,.000,.090,.482
        ,,N,200,200,200,200
        ,Self-esteem,Correlation Coefficient,.310**,1.000,.400**,-.200*
        ,,Sig. (2-tailed),.000,.,.000,.005
        ,,N,200,200,200,200
        ,Mood,Correlation Coefficient,-.120,.400**,1.000,.250**
        ,,Sig. (2-tailed),.090,.000,.,.000
        ,,N,200,200,200,200
        ,Total,Correlation Coefficient,.050,-.200*,.250**,1.000
        ,,Sig. (2-tailed),.482,.005,.000,.
        ,,N,200,200,200,200""",
    "with a row of p-values for each variable": """,,Age,Self-esteem,Mood,Total
        Age,Pearson's r,—,,,
        ,p-value,—,,,
        Self-esteem,Pearson's r,0.31***,—,,
        ,p-value,< .001,—,,
        Mood,Pearson's r,-0.12,0.40***,—,
        ,p-value,0.090,< .001,—,
        Total,Pearson's r,0.05,-0.20**,0.25***,—
        ,p-value,0.482,0.005,< .001,—""",
    "numbered columns only": """,1,2,3,4
        Age,-
        Self-esteem,.31,-
        Mood,-.12,.40,-
        Total,.05,-.20,.25,-
        SD,.1,.2,.3,.4""",
    "with intervals between the rows": """Variable,M,SD,1,2,3
        1. Age,34.2,9.1,,,
        2. Self-esteem,3.1,0.6,.31**,,
        ,,,"[.2, .4]",,
        3. Mood,0.4,0.2,-.12,.40**,
        ,,,"[-.2, .0]","[.3, .5]",
        4. Total,2,1,.05,-.20*,.25**""",
    "both halves": """,Age,Self-esteem,Mood,Total
        Age,1,.31**,-.12,.05
        Self-esteem,.31**,1,.40**,-.20*
        Mood,-.12,.40**,1,.25**
        Total,.05,-.20*,.25**,1""",
    "no header": """Age,1
        Self-esteem,.31**,1
        Mood,-.12,.40**,1
        Total,.05,-.20*,.25**,1""",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_matrix_with_a_note(tmp_path, form):
    table, notes = read(written(tmp_path, FORMS[form]))
    assert list(table) == list(table.index) == NAMES and np.array_equal(table, R)
    assert "correlations of 4 variables" in notes


def test_in_a_workbook(tmp_path):
    rows = [["", *line.strip().split(",")] for line in FORMS["lower"].splitlines()]
    assert np.array_equal(read(excel(tmp_path / "book.xlsx", table=rows))[0], R)


def test_explore_points_to_a_command_that_fits_it(tmp_path, capsys):
    path = written(tmp_path, FORMS["with a title, means and a note, and ragged"])
    status, _, err = run(capsys, "explore", path)
    command = shlex.split(err.split("convexgraph ")[-1].replace(" N", " 200"))
    assert status == 2 and run(capsys, *command)[1]["variables"] == NAMES
    status, record, _ = run(capsys, *command, "--drop", "Mood", "M", "SD")
    assert status == 0 and record["variables"] == ["Age", "Self-esteem", "Total"]


@pytest.mark.parametrize(
    ("form", "old", "new", "message"),
    [
        ("lower", ".05", "", "'Age' and 'Total' is not given"),
        ("lower", ".05", "1.5*", "'Total' and 'Age' is '1.5\\*'"),
        ("lower", "**,—,,", "**,.85,,", "diagonal holds '.85'.*parentheses"),
        ("both halves", "Total,.05", "Total,.15", "differs between the table's halves"),
    ],
)
def test_a_doubtful_entry_is_named(tmp_path, form, old, new, message):
    with pytest.raises(ValueError, match=message):
        cg.read_table(written(tmp_path, FORMS[form].replace(old, new)))


def test_other_tables_are_not_taken_for_correlations(tmp_path):
    rows = pd.DataFrame(np.random.default_rng(0).random((5, 4)), list("VWXYZ"), [1, 2, 3, 4])
    assert np.allclose(read(written(tmp_path, rows.to_csv()))[0], rows)
    covariances = ",a,b,c\na,.9\nb,.2,.5\nc,.1,.3,.7\n"
    assert np.diag(read(written(tmp_path, covariances))[0]).tolist() == [0.9, 0.5, 0.7]
    with pytest.raises(ValueError, match="column 'b' holds '.4\\*'"):
        cg.read_table(written(tmp_path, "id,a,b\nu,.1,.2\nv,.3,.4*\nw,.5,.1\nx,.2,.2\n"))


def test_stars_in_another_table_are_offered_neither_as_ratings_nor_as_missing(tmp_path):
    text = ",Income,Health\nAge,.31**,.05\nMood,-.12,.40**\nSleep,.22*,.25**\nPain,.30**,.01\n"
    with pytest.raises(ValueError, match="Stars are read only") as caught:
        read(written(tmp_path, text))
    assert "--na" not in str(caught.value)
    assert "--levels" not in str(caught.value)


@pytest.mark.parametrize("diagonal", [0, -1])
@pytest.mark.parametrize("form", ["lower", "upper", "ragged"])
def test_half_a_matrix(read_text, form, diagonal):
    R = SMALL.corr().round(3)
    half = R.where(np.tri(4, k=diagonal, dtype=bool), "-" if diagonal else "")
    text = (half.T if form == "upper" else half).to_csv()
    table, notes = read_text(re.sub(r"(?m),+$", "", text) if form == "ragged" else text)
    assert table.equals(R) and "symmetric" in notes


def test_half_a_matrix_without_names(read_text):
    assert read_text("1\n.5 1\n.2 .3 1\n")[0].to_numpy()[0].tolist() == [1, 0.5, 0.2]
