"""The traces that the page for EEG scrolls through, as many as fit, and their spectra.

A stretch holds rows of integers. They are stored as differences in 16 bits, first all the low
bytes and then all the high ones, and deflated; `traces.js` undoes that.
"""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import periodogram, resample_poly

from bsstoolkit.api.cleaning import Cleaning
from bsstoolkit.api.separation import Separation
from bsstoolkit.report.embedding import to_base64
from bsstoolkit.report.excerpt import Excerpt, choose_excerpt, joined, samples_in
from bsstoolkit.report.plot import canvas, sensors
from bsstoolkit.report.plot.eeg import segment_length
from bsstoolkit.signals.recording import Array, Span, tile

MAX_TRACE_BYTES = 6_500_000  # of base64 text, which keeps the page under 10 MB
MAX_STRETCHES = 16  # bounds the time that writing a page takes
STRETCH_SECONDS = 30  # the longest window that the viewer shows
MAX_STRETCH_VALUES = 1_000_000  # samples times rows, which bounds the memory
MIN_TRACE_RATE = 200  # Hz; traces are decimated towards it, which still shows muscle and mains
QUANTISATION_STEPS = 24  # in a row's median change between samples; finer than a pixel
MAX_SPECTRUM_BINS = 250  # of 0.5 Hz, which reaches past the second harmonic of the mains


@dataclass(frozen=True)
class Stretches:
    """The rows are `sources` and then `channels`, each paired with the part removed from it."""

    result: Separation | Cleaning
    sources: list[int]
    scales: Array  # converts each source to the unit in which it is shown
    channels: list[int]  # rows of the recording, fitted or not

    def data(self) -> dict[str, Any]:
        separation = canvas.separation_of(self.result)
        rate, recording = separation.rate, separation.recording
        decimation = max(int((rate or 0) // MIN_TRACE_RATE), 1)
        usual = samples_in(STRETCH_SECONDS, rate and rate / decimation)
        n_rows = 2 * (len(self.sources) + len(self.channels))
        length = decimation * min(usual, MAX_STRETCH_VALUES // n_rows)
        segment = min(segment_length(separation), length, max(b - a for a, b in recording.spans))
        segment = max(segment, 2)

        removed = self.result.removed if isinstance(self.result, Cleaning) else ()
        first = choose_excerpt(separation, showing=removed).start
        packed, spectra, spent = {}, [], 0
        for window in _by_priority(tile([(0, recording.n_samples)], length), first // length):
            pairs = self._pairs(*window)
            stretch = _pack(pairs, decimation)
            if (spent := spent + len(stretch["bytes"]) + 40 * len(pairs)) > MAX_TRACE_BYTES:
                break
            packed[window] = stretch
            spectra.append(_power(pairs, window, recording.spans, segment, rate or 1))
        return {
            "rate": (rate or 1) / decimation,
            "timed": bool(rate),
            "decimated": decimation > 1,
            "first": first // decimation,
            "held": sum(stop - start for start, stop in packed) / (rate or 1),
            "runs": (-(-np.array(joined(list(packed))) // decimation)).tolist(),
            "bad": np.divide(_gaps(recording.spans, recording.n_samples), decimation).tolist(),
            "stretches": [packed[window] for window in sorted(packed)],
            **self._spectra(spectra, segment),
        }

    def _pairs(self, start: int, stop: int) -> Array:
        """`(rows, 2, samples)`: each row as it came, and the part that was removed from it."""
        result, scales = self.result, self.scales[:, None, None]
        if not isinstance(result, Cleaning):
            sources = Excerpt(result, start, stop).sources()[self.sources]
            return np.stack([sources, 0 * sources], axis=1) * scales
        sources = np.stack(result.source_window(start, stop), axis=1)
        for verdict in (v for v in result.verdicts if not (v.removed or v.taken)):
            sources[list(result.separation.groups[verdict.group]), 1] = (
                0  # crosstalk of others' removal
            )
        sources = sources[self.sources] * scales
        before, after = (
            x.window(start, stop)[self.channels] for x in (result.recording, result.after)
        )
        factors = [
            sensors.describe_type(result.recording.channel_types[k])[2] for k in self.channels
        ]
        channels = np.stack([before, before - after], axis=1) * np.reshape(factors, (-1, 1, 1))
        pairs = np.vstack([sources, channels])
        whole = np.isfinite(pairs)  # BAD spans may hold NaN, and zeros there would show as steps
        means = pairs.sum(2, where=whole, keepdims=True) / whole.sum(2, keepdims=True).clip(1)
        return np.where(whole, pairs, means)

    def _spectra(self, parts: list[tuple[Array, int]], segment: int) -> dict[str, Any]:
        """In dB, before and after: of each source, and then the mean of each type of channel."""
        result = canvas.separation_of(self.result)
        count = sum(count for _, count in parts)
        power = sum(power for power, _ in parts) / max(count, 1)
        own, channels = np.split(power, [len(self.sources)])
        types = np.take(result.recording.channel_types, self.channels)
        fitted = np.isin(self.channels, result.rows)
        kinds = list(sensors.rows_by_type(result)) if self.channels else []
        means = [channels[fitted & (types == kind)].mean(axis=0, keepdims=True) for kind in kinds]
        # The last bin of a one-sided density holds half the power, which would look like a dip.
        bins = slice(1, min(segment // 2, 1 + MAX_SPECTRUM_BINS) if count else 1)
        return {
            "frequencies": np.fft.rfftfreq(segment, 1 / (result.rate or 1))[bins].tolist(),
            "spectra": canvas.decibels(np.vstack([own, *means])[..., bins]).round(1).tolist(),
        }


def _by_priority(windows: list[Span], first: int) -> list[Span]:
    """Farthest-point order from `first`, so that any prefix covers the whole recording."""
    chosen, distances = [], np.full(len(windows), np.inf)
    for _ in range(min(len(windows), MAX_STRETCHES)):
        chosen.append(windows[first])
        distances = np.minimum(distances, np.abs(np.arange(len(windows)) - first))
        first = int(distances.argmax())
    return chosen


def _pack(pairs: Array, decimation: int) -> dict[str, Any]:
    if decimation > 1:
        pairs = resample_poly(pairs, 1, decimation, axis=2, padtype="mean")
    offsets = pairs[:, 0].mean(axis=1)
    pairs = pairs - np.c_[offsets, 0 * offsets][..., None]
    kept = pairs[:, 0] - pairs[:, 1]
    changes = [np.median(np.abs(np.diff(x, prepend=0)), axis=1) for x in (pairs[:, 0], kept)]
    finest = np.abs(pairs).max(axis=(1, 2)) / np.iinfo("i2").max
    steps = np.maximum(np.maximum(changes[1], changes[0] / 8) / QUANTISATION_STEPS, finest)
    steps[steps == 0] = 1
    counts = np.round(pairs / steps[:, None, None]).astype("<i2")
    differences = np.diff(counts, prepend=counts[..., :1] * 0)
    planes = differences.reshape(-1, 1).view("u1").T
    return {
        "bytes": to_base64(zlib.compress(planes.tobytes(), 4)),
        "offsets": offsets.tolist(),
        "steps": steps.tolist(),
    }


def _power(
    pairs: Array, window: Span, spans: tuple[Span, ...], segment: int, rate: float
) -> tuple[Array, int]:
    """The summed periodograms, before and after, outside BAD spans; and how many they are."""
    inside = (np.clip(spans, *window) - window[0]).tolist()
    starts = [start for start, stop in tile(inside, segment) if stop - start == segment]
    power = np.zeros((len(pairs), 2, segment // 2 + 1))
    for start in starts:
        before, removed = pairs[..., start : start + segment].swapaxes(0, 1)
        both = np.stack([before, before - removed], axis=1)
        power += periodogram(both, rate, "hann", detrend="linear")[1]
    return power, len(starts)


def _gaps(spans: tuple[Span, ...], total: int) -> list[list[int]]:
    edges = np.reshape([0, *np.ravel(spans), total], (-1, 2))
    return edges[edges[:, 0] < edges[:, 1]].tolist()
