"""Draw a picture, so that a test can read it back."""

from matplotlib.figure import Figure


def drawn(draw, *args, size=7, **options):
    ax = draw(*args, Figure((size, size), layout="constrained").subplots(), **options)
    ax.figure.draw_without_rendering()
    return ax
