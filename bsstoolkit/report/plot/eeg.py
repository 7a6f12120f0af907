"""Spectra, and traces before and after cleaning."""

from collections.abc import Callable, Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy.signal import detrend, periodogram

from bsstoolkit import drawing
from bsstoolkit.api.cleaning import Cleaning
from bsstoolkit.api.separation import Separation
from bsstoolkit.errors import InputError
from bsstoolkit.report.excerpt import Excerpt, choose_excerpt, spread_excerpts
from bsstoolkit.report.plot import canvas, sensors
from bsstoolkit.report.plot.sound import frequency_unit
from bsstoolkit.signals.recording import Array

SOUND_SEGMENT_SECONDS = 0.128  # of Welch's method, for a resolution of 8 Hz
EEG_SEGMENT_SECONDS = 2.0  # for a resolution of 0.5 Hz
MAX_WELCH_SEGMENTS = 48  # enough for a smooth spectrum, however long the recording


def spectra(result: Separation | Cleaning, *, sources: Iterable[int] | None = None) -> Figure:
    """Power spectra, averaged over segments from the whole recording outside BAD spans.

    Parameters
    ----------
    result : Separation or Cleaning
        A cleaning shows the mean of its channels before and after, unless `sources` are given.
    sources : iterable of int, optional
        Rows of `result.sources`. By default the first six.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> cleaning = bss.clean(bss.simulate.simulate_eeg(10).recording)
    >>> figure = spectra(cleaning)
    """
    separation = canvas.separation_of(result)
    if isinstance(result, Cleaning) and sources is None:
        return _channel_spectra(result)
    rows = canvas.chosen(sources, separation.n_sources, len(drawing.COLOURS), "sources")
    frequencies, power = _power(separation, lambda excerpt: excerpt.sources()[rows])
    figure = drawing.new_figure(3.8 + 0.07 * len(rows))
    axes = figure.add_subplot()
    for place, level in enumerate(canvas.decibels(canvas.to_peak(power, None))):
        turn, colour = divmod(place, len(drawing.COLOURS))
        dashes = ("-", "--", ":", "-.")[turn % 4]
        label = canvas.source_name(separation, rows[place])
        axes.plot(frequencies, level, dashes, color=drawing.COLOURS[colour], lw=1.2, label=label)
    _finish_spectrum(axes, separation, "Power (dB; 0 is the peak)")
    key = figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    for text in key.get_texts():
        text.set(**drawing.LITERAL_TEXT)
    drawing.caption(figure, "Spectra", len(rows), separation.n_sources, "sources")
    return figure


def traces(
    cleaning: Cleaning,
    *,
    channels: Iterable[str] | None = None,
    start: float | None = None,
    duration: float | None = None,
) -> Figure:
    """Channels before and after cleaning, each without its linear trend, at one scale a type.

    Parameters
    ----------
    cleaning : Cleaning
    channels : iterable of str, optional
        Their names. By default 12, evenly from the most changed to the least.
    start, duration : float, optional
        In seconds. By default the 20 s where the artefacts stand out most.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> cleaning = bss.clean(bss.simulate.simulate_eeg(10).recording)
    >>> figure = traces(cleaning, channels=["Fp1", "O1"], duration=5)
    """
    canvas.require(cleaning, Cleaning, "clean")
    result = cleaning.separation
    excerpt = choose_excerpt(result, start, duration, showing=cleaning.removed)
    names = result.fitted_names
    before, after = detrend(_before_and_after(excerpt, cleaning))
    levels = sensors.type_levels(result, before)
    rows = _rows(channels, names, (before - after).std(axis=1) / levels)

    steps, legend = np.ones(len(names)), []
    for kind, members in sensors.rows_by_type(result).items():
        if shown := [row for row in rows if row in members]:
            _, unit, factor = sensors.describe_type(kind)
            step = _spacing(before[shown] * factor, after[shown] * factor)
            steps[members] = step / factor
            legend.append(f"{step:g} {unit}")

    figure = drawing.new_figure(1.2 + len(rows) * np.clip(3.2 / len(rows), 0.25, 1))
    axes = drawing.tidy(figure.add_subplot())
    for signals, colour, label in (
        (before, drawing.ORANGE, "Before"),
        (after, drawing.BLUE, "After"),
    ):
        for place, row in enumerate(rows):
            times, values = canvas.envelope(excerpt.times, signals[row] / steps[row])
            (line,) = axes.plot(times, place - values, color=colour, linewidth=0.6)
        line.set_label(label)
    drawing.name_ticks(axes.yaxis, [names[row] for row in rows], len(rows))
    axes.set(xlim=excerpt.times[[0, -1]], ylim=(len(rows) - 0.2, -1.4))
    axes.set(xlabel=excerpt.time_label, ylabel=f"Rows lie {' or '.join(legend)} apart")
    key = axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    for line in key.get_lines():
        line.set_linewidth(2)
    drawing.caption(figure, "Before and after", len(rows), len(names), "channels")
    return figure


def _spacing(before: Array, after: Array) -> float:
    """A round distance between rows, with room for a typical channel and for the artefacts."""
    usual, removed = np.quantile(np.abs([before, before - after]), 0.995, axis=2)
    return float(f"{max(2 * np.median(usual), removed.max()):.1g}") or 1


def _rows(channels: Iterable[str] | None, names: tuple[str, ...], change: Array) -> list[int]:
    if channels is None:
        ranks = (
            np.linspace(0, len(names) - 1, min(canvas.MAX_PANELS, len(names))).round().astype(int)
        )
        return np.argsort(-change, kind="stable")[ranks].tolist()
    asked = [channels] if isinstance(channels, str) else list(channels)
    if not asked or not set(asked) <= set(names):
        raise InputError(f"Got channels={asked}. Choose from those cleaned: {', '.join(names)}.")
    return [names.index(name) for name in asked]


def _before_and_after(excerpt: Excerpt, cleaning: Cleaning) -> Array:
    """`(2, channels, samples)`, as in the cleaned recording but for each channel's offset."""
    before = excerpt.sensors()
    old, new = (x.window(excerpt.start, excerpt.stop) for x in (cleaning.recording, cleaning.after))
    return np.array([before, before - np.nan_to_num(old - new)[cleaning.separation.rows]])


def _channel_spectra(cleaning: Cleaning) -> Figure:
    result, by_type = cleaning.separation, sensors.rows_by_type(cleaning.separation)
    frequencies, power = _power(result, lambda excerpt: _before_and_after(excerpt, cleaning))
    figure = drawing.new_figure(max(4.4, 0.6 + 2.6 * len(by_type)))
    for place, (kind, rows) in enumerate(by_type.items()):
        axes = figure.add_subplot(len(by_type), 1, place + 1)
        title, unit, factor = sensors.describe_type(kind)
        before, after = canvas.decibels(power[:, rows].mean(axis=1) * factor**2)
        axes.plot(frequencies, before, color=drawing.ORANGE, linewidth=2.5, label="Before")
        axes.plot(frequencies, after, color=drawing.BLUE, linewidth=1.2, label="After")
        squared = f"{unit}²" if unit.isalpha() else f"({unit})²"
        _finish_spectrum(axes, result, f"Power ({squared}/Hz, in dB)")
        axes.set_title(title if len(by_type) > 1 else "", loc="left", fontsize="medium")
    figure.axes[0].legend(loc="upper right")
    drawing.caption(figure, "Mean spectrum of the channels")
    return figure


def segment_length(result: Separation) -> int:
    """The length of one segment of Welch's method, in samples."""
    seconds = SOUND_SEGMENT_SECONDS if result.recording.is_sound else EEG_SEGMENT_SECONDS
    return max(round(seconds * (result.rate or 0)), canvas.UNTIMED_FRAME)


def _power(result: Separation, signals: Callable[[Excerpt], Array]) -> tuple[Array, Array]:
    """Frequencies above zero, and Welch's density at each."""
    excerpts = spread_excerpts(result, segment_length(result), MAX_WELCH_SEGMENTS)
    power = sum(
        periodogram(signals(e), result.rate or 1, "hann", detrend="linear")[1] for e in excerpts
    )
    frequencies = np.fft.rfftfreq(len(excerpts[0].times), 1 / (result.rate or 1))
    # The last bin of a one-sided density holds half the power, which would look like a dip.
    return frequencies[1:-1], np.asarray(power)[..., 1:-1] / len(excerpts)


def _finish_spectrum(axes: Axes, result: Separation, label: str) -> None:
    bottom, top = axes.get_ylim()
    highest = axes.dataLim.y1
    axes.set(xscale="log", xlabel=f"Frequency ({frequency_unit(result.rate)})", ylabel=label)
    axes.set_ylim(max(bottom, highest - canvas.DYNAMIC_RANGE_DB), min(top, highest + 5))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.margins(x=0)
    drawing.tidy(axes).grid(color=drawing.PALE, linewidth=0.5)
