"""Farrow's interpolator: a signal between its samples, by filters polynomial in the delay.

C. W. Farrow, "A continuously variable digital delay element", IEEE ISCAS, 1988.
"""

from functools import cache

import numpy as np
import scipy
from numpy.polynomial import polynomial

from bsstoolkit.signals.recording import Array

REACH = 32  # samples to either side: the error stays under −70 dB up to 0.9 of the band
DEGREE = 5  # of the polynomials in the fractional delay
KAISER_BETA = 8.0  # shape of the sinc's window: side lobes near −80 dB


def interpolate(signals: Array, positions: Array) -> Array:
    """`(channels, positions)`: the signals at these fractional samples, zero beyond their ends."""
    nearest = np.round(positions)
    padded = np.pad(signals, ((0, 0), (1, 1)))
    taken = np.clip(nearest.astype(int) + REACH + 1, 0, padded.shape[1] + 2 * REACH - 1)
    result = np.zeros((len(signals), len(positions)))
    for branch in _branches()[::-1]:  # Horner's rule
        result *= positions - nearest
        result += scipy.signal.oaconvolve(padded, branch[None], axes=1)[:, taken]
    return result


@cache
def _branches() -> Array:
    """`(powers, taps)`: each tap of a windowed sinc, as a polynomial in the fractional position."""
    fractions = np.cos(np.linspace(0, np.pi, 4 * DEGREE)) / 2
    times = fractions[:, None] + np.arange(-REACH, REACH + 1)
    window = np.i0(KAISER_BETA * np.sqrt(1 - (times / (REACH + 1)) ** 2)) / np.i0(KAISER_BETA)
    return polynomial.polyfit(fractions, np.sinc(times) * window, DEGREE)
