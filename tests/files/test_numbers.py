"""Numbers as people write them."""

import numpy as np
import pytest


def test_percentages_and_money(read_text):
    table, notes = read_text('a,b,c\n5%,"$1,200.50",3 €\n-0.5 %,-$2,4.5 €\n0,($3.25),NA\n')
    np.testing.assert_allclose(table, [[0.05, 1200.5, 3], [-0.005, -2, 4.5], [0, -3.25, np.nan]])
    assert "fractions" in notes
    with pytest.raises(ValueError, match="line 3.*among percentages"):
        read_text("a,b\n5%,1\n6,2\n7%,4\n")
