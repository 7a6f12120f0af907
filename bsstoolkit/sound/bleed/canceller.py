"""Linear cancellation: long filters that predict each track's bleed from all the tracks.

This is independent vector analysis, by the iterative projection that also fits the room model.
Source k starts as what is loudest at channel k, and a prior keeps it there, so nothing is counted
and no permutations are aligned.

N. Ono, "Stable and fast update rules for independent vector analysis based on auxiliary function
technique", WASPAA 2011.
"""

from dataclasses import dataclass
from typing import Self, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from bsstoolkit.signals.bands import smooth
from bsstoolkit.signals.batched import OuterProducts, combine, sweep
from bsstoolkit.signals.recording import Array, Recording, Span
from bsstoolkit.signals.stft import transform
from bsstoolkit.signals.threads import each

FRAME_SECONDS = 1.0  # several times a room's reverberation, so that the window hardly shortens it
MIN_FRAMES = 80  # a short recording gets shorter frames, to have this many
TOP_FREQUENCY = 8000.0  # Hz; above it the slightest movement undoes a cancellation
MAX_VALUES = 3 * 2**23  # in the spectra of a fit; with many tracks, the top frequency is lowered
BAND = 64  # frequencies that are fitted at once, which keeps their products in the cache
SMOOTHING = 16  # frequencies to either side over which a source's variance is averaged
RESIDUAL = 3e-3  # of the other sources' mean power: the variance of a track whose owner is silent
PRIOR = 30.0  # the precision of a filter's gain from another track, which is typically 0.2
SWEEPS = 4  # more change nothing


@dataclass(frozen=True, eq=False)
class Canceller:
    """`responses`, `(frequencies, channels, channels)`, are of filters that have `taps` taps.

    They are sampled for transforms of twice that length, and are zero above their last frequency.
    The first quarter of the taps comes before time zero.
    """

    responses: Array
    taps: int

    @classmethod
    def fit(cls, recording: Recording, excerpts: list[Span], foreign: Array) -> Self:
        """`foreign[j, k]` is true if channels j and k have different owners."""
        rate, total = cast(float, recording.rate), sum(stop - start for start, stop in excerpts)
        wanted = min(FRAME_SECONDS * rate, 2 * total / MIN_FRAMES)
        taps = 4 * fft.next_fast_len(int(wanted / 4), real=True)
        counts = [max(2 * (stop - start) // taps - 1, 0) for start, stop in excerpts]
        most = MAX_VALUES / (sum(counts) * len(foreign))
        bins = int(min(TOP_FREQUENCY / rate * taps, taps // 2, most)) + 1
        spectra = np.empty((len(foreign), bins, sum(counts)), np.complex64)
        for span, count, end in zip(excerpts, counts, np.cumsum(counts), strict=True):
            if count:
                frames = sliding_window_view(recording.window(*span).astype("f4"), taps, axis=1)
                spectra[..., end - count : end] = transform(frames[:, :: taps // 2])[:, :bins]

        bands = np.array_split(spectra, max(bins // BAND, 1), axis=1)
        gains = np.concatenate(each(lambda band: _bleed_gains(band, foreign), bands))
        responses = np.empty((2 * bins - 1, *foreign.shape), np.complex64)
        for k in range(len(foreign)):
            filters = np.roll(fft.irfft(gains[:, k], taps, axis=0), taps // 4, axis=0)
            responses[:, k] = fft.rfft(filters, 2 * taps, axis=0)[: len(responses)]
        return cls(responses, taps)

    def bleed(self, chunk: Array) -> Array:
        """`(channels, samples)`: what each track holds of the others, by overlap-save."""
        taps, length = self.taps, chunk.shape[1]
        padded = np.pad(chunk, ((0, 0), (taps - taps // 4, 2 * taps)))
        bleed = np.empty((len(chunk), length + taps), np.float32)
        for start in range(0, length, taps):
            spectra = fft.rfft(padded[:, start : start + 2 * taps])[:, : len(self.responses), None]
            filtered = fft.irfft(combine(self.responses, spectra)[..., 0], 2 * taps)
            bleed[:, start : start + taps] = filtered[:, taps:]
        return bleed[:, :length]


def _bleed_gains(spectra: Array, foreign: Array) -> Array:
    """`(frequencies, channels, channels)`: from all the channels to each one's bleed."""
    n, bins, frames = spectra.shape
    powers = smooth(spectra.real**2 + spectra.imag**2, SMOOTHING)
    scale = powers.mean(axis=(0, 2))[:, None] + np.float32(1e-30)
    products, powers = OuterProducts(spectra / np.sqrt(scale)), powers / scale + 1e-9
    diagonalizer = np.repeat(np.eye(n, dtype=np.complex64)[..., None], bins, axis=2)
    inverse, same = diagonalizer.copy(), ~foreign[..., None]
    variances = powers * (powers / powers.sum(axis=0)) ** 2
    for _ in range(SWEEPS):
        floor = RESIDUAL * foreign.astype("f4") @ variances.mean(axis=2) / np.sqrt(n, dtype="f4")
        means = products.means(1 / (variances + floor[..., None] + 1e-6))
        means[:, range(n), range(n)] += PRIOR / frames * (1 - np.eye(n))[..., None]
        sweep(diagonalizer, inverse, means)
        at_microphone = np.sum(abs(inverse) ** 2 * same, axis=1)[..., None]
        variances = smooth(products.diagonals(diagonalizer), SMOOTHING) * at_microphone
    # Projection back: a channel's bleed is the sum of the other owners' sources as it hears them.
    return np.einsum("jcf,ijf->fci", inverse * ~same, diagonalizer).conj()
