"""What the plots of results share: which sources are shown, and their names and colours."""

from collections.abc import Iterable
from numbers import Integral
from string import ascii_lowercase
from typing import Any

import numpy as np

from bsstoolkit.api.cleaning import Cleaning
from bsstoolkit.api.separation import Separation
from bsstoolkit.drawing import COLOURS
from bsstoolkit.errors import InputError
from bsstoolkit.signals.recording import LOWEST_AUDIO_RATE, Array

MAX_TIME_BINS = 1500  # points along a time axis, which is more than a plot has pixels
MAX_PANELS = 12  # spectrograms, filters or channels in one figure, by default
MAX_THUMBNAILS = 30  # the same for waveforms and scalp maps, which are smaller
DYNAMIC_RANGE_DB = 75  # of a spectrum; past a low-pass filter there is only rounding noise
UNTIMED_FRAME = 256  # samples in a Fourier transform, if the sampling rate is unknown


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
