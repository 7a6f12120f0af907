"""Sources whose power does not change, such as tones and stationary noise.

Short windows say nothing about these, or mislead: a mixture of tones beats, and so looks more like
a source than the tones do. They are separated once more among themselves.
"""

import numpy as np
from scipy.linalg import polar

from bsstoolkit.algorithms.fastica import fastica
from bsstoolkit.instantaneous.covariances import Covariances, Families, demixed
from bsstoolkit.instantaneous.demixing import COARSE_TERMS, TOLERANCE, diagonalize
from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.whitening import whiten

# Excess kurtosis: a Gaussian has 0, and changing power gives more.
STATIONARY_KURTOSIS = 0.1  # the most that a stationary source has, beyond sampling error
WAVE_KURTOSIS = -0.7  # a sawtooth has -1.2, a sine -1.5 and a square wave -2
SPECTRAL_TERMS = COARSE_TERMS | {"bands": (1, 1e-3)}  # weak bands tell noises apart
NOISE_BANDS = 48  # few, because the spectrum of a noise is smooth
MIN_CONTRAST = 6  # log ratio × √m at which two sources differ; chance gets there in 1 of 1000 pairs


def separate_stationary(start: Array, sources: Array, families: Families) -> tuple[Array, Array]:
    """Improve `start`, which gave `sources`. Also the rows that nothing can tell apart."""
    demixing, chance = start.copy(), 3 * np.sqrt(24 / sources.shape[1])
    rows = np.flatnonzero(_kurtosis(sources) < STATIONARY_KURTOSIS + chance)
    if len(rows) > 1:
        # Spectra cannot separate periodic waves that have few cycles or shared harmonics.
        whitener = polar(whiten(np.cov(sources[rows])).matrix)[1]
        white = whitener.astype(np.float32) @ sources[rows]
        rotation = fastica(white, np.eye(len(rows), dtype=np.float32))
        if (is_wave := _kurtosis(rotation.T @ white) < WAVE_KURTOSIS).any():
            demixing[:, rows] = demixing[:, rows] @ whitener @ rotation
            demixing /= np.linalg.norm(demixing, axis=0)
            rows = rows[~is_wave]
    if len(rows) < 2:
        return demixing, rows[:0]

    smooth = {"long": families["long"], "bands": families["bands"].pooled(NOISE_BANDS)}
    noises = demixed(smooth, demixing[:, rows])
    inner = diagonalize(noises, SPECTRAL_TERMS, tolerance=TOLERANCE / 10)
    demixing[:, rows] = demixing[:, rows] @ inner
    demixing /= np.linalg.norm(demixing, axis=0)
    distinct = np.any([_differ(family) for family in demixed(noises, inner).values()], axis=0)
    np.fill_diagonal(distinct, True)
    return demixing, rows[~distinct.all(axis=1)]


def _kurtosis(signals: Array) -> Array:
    return np.array([np.mean((row * row) ** 2) / np.mean(row * row) ** 2 - 3 for row in signals])


def _differ(family: Covariances) -> Array:
    """`(n, n)`: whether a pair's powers differ by more than its correlation varies.

    If they don't, the pair turned by 45° would fit as well. This holds whatever their spectra.
    """
    m, n = family.powers.shape
    first, second = family.powers[:, :, None], family.powers[:, None, :]
    weights = family.counts[:, None, None] / (first + second + 1e-4) ** 2
    differences = (weights * (first - second) ** 2).sum(axis=0)
    correlations = (weights * (2 * family.matrices) ** 2).sum(axis=0)
    # The fit has already rotated each pair to differ most, and more so with many sources.
    return differences > correlations * np.exp((MIN_CONTRAST + np.sqrt(n)) / np.sqrt(m))
