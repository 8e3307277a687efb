"""What the pictures show, read back from what was drawn."""

from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform
from sklearn.datasets import load_breast_cancer

import convexgraph as cg

from ..setups.blocks import BLOCKS, FIT, ORDER, SIGNS, X
from .helpers import drawn


def is_blue(colour):
    return colour[2] > colour[0]


@pytest.mark.parametrize("target", ["precision", "covariance"])
@pytest.mark.parametrize("raw", [False, True])
def test_one_association_has_one_colour(target, raw):
    fit = (cg.Gaussian(X, True, target) + cg.Lasso(0.1)).solve()
    lines, nodes = drawn(cg.plots.network, fit).collections
    xy, heat = nodes.get_offsets(), drawn(cg.plots.heatmap, fit, raw=raw)
    rows = [label.get_text() for label in heat.get_yticklabels()]
    cells, checked = heat.images[0].to_rgba(heat.images[0].get_array()), set()
    for segment, colour in zip(lines.get_segments(), lines.get_colors()):
        j, k = (np.argmin(np.abs(xy - end).sum(axis=1)) for end in segment)
        if BLOCKS[j] == BLOCKS[k]:
            cell = cells[rows.index(f"v{j}"), rows.index(f"v{k}")]
            assert is_blue(colour) == is_blue(cell) == (SIGNS[j] == SIGNS[k])
            checked.add(SIGNS[j] == SIGNS[k])
    assert checked == {True, False}
    assert (np.diff(lines.get_linewidths()) >= 0).all() and np.ptp(lines.get_colors()[:, 3]) > 0.2


@pytest.mark.parametrize("groups", [None, dict(zip(X, ORDER % 3)), {"A": [*X][:9], "B": [*X][9:]}])
def test_groups_are_coloured_and_gathered(groups):
    nodes = drawn(cg.plots.network, FIT, groups=groups).collections[1]
    truth = BLOCKS if groups is None else ORDER % 3 if "v0" in groups else np.arange(24) < 9
    colours = np.unique(nodes.get_facecolors(), axis=0, return_inverse=True)[1].ravel()
    assert cg.metrics.adjusted_rand_index(truth, colours) == 1
    distances, same = squareform(pdist(nodes.get_offsets())), truth[:, None] == truth
    assert distances[same].mean() < 0.7 * distances[~same].mean()


@pytest.mark.parametrize("size", [4, 8])
@pytest.mark.parametrize("labels", [True, [*"abcdefghijklmnopqrstuvwxyz0123"]])
def test_labels_do_not_collide(size, labels):
    table = load_breast_cancer(as_frame=True).data
    fit = (cg.Gaussian(table, standardize=True) + cg.Hub(0.7, 0.5, 3.0)).solve()
    ax = drawn(cg.plots.network, fit, size=size, labels=labels)
    boxes = [text.get_window_extent() for text in ax.texts if text.get_visible()]
    assert len(boxes) >= (30 if size == 8 else 10)
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    rims = ax.collections[1].get_linewidths()
    assert [name for name, rim in zip(table, rims) if rim > 1] == fit.hubs


def test_the_networks_options():
    places = {name: (j % 6, j // 6) for j, name in enumerate(X)}
    ax = drawn(FIT.plot, layout=places, labels=False, threshold=0.14)
    lines, nodes = ax.collections
    strong = FIT.edges()["partial_correlation"].abs() >= 0.14
    assert len(lines.get_segments()) == strong.sum() < len(strong) and not ax.texts
    assert np.allclose(nodes.get_offsets() * 2.5 + (2.5, 1.5), list(places.values()))
    ring = drawn(FIT.plot, layout="circle").collections[1].get_offsets()
    assert np.allclose(np.hypot(*ring.T), 1)
    for wrong in ({"groups": [1, 2]}, {"groups": {"V1": 1}}, {"layout": {"v0": (0, 0)}}):
        with pytest.raises(ValueError, match="groups|layout"):
            drawn(FIT.plot, **wrong)
