"""Each picture draws on the axes that it is given."""

from matplotlib import pyplot
from matplotlib.figure import Figure

import convexgraph as cg

from ..helpers import NAMES, TREE, data, model


def test_each_picture_draws_on_the_axes_it_is_given():
    loss = cg.Gaussian(data())
    tagged, hub = model("precision", "tree", "lasso").solve(), model("precision", "hub").solve()
    path, empty = (loss + cg.Clusterpath(k=2)).path(), (loss + cg.Lasso(9)).solve()
    selection = cg.select(
        loss + cg.TreeAggregation([0.01, 0.2, 3], TREE) + cg.Lasso([0, 0.1, 1]), "bic"
    )
    drawings = [
        tagged.plot,
        hub.plot,
        empty.plot,
        tagged.aggregate().plot,
        path.plot,
        path.dendrogram,
        selection.plot,
    ]
    drawings += [cg.crosscheck(loss + cg.Lasso(0.1)).plot]
    drawings += [lambda ax: cg.plots.tree(tagged, ax), lambda ax: cg.plots.parts(hub, ax)]
    for draw in drawings:
        ax = Figure().subplots()
        assert draw(ax) is ax and ax.has_data()
        ax.figure.draw_without_rendering()
    ax = tagged.plot(raw=True)
    shown = [label.get_text() for label in ax.get_yticklabels()]
    order = [NAMES.index(name) for name in shown]
    assert ax.images[0].get_array()[0, 1:].tolist() == tagged.matrix[order[0], order[1:]].tolist()
    assert len(ax.patches) == sum(len(members) > 1 for members in tagged.clusters.values())
    pyplot.close("all")
