"""Read a file in Python or on the command line, and collect what the user is told."""

import html
import json
import os
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import convexgraph as cg
from convexgraph.cli import main

from ..helpers import data


def read(path, reader=cg.read_table, **options):
    """Return the result, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = reader(path, **options)
    return result, "\n".join(str(warning.message) for warning in caught)


def written(folder, text):
    path = folder / "table.csv"
    path.write_text(text, "utf-8")
    return path


def run(capsys, *arguments):
    """Return the exit status, the JSON record if there is one, and the notes and errors."""
    status = main([*map(str, arguments), "--json"])
    out, err = capsys.readouterr()
    return status, json.loads(out) if out else None, err


def fit(capsys, path, *options):
    return run(capsys, "fit", path, "--model", "glasso", "--lam", "0.1", *options)


def rerun_report(folder):
    """Run the Python code in a report, and return its variables."""
    page = Path(folder, "report.html").read_text("utf-8")
    scope = {}
    with warnings.catch_warnings(action="ignore"):
        exec(html.unescape(re.search(r'<pre id="code">(.*)</pre>', page, re.S)[1]), scope)
    return scope


X = data(n=12).round(4).iloc[:, :4].rename(columns={"b": "Größe"})
CLEAN, DATES = X.to_csv(index=False), pd.date_range("2020-01-01", periods=12, name="day")
FIXTURE = Path(__file__).parents[1] / "fixtures/format-1.npz"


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
SMALL = data(n=14).round(3).iloc[:, :4]
IDS = np.array([101, 102, 105, 107, 110, 111, 115, 120, 121, 126, 130, 131, 140, 152])
RATINGS = pd.DataFrame(np.random.default_rng(0).integers(1, 6, (40, 4)), columns=list("abcd"))
