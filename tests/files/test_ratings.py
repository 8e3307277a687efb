"""Ratings in words."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import convexgraph as cg

from .helpers import fit, read, rerun_report, run, written

AGREEMENT = "Strongly disagree, Disagree, Neither agree nor disagree, Agree, Strongly agree"
UNUSUAL = ["Meh", "Decent", "Tip top"]


def ratings(scale, n=60):
    """Return three items as the numbers 1, 2, … and in the words of the scale."""
    words = scale.split(", ") if isinstance(scale, str) else scale
    codes = np.random.default_rng(0).integers(1, len(words) + 1, (n, 3))
    codes = pd.DataFrame(codes, columns=["q1", "q2", "q3"])
    return codes, codes.map(lambda code: words[code - 1])


@pytest.fixture
def save(tmp_path):
    return lambda table, **options: written(tmp_path, table.to_csv(**{"index": False} | options))


@pytest.mark.parametrize(
    "scale",
    [
        AGREEMENT,
        "Strongly disagree, Disagree, Agree, Strongly agree",
        "Strongly Disagree, Disagree, Somewhat Disagree, Neutral, Somewhat Agree, Agree, "
        "Strongly Agree",
        "Disagree strongly, Disagree a little, Undecided, Agree a little, Agree strongly",
        "Never, Rarely, Sometimes, Often, Always",
        "Never, Almost never, Sometimes, Fairly often, Very often",
        "Not at all, Several days, More than half the days, Nearly every day",
        "Very dissatisfied, Dissatisfied, Neutral, Satisfied, Very satisfied",
        "Extremely unlikely, Somewhat unlikely, Somewhat likely, Extremely likely",
        "Not important, Slightly important, Moderately important, Important, Very important",
        "Not at all important, Not very important, Somewhat important, Very important",
        "Poor, Fair, Good, Very good, Excellent",
        "Average, Good, Excellent",
        "None, Mild, Moderate, Severe",
        "Not at all, A little, Moderately, Quite a bit, Extremely",
        "No, Maybe, Yes",
        "1 - Strongly disagree, 2 - Disagree, 3 - Neutral, 4 - Agree, 5 - Strongly agree",
        "1=nie, 2=selten, 3=oft",
        "(1) Meh, (2) Decent, (3) Tip top",
        "Never (1), Sometimes (2), Always (3)",
        "1 Not at all, 2, 3, 4, 5 Extremely",
    ],
)
def test_a_scale_is_read_in_its_order_with_a_note(save, scale):
    codes, words = ratings(scale)
    table, notes = read(save(words))
    assert list(table) == list(codes) and np.array_equal(table, codes)
    assert notes.count("Read the ratings in 'q1', 'q2', 'q3' as numbers") == 1


def test_case_spacing_and_absent_levels(save):
    codes, words = ratings(AGREEMENT)
    words["q1"] = words["q1"].str.upper().str.replace(" ", "  ")
    words.loc[::2, "q2"] = words.loc[::2, "q2"].str.lower().str.replace(" ", "_")
    absent = (codes == 1) | (codes.isin([2, 3]) & [False, False, True])
    table, _ = read(save(words.mask(absent, "Agree")))
    assert np.array_equal(table, codes.mask(absent, 4))


def test_yes_and_no_stay_one_and_zero(save):
    words = pd.DataFrame({"a": ["Yes", "No", "no"], "b": ["Y", "N", "Y"]})
    words["c"] = ["yes", "Don't know", "no"]
    table, notes = read(save(pd.concat([words] * 3)))
    np.testing.assert_array_equal(table[:3], [[1, 1, 1], [0, 0, np.nan], [0, 1, 0]])
    assert "Read the ratings in 'a', 'c'" in notes and "'N' = 0, 'Y' = 1" in notes


@pytest.mark.parametrize("scale", [AGREEMENT, "1 - Low, 2 - Middle, 3 - High"])
@pytest.mark.parametrize("word", ["Don't know", "Prefer not to say", "9 - Refused"])
def test_a_non_answer_is_missing_with_a_note(save, scale, word):
    codes, words = ratings(scale)
    words.loc[:3, "q2"] = word
    table, notes = read(save(words))
    np.testing.assert_array_equal(table, codes.mask(words == word))
    assert f"Read {word!r} as missing, in 'q2'" in notes


def test_a_surveys_export(tmp_path, save):
    codes, words = ratings(AGREEMENT)
    words.insert(0, "respondent", [f"R_{k}" for k in range(60)])
    words["comments"] = ["Good", "Too long", "Good", "Bad", *[""] * 56]
    header, body = words.to_csv(index=False).split("\n", 1)
    questions = "Who,I like it,I use it,I need it,Anything else?"
    table, notes = read(written(tmp_path, f"Our survey\n{header}\n{questions}\n{body}"))
    assert np.array_equal(table, codes) and table.index[0] == "R_0" and "'comments'" in notes
    turned = ratings(AGREEMENT)[1].rename("R{}".format).T
    assert np.array_equal(read(save(turned, index=True), transpose=True)[0], codes)


def test_what_only_resembles_ratings_is_left_alone(save):
    prices = pd.DataFrame(np.random.default_rng(0).random((9, 2)), columns=["High", "Low"])
    assert list(read(save(prices))[0]) == ["High", "Low"]
    doses = prices.assign(dose=["low", "medium", "high"] * 3)[["dose", *prices]]
    assert list(read(save(doses))[0]) == ["High", "Low"]
    assert read(save(doses), text=["dose"])[0]["dose"][0] == "low"
    with pytest.raises(ValueError, match="holds '5 mg'"):
        cg.read_table(save(prices.assign(dose=["5 mg", "10 mg", "20 mg"] * 3)))


@pytest.mark.parametrize(
    "scale",
    [
        UNUSUAL,
        ["Never", "Occasionally", "Sometimes", "Always"],
        ["Disagree", "Not sure", "Agree"],
        ["Disagree", "Kind of agree", "Agree"],
    ],
)
def test_an_uncertain_order_must_be_given(save, capsys, scale):
    codes, words = ratings(scale)
    path = save(words)
    for status, _, err in (fit(capsys, path), run(capsys, "explore", path)):
        offered = shlex.split(re.search("--levels (.*) to run from lowest", err)[1])
        assert status == 2 and offered == sorted(scale)
    assert np.array_equal(read(path, levels=scale)[0], codes)
    status, record, _ = fit(capsys, path, "--levels", *scale)
    assert status == 0 and record["variables"] == list(codes)


def test_several_scales_can_be_given(save):
    codes, words = ratings(UNUSUAL)
    words["q3"] = ratings("A-, A, A+")[1]["q3"]
    assert np.array_equal(read(save(words), levels=[UNUSUAL, ["a-", "a", "a+"]])[0], codes)
    with pytest.raises(ValueError, match="no scale"):
        cg.read_table(save(words), levels="Meh, Decent, Tip top")


def test_explore_reads_them_and_its_code_does_the_same(tmp_path, save, capsys):
    codes, words = ratings(AGREEMENT)
    words["q3"] = ratings(UNUSUAL)[1]["q3"]
    status, record, err = run(capsys, "explore", save(words))
    assert status == 0 and record["variables"] == ["q1", "q2"] and "--levels" in err
    out = tmp_path / "out"
    status, record, _ = run(capsys, "explore", save(words), "--levels", *UNUSUAL, "--out", out)
    assert status == 0 and record["variables"] == list(codes)
    assert np.array_equal(rerun_report(out)["fit"].matrix, cg.load(out / "fit.npz").matrix)


def test_the_error_points_to_the_word_that_is_no_rating(tmp_path):
    rows = ["a,b", *["Agree,Disagree", "Disagree,Agree"] * 3, "Agre,Agree", "Agree,Agree"]
    with pytest.raises(ValueError, match="line 8: column 'a' holds 'Agre',"):
        read(written(tmp_path, "\n".join(rows)))
