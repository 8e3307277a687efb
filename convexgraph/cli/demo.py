"""Three models on the Wisconsin breast-cancer table, which scikit-learn ships."""

from pathlib import Path
from typing import Any

from convexgraph.checks.crosscheck import crosscheck
from convexgraph.output.folder import export

# The demo runs this text, so that its reports show exactly the code that made them.
SETUP = """\
import pandas as pd
from sklearn.datasets import load_breast_cancer

import convexgraph as cg

X = load_breast_cancer(as_frame=True).data
measurement = X.columns.str.replace("mean |worst | error", "", regex=True)
tree = cg.Tree.from_table(pd.DataFrame({"measurement": measurement}, index=X.columns))
loss = cg.Gaussian(X, standardize=True)
"""
MODELS = {  # By title: the folder for its results, and its penalties.
    "Tag-lasso": ("", "cg.TreeAggregation(2.0, tree) + cg.Lasso(0.3)"),
    "Clusterpath": ("clusterpath", "cg.Clusterpath(16.0, k=2, phi=1.0)"),
    "Hub graphical lasso": ("hub", "cg.Hub(0.7, 0.5, 3.0)"),
}


def run(out: Path | None) -> int:
    """Fit and print the three models, and return the exit status. The first is cross-checked."""
    print(
        "Cell nuclei in 569 breast biopsies (Wolberg, Street and Mangasarian): ten measurements,\n"
        "each with a mean, an error and a worst value. The first run compiles the solvers.",
        flush=True,
    )
    ok = True
    for title, (folder, penalties) in MODELS.items():
        code = f"{SETUP}model = loss + {penalties}\nfit = model.solve()\n"
        scope: dict[str, Any] = {}
        exec(code, scope)
        model = scope["model"]
        fit = scope["fit"]
        check = None
        print(f"\n=== {title} ===\n{model}\n\n{fit}", flush=True)
        if not folder:
            check = crosscheck(model, [fit.solver, "cvxpy"])
            print(f"\nCross-check against cvxpy:\n{check}")
        ok &= fit.converged and (check is None or check.ok)
        if out is not None:
            export(fit, out / folder, code=code, check=check)
    if out is not None:
        print(f"\nWrote all three fits to {out}; open {out / 'report.html'}")
    return 0 if ok else 1
