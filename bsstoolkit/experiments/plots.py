"""The figures of the paper's experiments, which their tables' `plot` methods return."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from bsstoolkit import drawing


def indices(
    scores: Mapping[str, np.ndarray], partitions: Sequence[object], snrs: Sequence[float]
) -> Figure:
    """Box plots of each method's performance indices `(partitions, snrs, trials)`."""
    width = max(1 + len(snrs) * len(scores) / 3.2, drawing.WIDTH_INCHES)
    figure = drawing.new_figure(0.5 + 3.3 * len(partitions), width)
    panels = figure.subplots(len(partitions), len(snrs), sharey=True, squeeze=False)
    for (case, level), panel in np.ndenumerate(panels):
        for position, (name, (colour, _)) in enumerate(_styles(scores).items()):
            line = {"color": colour}
            panel.boxplot(
                np.clip(scores[name][case, level], np.finfo(float).eps, np.pi / 2),
                positions=[position],
                widths=0.6,
                boxprops=line,
                medianprops=line | {"linewidth": 2},
                whiskerprops=line,
                capprops=line,
                flierprops={"marker": ".", "markersize": 3, "markeredgecolor": colour},
            )
        drawing.tidy(panel).set(title=f"{partitions[case]}, {snrs[level]:g} dB", yscale="log")
        drawing.name_ticks(panel.xaxis, list(scores), len(scores), rotation=50, ha="right")
        panel.grid(axis="y", color=drawing.PALE)
        panels[case, 0].set_ylabel("Performance index (radians)")
    drawing.caption(figure, "Random sets: lower is better, and a wrong partition is drawn at π/2")
    return figure


def mean_correlations(scores: Mapping[str, np.ndarray], snrs: Sequence[float]) -> Figure:
    """Each method's correlations `(snrs, trials, sources)` against SNR, a panel for each source."""
    figure, order = drawing.new_figure(3.6, 1.25 * drawing.WIDTH_INCHES), np.argsort(snrs)
    panels = figure.subplots(1, next(iter(scores.values())).shape[2], sharey=True, squeeze=False)[0]
    for source, panel in enumerate(panels):
        for name, (colour, marker) in _styles(scores).items():
            means = scores[name][order, :, source].mean(axis=1)
            panel.plot(np.sort(snrs), means, marker=marker, mfc="none", color=colour)
        drawing.tidy(panel).set(title=f"Source {source + 1}", xlabel="SNR (dB)", xticks=snrs)
        panel.grid(color=drawing.PALE)
    panels[0].set_ylabel("Mean correlation")
    legend = figure.legend(panels[0].lines, list(scores), loc="outside right center", frameon=False)
    for text in legend.get_texts():
        text.set(**drawing.LITERAL_TEXT)
    drawing.caption(figure, "Three voices through the paper's filters: higher is better")
    return figure


def _styles(names: Iterable[str]) -> dict[str, tuple[str, str]]:
    """A colour and a marker for each method. Ours, which comes last, is black."""
    colours = cycle(("black", *drawing.COLOURS, drawing.GREY))
    styles = list(zip(reversed(list(names)), zip(colours, cycle("o+xDs^v*P")), strict=False))
    return dict(reversed(styles))
