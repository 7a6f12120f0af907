"""Quantile-based noise estimation: even in a conversation, each frequency is often unused.

V. Stahl, A. Fischer and R. Bippus, "Quantile based noise estimation for spectral subtraction and
Wiener filtering", ICASSP 2000.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from bsstoolkit.signals.batched import combine, inner
from bsstoolkit.signals.recording import Array

NOISE_QUANTILE = 0.15  # at each frequency, this share of the frames holds only noise
SMOOTHING_BINS = 9  # powers are averaged over fewer bins than lie between a voice's harmonics
EVEN_ODDS_RATIO = 2.5  # at this power over the noise floor, noise and speech are equally likely
ODDS_EXPONENT = 3  # the odds of speech grow with this power of that ratio
MIN_PROBABILITY = 0.01  # of either class, so that a bin's direction can overrule its level


def noise_prior(white: Array) -> Array:
    """`(frequencies, frames)`: how likely each point of white spectra is to be noise alone."""
    rough = _near_floor(white)
    # Once the noise is white, a talker stands out even below a loud noise from one place.
    covariance = inner(white * rough, white.conj()) / rough.sum(axis=1)[:, None, None]
    factor = np.linalg.cholesky(covariance.astype(complex) + 1e-5 * np.eye(len(white)))
    return _near_floor(combine(np.linalg.inv(factor).astype(white.dtype), white))


def _near_floor(spectra: Array) -> Array:
    powers = uniform_filter1d(np.sum(abs(spectra) ** 2, axis=0), SMOOTHING_BINS, axis=0)
    floor = uniform_filter1d(np.quantile(powers, NOISE_QUANTILE, axis=1), SMOOTHING_BINS)[:, None]
    odds = (powers / (EVEN_ODDS_RATIO * floor + 1e-9)) ** ODDS_EXPONENT
    return np.clip(1 / (1 + odds), MIN_PROBABILITY, 1 - MIN_PROBABILITY).astype(np.float32)
