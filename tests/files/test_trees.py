"""Tables of levels with other columns, or in another order."""

from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import convexgraph as cg
from benchmarks.cases import DATA

from ..helpers import needs_data
from .helpers import read, run, written

TICKERS = [f"T{k}" for k in range(16)]
LEVELS = ["sector", "group", "industry"]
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
TREE = cg.Tree.from_table(STOCKS.set_index("ticker")[LEVELS])


def groups(tree):
    matrix = tree.matrix
    return {frozenset(matrix.index[matrix[node] == 1]) for node in matrix}


@pytest.fixture
def read_tree(tmp_path):
    return lambda table: read(written(tmp_path, table.to_csv(index=False)), cg.read_tree)


@pytest.mark.parametrize("order", list(permutations(LEVELS)))
def test_levels_in_any_order(read_tree, order):
    tree, notes = read_tree(STOCKS[["ticker", *order]])
    assert tree.nodes == TREE.nodes
    assert ("'sector', 'group', 'industry'" in notes) == (list(order) != LEVELS)


@pytest.mark.parametrize("other", ["company", "issuer", "headquarters", "value"])
@pytest.mark.parametrize("at", [1, 2, 4])
def test_a_description_is_set_aside(read_tree, other, at):
    columns = ["ticker", *LEVELS]
    columns.insert(at, other)
    tree, notes = read_tree(STOCKS[columns])
    assert tree.nodes == TREE.nodes and f"Set aside {other!r}" in notes


@pytest.mark.parametrize(
    "columns", [["company", "ticker", *LEVELS], ["sector", "ticker", "issuer", "industry", "group"]]
)
def test_the_variables_need_not_come_first(read_tree, columns):
    tree, notes = read_tree(STOCKS[columns])
    assert tree.nodes == TREE.nodes and "from the column 'ticker'" in notes


def test_a_repeated_variable_is_refused(read_tree):
    with pytest.raises(ValueError, match="repeats the names 'T0'"):
        read_tree(STOCKS[["ticker", "sector", "issuer"]].replace("T1", "T0"))


@pytest.mark.parametrize("names", ["ticker", "issuer"])
def test_the_data_may_use_either_column_of_names(tmp_path, capsys, names):
    rows = np.random.default_rng(0).normal(size=(40, 16))
    pd.DataFrame(rows, columns=STOCKS[names]).to_csv(tmp_path / "data.csv", index=False)
    tree = written(tmp_path, STOCKS[["ticker", "issuer", *LEVELS[::-1]]].to_csv(index=False))
    options = ["--model", "tag", "--tree", tree, "--lam", 1, 0.1]
    status, record, err = run(capsys, "fit", tmp_path / "data.csv", *options)
    assert status == 0 and record["variables"] == list(STOCKS[names]) and "coarsest" in err


def test_finest_first_with_blanks_and_a_label_in_two_branches(read_tree):
    table = STOCKS[["ticker", *LEVELS]].replace({"k": "other", "r": "other", "l": ""})
    tree, _ = read_tree(table[["ticker", *LEVELS[::-1]]])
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
