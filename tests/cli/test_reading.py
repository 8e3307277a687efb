"""The remedies that the command line names for a file that it cannot read."""

import re
import shlex

import numpy as np
import pytest

from convexgraph.cli import main

from ..files.helpers import IDS, RATINGS, SMALL


@pytest.mark.parametrize(
    ("table", "options", "remedy", "variables"),
    [
        (SMALL.assign(**{"the group": ["u", "v"] * 7, "site": "x"}), "--drop a", "--drop.*", 3),
        (SMALL.assign(b=["<LOD", *SMALL["b"][1:]]), "--missing drop", r"--na \S+", 4),
        (RATINGS.replace(5, -99), "--missing pairwise", "--na.*", 4),
        (SMALL.set_axis(IDS).rename_axis("code").reset_index(), "", "--index no", 5),
        (SMALL.mask(np.eye(14, 4, dtype=bool)).abs(), "--clr", "--missing drop", 4),
        (SMALL.assign(g=[None, *"uv" * 6, "u"]), "--by g", "--missing drop", 4),
    ],
)
def test_a_remedy_works_when_pasted(tmp_path, capsys, table, options, remedy, variables):
    table.to_csv(tmp_path / "t.csv", index=False)
    line = ["fit", str(tmp_path / "t.csv"), *f"--model glasso --lam 0.1 {options}".split()]
    main(line)
    pasted = shlex.split(re.search(remedy, capsys.readouterr().err)[0])
    assert main(line + pasted) == 0 and f" {variables} variables" in capsys.readouterr().out
