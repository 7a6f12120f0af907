"""One pass over a recording: what each channel holds, and whether every sample is a number."""

from dataclasses import dataclass

import numpy as np

from bsstoolkit.errors import InputError
from bsstoolkit.signals.recording import Array, Recording, Span, tile
from bsstoolkit.signals.stages import chunk_length

MAX_MAGNITUDE = 1e100  # the square of a much larger sample overflows
ROUNDING_SAMPLES = 2048  # enough samples for two of them to lie one quantization step apart
MIN_SILENCE = 2**15  # samples of digital silence that a fit skips; shorter runs cost it little


@dataclass(frozen=True)
class Survey:
    """Statistics over the spans of a recording, by channel."""

    mean: Array
    covariance: Array
    flat_tops: Array  # the share of samples that stay at the channel's highest or lowest value
    rounding: Array  # the smallest step between its values
    valid_spans: tuple[Span, ...]  # the spans, less long stretches in which no channel changes


def survey(recording: Recording) -> Survey:
    """Raises InputError at the first sample inside a span that is not a finite number."""
    channels, length = recording.n_channels, chunk_length(recording.n_channels)
    total, products, count = np.zeros(channels), np.zeros((channels, channels)), 0
    extremes, stays = np.full((2, channels), -np.inf), np.zeros((2, channels))
    rounding, origin = np.full(channels, np.inf), np.zeros((channels, 1))
    edges = [edge for span in recording.spans for edge in span]
    for start, stop in tile(recording.spans, length):
        chunk = recording.window(start, stop)
        values = chunk.real
        reached = np.array([values.max(axis=1), -values.min(axis=1)])
        too_large = recording.dtype is complex and not abs(chunk).max() < MAX_MAGNITUDE
        if too_large or not (reached < MAX_MAGNITUDE).all():
            raise _not_a_number(recording, chunk, start)
        if not count:
            origin = chunk[:, :1].copy()  # large offsets would cancel the covariance's digits
        shifted = chunk - origin
        total, products = total + shifted.sum(axis=1), products + shifted @ shifted.conj().T
        count += chunk.shape[1]

        stays[reached > extremes] = 0
        extremes = np.maximum(extremes, reached)
        for side, level in enumerate((extremes[0], -extremes[1])):
            at_level = values == level[:, None]
            stays[side] += np.count_nonzero(at_level[:, 1:] & at_level[:, :-1], axis=1)

        steps = np.diff(np.sort(values[:, :: 1 + chunk.shape[1] // ROUNDING_SAMPLES]))
        rounding = np.minimum(rounding, steps.min(axis=1, where=steps > 0, initial=np.inf))
        for a in range(0, stop - start - MIN_SILENCE + 1, MIN_SILENCE):
            if not np.ptp(values[:, a : a + MIN_SILENCE], axis=1).any():
                edges += [start + a, start + a + MIN_SILENCE]
    count = max(count, 1)
    mean = total / count
    covariance = products / count - np.outer(mean, mean.conj())
    # Each pause lies inside a span, so the sorted edges of all of them pair up again.
    valid_spans = tuple((a, b) for a, b in np.sort(edges).reshape(-1, 2).tolist() if a < b)
    return Survey(mean + origin[:, 0], covariance, stays.sum(axis=0) / count, rounding, valid_spans)


def _not_a_number(recording: Recording, chunk: Array, start: int) -> InputError:
    sample, channel = np.argwhere(~(np.abs(chunk.T) < MAX_MAGNITUDE))[0]
    value = str(chunk[channel, sample]).replace("nan", "NaN").replace("inf", "infinity")
    where = f"sample {start + sample}"
    if recording.rate:
        where = f"{(start + sample) / recording.rate:.3f} s ({where})"
    return InputError(
        f"Channel {recording.channel_names[channel]} holds {value} at {where}. Mend or cut that "
        "part, or leave the channel out; in EEG, a BAD annotation over it is enough."
    )
