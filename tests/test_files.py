"""Tables and trees as people save them, and saved fits."""

import contextlib
import json
import os
import zipfile
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import convexgraph as cg

from .helpers import LEVELS, LOSSES, NAMES, TREE, data, model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X = data(n=12).round(4).iloc[:, :4].rename(columns={"b": "Größe"})
CLEAN, DATES = X.to_csv(index=False), pd.date_range("2020-01-01", periods=12, name="day")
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


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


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
    "content",
    [
        LEVELS.to_csv(),
        LEVELS.to_csv(index_label=False, sep="\t"),
        "The taxonomy\n\n" + LEVELS.rename_axis("variable").to_csv(sep=";"),
        "The taxonomy,,\n" + LEVELS.to_csv(),
        LEVELS.replace("", "NA").reset_index().to_csv().encode("utf-16"),
        LEVELS.assign(name=NAMES).to_csv(index=False),
        "(((a,b,c)x,(d,e)y)L,\r\n(f,(g,h)z)R);".encode("utf-8-sig"),
    ],
)
def test_each_form_gives_the_tree(write, content):
    tree = cg.read_tree(write(content))
    assert tree.nodes == TREE.nodes and np.array_equal(tree.parents, TREE.parents)


def assert_same_fit(a, b):
    for name in (
        "names",
        "kind",
        "clusters",
        "hubs",
        "solver",
        "iterations",
        "certified",
        "converged",
        "n_samples",
        "description",
        "notes",
        "degrees_of_freedom",
    ):
        assert getattr(a, name) == getattr(b, name), name
    np.testing.assert_equal(
        [a.matrix, a.labels, a.parts, a.objective, a.gap],
        [b.matrix, b.labels, b.parts, b.objective, b.gap],
    )
    assert a.history.equals(b.history) and a.edges().equals(b.edges()) and repr(a) == repr(b)
    assert (a.tree and a.tree.nodes) == (b.tree and b.tree.nodes)


@pytest.mark.parametrize("names", [["tree", "lasso"], ["clusterpath"], ["hub"]])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_saved_fit_comes_back_whole(tmp_path, loss, names):
    fit = model(loss, *names).solve()
    fit.save(tmp_path / "fit")
    loaded = cg.load(tmp_path / "fit")
    assert_same_fit(loaded, fit)
    np.testing.assert_allclose(loaded.refit().matrix, fit.refit().matrix)
    assert np.array_equal(loaded.aggregate().matrix, fit.aggregate().matrix)


def test_unusual_fits_and_names_are_saved(tmp_path):
    odd = data().set_axis([0, "0.5", 1.5, ("a", 1), "温度", "<b>", pd.Timestamp(0), "=A1"], axis=1)
    signs = cg.Constraint(lambda T: [cp.upper_tri(T) <= 0])
    for fit in (
        cg.isee(data()),
        model("precision", "latent").solve(),
        (cg.Gaussian(odd) + signs).solve(),
    ):
        fit.save(tmp_path / "fit")
        assert_same_fit(cg.load(tmp_path / "fit"), fit)
    assert np.triu(cg.load(tmp_path / "fit").refit().matrix, 1).max() == 0


FIXTURE = Path(__file__).with_name("fixtures") / "format-1.npz"


def test_a_file_of_format_1_opens():
    """It was saved from model("precision", "tree", "lasso").solve(), and is never made again."""
    fit, fresh = cg.load(FIXTURE), model("precision", "tree", "lasso").solve()
    assert (fit.names, fit.clusters, fit.tree.nodes) == (NAMES, fresh.clusters, TREE.nodes)
    np.testing.assert_allclose(
        TREE.matrix @ fit.parts["Gamma"] + fit.parts["D"], fit.matrix, atol=1e-14
    )
    assert fit.objective == pytest.approx(fresh.objective, abs=1e-5)
    assert fit.refit().objective == pytest.approx(fresh.refit().objective)


def test_a_newer_file_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "fit", "w") as archive:
        archive.writestr("fit.json", json.dumps({"format": "convexgraph fit", "version": 3}))
    with pytest.raises(ValueError, match="version 3, from a newer convexgraph"):
        cg.load(tmp_path / "fit")


def test_a_failed_write_leaves_the_old_file(write, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = write(FIXTURE.read_bytes(), "fit")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        model("precision", "hub").solve().save(path)
    assert path.read_bytes() == FIXTURE.read_bytes() and list(path.parent.iterdir()) == [path]


def mutations(content, count):
    rng, pieces = np.random.default_rng(0), [b"", *(bytes([b]) for b in b"\n,;\t\"()'.:[ \0\xff9a")]
    for _ in range(count):
        mutant = bytearray(content)
        for at in rng.integers(len(mutant), size=rng.integers(1, 5)):
            mutant[at : at + rng.choice([0, 1, 1, 9, 10**6], p=[0.3, 0.3, 0.2, 0.15, 0.05])] = (
                pieces[rng.integers(len(pieces))]
            )
        yield bytes(mutant)


FUZZ = int(os.environ.get("CONVEXGRAPH_FUZZ", 150))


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


def test_a_mangled_fit_is_refused_or_unchanged(write):
    whole, opened = cg.load(FIXTURE), 0
    for mutant in mutations(FIXTURE.read_bytes(), FUZZ):
        with contextlib.suppress(ValueError):
            assert_same_fit(cg.load(write(mutant)), whole)
            opened += 1
    assert opened < FUZZ / 2
    with pytest.raises(ValueError, match="table.csv is damaged, or is not a fit"):
        cg.load(write(CLEAN))
