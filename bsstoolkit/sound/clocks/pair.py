"""The clock of one channel against another's: the offset, then the drift on growing segments."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import scipy
from scipy import fft

from bsstoolkit.algorithms.coherence_drift import Drift, find_drift, without_direct_sound
from bsstoolkit.algorithms.gcc_phat import phase_transform
from bsstoolkit.signals.recording import Array, Recording, Span, spread, tile
from bsstoolkit.sound.clocks.clock import Clock, finite

FRAME_SECONDS = 0.128  # long enough for a room's early echoes, short enough for drift not to blur
BINS = 512  # the frequency bins up to 4 kHz, where speech is strong
BLOCKS, FRAMES = 16, 8  # the most blocks in a segment, and the most frames averaged in a block
MIN_OVERLAP_SECONDS = 16 * FRAME_SECONDS  # less gives too few frames to estimate a coherence
FIRST_SEGMENT_SECONDS = 24.0  # the drift is first estimated over this, then over longer segments
SEGMENT_GROWTH = 4  # each segment is this many times as long as the last
MAX_DRIFT = 300e-6  # the clocks of cheap recorders differ by up to 200 ppm
MAX_RESIDUAL_SECONDS = 1e-3  # the shift that the last drift estimate can leave in the next segment
MIN_COHERENCE_SCORE = 14.0  # standard deviations of chance; unrelated voices score up to 8
MIN_DRIFT_ADVANTAGE = 3.0  # standard deviations by which a drift must score above no drift
MIN_PERSISTENCE = 0.85  # of `Drift`; below it somebody moves, and the direct sound shows no drift
NEGLIGIBLE_SHIFT = 4e-5  # seconds; a drift that adds up to less over a segment is not corrected
TALKER_CHANGE_SHIFT = 5e-4  # seconds; without echoes, a change of talker mimics half this drift
MAX_ACOUSTIC_DELAY = 0.015  # seconds, or 5 m of air; a shorter offset is left alone

ONSET_SECONDS, ONSET_BANDS = 0.016, 8  # the hop and the number of bands of the onset envelopes
SEARCH_SECONDS = 1800.0  # the offset is sought in this much of each channel, to bound the memory
PROBES, TRIED = 8, 2  # segments that are sought in the other channel, and best matches verified
UNCHANGED = Clock((1,))


@dataclass(frozen=True)
class _Blocks:
    """A segment of a pair: `(blocks, frequencies)` coherences, and their times in seconds."""

    coherences: Array
    times: Array
    frame: float

    def aligned(self, step: float) -> Array:
        """The coherences without a drift, as at the middle of the segment."""
        places = np.arange(len(self.times)) - (len(self.times) - 1) / 2
        turns = np.outer(places * step, np.arange(self.coherences.shape[1]))
        return self.coherences * np.exp(2j * np.pi * turns)


def search(pair: Recording) -> Clock | None:
    """The second channel's clock, whatever its offset; None if the two share no sound."""
    rate = cast(float, pair.rate)
    if pair.n_samples < MIN_OVERLAP_SECONDS * rate:
        return None
    hop = round(ONSET_SECONDS * rate)
    first, second = _onsets(pair, hop)
    matches = []
    for start, stop in spread(
        tile([(0, first.shape[1])], int(FIRST_SEGMENT_SECONDS * rate / hop)), PROBES
    ):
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
    start, stop = _extent(pair, clock)
    if stop - start < MIN_OVERLAP_SECONDS * rate:
        return None
    length, first = min(int(FIRST_SEGMENT_SECONDS * rate), stop - start), True
    while True:
        begin = int(np.clip(middle - length // 2, start, stop - length))
        blocks = _measure(clock.corrected(pair), (begin, begin + length))
        spacing = (blocks.times[1] - blocks.times[0]) / blocks.frame  # in frames
        largest = spacing * (MAX_DRIFT if first else MAX_RESIDUAL_SECONDS * rate / length)
        direct = find_drift(blocks.coherences, largest)
        if first and direct.score < MIN_COHERENCE_SCORE:
            return None
        lag = _mean_lag(blocks.aligned(direct.step)) * blocks.frame if first else 0.0
        known = clock.differs or abs(lag) > MAX_ACOUSTIC_DELAY
        drift = _accepted_drift(blocks, direct, largest, known=known) / spacing
        if known or drift:
            offset = clock.offset - lag + drift * (blocks.times.mean() - clock.offset)
            clock = replace(clock, offset=float(offset), drift=float(clock.drift + 1e6 * drift))
        if first and clock.differs:  # once more: the drift has smeared these blocks
            first = False
        elif length < stop - start:
            length, first = min(SEGMENT_GROWTH * length, stop - start), False
        else:
            return clock


def mean_coherence(pair: Recording, clock: Clock) -> Array:
    """`(frequencies,)`, once the pair is on one clock."""
    return _measure(clock.corrected(pair), _extent(pair, clock)).coherences.mean(axis=0)


def matched(pair: Recording, clock: Clock, coherence: Array) -> Clock:
    """The clock with the offset, to a fraction of a sample, that gives this coherence again."""
    blocks = np.array([coherence, mean_coherence(pair, clock)])
    echoes = find_drift(without_direct_sound(blocks), 1 / 4)
    best = echoes if echoes.score > MIN_COHERENCE_SCORE / 2 else find_drift(blocks, 1 / 4)
    frame = _frame_length(pair) / cast(float, pair.rate)
    return replace(clock, offset=float(clock.offset - best.step * frame))


def _accepted_drift(blocks: _Blocks, direct: Drift, largest: float, *, known: bool) -> float:
    """The drift per block, or zero if a change of talker or a movement could explain it."""
    length = (len(blocks.times) - 1) * blocks.frame
    if not known and abs(direct.step) * length < NEGLIGIBLE_SHIFT:
        return 0.0
    drift = find_drift(without_direct_sound(blocks.coherences), largest)
    if drift.score < MIN_COHERENCE_SCORE:
        plain = (
            direct.persistence > MIN_PERSISTENCE and abs(direct.step) * length > TALKER_CHANGE_SHIFT
        )
        if direct.score < MIN_COHERENCE_SCORE or not (known or plain):
            return 0.0
        drift = direct
    clear = (
        drift.score > drift.score_without + MIN_DRIFT_ADVANTAGE
        and abs(drift.step) * length > NEGLIGIBLE_SHIFT
    )
    return drift.step if known or clear else 0.0


def _measure(pair: Recording, segment: Span) -> _Blocks:
    length, rate = _frame_length(pair), cast(float, pair.rate)
    available = (segment[1] - segment[0]) // length
    frames = int(np.clip(available // FRAMES, FRAMES // 2, FRAMES))
    count = int(np.clip(available // frames, 2, BLOCKS))
    step = (segment[1] - segment[0] - frames * length) // (count - 1)
    starts = segment[0] + step * np.arange(count)
    samples = np.array([finite(pair, start, start + frames * length) for start in starts.tolist()])
    samples /= abs(samples).max(axis=(0, 2), keepdims=True) + 1e-300
    framed = samples.astype(np.float32).reshape(count, 2, frames, length)
    framed -= framed.mean(axis=3, keepdims=True, dtype=float)  # an offset is no shared sound
    spectra = fft.rfft(framed * np.hanning(length).astype(np.float32))[..., :BINS]
    coherences = phase_transform(spectra[:, 1] * spectra[:, 0].conj()).mean(axis=1)
    return _Blocks(coherences, (starts + frames * length / 2) / rate, length / rate)


def _extent(pair: Recording, clock: Clock) -> Span:
    spans = clock.spans(pair.n_samples, cast(float, pair.rate))
    return max(spans[0][0], 0), min(spans[-1][1], pair.n_samples)


def _frame_length(pair: Recording) -> int:
    return fft.prev_fast_len(int(FRAME_SECONDS * cast(float, pair.rate)), real=True)


def _mean_lag(coherences: Array) -> float:
    """The second channel's delay in frame lengths, averaged over the talkers' own delays."""
    weights = (abs(fft.ifft(coherences.mean(axis=0), 2 * coherences.shape[1])) ** 2) ** 2
    circular_mean = weights @ np.exp(2j * np.pi * np.arange(len(weights)) / len(weights))
    return float(np.angle(circular_mean) / (2 * np.pi))


def _onsets(pair: Recording, hop: int) -> Array:
    """`(2, bands, frames)`: onset envelopes, which neither a room nor a drift alters much."""
    edges = np.geomspace(4, min(64, hop // 2), ONSET_BANDS + 1).astype(int)  # 250 to 4000 Hz
    end = min(pair.n_samples, int(SEARCH_SECONDS * cast(float, pair.rate))) // hop * hop
    parts = []
    for start, stop in tile([(0, end)], 1024 * hop):
        frames = finite(pair, start, stop).reshape(2, -1, hop) * np.hanning(hop)
        parts.append(np.add.reduceat(abs(fft.rfft(frames)) ** 2, edges, axis=2)[..., :-1].mT)
    powers = np.concatenate(parts, axis=2)
    levels = np.log(powers + 1e-5 * powers.mean(axis=2, keepdims=True) + 1e-300)
    return np.diff(levels, prepend=levels[..., :1]).clip(-3, 3)
