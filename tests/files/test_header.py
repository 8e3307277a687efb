"""Headers and row labels."""

import numpy as np
import pandas as pd
import pytest

from .helpers import RATINGS, SMALL


@pytest.mark.parametrize("heading", ["gene", "Entrez", "mz", "thing"])
@pytest.mark.parametrize("whole", [False, True])
def test_numbers_can_name_the_variables_in_rows(read_text, heading, whole):
    values = RATINGS[:14] if whole else SMALL
    wide = values.set_axis([7157, 46, 1956, 3], axis=1).T.add_prefix("s").rename_axis(heading)
    table, _ = read_text(wide.assign(length=[900, 1500, 700, 2100]).to_csv(), transpose=True)
    assert list(table) == ["7157", "46", "1956", "3"] and np.array_equal(table, values)


@pytest.mark.parametrize("merged", [False, True])
def test_a_header_of_two_rows(read_text, merged):
    levels = pd.MultiIndex.from_product([["Close", "Volume"], ["AAA", "BBB"]], names=["P", "T"])
    text = (
        SMALL.set_axis(levels, axis=1)
        .set_axis(pd.date_range("2020", periods=14, name="Date"))
        .to_csv()
    )
    if merged:
        text = text.replace("P,Close,Close,Volume,Volume", ",Close,,Volume,")
    table, _ = read_text(text)
    assert list(table) == [" ".join(pair) for pair in levels] and np.array_equal(table, SMALL)
    table, _ = read_text(text, columns=["Volume"])
    assert list(table) == ["AAA", "BBB"] and np.array_equal(table, SMALL[["c", "d"]])


def test_rows_of_values_too_small_to_measure_are_no_labels(read_text):
    text = "sample,Pb,Cd\nS1,ND,ND\nS2,<0.1,<0.1\n" + "".join(f"T{k},{k}.5,2\n" for k in range(6))
    assert read_text(text, na=["ND", "<0.1"])[0].shape == (8, 2)


def test_a_header_whose_second_row_is_years(read_text):
    table, _ = read_text(
        "Country,GDP,,Pop,\n,2019,2020,2019,2020\nA,1,2,3,4\nB,5,6,7,9\nC,2,2,1,1\n"
    )
    assert list(table) == ["GDP 2019", "GDP 2020", "Pop 2019", "Pop 2020"] and len(table) == 3
