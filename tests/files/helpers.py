"""Read a file in Python or on the command line, and collect what the user is told."""

import html
import json
import re
import warnings
from pathlib import Path

import convexgraph as cg
from convexgraph.cli import main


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
