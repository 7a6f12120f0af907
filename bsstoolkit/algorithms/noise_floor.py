"""Quantile-based noise estimation: even in a conversation, each frequency is often unused.

V. Stahl, A. Fischer and R. Bippus, "Quantile based noise estimation for spectral subtraction and
Wiener filtering", ICASSP 2000.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from bsstoolkit.signals.batched import combine, inner
from bsstoolkit.signals.recording import Array

QUANTILE = 0.15  # of a frequency's frames, that hold nothing but noise
WIDTH = 9  # frequencies whose powers are averaged: under the distance between a voice's harmonics
MARGIN = 2.5  # times the quantile, at which a point is as likely noise as not
STEEPNESS = 3  # exponent of that ratio in the odds
DOUBT = 0.01  # that remains either way, so that a point's direction may overrule its level


def noise_prior(white: Array) -> Array:
    """`(frequencies, frames)`: how likely each point of white spectra is to be noise alone."""
    rough = _near_floor(white)
    # Once the noise is white, a talker stands out even below a loud noise from one place.
    covariance = inner(white * rough, white.conj()) / rough.sum(axis=1)[:, None, None]
    factor = np.linalg.cholesky(covariance.astype(complex) + 1e-5 * np.eye(len(white)))
    return _near_floor(combine(np.linalg.inv(factor).astype(white.dtype), white))


def _near_floor(spectra: Array) -> Array:
    powers = uniform_filter1d(np.sum(abs(spectra) ** 2, axis=0), WIDTH, axis=0)
    floor = uniform_filter1d(np.quantile(powers, QUANTILE, axis=1), WIDTH)[:, None]
    odds = (powers / (MARGIN * floor + 1e-9)) ** STEEPNESS
    return np.clip(1 / (1 + odds), DOUBT, 1 - DOUBT).astype(np.float32)
