"""Subtract the predicted bleed where that helps, and turn down what is left of it.

In each band, a track's residual bleed is taken to be a fixed share of the other tracks' recent
power, and a Wiener gain removes it. That gain stops at the level of the room tone.
"""

from dataclasses import dataclass
from typing import Self, cast

import numpy as np
from scipy import fft
from scipy.ndimage import convolve1d

from bsstoolkit.signals.batched import combine
from bsstoolkit.signals.recording import Array, Recording, Span
from bsstoolkit.signals.stft import OVERLAP, hann, istft, stft
from bsstoolkit.signals.threads import in_order
from bsstoolkit.sound.bleed.canceller import Canceller

FRAME_SECONDS = 0.08  # resolves a voice's harmonics, and follows its syllables
BANDWIDTH = 0.04  # of its frequency: the width of a band, wherever that is more than one bin
DECAY = 0.65  # of the residual bleed's power from hop to hop, since it is mostly reverberation
CONTEXT = 8  # hops or bands to either side, for the estimates that must be steady
SILENT = 0.03  # of the loudest track's power: a track that is usually softer holds only bleed
MARGIN = 3.0  # times its median power, which bleed or room tone seldom exceeds
HALF_OPEN = 0.1  # mean log of the power over that margin, at which a track's gain is halved
ALONE = 300.0  # ratio of the owner's power to the others', above which nothing is subtracted
ROOM_TONE_SHARE = 0.03  # of a track's frames: the quietest, which hold only room tone
TINY = np.float32(1e-20)  # lest digital silence divide by zero


@dataclass(frozen=True, eq=False)
class Suppressor:
    """Works on tracks at even gains.

    Attributes
    ----------
    length
        Of a frame, in samples.
    foreign
        `(channels, channels)`: 1 where two channels have different owners, else 0.
    leakage
        `(bands, channels, channels)`: from the sources' recent powers to the residual bleed's.
    room_tone
        `(channels, bands, 1)`: its power.
    """

    length: int
    foreign: Array
    leakage: Array
    room_tone: Array

    @classmethod
    def fit(
        cls, recording: Recording, excerpts: list[Span], canceller: Canceller, foreign: Array
    ) -> Self:
        """Measure what the canceller leaves in these excerpts."""
        hop = FRAME_SECONDS * cast(float, recording.rate) / OVERLAP
        length, foreign = OVERLAP * fft.next_fast_len(int(hop), real=True), foreign.astype("f4")

        def residual(tracks: Array) -> Array:
            rows = (tracks - canceller.bleed(tracks))[:, None]
            return np.vstack([_powers(stft(row, length)) for row in rows])[..., OVERLAP:-OVERLAP]

        samples = ((recording.window(*span).astype("f4"),) for span in excerpts)
        parts = list(in_order(residual, samples, len(excerpts)))
        powers = np.concatenate(parts, axis=2)
        recent = np.concatenate([_recent(part, foreign) for part in parts], axis=2)
        totals = powers.sum(axis=1)
        quiet = totals <= np.quantile(totals, ROOM_TONE_SHARE, axis=1, keepdims=True)
        room_tone = powers.mean(axis=2, where=quiet[:, None], keepdims=True)

        # Residual bleed can be measured only in a track that falls silent. In a band none may.
        leakage = np.zeros((powers.shape[1], *foreign.shape), np.float32)
        powers, recent = (_average(values, CONTEXT // 2, axis=1) for values in (powers, recent))
        for k, total in enumerate(totals):
            leads = (total == totals.max(axis=0)) & (total > SILENT * np.quantile(total, 0.99))
            if leads.any():
                silent = np.median(totals[:, leads] / total[leads], axis=1) < SILENT
                shares = np.median(powers[..., leads] / recent[k][:, leads], axis=2)
                leakage[..., k] = np.minimum(MARGIN * shares, 1 / MARGIN).T * silent * foreign[k]
        return cls(length, foreign, leakage, room_tone)

    @property
    def margins(self) -> tuple[int, int]:
        """How many samples an output depends on, before it and after it."""
        hop = self.length // OVERLAP
        return self.length + (3 * CONTEXT + 2) * hop, self.length + (CONTEXT + 3) * hop

    def removed(self, tracks: Array, bleed: Array) -> Array:
        """What to subtract from the tracks, given their predicted bleed."""
        # A channel at a time, so that the temporary arrays stay small.
        spectra = [stft(np.array(pair), self.length) for pair in zip(tracks, bleed, strict=True)]
        powers = np.stack(
            [np.vstack([_powers(x), _powers(x[:1] - x[1:])]) for x in spectra], axis=1
        )
        before, predicted, after = powers
        # A prediction that adds power is wrong: a jingle was mixed in, or the track was muted.
        weights = 1 / (before + after)
        growth, size = (
            _average(np.sum(weights * values, axis=1, keepdims=True), CONTEXT, axis=2)
            for values in (after - before, predicted)
        )
        share = np.clip(1 - growth / (size + TINY), 0, 1)
        powers = np.maximum((1 - share) * (before - share * predicted) + share * after, TINY)

        recent = _recent(powers, self.foreign)
        gains = self._gains(powers, combine(self.leakage, recent))
        # While the owner sounds alone, the prediction holds nothing but traces of the owner.
        others = np.tensordot(self.foreign, recent, 1)
        own, others = (_average(values, CONTEXT // 2, axis=1) for values in (powers, others))
        share = share * (1 - (own / np.hypot(own, ALONE * others)) ** 2)

        widths, removed = np.diff(_band_edges(self.length // 2 + 1)), np.empty_like(tracks)
        for k, factors in enumerate(zip(1 - gains, gains * share, strict=True)):
            spectra[k] *= np.repeat(factors, widths, axis=1)
            removed[k] = istft(spectra[k].sum(axis=0, keepdims=True), tracks.shape[1])
        return removed

    def _gains(self, powers: Array, residual: Array) -> Array:
        """The Wiener gain, lowered in frames where no band shows the owner."""
        excess = np.log(np.maximum(powers / (MARGIN * (residual + self.room_tone)), 1))
        evidence = _average(excess.mean(axis=1, keepdims=True), 2, axis=2) ** 2
        gains = (1 - residual / powers) * evidence / (evidence + HALF_OPEN**2)
        # The gain may take away no more than the residual bleed can account for.
        least = np.maximum(self.room_tone, powers - MARGIN**2 * residual) / powers
        return np.minimum(np.maximum(gains, np.sqrt(least)), 1)


def _band_edges(bins: int) -> Array:
    edges = np.geomspace(1, bins, int(np.log(bins) / BANDWIDTH)).round().astype(int)
    return np.unique([0, *edges])


def _powers(spectra: Array) -> Array:
    """`(channels, bands, frames)`, each averaged with its neighbours."""
    starts = _band_edges(spectra.shape[1])[:-1]
    powers = np.add.reduceat(spectra.real**2 + spectra.imag**2, starts, axis=1)
    return _average(_average(powers, 1, axis=1), 1, axis=2) + TINY


def _recent(powers: Array, foreign: Array) -> Array:
    """The power of each track's own source, with a decay as of its reverberation."""
    own = powers * (powers / (powers + np.tensordot(foreign, powers, 1)))
    decay = (1 - DECAY) * DECAY ** np.arange(2 * CONTEXT)
    return convolve1d(own, decay, axis=2, origin=-CONTEXT) + TINY


def _average(values: Array, reach: int, axis: int) -> Array:
    return convolve1d(values, hann(2 * reach + 2)[1:] / (reach + 1), axis=axis)
