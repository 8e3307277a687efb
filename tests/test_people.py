"""The kinds of file that people have, and the remedies that their messages name."""

import bz2
import gzip
import lzma
import re
import shlex
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import convexgraph as cg
from convexgraph.cli import main
from convexgraph.files import formats

from .helpers import data

X = data(n=14).round(3).iloc[:, :4]
IDS = np.array([101, 102, 105, 107, 110, 111, 115, 120, 121, 126, 130, 131, 140, 152])
SHUFFLED = np.random.default_rng(0).permutation(IDS)
RATINGS = pd.DataFrame(np.random.default_rng(0).integers(1, 6, (40, 4)), columns=list("abcd"))
LINEAGES = [f"k__Bacteria; p__{phylum}; c__{phylum}{k}; o__" for phylum in "FB" for k in (1, 2)]
HEAD, BODY = X.to_csv(index=False).split("\n", 1)


def with_column(at, name, values):
    table = X.copy()
    table.insert(at, name, values)
    return table.to_csv(index=False)


@pytest.fixture
def read(tmp_path):
    def read(text, reader=cg.read_table, **options):
        (tmp_path / "file.csv").write_text(text, "utf-8")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = reader(tmp_path / "file.csv", **options)
        return result, " ".join(str(warning.message) for warning in caught)

    return read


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
        [X.sum().to_frame("Total").T, X.set_axis([*"ABCDEFGHIJKLMN"])]
    ).to_csv(),
    "statistics": X.to_csv() + "Mean (all),1,2,3,4\nStandard deviation,1,1,1,1\n",
    "a survey's records": X.assign(Progress=100, Finished=1, Status=0, UserLanguage="EN").to_csv(),
    "units": f"{HEAD}\nkg,cm,,s\n{BODY}",
    "a survey's labels": f"{HEAD}\nI am sad,I am tired,I worry,I am 18\n{'{x},' * 3}{{x}}\n{BODY}",
}


@pytest.mark.parametrize("kind", NOTED)
def test_what_is_no_variable_is_set_aside_with_a_note(read, kind):
    table, notes = read(NOTED[kind])
    assert list(table) == list(X) and np.array_equal(table, X)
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
def test_a_variable_that_resembles_an_id_stays(read, name, values):
    assert list(read(with_column(0, name, values))[0]) == [name, *X]


@pytest.mark.parametrize("heading", ["gene", "Entrez", "mz", "thing"])
@pytest.mark.parametrize("whole", [False, True])
def test_numbers_can_name_the_variables_in_rows(read, heading, whole):
    values = RATINGS[:14] if whole else X
    wide = values.set_axis([7157, 46, 1956, 3], axis=1).T.add_prefix("s").rename_axis(heading)
    table, _ = read(wide.assign(length=[900, 1500, 700, 2100]).to_csv(), transpose=True)
    assert list(table) == ["7157", "46", "1956", "3"] and np.array_equal(table, values)


def test_a_biom_table_is_its_own_tree(read):
    counts = RATINGS[:6].T.add_prefix("S").rename_axis("#OTU ID").assign(taxonomy=LINEAGES)
    text = "# Constructed from biom file\n" + counts.to_csv(sep="\t")
    for options in ({}, {"drop": ["taxonomy"]}):
        assert np.array_equal(read(text, transpose=True, **options)[0], RATINGS[:6])
    assert set(read(text, cg.read_tree)[0].nodes) == {*"abcd", "p__F", "p__B", "k__Bacteria"}


@pytest.mark.parametrize(
    "row",
    [
        "{name}\t{lineage}\t0.9{k}",
        "{name}\t{bars}\t1",
        "{name}\tAll/{phylum}/{name}x\t1",
        "{name}\t{k}0\tAll(100);{phylum}(9{k});{name}x(80);",
    ],
)
@pytest.mark.parametrize("header", ["Feature ID\tTaxon\tConfidence\n", ""])
def test_a_lineage_is_split_into_levels(read, row, header):
    rows = [
        row.format(name=name, lineage=own, bars=own.replace("; ", "|"), k=k, phylum="FFBB"[k])
        for k, (name, own) in enumerate(zip("abcd", LINEAGES))
    ]
    tree, _ = read(header + "\n".join(rows), cg.read_tree)
    parents = dict(zip(tree.nodes, tree.parents))
    assert len(parents) == 7 and parents["a"] == parents["b"] != parents["c"] == parents["d"]


@pytest.mark.parametrize("code", [-99, 999, -9, 99, -1, 9])
def test_a_likely_code_gets_a_note_and_stays_until_it_is_named(read, code):
    text = RATINGS.mask(np.eye(40, 4, dtype=bool), code).to_csv(index=False)
    table, notes = read(text)
    assert f"--na {code}" in notes and table.notna().all(axis=None)
    assert read(text, na=[str(code)])[0].isna().sum().tolist() == [1] * 4
    assert read(text, na={"b": code})[0].isna().sum().tolist() == [0, 1, 0, 0]


def test_ordinary_scales_get_no_such_note(read):
    for table in (RATINGS, RATINGS - 3, RATINGS + 4, RATINGS * 20 - 1, RATINGS % 3 - 1):
        assert read(table.to_csv(index=False))[1] == ""


@pytest.mark.parametrize("merged", [False, True])
def test_a_header_of_two_rows(read, merged):
    levels = pd.MultiIndex.from_product([["Close", "Volume"], ["AAA", "BBB"]], names=["P", "T"])
    text = (
        X.set_axis(levels, axis=1).set_axis(pd.date_range("2020", periods=14, name="Date")).to_csv()
    )
    if merged:
        text = text.replace("P,Close,Close,Volume,Volume", ",Close,,Volume,")
    table, _ = read(text)
    assert list(table) == [" ".join(pair) for pair in levels] and np.array_equal(table, X)
    table, _ = read(text, columns=["Volume"])
    assert list(table) == ["AAA", "BBB"] and np.array_equal(table, X[["c", "d"]])


@pytest.mark.parametrize("diagonal", [0, -1])
@pytest.mark.parametrize("form", ["lower", "upper", "ragged"])
def test_half_a_matrix(read, form, diagonal):
    R = X.corr().round(3)
    half = R.where(np.tri(4, k=diagonal, dtype=bool), "-" if diagonal else "")
    text = (half.T if form == "upper" else half).to_csv()
    table, notes = read(re.sub(r"(?m),+$", "", text) if form == "ragged" else text)
    assert table.equals(R) and "symmetric" in notes


def test_rows_of_values_too_small_to_measure_are_no_labels(read):
    text = "sample,Pb,Cd\nS1,ND,ND\nS2,<0.1,<0.1\n" + "".join(f"T{k},{k}.5,2\n" for k in range(6))
    assert read(text, na=["ND", "<0.1"])[0].shape == (8, 2)


def test_a_header_whose_second_row_is_years(read):
    table, _ = read("Country,GDP,,Pop,\n,2019,2020,2019,2020\nA,1,2,3,4\nB,5,6,7,9\nC,2,2,1,1\n")
    assert list(table) == ["GDP 2019", "GDP 2020", "Pop 2019", "Pop 2020"] and len(table) == 3


def test_half_a_matrix_without_names(read):
    assert read("1\n.5 1\n.2 .3 1\n")[0].to_numpy()[0].tolist() == [1, 0.5, 0.2]


def test_percentages_and_money(read):
    table, notes = read('a,b,c\n5%,"$1,200.50",3 €\n-0.5 %,-$2,4.5 €\n0,($3.25),NA\n')
    np.testing.assert_allclose(table, [[0.05, 1200.5, 3], [-0.005, -2, 4.5], [0, -3.25, np.nan]])
    assert "fractions" in notes
    with pytest.raises(ValueError, match="line 3.*among percentages"):
        read("a,b\n5%,1\n6,2\n7%,4\n")


def test_other_formats(tmp_path, monkeypatch):
    import pyarrow
    import pyreadstat

    text, path = X.to_csv(index=False).encode(), tmp_path / "data"

    def zipped(path):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("folder/data.csv", text)

    writers = [lambda path, m=m: path.write_bytes(m.compress(text)) for m in (gzip, bz2, lzma)]
    writers += [zipped, X.to_feather, lambda path: pyreadstat.write_sav(X, str(path))]
    writers += [
        lambda path, v=v: X.to_stata(path, write_index=False, version=v) for v in (114, 118)
    ]
    for write in [*writers, X.to_parquet]:
        write(path)
        table = cg.read_table(path)
        assert list(table) == list(X) and np.array_equal(table, X)
        path.with_name("cut").write_bytes(path.read_bytes()[:60])
        with pytest.raises(ValueError, match="^cut: "):
            cg.read_table(path.with_name("cut"))
    monkeypatch.setattr(formats, "find_spec", lambda name: None)
    with pytest.raises(ValueError, match="extra 'files'.*pip install pyarrow"):
        cg.read_table(path)
    loss = cg.Gaussian(pyarrow.Table.from_pandas(X))
    assert loss.names == tuple(X) and np.allclose(loss.covariance, X.cov(ddof=0))


@pytest.mark.parametrize("title", ["Read me", "Sheet2"])
def test_a_workbook_with_a_read_me(tmp_path, title):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Collected in 2020", "By the lab"]}).to_excel(
            book, sheet_name=title
        )
        X.to_excel(book, sheet_name="Sheet1", index=False)
    with pytest.warns(UserWarning, match=f"set aside '{title}'"):
        assert np.array_equal(cg.read_table(tmp_path / "book.xlsx"), X)


@pytest.mark.parametrize(
    ("table", "options", "remedy", "variables"),
    [
        (X.assign(**{"the group": ["u", "v"] * 7, "site": "x"}), "--drop a", "--drop.*", 3),
        (X.assign(b=["<LOD", *X["b"][1:]]), "--missing drop", r"--na \S+", 4),
        (RATINGS.replace(5, -99), "--missing pairwise", "--na.*", 4),
        (X.set_axis(IDS).rename_axis("code").reset_index(), "", "--index no", 5),
        (X.mask(np.eye(14, 4, dtype=bool)).abs(), "--clr", "--missing drop", 4),
        (X.assign(g=[None, *"uv" * 6, "u"]), "--by g", "--missing drop", 4),
    ],
)
def test_a_remedy_works_when_pasted(tmp_path, capsys, table, options, remedy, variables):
    table.to_csv(tmp_path / "t.csv", index=False)
    line = ["fit", str(tmp_path / "t.csv"), *f"--model glasso --lam 0.1 {options}".split()]
    main(line)
    pasted = shlex.split(re.search(remedy, capsys.readouterr().err)[0])
    assert main(line + pasted) == 0 and f" {variables} variables" in capsys.readouterr().out
