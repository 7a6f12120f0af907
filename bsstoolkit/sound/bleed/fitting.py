"""Fit the canceller and the suppressor to a sample in which every source has its share."""

from typing import cast

import numpy as np

from bsstoolkit.signals.recording import Array, Recording, Span, spread, tile
from bsstoolkit.signals.stages import Stage
from bsstoolkit.sound.bleed.canceller import Canceller
from bsstoolkit.sound.bleed.owners import Owners
from bsstoolkit.sound.bleed.suppressor import Suppressor

EXCERPT_SECONDS = 6.0  # long beside the canceller's frames, of which each end loses half
EXCERPTS = 6  # for each source; more hardly improve the cancellation
BLOCK_VALUES = 2**19  # samples over all channels that the suppressor takes at once


def fit_bleed(recording: Recording, owners: Owners) -> Stage:
    """A stage that gives the bleed in each track: what to subtract from it."""
    rate, gains = cast(float, recording.rate), owners.gains[:, None]
    even = recording.with_samples(lambda start, stop: recording.window(start, stop) / gains)
    excerpts = _excerpts(recording, owners)
    canceller = Canceller.fit(even, excerpts, owners.foreign)
    cancelled = Stage(lambda chunk: chunk - canceller.bleed(chunk), canceller.taps)
    examples = (cancelled.window(even, *span) for span in excerpts)
    suppressor = Suppressor.fit(examples, rate, owners.foreign).stage

    def bleed(chunk: Array) -> Array:
        tracks = np.divide(chunk, gains, out=np.empty(chunk.shape, "f4"), casting="same_kind")
        both = Recording(np.vstack([tracks, canceller.bleed(tracks)]))
        length = max(BLOCK_VALUES // len(chunk), 4 * suppressor.reach)
        for start, stop in tile(both.spans, length):
            tracks[:, start:stop] = suppressor.window(both, start, stop)
        return tracks * gains

    return Stage(bleed, canceller.taps + suppressor.reach, suppressor.step)


def _excerpts(recording: Recording, owners: Owners) -> list[Span]:
    """Those that each source fills the most, however seldom it sounds, and the most silent."""
    rate = cast(float, recording.rate)
    windows = tile(recording.spans, int(EXCERPT_SECONDS * rate))
    starts, stops = np.transpose(windows) / rate
    filled = np.zeros((len(owners.microphones), len(windows)))
    for source, start, stop in owners.turns:
        filled[source] += np.maximum(np.minimum(stops, stop) - np.maximum(starts, start), 0)
    chosen = {windows[np.argmax(stops - starts - filled.sum(axis=0))]}
    for seconds in filled:
        least = np.sort(seconds)[-EXCERPTS:].min() / 2
        chosen |= {
            *spread([w for w, s in zip(windows, seconds, strict=True) if s > least], EXCERPTS)
        }
    return sorted(chosen | {*spread(windows, EXCERPTS)})
