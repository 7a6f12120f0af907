"""The clock of one channel against another's: first the offset, then the drift over ever longer."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import scipy
from scipy import fft

from bsstoolkit.algorithms.coherence_drift import Drift, find_drift, without_direct_sound
from bsstoolkit.algorithms.gcc_phat import phase_transform
from bsstoolkit.signals.recording import Array, Recording, Span, spread, tile
from bsstoolkit.sound.clocks.clock import Clock, finite

FRAME_SECONDS = 0.128  # holds a room's early echoes, yet drift hardly smears it
BINS = 512  # up to 4 kHz, where speech is strong
BLOCKS, FRAMES = 16, 8  # blocks in a stretch, and frames in a block, at most
SHORTEST = 16 * FRAME_SECONDS  # seconds that a pair must have in common to be judged
FIRST_STRETCH, GROWTH = 24.0, 4  # seconds; and how much longer each next stretch is
LARGEST_DRIFT = 300e-6  # cheap recorders differ by up to 200 ppm
LARGEST_SLIP = 1e-3  # seconds by which a drift can be off over the next stretch
SHARED = 14.0  # a score that unrelated voices do not reach; they give up to 8
BETTER = 3.0  # by which a drift must score higher than none
STILL = 0.85  # persistence of a scene in which the direct sound can be trusted
HARMLESS_SLIP = 4e-5  # seconds over a whole stretch
FEIGNED_SLIP = 5e-4  # with no echoes, talkers who are loud in turn feign up to half of this
ACOUSTIC = 0.015  # seconds: 5 m of air. A shorter offset is left alone

ONSET_SECONDS, ONSET_BANDS = 0.016, 8
SEARCHED = 1800.0  # seconds from each channel's start in which an offset is sought
PROBES, TRIED = 8, 2  # stretches that are looked for in the other channel; and the best, checked
UNCHANGED = Clock((1,))


@dataclass(frozen=True)
class _Blocks:
    """A stretch of a pair: `(blocks, frequencies)` coherences, and their times in seconds."""

    coherences: Array
    times: Array
    frame: float

    def aligned(self, step: float) -> Array:
        """The coherences without a drift, as at the middle of the stretch."""
        places = np.arange(len(self.times)) - (len(self.times) - 1) / 2
        turns = np.outer(places * step, np.arange(self.coherences.shape[1]))
        return self.coherences * np.exp(2j * np.pi * turns)


def search(pair: Recording) -> Clock | None:
    """The second channel's clock, whatever its offset; None if the two share no sound."""
    rate = cast(float, pair.rate)
    if pair.n_samples < SHORTEST * rate:
        return None
    hop = round(ONSET_SECONDS * rate)
    first, second = _onsets(pair, hop)
    matches = []
    for start, stop in spread(tile([(0, first.shape[1])], int(FIRST_STRETCH * rate / hop)), PROBES):
        probe = first[:, start:stop]
        match = scipy.signal.fftconvolve(second, probe[:, ::-1], axes=1).sum(axis=0)
        offset = (stop - 1 - match.argmax()) * hop / rate
        matches.append((match.max() / (match.std() + 1e-30), offset, (start + stop) * hop // 2))
    for _, offset, middle in sorted(matches, reverse=True)[:TRIED]:
        guess = Clock((1,), offset if abs(offset) > 2 * ONSET_SECONDS else 0.0)
        if clock := track(pair, middle, guess):
            return clock
    return None


def track(pair: Recording, middle: int, clock: Clock = UNCHANGED) -> Clock | None:
    """Improve a clock that is nearly right around sample `middle`; None if it is not."""
    rate = cast(float, pair.rate)
    start, stop = np.clip(clock.span(pair.n_samples, rate), 0, pair.n_samples).tolist()
    if stop - start < SHORTEST * rate:
        return None
    length, first = min(int(FIRST_STRETCH * rate), stop - start), True
    while True:
        begin = int(np.clip(middle - length // 2, start, stop - length))
        blocks = _measure(clock.corrected(pair), (begin, begin + length))
        spacing = (blocks.times[1] - blocks.times[0]) / blocks.frame  # in frames
        largest = spacing * (LARGEST_DRIFT if first else LARGEST_SLIP * rate / length)
        direct = find_drift(blocks.coherences, largest)
        if first and direct.score < SHARED:
            return None
        lag = _mean_lag(blocks.aligned(direct.step)) * blocks.frame if first else 0.0
        known = clock.differs or abs(lag) > ACOUSTIC
        drift = _believed(blocks, direct, largest, known=known) / spacing
        if known or drift:
            offset = clock.offset - lag + drift * (blocks.times.mean() - clock.offset)
            clock = replace(clock, offset=float(offset), drift=float(clock.drift + 1e6 * drift))
        if first and clock.differs:  # once more: the drift has smeared these blocks
            first = False
        elif length < stop - start:
            length, first = min(GROWTH * length, stop - start), False
        else:
            return clock


def mean_coherence(pair: Recording, clock: Clock) -> Array:
    """`(frequencies,)`, once the pair is on one clock."""
    span = np.clip(clock.span(pair.n_samples, cast(float, pair.rate)), 0, pair.n_samples)
    return _measure(clock.corrected(pair), tuple(span.tolist())).coherences.mean(axis=0)


def matched(pair: Recording, clock: Clock, coherence: Array) -> Clock:
    """The clock with the offset, to a fraction of a sample, that gives this coherence again."""
    blocks = np.array([coherence, mean_coherence(pair, clock)])
    echoes = find_drift(without_direct_sound(blocks), 1 / 4)
    best = echoes if echoes.score > SHARED / 2 else find_drift(blocks, 1 / 4)
    frame = _frame_length(pair) / cast(float, pair.rate)
    return replace(clock, offset=float(clock.offset - best.step * frame))


def _believed(blocks: _Blocks, direct: Drift, largest: float, *, known: bool) -> float:
    """The drift a block, or zero where a change of talker or a movement may have feigned it."""
    length = (len(blocks.times) - 1) * blocks.frame
    if not known and abs(direct.step) * length < HARMLESS_SLIP:
        return 0.0
    drift = find_drift(without_direct_sound(blocks.coherences), largest)
    if drift.score < SHARED:
        plain = direct.persistence > STILL and abs(direct.step) * length > FEIGNED_SLIP
        if direct.score < SHARED or not (known or plain):
            return 0.0
        drift = direct
    clear = drift.score > drift.score_without + BETTER and abs(drift.step) * length > HARMLESS_SLIP
    return drift.step if known or clear else 0.0


def _measure(pair: Recording, stretch: Span) -> _Blocks:
    length, rate = _frame_length(pair), cast(float, pair.rate)
    available = (stretch[1] - stretch[0]) // length
    frames = int(np.clip(available // FRAMES, FRAMES // 2, FRAMES))
    count = int(np.clip(available // frames, 2, BLOCKS))
    step = (stretch[1] - stretch[0] - frames * length) // (count - 1)
    starts = stretch[0] + step * np.arange(count)
    samples = np.array([finite(pair, start, start + frames * length) for start in starts.tolist()])
    samples /= abs(samples).max(axis=(0, 2), keepdims=True) + 1e-300
    framed = samples.astype(np.float32).reshape(count, 2, frames, length)
    spectra = fft.rfft(framed * np.hanning(length).astype(np.float32))[..., :BINS]
    coherences = phase_transform(spectra[:, 1] * spectra[:, 0].conj()).mean(axis=1)
    return _Blocks(coherences, (starts + frames * length / 2) / rate, length / rate)


def _frame_length(pair: Recording) -> int:
    return fft.prev_fast_len(int(FRAME_SECONDS * cast(float, pair.rate)), real=True)


def _mean_lag(coherences: Array) -> float:
    """Of the second channel, in frame lengths: midway between the talkers' own delays."""
    weights = (abs(fft.ifft(coherences.mean(axis=0), 2 * coherences.shape[1])) ** 2) ** 2
    circular_mean = weights @ np.exp(2j * np.pi * np.arange(len(weights)) / len(weights))
    return float(np.angle(circular_mean) / (2 * np.pi))


def _onsets(pair: Recording, hop: int) -> Array:
    """`(2, bands, frames)`: how the level changes, which neither a room nor a drift alters much."""
    edges = np.geomspace(4, min(64, hop // 2), ONSET_BANDS + 1).astype(int)  # 250 to 4000 Hz
    end = min(pair.n_samples, int(SEARCHED * cast(float, pair.rate))) // hop * hop
    parts = []
    for start, stop in tile([(0, end)], 1024 * hop):
        frames = finite(pair, start, stop).reshape(2, -1, hop) * np.hanning(hop)
        parts.append(np.add.reduceat(abs(fft.rfft(frames)) ** 2, edges, axis=2)[..., :-1].mT)
    powers = np.concatenate(parts, axis=2)
    levels = np.log(powers + 1e-5 * powers.mean(axis=2, keepdims=True) + 1e-300)
    return np.diff(levels, prepend=levels[..., :1]).clip(-3, 3)
