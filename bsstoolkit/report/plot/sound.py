"""Sources over time: waveforms and spectrograms."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import detrend

from bsstoolkit import drawing
from bsstoolkit.api.cleaning import Cleaning
from bsstoolkit.api.separation import Separation
from bsstoolkit.report.excerpt import Excerpt, choose_excerpt, mixture_row
from bsstoolkit.report.plot import canvas
from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.stft import transform

SOUND_FRAME_SECONDS = 0.032  # of a spectrogram; resolves the harmonics of a voice
EEG_FRAME_SECONDS = 1.0  # resolves the rhythms of EEG


def waveforms(
    result: Separation | Cleaning,
    *,
    sources: Iterable[int] | None = None,
    start: float | None = None,
    duration: float | None = None,
) -> Figure:
    """The mixture above the sources, each scaled to its own peak and coloured by group.

    Parameters
    ----------
    result : Separation or Cleaning
    sources : iterable of int, optional
        Rows of `result.sources`. By default the first 30.
    start, duration : float, optional
        In seconds, or in samples if there is no rate. By default an active 20 s.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> mixture = [[0.9, 0.4], [0.3, 0.8]] @ bss.datasets.voices().data[:2, :32_000]
    >>> figure = waveforms(bss.separate(mixture, 16_000, model="instantaneous"), start=1)
    """
    result = canvas.separation_of(result)
    rows = canvas.chosen(sources, result.n_sources, canvas.MAX_THUMBNAILS, "sources")
    excerpt = choose_excerpt(result, start, duration)
    names, signals = _tracks(excerpt, rows)
    colours = [drawing.GREY, *(canvas.source_colour(result, row) for row in rows)]
    figure = draw_waveforms(excerpt.times, signals, names, colours)
    figure.axes[0].set_xlabel(excerpt.time_label)
    drawing.caption(figure, "Waveforms", len(rows), result.n_sources, "sources")
    return figure


def draw_waveforms(
    times: Array, signals: Array, names: list[str], colours: Sequence[str]
) -> Figure:
    figure = drawing.new_figure(1.0 + len(names) * np.clip(5 / len(names), 0.28, 0.7))
    axes = drawing.tidy(figure.add_subplot())
    for place, signal in enumerate(canvas.to_peak(signals)):
        bins, values = canvas.envelope(times, signal)
        axes.plot(bins, place - 0.48 * values, color=colours[place], linewidth=0.6)
    drawing.name_ticks(axes.yaxis, names, len(names))
    axes.set(
        xlim=times[[0, -1]], ylim=(len(names) - 0.4, -0.6), ylabel="Each scaled to its own peak"
    )
    return figure


def spectrograms(
    result: Separation | Cleaning,
    *,
    sources: Iterable[int] | None = None,
    start: float | None = None,
    duration: float | None = None,
) -> Figure:
    """A spectrogram of the mixture and of each source, in dB below its own peak.

    Parameters
    ----------
    result : Separation or Cleaning
    sources : iterable of int, optional
        Rows of `result.sources`. By default the first 11.
    start, duration : float, optional
        In seconds, or in samples if there is no rate. By default an active 20 s.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> mixture = [[0.9, 0.4], [0.3, 0.8]] @ bss.datasets.voices().data[:2, :32_000]
    >>> figure = spectrograms(bss.separate(mixture, 16_000, model="instantaneous"))
    """
    result = canvas.separation_of(result)
    rows = canvas.chosen(sources, result.n_sources, canvas.MAX_PANELS - 1, "sources")
    excerpt = choose_excerpt(result, start, duration)
    names, signals = _tracks(excerpt, rows)

    columns = 1 if len(names) < 4 else 2
    lines = -(-len(names) // columns)
    figure = drawing.new_figure(0.9 + 1.7 * lines)
    for place, (name, signal) in enumerate(zip(names, signals, strict=True)):
        axes = figure.add_subplot(lines, columns, place + 1)
        image = _draw_spectrogram(axes, signal, excerpt)
        axes.set_title(name, loc="left", fontsize="medium", **drawing.LITERAL_TEXT)
        if place + columns < len(names):
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)
        if place % columns:
            axes.set_ylabel("")
            axes.tick_params(labelleft=False)
    figure.colorbar(
        image, ax=figure.axes, label="Level (dB; 0 is the peak)", aspect=15 * lines, pad=0.02
    )
    if len(rows) < result.n_sources:
        drawing.caption(figure, "Spectrograms", len(rows), result.n_sources, "sources")
    return figure


def _draw_spectrogram(axes: Axes, signal: Array, excerpt: Excerpt) -> AxesImage:
    rate, sound = excerpt.result.rate, excerpt.result.recording.is_sound
    seconds = SOUND_FRAME_SECONDS if sound else EEG_FRAME_SECONDS
    frame = round(rate * seconds) if rate else canvas.UNTIMED_FRAME
    frame = max(min(max(frame, 32), len(signal) // 2), 2)
    hop = max(frame // 4, len(signal) // canvas.MAX_TIME_BINS, 1)
    frames = sliding_window_view(np.pad(canvas.to_peak(signal), frame // 2), frame)[::hop]
    power = np.abs(transform(frames[None])[0]) ** 2
    top, unit = (rate / 1000, "kHz") if rate and sound else (rate or 1, frequency_unit(rate))
    axes.set(xlabel=excerpt.time_label, ylabel=f"Frequency ({unit})")
    return axes.imshow(
        canvas.decibels(canvas.to_peak(power, None)).clip(-canvas.DYNAMIC_RANGE_DB),
        origin="lower",
        aspect="auto",
        extent=(excerpt.times[0], excerpt.times[-1], 0, top / 2),
        interpolation_stage="data",
        cmap="magma",
        vmin=-canvas.DYNAMIC_RANGE_DB,
        vmax=0,
    )


def frequency_unit(rate: float | None) -> str:
    return "Hz" if rate else "cycles/sample"


def _tracks(excerpt: Excerpt, rows: list[int]) -> tuple[list[str], Array]:
    recording, row = excerpt.result.recording, mixture_row(excerpt.result)
    channel, mixture = (
        recording.channel_names[row],
        excerpt.sensors()[excerpt.result.rows.index(row)],
    )
    if recording.is_sound:  # show the recording itself, before any dereverberation
        mixture = np.nan_to_num(recording.window(excerpt.start, excerpt.stop)[row])
    names = [canvas.source_name(excerpt.result, row) for row in rows]
    signals = np.vstack([mixture, excerpt.sources()[rows]])
    if not excerpt.result.recording.is_sound:
        signals = detrend(signals)  # unfiltered EEG has offsets and drift that dwarf the rest
    label = f"ch. {channel}" if channel.isdecimal() else drawing.shortened(channel, 14)
    return [f"Mixture ({label})", *names], signals
