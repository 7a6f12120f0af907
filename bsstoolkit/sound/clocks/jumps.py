"""Pauses and dropped buffers: follow a recorder's offset from segment to segment.

Each segment's coherence is compared with that of a passage in which the clock is known. A talker
who moves, or another talker, shifts the direct sound; only a jump shifts all the echoes too.
"""

from dataclasses import replace
from itertools import pairwise
from typing import cast

import numpy as np

from bsstoolkit.algorithms.coherence_drift import find_drift, without_direct_sound
from bsstoolkit.signals.recording import Array, Recording, Span, tile
from bsstoolkit.sound.clocks.clock import Clock
from bsstoolkit.sound.clocks.onsets import Onsets
from bsstoolkit.sound.clocks.pair import (
    MAX_ACOUSTIC_DELAY,
    MAX_RESIDUAL_SECONDS,
    MIN_COHERENCE_SCORE,
    MOVEMENT_SHIFT,
    around,
    frame_coherences,
    frame_length,
    track,
)

SEGMENT_SECONDS = 6.0  # holds enough speech to show the echoes; closer jumps count as one
SEARCH_EVERY = 4  # segments, once that many have matched nowhere: a recorder may have stopped


def follow(pair: Recording, clock: Clock, middle: int) -> Clock:
    """Add the jumps to a clock that is right around sample `middle`."""
    rate, length = cast(float, pair.rate), frame_length(pair)
    offsets, reference = _offsets(pair, clock, middle)
    jumps, earliest = [], 0
    for (a, before), (b, after) in pairwise(sorted(offsets.items())):
        if abs(lost := after - before) > MAX_RESIDUAL_SECONDS:
            old, new = replace(clock, offset=before), replace(clock, offset=after)
            known = reference
            if abs(lost) > length / rate:  # across so long a jump, no false coherence is learnt
                known = reference + _coherence(pair, old, a) + _coherence(pair, new, b)
            start = _locate(pair, old, new, (max(a[0], earliest), b[1]), known)
            earliest = min(start + int(max(lost, 0) * rate / length) * length, b[1])
            jumps.append((start / rate, float(lost)))
    if not jumps:
        return clock
    clock = replace(clock, offset=float(offsets[min(offsets)]), jumps=tuple(jumps))
    clock = track(pair, middle, clock) or clock  # the drift again, now over the whole recording
    if abs(clock.offset) > MAX_ACOUSTIC_DELAY:
        return clock
    # Recorders that start together keep their timing, as they would without the jumps.
    drifts = abs(1e-6 * clock.drift) * pair.n_samples / rate > MOVEMENT_SHIFT
    return replace(clock, offset=0.0, drift=clock.drift if drifts else 0.0)


def _offsets(pair: Recording, clock: Clock, middle: int) -> tuple[dict[Span, float], Array]:
    """The offset in each segment that matches, walking out from `middle`; and their coherence."""
    rate, length = cast(float, pair.rate), frame_length(pair)
    whole = (0, pair.n_samples // length * length)
    segments, onsets = (
        tile([whole], int(SEGMENT_SECONDS * rate / length) * length),
        Onsets(pair, whole),
    )
    # A segment that holds a jump is less coherent than its neighbours, so it is not the first.
    start, stop = np.array(around(pair, middle)) // segments[0][1]
    near = {k: _coherence(pair, clock, segments[k]) for k in range(start, max(stop, start + 1))}
    first = max(near, key=lambda k: np.linalg.norm(near[k]))

    offsets, certain, reference = {}, [], near[first]
    for outward in (segments[first:], segments[:first][::-1]):
        here, misses = clock, 0
        for segment in outward:
            found = _matched(pair, here, segment, reference, MAX_RESIDUAL_SECONDS)
            if not found and (misses < SEARCH_EVERY or misses % SEARCH_EVERY == 0):
                # A drift of d ppm has moved the offset by d µs in each second.
                offset = onsets.offsets(segment)[0] + 1e-6 * clock.drift * segment[0] / rate
                if abs(offset - here.offset) > length / rate / 4:
                    found = _matched(pair, replace(here, offset=offset), segment, reference, np.inf)
            misses = 0 if found else misses + 1
            if found:
                offsets[segment], by_echoes = found
                here = replace(clock, offset=offsets[segment])
                if by_echoes:  # the reference learns from it, since it may hold a new talker
                    certain.append(here.offset)
                    reference = reference + (_coherence(pair, here, segment) - reference) / len(
                        certain
                    )

    # The direct sound of one talker may have been matched to that of another.
    for segment, offset in offsets.items():
        nearest = certain[np.argmin(abs(np.array(certain) - offset))] if certain else offset
        offsets[segment] = nearest if abs(nearest - offset) < MAX_ACOUSTIC_DELAY else offset
    # An offset that only one segment has comes from a sound that was played twice.
    values = np.array(list(offsets.values()))
    return {
        k: v for k, v in offsets.items() if np.sum(abs(values - v) < length / rate) > 1
    }, reference


def _matched(
    pair: Recording, clock: Clock, segment: Span, reference: Array, reach: float
) -> tuple[float, bool] | None:
    """The offset that gives `reference`, and whether the echoes show it.

    If only the direct sound does, a change of more than `reach` seconds may be a change of talker.
    """
    blocks = np.array([reference, _coherence(pair, clock, segment)])
    echoes, direct = (find_drift(x, 1 / 4) for x in (without_direct_sound(blocks), blocks))
    frame, least = frame_length(pair) / cast(float, pair.rate), MIN_COHERENCE_SCORE / 2
    if echoes.score > least:
        return clock.offset - echoes.step * frame, True
    if direct.score > least and not reach < abs(direct.step) * frame < MAX_ACOUSTIC_DELAY:
        return clock.offset - direct.step * frame, False
    return None


def _locate(pair: Recording, old: Clock, new: Clock, span: Span, reference: Array) -> int:
    """The sample at which the frames stop agreeing by the old clock, and soon agree by the new."""
    length, rate = frame_length(pair), cast(float, pair.rate)
    totals = []
    for aligned in (old.corrected(pair), new.corrected(pair)):
        parts = (frame_coherences(aligned, part) for part in tile([span], 64 * length))
        totals.append(np.cumsum(np.hstack([0, *((x @ reference.conj()).real for x in parts)])))
    starts, skipped = np.arange(len(totals[0])), max(new.offset - old.offset, 0) * rate / length
    return span[0] + length * int(
        np.argmax(totals[0] - np.interp(starts + skipped, starts, totals[1]))
    )


def _coherence(pair: Recording, clock: Clock, span: Span) -> Array:
    return frame_coherences(clock.corrected(pair), span).mean(axis=0)
