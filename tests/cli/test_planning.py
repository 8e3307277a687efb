"""What `explore` does to tables without any edge, of the kinds that people collect."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import convexgraph as cg
from benchmarks.cases import DATA
from convexgraph.cli import arguments
from convexgraph.cli.preparing import prepared
from convexgraph.cli.script import Script

from ..helpers import needs_data

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def noise(rng, n=500, p=12):
    return pd.DataFrame(rng.normal(size=(n, p))).add_prefix("v")


def with_memory(X, alpha=0.25):
    return X.ewm(alpha=alpha).mean()[30:]


def wild_row(rng):
    X = noise(rng)
    X.loc[17] *= 20
    return X


def heavy_tails(rng):
    return noise(rng) / np.sqrt(rng.chisquare(3, (500, 1)))


def skewed(rng):
    return np.exp(1.5 * noise(rng))


def series(rng):
    return with_memory(noise(rng))


def long_memory(rng):
    return with_memory(with_memory(noise(rng, 700), 0.3), 0.4)


def trend(rng):
    return noise(rng) + np.outer(np.arange(500) / 120, rng.normal(size=12))


def prices(rng):
    X = 100 * np.exp(0.01 * noise(rng).cumsum())
    return X.assign(Date=pd.bdate_range("2020-01-01", periods=500))[::-1]


def blocks(rng):
    return noise(rng) + rng.normal(size=(50, 12)).repeat(10, axis=0)


def mice(rng):
    return blocks(rng).assign(mouse=np.arange(500) // 10).iloc[rng.permutation(500)]


def diary(rng):
    people = [with_memory(noise(rng, 70), 0.5) + rng.normal(size=12) for _ in range(25)]
    X = pd.concat(people, ignore_index=True).mask(rng.random((1000, 1)).repeat(12, 1) < 0.1)
    row = np.arange(1000)
    return X.assign(participant=row // 40, arm=row // 40 % 2, day=row // 5 % 8, beep=row % 5)


def shuffled_diary(rng):
    return diary(rng).iloc[rng.permutation(1000)]


def scan(rng):
    X = with_memory(noise(rng, 300, 15))
    nuisance = X.iloc[:, 12:].set_axis(["WM", "CSF", "global_signal"], axis=1)
    return (X.iloc[:, :12] + nuisance.to_numpy() @ rng.normal(size=(3, 12))).join(nuisance)


def _in_groups(rng):
    groups = rng.integers(5, size=500)
    return noise(rng) + rng.normal(size=(5, 12))[groups], groups


def one_hot(rng):
    X, groups = _in_groups(rng)
    return X.join(pd.get_dummies(groups, prefix="job", dtype=int))


def country(rng):
    X, groups = _in_groups(rng)
    return (X + 3).round().clip(1, 5).assign(country=groups + 1)


def unnamed_code(rng):
    X, groups = _in_groups(rng)
    return X.assign(q7=groups + 1)


def _counts(rng, depth):
    shares = np.exp(rng.normal(size=(300, 25)) + rng.normal(size=25))
    totals = (depth * rng.lognormal(0, 0.7, 300)).astype(int)
    counts = rng.multinomial(totals, shares / shares.sum(axis=1, keepdims=True))
    return pd.DataFrame(counts).add_prefix("v")


def counts(rng):
    return _counts(rng, 5000)


def small_counts(rng):
    return _counts(rng, 120)


FLAGS = {
    wild_row: "--correlation robust",
    heavy_tails: "--correlation robust",
    skewed: "--correlation spearman",
    series: "--lags 1",
    long_memory: "--lags 2",
    trend: "--detrend",
    prices: "--returns",
    blocks: "--blocks 10",
    mice: "--subjects mouse",
    diary: "--time day beep",
    shuffled_diary: "--time day beep",
    scan: "--adjust",
    one_hot: "--adjust",
    country: "--nominal country",
    unnamed_code: "--nominal q7",
    counts: "--clr",
    small_counts: "--depth",
}


def loss_of(path, *options):
    script = Script()
    args = arguments.parser().parse_args(["explore", str(path), *options])
    return prepared(script, args).value, script


@pytest.fixture
def saved(tmp_path):
    def saved(kind, seed=0):
        rng = np.random.default_rng(seed)
        table = kind(rng)
        table.iloc[:, rng.permutation(table.shape[1])].to_csv(tmp_path / "X.csv", index=False)
        return tmp_path / "X.csv"

    return saved


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", FLAGS, ids=lambda kind: kind.__name__)
def test_noise_gets_its_remedy_and_next_to_no_edge(saved, kind, seed):
    loss, script = loss_of(saved(kind, seed))
    assert FLAGS[kind] in " ".join(script.notes)
    assert all(name.startswith("v") for name in loss.names) and len(loss.names) in (12, 25)
    assert len(cg.select(loss + cg.Lasso(), "structure").fit.edges()) <= 2


@pytest.mark.parametrize("kind", FLAGS, ids=lambda kind: kind.__name__)
def test_the_notes_flags_and_the_code_do_the_same(saved, kind):
    path = saved(kind)
    loss, script = loss_of(path)
    flags = shlex.split(" ".join(re.findall("That is (.*?); to undo", " ".join(script.notes))))
    assert np.array_equal(loss_of(path, "--as-is", *flags)[0].covariance, loss.covariance)
    exec("\n".join(script.lines), scope := {})
    assert np.array_equal(scope["loss"].covariance, loss.covariance)


@pytest.mark.parametrize("kind", [wild_row, series, blocks, counts, one_hot])
def test_each_step_can_be_undone(saved, kind):
    path = saved(kind)
    note = next(note for note in loss_of(path)[1].notes if FLAGS[kind] in note)
    undo = re.search(r"to undo it, give (--without \w+)", note)[1].split()
    assert FLAGS[kind] not in " ".join(loss_of(path, *undo)[1].notes)


@pytest.mark.parametrize("kind", [series, mice, counts])
def test_as_is_takes_the_plain_correlations(saved, kind):
    path = saved(kind)
    loss = loss_of(path, "--as-is")[0]
    assert np.allclose(loss.covariance, pd.read_csv(path)[[*loss.names]].corr())


@pytest.mark.parametrize("seed", range(5))
def test_a_clean_table_is_left_alone(saved, seed):
    path = saved(lambda rng: noise(rng) @ rng.normal(size=(12, 12)), seed)
    pd.read_csv(path).add_prefix("v").to_csv(path, index=False)
    loss, script = loss_of(path)
    assert len(script.notes) == 1 and np.allclose(loss.covariance, pd.read_csv(path).corr())


def test_a_count_of_77_is_no_code(saved):
    def table(rng):
        X = small_counts(rng)
        X["v3"] = [77, *rng.poisson(1, 299)]
        return X

    loss, script = loss_of(saved(table))
    assert len(loss.names) == 25 and "--clr" in " ".join(script.notes)
    assert not any("to mark a missing value" in note for note in script.notes)


@needs_data
@pytest.mark.parametrize(
    ("name", "p", "flags"),
    [
        ("sp100_raw.csv", 101, ["--returns"]),
        ("data_affect.csv", 8, ["--subjects subjno", "--time dayno beep", "--lags 1"]),
        ("fmri_timeseries.csv", 28, ["--adjust WM Vent Brain", "--lags"]),
    ],
)
def test_the_collected_files(name, p, flags):
    loss, script = loss_of(Path(DATA, "collected", name))
    assert len(loss.names) == p and all(flag in " ".join(script.notes) for flag in flags)
