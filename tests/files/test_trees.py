"""Trees as people save them."""

from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import convexgraph as cg
from benchmarks.cases import DATA

from ..helpers import LEVELS, NAMES, TREE, needs_data
from .helpers import RATINGS, read, run, written

TICKERS = [f"T{k}" for k in range(16)]
STOCK_LEVELS = ["sector", "group", "industry"]
STOCKS = pd.DataFrame(
    {
        "ticker": TICKERS,
        "company": ["Twin Inc.", "Twin Inc.", *(f"Firm {letter}" for letter in "CDEFGHIJKLMNOP")],
        "issuer": [f"{ticker} Holdings" for ticker in TICKERS],
        "headquarters": ["Oslo", "Rome", "Bern"] * 5 + ["Oslo"],
        "value": np.arange(16) * 37 + 100,
        "sector": np.repeat(["S", "T"], 8),
        "group": np.repeat(list("ghij"), 4),
        "industry": np.repeat(list("klmnopqr"), 2),
    }
)
STOCK_TREE = cg.Tree.from_table(STOCKS.set_index("ticker")[STOCK_LEVELS])
LINEAGES = [f"k__Bacteria; p__{phylum}; c__{phylum}{k}; o__" for phylum in "FB" for k in (1, 2)]


def groups(tree):
    matrix = tree.matrix
    return {frozenset(matrix.index[matrix[node] == 1]) for node in matrix}


@pytest.fixture
def read_tree(tmp_path):
    return lambda table: read(written(tmp_path, table.to_csv(index=False)), cg.read_tree)


@pytest.mark.parametrize("order", list(permutations(STOCK_LEVELS)))
def test_levels_in_any_order(read_tree, order):
    tree, notes = read_tree(STOCKS[["ticker", *order]])
    assert tree.nodes == STOCK_TREE.nodes
    assert ("'sector', 'group', 'industry'" in notes) == (list(order) != STOCK_LEVELS)


@pytest.mark.parametrize("other", ["company", "issuer", "headquarters", "value"])
@pytest.mark.parametrize("at", [1, 2, 4])
def test_a_description_is_set_aside(read_tree, other, at):
    columns = ["ticker", *STOCK_LEVELS]
    columns.insert(at, other)
    tree, notes = read_tree(STOCKS[columns])
    assert tree.nodes == STOCK_TREE.nodes and f"Set aside {other!r}" in notes


@pytest.mark.parametrize(
    "columns",
    [["company", "ticker", *STOCK_LEVELS], ["sector", "ticker", "issuer", "industry", "group"]],
)
def test_the_variables_need_not_come_first(read_tree, columns):
    tree, notes = read_tree(STOCKS[columns])
    assert tree.nodes == STOCK_TREE.nodes and "from the column 'ticker'" in notes


def test_a_repeated_variable_is_refused(read_tree):
    with pytest.raises(ValueError, match="repeats the names 'T0'"):
        read_tree(STOCKS[["ticker", "sector", "issuer"]].replace("T1", "T0"))


@pytest.mark.parametrize("names", ["ticker", "issuer"])
def test_the_data_may_use_either_column_of_names(tmp_path, capsys, names):
    rows = np.random.default_rng(0).normal(size=(40, 16))
    pd.DataFrame(rows, columns=STOCKS[names]).to_csv(tmp_path / "data.csv", index=False)
    tree = written(tmp_path, STOCKS[["ticker", "issuer", *STOCK_LEVELS[::-1]]].to_csv(index=False))
    options = ["--model", "tag", "--tree", tree, "--lam", 1, 0.1]
    status, record, err = run(capsys, "fit", tmp_path / "data.csv", *options)
    assert status == 0 and record["variables"] == list(STOCKS[names]) and "coarsest" in err


def test_finest_first_with_blanks_and_a_label_in_two_branches(read_tree):
    table = STOCKS[["ticker", *STOCK_LEVELS]].replace({"k": "other", "r": "other", "l": ""})
    tree, _ = read_tree(table[["ticker", *STOCK_LEVELS[::-1]]])
    assert groups(tree) == groups(cg.Tree.from_table(table.set_index("ticker")))


@pytest.mark.parametrize("parts", [[1, 2] * 8, [1] * 12 + [1, 1, 2, 2]])
def test_parts_that_are_numbered_within_each_branch_keep_their_place(read_tree, parts):
    tree, notes = read_tree(STOCKS[["ticker", "group"]].assign(part=parts))
    assert frozenset(TICKERS[12:]) in groups(tree) and "coarsest" not in notes


@needs_data
@pytest.mark.parametrize("name", ["hiv_tree.csv", "indices_tree.csv"])
def test_real_trees_in_both_orders(read_tree, name):
    table = pd.read_csv(Path(DATA, name), keep_default_na=False)
    tree, notes = read_tree(table)
    turned, _ = read_tree(table[[table.columns[0], *table.columns[:0:-1]]])
    assert groups(turned) == groups(tree) and notes == ""


@pytest.mark.filterwarnings("ignore::UserWarning")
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


def test_a_biom_table_is_its_own_tree(read_text):
    counts = RATINGS[:6].T.add_prefix("S").rename_axis("#OTU ID").assign(taxonomy=LINEAGES)
    text = "# Constructed from biom file\n" + counts.to_csv(sep="\t")
    for options in ({}, {"drop": ["taxonomy"]}):
        assert np.array_equal(read_text(text, transpose=True, **options)[0], RATINGS[:6])
    assert set(read_text(text, cg.read_tree)[0].nodes) == {*"abcd", "p__F", "p__B", "k__Bacteria"}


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
def test_a_lineage_is_split_into_levels(read_text, row, header):
    rows = [
        row.format(name=name, lineage=own, bars=own.replace("; ", "|"), k=k, phylum="FFBB"[k])
        for k, (name, own) in enumerate(zip("abcd", LINEAGES))
    ]
    tree, _ = read_text(header + "\n".join(rows), cg.read_tree)
    parents = dict(zip(tree.nodes, tree.parents))
    assert len(parents) == 7 and parents["a"] == parents["b"] != parents["c"] == parents["d"]
