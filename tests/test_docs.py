"""The manual's code, and the examples in their quick setting."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import convexgraph as cg
from benchmarks.cases import DATA
from convexgraph.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = sorted(set(ROOT.glob("examples/*.py")) - {ROOT / "examples/common.py"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.filterwarnings("ignore::UserWarning", "error::convexgraph.ConvergenceWarning")
def test_a_pages_code_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, scope = page.read_text("utf-8"), {"__name__": "page"}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            exec(compile(code, str(page), "exec"), scope)
        elif not code.startswith("python3 -m venv"):  # .ci/run runs those two.
            for program, *arguments in map(shlex.split, code.splitlines()):
                assert program == "convexgraph" and main(arguments) == 0
    pyplot.close("all")
    for target in re.findall(r"\]\(([\w./-]+)", text):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.name)
def test_an_example_runs(script, tmp_path):
    if DATA is None and "table(" in script.read_text("utf-8"):
        pytest.skip("CONVEXGRAPH_DATA does not name the papers' data")
    variables = os.environ | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1"}
    command = [sys.executable, script, "--out", tmp_path]
    result = subprocess.run(command, env=variables, capture_output=True, encoding="utf-8")
    assert result.returncode == 0 and result.stdout, result.stderr
    assert "ConvergenceWarning" not in result.stderr


def test_the_tour_runs_and_its_bounds_meet():
    cells, scope = json.loads((ROOT / "examples/tour.ipynb").read_text("utf-8"))["cells"], {}
    for cell in cells:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), scope)
    pyplot.close("all")
    optimum = pytest.approx(scope["fit"].objective, abs=1e-5)
    assert scope["primal"].value == optimum and scope["dual"].value == optimum
    assert scope["bound"] == optimum and scope["selection"].fit.certified


def test_every_public_name_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    for name in cg.__all__:
        assert getattr(cg, name).__doc__ and name in manual, name
