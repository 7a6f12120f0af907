"""The clock of one channel against another's: the offset, then the drift on growing segments."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy import fft

from bsstoolkit.algorithms.coherence_drift import Drift, find_drift, without_direct_sound
from bsstoolkit.algorithms.gcc_phat import phase_transform
from bsstoolkit.signals.recording import Array, Recording, Span, spread, tile
from bsstoolkit.sound.clocks.clock import Clock, finite
from bsstoolkit.sound.clocks.onsets import Onsets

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
MOVEMENT_SHIFT = 2.5e-4  # seconds of drift that a head's movement or a change of talker can mimic
MAX_ACOUSTIC_DELAY = 0.015  # seconds, or 5 m of air; a shorter offset is left alone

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


def search(pair: Recording) -> tuple[Clock, int] | None:
    """The second channel's clock, whatever its offset, and a sample around which it is right.

    None if the two share no sound.
    """
    rate = cast(float, pair.rate)
    if pair.n_samples < MIN_OVERLAP_SECONDS * rate:
        return None
    searched = (0, min(pair.n_samples, int(SEARCH_SECONDS * rate)))
    onsets, probes = Onsets(pair, searched), tile([searched], int(FIRST_SEGMENT_SECONDS * rate))
    # A beat gives the onsets several peaks, of which the true one is the most coherent.
    guesses = [
        (Clock((1,), offset), sum(probe) // 2)
        for probe in spread(probes, PROBES)
        for offset in {0.0, *onsets.offsets(probe, max(PROBES // len(probes), 1))}
    ]
    guesses.sort(key=lambda guess: -_strength(pair, *guess))
    for guess, middle in guesses[:TRIED]:
        if clock := track(pair, middle, guess):
            return clock, middle
    return None


def find_clock(pair: Recording, middle: int) -> tuple[Clock, int] | None:
    """As `search`, but faster if there is next to no offset around sample `middle`."""
    # A hum or a held note is coherent at any offset, so the coherence alone proves nothing.
    near = onsets_agree(pair, middle) and track(pair, middle)
    return (near, middle) if near else search(pair)


def onsets_agree(pair: Recording, middle: int) -> bool:
    """Whether the channels' onsets match best with no offset, around sample `middle`."""
    span = around(pair, middle)
    return not Onsets(pair, span).offsets(span)[0]


def around(pair: Recording, middle: int) -> Span:
    length = min(int(FIRST_SEGMENT_SECONDS * cast(float, pair.rate)), pair.n_samples)
    start = int(np.clip(middle - length // 2, 0, pair.n_samples - length))
    return start, start + length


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
    frame = frame_length(pair) / cast(float, pair.rate)
    return replace(clock, offset=float(clock.offset - best.step * frame))


def _strength(pair: Recording, clock: Clock, middle: int) -> float:
    """The mean squared coherence of short blocks, which a drift does not lower."""
    blocks = _measure(clock.corrected(pair), around(pair, middle))
    return float(np.mean(abs(blocks.coherences) ** 2))


def _accepted_drift(blocks: _Blocks, direct: Drift, largest: float, *, known: bool) -> float:
    """The drift per block, or zero if a change of talker or a movement could explain it."""
    length = (len(blocks.times) - 1) * blocks.frame
    if not known and abs(direct.step) * length < NEGLIGIBLE_SHIFT:
        return 0.0
    drift = find_drift(without_direct_sound(blocks.coherences), largest)
    least = NEGLIGIBLE_SHIFT if drift.persistence > MIN_PERSISTENCE else MOVEMENT_SHIFT
    if drift.score < MIN_COHERENCE_SCORE:
        drift, least = (
            direct,
            2 * MOVEMENT_SHIFT if direct.persistence > MIN_PERSISTENCE else np.inf,
        )
    clear = (
        drift.score > drift.score_without + MIN_DRIFT_ADVANTAGE and abs(drift.step) * length > least
    )
    return drift.step if drift.score >= MIN_COHERENCE_SCORE and (known or clear) else 0.0


def frame_coherences(pair: Recording, span: Span) -> Array:
    """`(frames, frequencies)`: the phase of the cross-spectrum in each whole frame of the span."""
    length, samples = frame_length(pair), finite(pair, *span)
    frames = samples[:, : samples.shape[1] // length * length].reshape(2, -1, length)
    frames = frames - frames[..., :1]  # a constant, as in a muted track, must give exactly zero
    frames -= frames.mean(axis=2, keepdims=True)
    frames /= abs(frames).max(axis=(1, 2), keepdims=True, initial=0) + 1e-300
    spectra = fft.rfft((frames * np.hanning(length)).astype(np.float32))[..., :BINS]
    return phase_transform(spectra[1] * spectra[0].conj())


def _measure(pair: Recording, segment: Span) -> _Blocks:
    length, rate = frame_length(pair), cast(float, pair.rate)
    available = (segment[1] - segment[0]) // length
    frames = int(np.clip(available // FRAMES, FRAMES // 2, FRAMES))
    count = int(np.clip(available // frames, 2, BLOCKS))
    step = (segment[1] - segment[0] - frames * length) // (count - 1)
    starts = segment[0] + step * np.arange(count)
    spans = [(start, start + frames * length) for start in starts.tolist()]
    coherences = np.array([frame_coherences(pair, span).mean(axis=0) for span in spans])
    return _Blocks(coherences, (starts + frames * length / 2) / rate, length / rate)


def _extent(pair: Recording, clock: Clock) -> Span:
    spans = clock.spans(pair.n_samples, cast(float, pair.rate))
    return max(spans[0][0], 0), min(spans[-1][1], pair.n_samples)


def frame_length(pair: Recording) -> int:
    return fft.prev_fast_len(int(FRAME_SECONDS * cast(float, pair.rate)), real=True)


def _mean_lag(coherences: Array) -> float:
    """The second channel's delay in frame lengths, averaged over the talkers' own delays."""
    weights = (abs(fft.ifft(coherences.mean(axis=0), 2 * coherences.shape[1])) ** 2) ** 2
    circular_mean = weights @ np.exp(2j * np.pi * np.arange(len(weights)) / len(weights))
    return float(np.angle(circular_mean) / (2 * np.pi))
