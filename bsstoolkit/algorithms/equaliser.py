"""The linear MMSE (Wiener) equaliser of known filters: (HᴴH + noise)⁻¹Hᴴ at each frequency.

O. Kirkeby, P. A. Nelson, H. Hamada and F. Orduña-Bustamante, "Fast deconvolution of multichannel
systems using regularization", IEEE Transactions on Speech and Audio Processing 6(2), 1998.
"""

import numpy as np
import scipy  # which loads `signal` only on use: that takes half a second

from bsstoolkit.signals.recording import Array

REACH = 255  # taps on each side of lag zero; a short filter's inverse has decayed by then
LEAST_LOADING = 1e-10  # diagonal loading over a filter's energy, for nulls of the filters


def design_equaliser(filters: Array, noise: float | Array) -> Array:
    """The Wiener inverse of `(taps, sensors, sources)` filters, in the same layout.

    `noise` is the variance of the noise at a sensor over that of a source: one number, one for
    each source, or `(frequencies, sources)` evenly spaced from zero to half the sample rate.
    The middle tap of the result is lag zero.
    """
    size = 8 * (REACH + 1)
    response = np.fft.rfft(filters, size, axis=0)
    n_sources = filters.shape[2]
    ratios = np.atleast_2d(noise) * np.ones(n_sources)
    given, wanted = np.linspace(0, 1, len(ratios)), np.linspace(0, 1, len(response))
    ratios = np.transpose([np.interp(wanted, given, ratio) for ratio in ratios.T])
    ratios += LEAST_LOADING * np.sum(filters**2, axis=(0, 1))
    adjoint = response.conj().mT
    inverse = np.linalg.solve(adjoint @ response + ratios[..., None] * np.eye(n_sources), adjoint)
    taps = np.fft.irfft(inverse.mT, size, axis=0)[np.arange(-REACH, REACH + 1)]
    return taps * scipy.signal.windows.tukey(len(taps), 0.25)[:, None, None]


def equalise(signals: Array, equaliser: Array) -> Array:
    """`(sources, samples)`: the equaliser's output, as long as `signals` and in time with them."""
    reach, length = len(equaliser) // 2, signals.shape[1]
    outputs = [scipy.signal.oaconvolve(signals, taps, axes=1).sum(axis=0) for taps in equaliser.T]
    return np.array(outputs)[:, reach : reach + length]
