"""What all plots share. Nothing here touches pyplot or `rcParams`."""

import io
from collections.abc import Iterable, Sequence
from numbers import Integral
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from bsstoolkit.api.cleaning import Cleaning
from bsstoolkit.api.separation import Separation
from bsstoolkit.errors import InputError
from bsstoolkit.signals.recording import LOWEST_AUDIO_RATE, Array

# Okabe and Ito's colours, which stay apart under every common kind of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, RED, ORANGE = COLOURS[0], COLOURS[1], COLOURS[4]
GREY, PALE = "#555555", "#DDDDDD"
WIDTH_INCHES = 8.0  # fills a notebook's cell
LITERAL_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name's $ is not maths
MAX_TIME_BINS = 1500  # points along a time axis, which is more than a plot has pixels
MAX_PANELS = 12  # spectrograms, filters or channels in one figure, by default
MAX_THUMBNAILS = 30  # the same for waveforms and scalp maps, which are smaller
DYNAMIC_RANGE_DB = 75  # of a spectrum; past a low-pass filter there is only rounding noise
UNTIMED_FRAME = 256  # samples in a Fourier transform, if the sampling rate is unknown


class NotebookFigure(Figure):
    """IPython shows a plain Figure only once pyplot has started its inline backend."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def new_figure(
    height: float, width: float = WIDTH_INCHES, *, layout: Any = "constrained"
) -> Figure:
    figure = NotebookFigure((width, height), layout=layout)
    FigureCanvasAgg(figure)
    return figure


def tidy(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def separation_of(result: Separation | Cleaning) -> Separation:
    require(result, Separation | Cleaning, "separate", "enhance", "load", "clean")
    return result.separation if isinstance(result, Cleaning) else result


def require(value: Any, kind: Any, *makers: str) -> None:
    if not isinstance(value, kind):
        names = " or ".join(f"`{maker}`" for maker in makers)
        raise InputError(f"Got a {type(value).__name__}. Give the result of {names}.")


def chosen(asked: int | Iterable[int] | None, count: int, limit: int, noun: str) -> list[int]:
    """The indices asked for, or else the first `limit`."""
    if asked is None:
        return list(range(min(count, limit)))
    indices: list[Any] = list(asked) if isinstance(asked, Iterable) else [asked]
    if not indices or not all(isinstance(k, Integral) and 0 <= int(k) < count for k in indices):
        raise InputError(f"There are no {noun} {asked!r}. Give indices from 0 to {count - 1}.")
    return [int(k) for k in indices]


def caption(figure: Figure, title: str, shown: int = 0, count: int = 0, noun: str = "") -> None:
    """Set the figure's title, and say in it if only some of the items are shown."""
    figure.suptitle(
        f"{title} ({shown} of {count} {noun})" if shown < count else title, **LITERAL_TEXT
    )


def group_of(result: Separation) -> dict[int, int]:
    return {row: group for group, rows in enumerate(result.groups) for row in rows}


def source_colour(result: Separation, row: int) -> str:
    """Sources of one group share a colour, in every plot."""
    return COLOURS[group_of(result)[row] % len(COLOURS)]


def source_name(result: Separation, row: int) -> str:
    """Sound is named after its file, "Source 1"; anything else after its group number.

    The sources of one group get letters, "Group 3a", so that `--remove` takes the number.
    """
    if is_sound(result):
        name = result.names[row]
        return f"Source {row + 1}" if name == f"source_{row + 1}" else name
    group = group_of(result)[row]
    turn, letter = divmod(result.groups[group].index(row), len(ascii_lowercase))
    return f"Group {group}" + ascii_lowercase[letter] * (turn + 1) * (len(result.groups[group]) > 1)


def is_sound(result: Separation) -> bool:
    """A loaded separation has no recording, so its sampling rate decides."""
    if result.has_recording:
        return result.recording.is_sound
    return (result.rate or 0) >= LOWEST_AUDIO_RATE


def name_ticks(axis: Any, names: Sequence[str], limit: int, **style: Any) -> None:
    """Label the ticks 0, 1, … with names, skipping some if there are more than `limit`."""
    every = -(-len(names) // limit)
    axis.set_ticks(range(0, len(names), every), list(map(shortened, names[::every])))
    for label in axis.get_ticklabels():
        label.set(**LITERAL_TEXT, **style)


def shortened(name: str, limit: int = 24) -> str:
    return name if len(name) <= limit else f"{name[: limit // 2 - 1]}…{name[-limit // 2 :]}"


def envelope(times: Array, signal: Array) -> tuple[Array, Array]:
    """Min-max decimation, which draws the same line from far fewer points."""
    if len(signal) <= 4 * MAX_TIME_BINS:
        return times, signal
    edges = np.linspace(0, len(signal), MAX_TIME_BINS, endpoint=False).astype(int)
    extremes = np.c_[np.minimum.reduceat(signal, edges), np.maximum.reduceat(signal, edges)]
    return times[edges].repeat(2), extremes.ravel()


def to_peak(values: Array, axis: int | None = -1) -> Array:
    peak = np.abs(values).max(axis=axis, keepdims=True)
    return values / np.where(peak > 0, peak, 1)


def decibels(power: Array) -> Array:
    return 10 * np.log10(np.maximum(power, np.finfo(float).tiny))
