"""The drift between two recorders' clocks, from the drift of their coherence.

Drift turns the coherence by a delay that grows with time. The product of two blocks' coherences
holds that delay alone, since the room cancels. Here all pairs of blocks vote for one drift.
Coherences are `(blocks, frequencies)`, from frequency zero, with the blocks evenly spaced in time.

T. Gburrek, J. Schmalenstroeer and R. Haeb-Umbach, "On synchronization of wireless acoustic sensor
networks in the presence of time-varying sampling rate offsets and speaker changes", ICASSP 2022.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from bsstoolkit.signals.recording import Array

OVERSAMPLING = 8  # delays tried in each period of the highest frequency
TAPER_FRACTION = 0.06  # tapered at each end of the band, so that side lobes do not pass for echoes
WEAK_COHERENCE = 0.003  # a squared coherence below this gets less weight
DIRECT_PEAK_RATIO = 2.0  # a cross-correlation peak this far over the median is direct sound


@dataclass(frozen=True)
class Drift:
    """Scores add up the agreement of all pairs of blocks, in standard deviations of chance.

    Attributes
    ----------
    step
        The delay that each block adds, in frame lengths.
    score, score_without
        With that drift, and with none.
    persistence
        How well all pairs agree, as a share of how well neighbours do. Movement lowers it.
    """

    step: float
    score: float
    score_without: float
    persistence: float


def find_drift(coherences: Array, largest: float) -> Drift:
    """The drift, of up to `largest` frame lengths a block, on which the blocks agree best."""
    blocks, bins = coherences.shape
    size, gaps = OVERSAMPLING * bins, np.arange(1, blocks)[:, None]
    products = np.array([(coherences[:-k] * coherences[k:].conj()).sum(axis=0) for k in gaps.flat])
    most = int(np.ceil(largest * size * (blocks - 1)))
    steps = np.arange(-most, most + 1) / (blocks - 1)
    votes = fft.irfft(products, size)[gaps - 1, np.round(-gaps * steps).astype(int) % size]
    step = steps[votes.sum(axis=0).argmax()] / size

    slopes = 2 * np.pi * gaps * np.arange(bins)
    turned = products * np.exp(-1j * slopes * step)
    newton = np.sum(slopes * turned.imag) / max(np.sum(slopes**2 * turned.real), 1e-30)
    step += np.clip(newton, -1 / size / (blocks - 1), 1 / size / (blocks - 1))

    powers = abs(coherences) ** 2 + WEAK_COHERENCE
    chance = np.sqrt(np.sum(powers.sum(axis=0) ** 2 - (powers**2).sum(axis=0)) / 4)
    total, neighbours = turned.real.sum(), turned[0].real.sum() * blocks / 2
    return Drift(step, total / chance, products.real.sum() / chance, total / max(neighbours, 1e-30))


def without_direct_sound(coherences: Array) -> Array:
    """The echoes alone. A change of talker shifts the direct sound; only a clock shifts these."""
    bins = coherences.shape[1]
    edges = np.minimum(np.arange(bins), np.arange(bins)[::-1]) / (TAPER_FRACTION * bins)
    correlations = fft.ifft(coherences * np.sin(np.pi / 2 * edges.clip(max=1)) ** 2, 2 * bins)
    heights = abs(correlations) + 1e-30
    correlations *= (
        np.minimum(1, DIRECT_PEAK_RATIO * np.median(heights, axis=1, keepdims=True) / heights) ** 2
    )
    return fft.fft(correlations)[:, :bins]
