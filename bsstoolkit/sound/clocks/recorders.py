"""Which channels are on one recorder, and how the recorders' clocks differ."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from bsstoolkit.signals.recording import Recording, spread, tile
from bsstoolkit.sound.clocks.clock import Clock, finite
from bsstoolkit.sound.clocks.jumps import follow
from bsstoolkit.sound.clocks.pair import (
    FIRST_SEGMENT_SECONDS,
    MIN_OVERLAP_SECONDS,
    around,
    find_clock,
    matched,
    mean_coherence,
    onsets_agree,
    track,
)

MAX_COMPARISONS = 3  # other recorders that a channel is compared with before it counts as unrelated
LEVEL_PROBES = 16  # one-second windows that are compared to find a loud passage
MIN_CORRELATION = 0.15  # of two channels or their squares; unrelated voices give under 0.05


def find_clocks(recording: Recording, rows: list[int]) -> tuple[tuple[Clock, ...], list[int]]:
    """The clocks that differ from the first, and the largest set of `rows` that share sound."""
    if max(np.diff(recording.spans)) < MIN_OVERLAP_SECONDS * cast(float, recording.rate):
        return (), rows
    middle = _loudest_sample(recording.pick(rows))
    remaining = _group_by_clock(recording, rows, middle)
    best: list[Clock] = []
    for _ in range(MAX_COMPARISONS):
        if sum(map(len, remaining)) > len(_rows(best)):
            placed = _align_recorders(recording, remaining, middle)
            best = max(best, placed, key=lambda clocks: len(_rows(clocks)))
            remaining = [own for own in remaining if own[0] not in _rows(placed)]
    return tuple(clock for clock in best if clock.differs), _rows(best)


def find_again(recording: Recording, clock: Clock) -> Clock | None:
    """The same recorder's clock in another take, such that the same filters suit it."""
    pair = recording.pick(clock.pair)
    if (found := find_clock(pair, _loudest_sample(pair))) is None:
        return None
    again = matched(pair, follow(pair, *found), clock.coherence)
    return replace(clock, offset=again.offset, drift=again.drift, jumps=again.jumps)


def _group_by_clock(recording: Recording, rows: list[int], middle: int) -> list[list[int]]:
    """The rows, grouped by the clock that they share. A single recorder needs nothing more."""
    recorders: list[list[int]] = []
    for row in rows:
        for recorder in recorders[::-1][:MAX_COMPARISONS]:
            if _in_step(recording.pick([recorder[-1], row]), middle):
                recorder.append(row)
                break
        else:
            recorders.append([row])
    return recorders


def _in_step(pair: Recording, middle: int) -> bool:
    """Whether two channels have one length and one clock, and are in step at both ends too."""
    clock = track(pair, middle) if len(set(pair.channel_lengths)) < 2 else None
    places = {sum(around(pair, sample)) // 2 for sample in (0, middle, pair.n_samples)}
    return bool(clock and not clock.differs) and all(onsets_agree(pair, k) for k in places)


def _align_recorders(recording: Recording, recorders: list[list[int]], middle: int) -> list[Clock]:
    """The clocks of the first recorder, and of those that can be tied to it."""
    placed = [Clock(tuple(recorders[0]))]
    for recorder in recorders[1:]:
        rows = _rows(placed)
        for other in rows[:: -(-len(rows) // MAX_COMPARISONS)]:
            pair = recording.pick([other, recorder[0]])
            start = find_clock(pair, middle)
            if found := follow(pair, *start) if start else _by_correlation(pair, middle):
                found = replace(found, coherence=mean_coherence(pair, found))
                placed.append(replace(found, channels=tuple(recorder), pair=(other, recorder[0])))
                recording = placed[-1].corrected(recording)
                break
    return placed


def _by_correlation(pair: Recording, middle: int) -> Clock | None:
    """For what coherence misses: sound in a narrow band, and white sources that are rotated."""
    samples = finite(pair, *around(pair, middle))
    samples = (samples - samples.mean(axis=1, keepdims=True)) / (samples.std() + 1e-300)
    for (first, both), (_, second) in (np.cov(samples), np.cov(samples**2)):
        if abs(both) > MIN_CORRELATION * np.sqrt(first * second):
            return Clock((1,))
    return None


def _loudest_sample(recording: Recording) -> int:
    rate = cast(float, recording.rate)
    if recording.n_samples <= FIRST_SEGMENT_SECONDS * rate:
        return recording.n_samples // 2
    seconds = spread(tile(recording.spans, int(rate)), LEVEL_PROBES)
    levels = [np.log(recording.window(*second).std(axis=1) + 1e-300).sum() for second in seconds]
    return sum(seconds[np.argmax(levels)]) // 2


def _rows(clocks: Sequence[Clock]) -> list[int]:
    return sorted(row for clock in clocks for row in clock.channels)
