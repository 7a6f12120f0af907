"""How the sources reach the sensors: filters, scalp maps and channel weights."""

import textwrap
from collections.abc import Iterable

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bsstoolkit import drawing
from bsstoolkit.api.cleaning import Cleaning
from bsstoolkit.api.separation import Separation
from bsstoolkit.errors import InputError
from bsstoolkit.instantaneous import Instantaneous
from bsstoolkit.report.plot import canvas, sensors
from bsstoolkit.signals.recording import Array

MAX_STEM_TAPS = 24  # longer filters are drawn as lines, not as stems
MAX_LAG_SECONDS = 0.004  # of a room's plot; sound crosses an array of 1.3 m in that time
MIN_LAG_SAMPLES = 64  # the same, if the sampling rate is low or unknown


def filters(result: Separation | Cleaning, *, sources: Iterable[int] | None = None) -> Figure:
    """The filter from each source to each sensor, scaled to the source's largest tap.

    A room's own responses cannot be identified blind, only those from a source's microphone to the
    others: their peaks are the differences in arrival time. Sources that moved are shown at their
    last place. The instantaneous model has one weight a channel. Complex taps show their size.

    Parameters
    ----------
    result : Separation or Cleaning
        It needs no recording.
    sources : iterable of int, optional
        Rows of `result.sources`. By default the first 12.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> mixture = [[0.9, 0.4], [0.3, 0.8]] @ bss.datasets.voices().data[:2, :32_000]
    >>> figure = filters(bss.separate(mixture, 16_000, model="instantaneous"))
    """
    result = canvas.separation_of(result)
    rows = canvas.chosen(sources, result.n_sources, canvas.MAX_PANELS, "sources")
    model, names = result.mixing_model, list(result.fitted_names)
    if isinstance(model, Instantaneous):
        evened = model.mixing / sensors.type_levels(result, model.mixing)[:, None]
        panel = sensors.Panel("", list(range(len(names))), names)
        figure = _draw_patterns(result, evened, [panel], rows, set(), 3)
        drawing.caption(figure, "Channel weights", len(rows), result.n_sources, "sources")
        return figure
    lags, taps = model.responses(max(round(MAX_LAG_SECONDS * (result.rate or 0)), MIN_LAG_SAMPLES))
    if model.projects_back:
        title = "Responses relative to each source's microphone"
        if len(set(model.microphones)) == 1:
            title = (
                f"Responses relative to channel {drawing.shortened(names[model.microphones[0]])}"
            )
        unit, per_lag = ("ms", 1000 / result.rate) if result.rate else ("samples", 1)
    else:
        title, unit, per_lag = "Identified filters", "samples", 1

    taps = np.abs(taps) if np.iscomplexobj(taps) else taps
    columns = 2 if len(rows) == 4 else min(len(rows), 3)
    lines, places = -(-len(rows) // columns), np.arange(len(names))
    figure = drawing.new_figure(0.5 + lines * np.clip(0.8 + 0.42 * len(names), 2.2, 5))
    for place, row in enumerate(rows):
        axes = drawing.tidy(figure.add_subplot(lines, columns, place + 1))
        heights = places - 0.45 * canvas.to_peak(taps[..., row], None)
        colour, times = canvas.source_colour(result, row), lags * per_lag
        axes.hlines(places, times[0], times[-1], color=drawing.PALE, linewidth=1, zorder=1)
        if len(lags) > MAX_STEM_TAPS:
            axes.plot(times, heights, color=colour, linewidth=0.9)
        else:
            tips = times.repeat(len(names)), heights.ravel()
            axes.vlines(tips[0], np.tile(places, len(lags)), tips[1], color=colour)
            axes.plot(*tips, "o", color=colour, markersize=3)
        drawing.name_ticks(axes.yaxis, names, 16)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        axes.set(xlabel=f"Delay ({unit})", ylim=(len(names) - 0.45, -0.55))
        axes.set_ylabel("" if place % columns else "Channel")
        axes.tick_params(labelleft=not place % columns)
        axes.set_title(canvas.source_name(result, row), fontsize="medium", **drawing.LITERAL_TEXT)
    drawing.caption(figure, title, len(rows), result.n_sources, "sources")
    return figure


def maps(result: Separation | Cleaning, *, groups: Iterable[int] | None = None) -> Figure:
    """A scalp map for each source, group by group, with one for each type of channel.

    Channels with no positions are placed by name on the standard 10-05 montage; failing that,
    their weights are shown. Gradiometers show the size of each pair.

    Parameters
    ----------
    result : Separation or Cleaning
        Of the instantaneous model. It needs no recording.
    groups : iterable of int, optional
        By default as many as 30 maps allow, starting with those that a cleaning removed.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> cleaning = bss.clean(bss.simulate.simulate_eeg(10).recording)
    >>> figure = maps(cleaning, groups=[0, 1])
    """
    separation = canvas.separation_of(result)
    model = separation.mixing_model
    if not isinstance(model, Instantaneous):
        raise InputError(f"The {model.name} model has filters, and no maps. Use `plot.filters`.")
    removed = result.removed if isinstance(result, Cleaning) else ()
    panels, count = sensors.panels(separation), len(model.groups)
    order = canvas.chosen(groups, count, count, "groups")
    if groups is None:
        order.sort(key=lambda group: group not in removed)
    rows = [row for group in order for row in model.groups[group]]
    rows = rows[: canvas.MAX_THUMBNAILS // len(panels) if groups is None else None]
    gone = {row for group in removed for row in model.groups[group]}
    mapped = all(panel.scalp for panel in panels)

    figure = _draw_patterns(separation, model.mixing, panels, rows, gone, 6 if mapped else 4)
    title = "Scalp maps" if mapped else "Channel weights"
    drawing.caption(figure, title, len(rows), separation.n_sources, "sources")
    if notes := " ".join(dict.fromkeys(panel.note for panel in panels)).strip():
        figure.supxlabel(textwrap.fill(notes, 100), fontsize="small", **drawing.LITERAL_TEXT)
    if any(panel.scalp for panel in panels):
        colours = ScalarMappable(Normalize(-1, 1), "RdBu_r")
        shrink = min(1, 2.5 / figure.get_figheight())
        figure.colorbar(colours, ax=figure.axes, label="Relative weight", shrink=shrink, pad=0.02)
    return figure


def _draw_patterns(
    result: Separation,
    mixing: Array,
    panels: list[sensors.Panel],
    rows: list[int],
    removed: set[int],
    max_columns: int,
) -> Figure:
    cells = [(row, panel) for row in rows for panel in panels]
    columns = min(max(max_columns // len(panels), 1) * len(panels), len(cells))
    lines = -(-len(cells) // columns)
    height = 1.55 if all(panel.scalp for panel in panels) else 2
    figure = drawing.new_figure(0.7 + lines * (height + 0.15 * (len(panels) > 1)))
    for place, (row, panel) in enumerate(cells):
        axes = figure.add_subplot(lines, columns, place + 1)
        panel.draw(axes, mixing[:, row])
        axes.set_ylabel("" if place % columns else "Channel", fontsize="small")
        title = [canvas.source_name(result, row) + ", removed" * (row in removed)]
        title += [panel.title] if len(panels) > 1 else []
        ink = drawing.RED if row in removed else "black"
        axes.set_title("\n".join(title), fontsize="small", color=ink, **drawing.LITERAL_TEXT)
    return figure
