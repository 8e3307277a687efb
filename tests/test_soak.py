"""A seeded share of the soak, and proof that its checks can fail."""

import time
from dataclasses import replace
from itertools import count, islice

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg
from benchmarks import oracle, soak
from benchmarks.soak import __main__ as command
from benchmarks.soak import case as cases
from benchmarks.soak import counts, judge, losses, running, terms
from benchmarks.soak.draw import View
from benchmarks.soak.strengths import l1

LARGEST = 7
SEEDS_PER_USE = {
    "solve": 14,
    "save": 8,
    "refit": 8,
    "path": 8,
    "units": 6,
    "shuffle": 6,
    "select": 6,
    "reweight": 4,
    "report": 1,
}


def seeds_of(use: str, number: int) -> list[int]:
    return list(islice((seed for seed in count() if soak.use_of(seed) == use), number))


@pytest.mark.parametrize(
    ("use", "seed"),
    [(use, seed) for use in soak.USES for seed in seeds_of(use, SEEDS_PER_USE[use])],
)
def test_a_share_of_the_soak(use, seed):
    assert soak.check(seed, LARGEST)["fault"] == ""


def plain_model(rng, view, p, many_rows=True):
    """A graphical lasso with a constraint that binds, and two strengths to tune."""
    draw = losses.gaussian(view, losses.rows(rng, 60, 5, 1))
    forbidden = np.zeros((5, 5), dtype=bool)
    forbidden[0, 1] = True
    terms.add_zeros(draw, forbidden)
    draw.terms.append(replace(terms.weighted_lasso(rng, draw), strength=0.2))
    draw.values = [0.05, 0.2]
    return draw


@pytest.fixture
def faults_of(monkeypatch):
    """Return a function that gives the faults of one use, on the plain model."""
    draw = cases.Case.draw
    monkeypatch.setattr(
        cases.Case, "draw", lambda self, _, view=None: draw(self, plain_model, view)
    )
    return lambda use: soak.check(seeds_of(use, 1)[0], LARGEST)["fault"]


def after(change):
    """Return a way to break a function: by changing what it returns."""
    return lambda function: lambda *args, **options: change(function(*args, **options))


def raising(error):
    def broken(*args, **options):
        raise error

    return lambda function: broken


def lasso_too_strong(init):
    return lambda self, lam, **options: init(self, np.multiply(lam, 1.5).tolist(), **options)


def weights_by_position(init):
    return lambda self, lam, weights: init(self, lam, np.asarray(weights))


def no_minimum(solve):
    return lambda self, **options: solve(cg.Model(cg.Gaussian(np.vander([2.0, 3, 4], 5)[:, :4])))


def other_model(selection):
    (term,) = [term for term in selection.model.penalties if isinstance(term, cg.Lasso)]
    return replace(selection, model=selection.model + term)


def with_an_edge(fit):
    return replace(fit, matrix=fit.matrix + 1e-3 * fit.matrix.diagonal().min())


BREAKAGES = [
    ("solve", cg.Lasso, "__init__", lasso_too_strong, "false certificate"),
    ("solve", cg.Model, "solve", no_minimum, "false NoMinimumError"),
    ("solve", cg.Model, "solve", raising(ValueError("not the package's")), "raw error"),
    ("solve", cg.Model, "solve", lambda f: lambda self: f(self, "none"), "needless refusal"),
    ("solve", cg.Model, "solve", after(lambda f: replace(f, objective=-59.0)), "wrong objective"),
    ("shuffle", cg.Lasso, "__init__", weights_by_position, "another answer shuffled"),
    ("path", cg.Model, "path", after(lambda p: replace(p, fits=p.fits[::-1])), "path differs"),
    ("select", cg, "select", after(other_model), "false certificate"),
    ("refit", cg.Fit, "refit", after(with_an_edge), "lost structure"),
    ("refit", cg.Fit, "refit", after(with_an_edge), "broken constraint"),
    ("refit", cg.Fit, "refit", lambda refit: lambda fit: fit, "wrong objective"),
    ("save", cg, "load", after(lambda fit: replace(fit, n_samples=1)), "JSON n_samples"),
]


@pytest.mark.parametrize(("use", "owner", "name", "breakage", "fault"), BREAKAGES)
def test_the_soak_finds_what_is_broken(faults_of, monkeypatch, use, owner, name, breakage, fault):
    assert faults_of(use) == ""
    monkeypatch.setattr(owner, name, breakage(getattr(owner, name)))
    assert fault in faults_of(use)


def test_the_soak_finds_an_answer_that_depends_on_the_units(faults_of, monkeypatch):
    assert faults_of("units") == ""
    gaussian = cg.Gaussian
    monkeypatch.setattr(cg, "Gaussian", lambda X: gaussian(X / np.sqrt(np.var(X, axis=0).mean())))
    assert "another answer in other units" in faults_of("units")


def test_the_soak_finds_a_report_that_differs(faults_of, monkeypatch):
    calls = count()

    def export(fit, folder):
        with open(f"{folder}/report.html", "w") as file:
            file.write(f"Report number {next(calls)}")

    monkeypatch.setattr(cg, "export", export)
    assert faults_of("report") == "loaded fit differs: in report.html"


def test_an_error_from_numpy_is_raw_even_where_the_package_made_the_call():
    in_the_package = {"__name__": "convexgraph.example", "np": np}
    exec("def refuses(): raise ValueError('No.')", in_the_package)
    exec("def slips(): return np.ones(2) + np.ones(3)", in_the_package)
    assert str(judge.attempt(in_the_package["refuses"]).error) == "No."
    with pytest.raises(ValueError, match="broadcast"):
        judge.attempt(in_the_package["slips"])


@pytest.mark.parametrize(
    "atom",
    [lambda M: -cp.log_det(M), cp.tr_inv, cp.lambda_max, lambda M: cp.matrix_frac(np.ones(3), M)],
)
def test_the_oracle_means_what_cvxpy_solves_where_an_argument_is_not_symmetric(atom):
    S = losses.covariance(losses.rows(np.random.default_rng(0), 30, 3, 1))
    B = np.eye(3) + 0.3 * np.eye(3, k=1) + 0.3 * np.eye(3, k=-1)
    T = cp.Variable((3, 3), symmetric=True)
    cost = cp.trace(S @ T) - cp.log_det(T) + atom(B @ T) + l1(T) / 10
    problem = cp.Problem(cp.Minimize(cost))
    problem.solve(cp.CLARABEL)
    verdict = oracle.solve("gaussian", [(1.0, S)], 0, [lambda T: atom(B @ T) + l1(T) / 10], [])
    assert verdict.optimal
    assert verdict.upper == pytest.approx(problem.solution.opt_val, abs=1e-5)


def test_a_view_leaves_the_problem_as_it_is():
    first = plain_model(np.random.default_rng(0), View(), 5)
    second = plain_model(np.random.default_rng(0), View(1, 1, named=True), 5)
    assert first.size != second.size
    assert first.verdict == second.verdict


def hangs_on_zero(seed: int, largest: int) -> dict:
    while seed == 0:
        time.sleep(1)
    return {"seed": seed, "outcome": "certified"}


def test_a_hang_is_an_outcome_and_the_run_goes_on():
    records = list(running.checked([0, 1], LARGEST, jobs=1, limit=0.5, task=hangs_on_zero))
    assert [record["seed"] for record in records] == [0, 1]
    assert records[0]["outcome"] == "time limit"


def test_a_run_resumes_and_its_parts_add_up(tmp_path, monkeypatch, capsys):
    asked = []

    def checked(seeds, *limits):
        for seed in seeds:
            asked.append(seed)
            fault = "false certificate: an example" if seed == 3 else ""
            record = {"seed": seed, "use": "solve", "model": "", "outcome": "certified"}
            yield record | {"judged": True, "fault": fault, "seconds": 0.1}

    monkeypatch.setattr(running, "checked", checked)
    monkeypatch.setattr(running, "THREAD_SETTINGS", [])
    even = tmp_path / "even.jsonl"
    odd = tmp_path / "odd.jsonl"
    assert command.main(["run", str(even), "--models", "4", "--part", "1/2"]) == 0
    even.write_text(even.read_text() + '{"seed": 4, "use": "so')  # As an interruption leaves it.
    assert command.main(["run", str(even), "--models", "6", "--part", "1/2"]) == 0
    assert command.main(["run", str(odd), "--models", "6", "--part", "2/2"]) == 1
    assert asked == [0, 2, 4, 1, 3, 5]
    capsys.readouterr()
    assert command.main(["count", str(even), str(odd), str(odd)]) == 1
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["false", "certificate", "1", "seeds", "3"] in lines
    assert [line[-1] for line in lines if line[:1] == ["models"]] == ["6"]
    assert counts.summary([]) == "No models."


def test_a_replay_describes_the_model():
    seed = seeds_of("solve", 1)[0]
    loss = soak.check(seed)["model"].split(" + ")[0]
    assert loss in soak.replay(seed)
