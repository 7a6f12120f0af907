"""A matrix set before and after, and the evidence for its partition."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from bsstoolkit import drawing
from bsstoolkit.display import counted
from bsstoolkit.jbd.blocks import Partition, block_slices, congruence, energy, off_block_mask
from bsstoolkit.jbd.result import BlockDiagonalization
from bsstoolkit.report.plot import canvas
from bsstoolkit.signals.recording import Array

MAX_COLOUR_DECADES = 4  # with a wider logarithmic scale, the entries of a block all look alike


def blocks(found: BlockDiagonalization) -> Figure:
    """The size of each entry over the set, before and after, with the blocks outlined.

    `found` is the result of `block_diagonalize`.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> figure = blocks(bss.block_diagonalize(bss.simulate.random_matrices((2, 3)).matrices))
    """
    canvas.require(found, BlockDiagonalization, "block_diagonalize")
    before = canvas.to_peak(found.matrices, None)
    sets = (before, congruence(before, found.diagonalizer))
    sizes = [canvas.to_peak(np.sqrt(energy(matrices)), None) for matrices in sets]
    scale = LogNorm(np.clip(sizes[1].min(), 10.0**-MAX_COLOUR_DECADES, 0.1), 1)

    figure = drawing.new_figure(3.7)
    left, right = figure.subplots(1, 2)
    _draw_matrix(left, sizes[0], scale)
    image = _draw_matrix(right, sizes[1], scale, found.partition)
    left.set_title("Before: $A$")
    right.set_title(f"After: $W^H\\!AW$, {counted(len(found.partition), 'block')}")
    figure.colorbar(image, ax=[left, right], label="RMS over the set (1 is the largest)")
    return figure


def evidence(found: BlockDiagonalization) -> Figure:
    """The coupling of every pair of W's columns, beside the noise and the threshold of the test.

    A sound partition leaves a gap: pairs between blocks at the noise, pairs within far above it.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> figure = evidence(bss.block_diagonalize(bss.simulate.random_matrices((2, 3)).matrices))
    """
    canvas.require(found, BlockDiagonalization, "block_diagonalize")
    given = found.evidence
    coupling = np.sqrt((given.coupling**2 + given.coupling.T**2) / 2)
    coupling = np.maximum(coupling, np.finfo(float).eps)  # a logarithmic axis has no zero
    upper = np.triu_indices(len(coupling), 1)
    order = np.argsort(-coupling[upper])
    values, between = coupling[upper][order], off_block_mask(found.partition)[upper][order]

    figure = drawing.new_figure(3.8)
    left, right = figure.subplots(1, 2)
    scale = LogNorm(min(coupling.min(), 0.05), max(coupling.max(), 1))
    figure.colorbar(_draw_matrix(left, coupling, scale, found.partition))
    left.set_title("Coupling of W's columns")
    size = 5 if len(values) < 200 else 2
    for which, marker, colour, label in (
        (~between, "o", drawing.BLUE, "Within a block"),
        (between, "x", drawing.RED, "Between blocks"),
    ):
        ranks = np.flatnonzero(which) + 1
        right.plot(ranks, values[which], marker, color=colour, markersize=size, label=label)
    for level, dashes, label in ((given.threshold, "--", "Threshold"), (given.noise, ":", "Noise")):
        if level > 0:
            right.axhline(level, color="black", linestyle=dashes, linewidth=1, label=label)
    right.set_ylim(min(coupling.min(), 0.1) / 2, 2 * max(coupling.max(), given.threshold, 1))
    right.set_yscale("log")
    right.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    right.set(xlabel="Pair of columns (rank)", ylabel="Coupling (1 is a block's RMS entry)")
    drawing.tidy(right).set_title("Every pair, strongest first")
    figure.legend(loc="outside lower center", ncols=4, frameon=False, markerscale=5 / size)
    return figure


def diagonalizer(found: BlockDiagonalization) -> Figure:
    """The size of each entry of the diagonalizer, with each block of its columns outlined."""
    figure = drawing.new_figure(3.7)
    axes, sizes = figure.add_subplot(), canvas.to_peak(np.abs(found.diagonalizer), 0)
    figure.colorbar(
        _draw_matrix(axes, sizes, LogNorm(0.01, 1)), label="Size (1 is a column's peak)"
    )
    for part in block_slices(found.partition):
        axes.axvspan(part.start - 0.5, part.stop - 0.5, fill=False, color=drawing.ORANGE, lw=2)
    return figure


def _draw_matrix(axes: Axes, sizes: Array, scale: LogNorm, partition: Partition = ()) -> AxesImage:
    image = axes.imshow(np.maximum(sizes, scale.vmin or 0), cmap="Blues", norm=scale, aspect="auto")
    edges = [(part.start - 0.5, part.stop - 0.5) for part in block_slices(partition)]
    squares = [[(a, a), (a, b), (b, b), (b, a)] for a, b in edges]
    width = np.clip(60 / len(sizes), 0.6, 2)
    outlines = PolyCollection(squares, facecolors="none", edgecolors=drawing.ORANGE, lw=width)
    outlines.set(clip_on=False, zorder=3)
    axes.add_collection(outlines, autolim=False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.set(xlabel="Column", ylabel="Row")
    return image
