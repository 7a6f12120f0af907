"""Scores as a matrix of correlations."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from bsstoolkit import drawing
from bsstoolkit.metrics.scores import Scores
from bsstoolkit.report.plot import canvas

MAX_LABELLED_COLUMNS = 12  # with more, the cells have no room for their values


def correlations(scores: Scores) -> Figure:
    """The correlation of every reference with every estimate, with the matches outlined.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> voices = bss.datasets.voices().data[:2, :16_000]
    >>> figure = correlations(bss.compare(voices[::-1] + 0.1 * voices, voices))
    """
    canvas.require(scores, Scores, "compare")
    matrix = scores.correlation_matrix
    lines, columns = matrix.shape
    figure = drawing.new_figure(
        min(1.6 + 0.5 * lines, 7), min(2.8 + 0.5 * columns, drawing.WIDTH_INCHES)
    )
    axes = figure.add_subplot()
    image = axes.imshow(matrix, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for reference, estimate in enumerate(scores.matches):
        corner = (estimate - 0.5, reference - 0.5)
        outline = Rectangle(corner, 1, 1, fill=False, color=drawing.ORANGE, linewidth=2, zorder=3)
        axes.add_patch(outline).set_clip_on(False)
    if columns <= MAX_LABELLED_COLUMNS:
        for (line, column), value in np.ndenumerate(matrix):
            ink = "white" if value > 0.6 else "black"
            axes.text(column, line, f"{value:.2f}", color=ink, ha="center", va="center")
    drawing.name_ticks(axes.xaxis, [str(k + 1) for k in range(columns)], 20)
    drawing.name_ticks(axes.yaxis, [str(k + 1) for k in range(lines)], 20)
    axes.set(xlabel="Estimate", ylabel="Reference")
    figure.colorbar(image, label="Correlation (0 to 1)")
    return figure
