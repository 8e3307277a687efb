"""Columns that are no variables, and codes for missing values."""

import re

import numpy as np
import pandas as pd
import pytest

from .helpers import IDS, RATINGS, SMALL

SHUFFLED = np.random.default_rng(0).permutation(IDS)
HEAD, BODY = SMALL.to_csv(index=False).split("\n", 1)


def with_column(at, name, values):
    table = SMALL.copy()
    table.insert(at, name, values)
    return table.to_csv(index=False)


NOTED = {
    "participants": with_column(0, "participant", SHUFFLED),
    "rising numbers": with_column(0, "Versuchsperson", IDS),
    "IDs with a gap": with_column(0, "participant", [*IDS[:5], None, *IDS[6:]]),
    "dashes for units": f"{HEAD}\n-,-,-,-\n{BODY}",
    "IDs further on": with_column(2, "ResponseId", SHUFFLED),
    "IDs as decimals": with_column(0, "subject no", SHUFFLED.astype(float)),
    "dates further on": with_column(2, "visit", ["2021-03-04", "2021-03-05"] * 7),
    "written dates": with_column(4, "seen", ["4 March 2021", "Mar 5, 2021"] * 7),
    "remarks": with_column(4, "other", ["late", "felt ill, left early", *[""] * 12]),
    "a repeating ID further on": with_column(2, "subject_id", IDS % 3),
    "a total first": pd.concat(
        [SMALL.sum().to_frame("Total").T, SMALL.set_axis([*"ABCDEFGHIJKLMN"])]
    ).to_csv(),
    "statistics": SMALL.to_csv() + "Mean (all),1,2,3,4\nStandard deviation,1,1,1,1\n",
    "a survey's records": SMALL.assign(
        Progress=100, Finished=1, Status=0, UserLanguage="EN"
    ).to_csv(),
    "units": f"{HEAD}\nkg,cm,,s\n{BODY}",
    "a survey's labels": f"{HEAD}\nI am sad,I am tired,I worry,I am 18\n{'{x},' * 3}{{x}}\n{BODY}",
}


@pytest.mark.parametrize("kind", NOTED)
def test_what_is_no_variable_is_set_aside_with_a_note(read_text, kind):
    table, notes = read_text(NOTED[kind])
    assert list(table) == list(SMALL) and np.array_equal(table, SMALL)
    assert re.search("Set aside|Skipped", notes)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("age", np.sort(IDS // 4)),
        ("student", IDS % 2),
        ("lipid", SHUFFLED),
        ("case", IDS % 3),
        ("population", IDS**3),
    ],
)
def test_a_variable_that_resembles_an_id_stays(read_text, name, values):
    assert list(read_text(with_column(0, name, values))[0]) == [name, *SMALL]


@pytest.mark.parametrize("code", [-99, 999, -9, 99, -1, 9])
def test_a_likely_code_gets_a_note_and_stays_until_it_is_named(read_text, code):
    text = RATINGS.mask(np.eye(40, 4, dtype=bool), code).to_csv(index=False)
    table, notes = read_text(text)
    assert f"--na {code}" in notes and table.notna().all(axis=None)
    assert read_text(text, na=[str(code)])[0].isna().sum().tolist() == [1] * 4
    assert read_text(text, na={"b": code})[0].isna().sum().tolist() == [0, 1, 0, 0]


def test_ordinary_scales_get_no_such_note(read_text):
    for table in (RATINGS, RATINGS - 3, RATINGS + 4, RATINGS * 20 - 1, RATINGS % 3 - 1):
        assert read_text(table.to_csv(index=False))[1] == ""
