"""Signals without their slow part: a high-passed copy for fitting, and the drift under bursts."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import butter, detrend, sosfiltfilt

from bsstoolkit.signals.recording import Array, Recording, spread, tile
from bsstoolkit.signals.stages import chunk_length

ORDER = 4  # of the Butterworth filter, which runs forward and backward
SETTLING_PERIODS = 3  # periods of the cutoff after which an edge's transient has decayed
EXCERPT_SECONDS = 15  # short enough that a few minutes of them reach every part of a recording
DRIFT_BLOCKS = 41  # the running median's width, about 5 s: most of that is free of blinks


def high_passed(
    recording: Recording, hertz: float, rows: Sequence[int], most: int | None = None
) -> Recording:
    """These rows above `hertz`, with no delay, in single precision. Other rows become zero.

    The spans are laid end to end; if they hold over `most` samples, evenly spread excerpts are.
    Nothing leaks across a join or out of a BAD stretch. A row that is not finite becomes NaN.
    """
    assert recording.rate is not None
    rows, spans = list(rows), [span for span in recording.spans if span[0] < span[1]]
    parts = [(*span, *span) for span in spans]  # each with the span that it lies in
    if most and (total := sum(stop - start for start, stop in spans)) > most:
        length = round(EXCERPT_SECONDS * recording.rate)
        home = {window: span for span in spans for window in tile([span], length)}
        parts = [(*w, *home[w]) for w in spread(list(home), max(len(home) * most // total, 1))]

    sections = butter(ORDER, hertz, "highpass", fs=recording.rate, output="sos")
    margin = round(SETTLING_PERIODS * recording.rate / hertz)
    edges = np.cumsum([0, *(stop - start for start, stop, *_ in parts)]).tolist()
    data = np.zeros((recording.n_channels, edges[-1]), np.float32)
    for place, (start, stop, first, last) in zip(edges, parts, strict=False):
        for a, b in tile([(start, stop)], max(chunk_length(recording.n_channels), margin)):
            left = max(a - margin, first)
            block = recording.window(left, min(b + margin, last))[rows]
            finite = np.isfinite(block).all(axis=1, keepdims=True)
            block = np.where(finite, block - block[:, :1], 0)  # a flat row becomes exactly zero
            # Mirroring joins without a step, and with the trend gone it leaves no kink either.
            padding = min(block.shape[1] - 1, margin)
            block = sosfiltfilt(sections, detrend(block), padtype="even", padlen=padding)
            block = np.where(finite, block[:, a - left : b - left], np.nan)
            data[rows, place + a - start : place + b - start] = block
    return replace(recording, data=data, spans=tuple(pairwise(edges)))


def tick(rate: float) -> int:
    """Samples in about 1/32 s. Every frame of a cleaning is a power of two of these."""
    return max(round(rate / 32), 1)


def smooth(signals: Array, length: int) -> Array:
    """A triangular moving average that reaches `length` samples to each side."""
    return uniform_filter1d(uniform_filter1d(signals, length | 1), length | 1)


def drift(signals: Array, rate: float) -> Array:
    """The slow course of each row, which blinks and pops do not pull aside as they do a filter.

    It is a running median, taken about the local slope so that it holds up to the ends.
    """
    block, count = 4 * tick(rate), signals.shape[1]
    padded = np.pad(signals, ((0, 0), (0, -count % block)), "edge")
    means = padded.reshape(len(signals), -1, block).mean(axis=2)
    trend = np.zeros_like(means)
    if means.shape[1] > DRIFT_BLOCKS // 2:  # in a short epoch, one blink would set the slope
        slopes = _running_median((means[:, 8:] - means[:, :-8]) / 8)
        trend = np.cumsum(np.pad(slopes, ((0, 0), (4, 4)), "edge"), axis=1)
    course = np.pad(
        trend + _running_median(means - trend), ((0, 0), (8, 8)), "reflect", reflect_type="odd"
    )
    course = np.repeat(smooth(course, 8)[:, 8:-8], block, axis=1)
    return uniform_filter1d(course, block)[:, :count]


def _running_median(rows: Array) -> Array:
    padded = np.pad(rows, ((0, 0), (DRIFT_BLOCKS // 2,) * 2), "symmetric")
    flat = median_filter(padded.ravel(), DRIFT_BLOCKS)  # SciPy is far faster in one dimension
    return flat.reshape(padded.shape)[:, DRIFT_BLOCKS // 2 : -(DRIFT_BLOCKS // 2)]
