"""The heat maps."""

import numpy as np

import convexgraph as cg

from ..setups.blocks import BLOCKS, FIT
from .helpers import drawn


def test_a_heat_map_shows_partial_correlations_in_blocks():
    ax = drawn(cg.plots.heatmap, FIT)
    order = [int(label.get_text()[1:]) for label in ax.get_yticklabels()]
    assert np.count_nonzero(np.diff(BLOCKS[order])) == 3
    assert np.allclose(
        ax.images[0].get_array()[0, 1:], FIT.partial_correlation[order[0], order[1:]]
    )
