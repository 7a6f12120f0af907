"""Dereverberation before the room model: WPE, fitted on a bounded sample of the recording."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from bsstoolkit.algorithms.wpe import late_part, predictability, predictors, wpe
from bsstoolkit.signals.recording import Array, Recording, Span, spread, tile
from bsstoolkit.signals.stages import Stage
from bsstoolkit.signals.stft import OVERLAP, istft, stft
from bsstoolkit.sound.quality import VOICE_HZ

HOP_SECONDS = 0.016
DELAY = 4  # hops: the first 50 ms of a room's response aid the listener, and stay
COEFFICIENTS = 40  # over all channels, since more microphones need fewer taps
FEWEST_TAPS = 2
FRAMES_A_COEFFICIENT = 8  # with fewer, the filter learns the voices and not the room
EXCERPT_HOPS, EXCERPTS = 256, 7  # about half a minute, beyond which the filter hardly improves
MAX_BINS = 513  # up to 8 kHz: above it, the air absorbs the late reverberation
FOLD_HOPS = 48  # longer than a syllable, so that the folds share none
BIN_STRIDE = 4  # in the test for reverberation; neighbouring bins repeat each other
MIN_PREDICTABILITY = 0.045  # dry voices give up to 0.03, and an office 0.1 or more


@dataclass(frozen=True, eq=False, repr=False)
class Dereverberation:
    """WPE's prediction `filters`, and the `delay` in hops of the first of their taps."""

    filters: Array
    delay: int = DELAY

    @property
    def stage(self) -> Stage:
        hop = self._frame_length // OVERLAP
        reach = self._frame_length + (self.delay + self.filters.shape[2]) * hop
        return Stage(self._early_part, reach, hop)

    @property
    def _frame_length(self) -> int:
        return 2 * (len(self.filters) - 1)

    def _early_part(self, chunk: Array) -> Array:
        scale = np.abs(chunk).max(initial=0) or 1  # keeps any level within single precision
        spectra = stft((chunk / scale).astype(np.float32), self._frame_length)
        top = 1 + self.filters.nonzero()[0].max(initial=0)
        spectra[:, :top] = late_part(spectra[:, :top], self.filters[:top], self.delay)
        spectra[:, top:] = 0
        return chunk - np.float64(scale) * istft(spectra, chunk.shape[1])


def fit(recording: Recording, excerpts: Sequence[Span] = ()) -> Dereverberation | None:
    """None if the recording is dry, or too short to tell the room from the voices.

    It learns from the `excerpts`, or else from some that are spread evenly.
    """
    assert recording.rate
    hop = next_fast_len(round(HOP_SECONDS * recording.rate), real=True)
    inputs = predictors(recording.n_channels)
    taps = FEWEST_TAPS + COEFFICIENTS // len(inputs)
    spectra, used, levels = _sample(
        recording, excerpts or _even_excerpts(recording, hop), hop, taps
    )
    taps = min(taps, int(used.sum()) // (FRAMES_A_COEFFICIENT * len(inputs)))
    if taps < 1:
        return None
    low, high = (round(hertz * OVERLAP * hop / recording.rate) for hertz in VOICE_HZ)
    fold = np.arange(len(used)) // FOLD_HOPS % 2 == 0
    shares = predictability(
        spectra[:, low:high:BIN_STRIDE], taps, DELAY, (used & fold, used & ~fold)
    )
    if np.median(shares) < MIN_PREDICTABILITY:
        return None
    gains = (levels[:, None, None] / levels[inputs]).astype(np.float32)
    filters = wpe(spectra, taps, DELAY, used) * gains
    above = OVERLAP * hop // 2 + 1 - len(filters)
    return Dereverberation(np.pad(filters, ((0, above), (0, 0), (0, 0), (0, 0))))


def _even_excerpts(recording: Recording, hop: int) -> Sequence[Span]:
    if recording.n_samples <= EXCERPTS * EXCERPT_HOPS * hop:
        return recording.spans
    return spread(tile(recording.spans, EXCERPT_HOPS * hop), EXCERPTS)


def _sample(
    recording: Recording, spans: Sequence[Span], hop: int, taps: int
) -> tuple[Array, Array, Array]:
    """Spectra of levelled excerpts, the frames in them to learn from, and each channel's level."""
    excerpts = [recording.window(*span) for span in spans]
    levels = np.hstack(excerpts).std(axis=1)
    levels[levels == 0] = 1
    scaled = ((x / levels[:, None]).astype(np.float32) for x in excerpts)
    spectra = [stft(x, OVERLAP * hop)[:, :MAX_BINS].copy() for x in scaled]
    masks = [np.abs(x[0]).any(axis=0) for x in spectra]  # a gate's silence has no reverberation
    for mask in masks:  # the past of an excerpt's first frames is not in it
        mask[: OVERLAP + DELAY + taps] = mask[1 - OVERLAP :] = False
    return np.concatenate(spectra, axis=2), np.concatenate(masks), levels


def dereverberated(sensors: Recording, late: Dereverberation | None, *, keep: bool) -> Recording:
    """Computed on demand, or once and for all if there is room to `keep` it."""
    if late is None:
        return sensors
    return late.stage.output(sensors).loaded() if keep else late.stage.output(sensors)
