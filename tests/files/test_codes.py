"""Labelled codes that are no ratings."""

import re
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import convexgraph as cg

from .helpers import fit, read, rerun_report, run

AGREEMENT = {1: "Strongly disagree", 2: "Disagree", 3: "Neither agree nor disagree", 4: "Agree"}
AGREEMENT[5] = "Strongly agree"


def survey(folder, labels, write=pyreadstat.write_sav):
    """Write two items that use each labelled code, and a count that takes the same values."""
    codes = np.resize(list(labels), 40).astype(float)
    table = pd.DataFrame({"a": codes, "b": codes[::-1], "count": np.arange(40.0) % 13})
    write(table, str(folder / "survey"), variable_value_labels={"a": labels, "b": labels})
    return folder / "survey"


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
@pytest.mark.parametrize(
    ("code", "label"),
    [
        (8, "Don't know"),
        (6, "DON’T KNOW (spontaneous)"),
        (9, "Refused"),
        (0, "Not applicable"),
        (-9, "-9. No answer"),
        (98, "Prefer not to say"),
        (99, "DK/NA"),
        (7, "N/A"),
        (6, "No opinion"),
        (8, "Can't choose"),
    ],
)
def test_a_non_answer_is_named_and_stays_until_the_remedy_is_given(tmp_path, write, code, label):
    path = survey(tmp_path, AGREEMENT | {code: label}, write)
    table, notes = read(path)
    assert f"{code} ({label!r}) in 'a', 'b'" in notes and table.notna().all(axis=None)
    assert table.attrs["non_answers"] == {"a": {code: label}, "b": {code: label}}
    mended, notes = read(path, na=shlex.split(re.search("--na (.*)", notes)[1]))
    assert set(mended["a"].dropna()) == set(AGREEMENT) and mended["count"].notna().all()
    assert "read as data" not in notes


@pytest.mark.parametrize(
    "labels",
    [
        AGREEMENT,
        AGREEMENT | {3: "Not sure"},
        AGREEMENT | {3: "Neutral / don't know"},
        {0: "None", 1: "Some", 2: "Many"},
        {1: "Does not apply", 2: "Applies a little", 3: "Applies fully"},
        {1: "Not sure", 2: "Fairly sure", 3: "Very sure"},
        {1: "Never", 5: "Sometimes", 9: "Always"},
        {k: f"Step {k}" for k in range(1, 10)},
    ],
)
def test_a_point_of_the_scale_is_never_taken_for_one(tmp_path, labels):
    table, notes = read(survey(tmp_path, labels))
    assert notes == "" and "non_answers" not in table.attrs


def test_a_code_apart_from_its_scale_is_named_in_any_language(tmp_path):
    labels = {1: "Ei koskaan", 2: "Joskus", 3: "Usein", 4: "Aina", 8: "En osaa sanoa"}
    table, notes = read(survey(tmp_path, labels))
    assert "8 ('En osaa sanoa')" in notes and "non_answers" not in table.attrs


def test_an_ordered_category_can_be_a_non_answer(tmp_path):
    levels = ["Low", "High", "Don't know"]
    answers = pd.Categorical(levels * 3, levels, ordered=True)
    pd.DataFrame({"a": answers, "b": np.arange(9) % 4}).to_parquet(tmp_path / "survey")
    assert "2 (\"Don't know\") in 'a'" in read(tmp_path / "survey")[1]


@pytest.mark.parametrize("options", [[], ["--na", "-1"]])
def test_explore_takes_them_as_missing_and_its_code_does_the_same(tmp_path, capsys, options):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(1, 6, (200, 3)).astype(float), columns=list("abc"))
    table[rng.random(200) < 0.15] = 8
    table["visits"] = rng.integers(0, 20, 200).astype(float)
    labels = dict.fromkeys("abc", AGREEMENT | {8: "Don't know"})
    path = tmp_path / "survey.sav"
    pyreadstat.write_sav(table, str(path), variable_value_labels=labels)
    assert '8 ("Don\'t know")' in fit(capsys, path)[2]

    status, record, err = run(capsys, "explore", path, "--out", tmp_path / "out", *options)
    assert status == 0 and record["edges"] == []
    assert 'as missing, as they are no ratings: 8 ("Don\'t know")' in err
    assert "read as data" not in err
    scope = rerun_report(tmp_path / "out")
    assert scope["X"]["a"].max() == 5 and scope["X"]["visits"].notna().all()
    assert np.array_equal(scope["fit"].matrix, cg.load(tmp_path / "out/fit.npz").matrix)
