"""The linear MMSE (Wiener) equaliser of known filters: (HᴴH + noise)⁻¹Hᴴ at each frequency.

O. Kirkeby, P. A. Nelson, H. Hamada and F. Orduña-Bustamante, "Fast deconvolution of multichannel
systems using regularization", IEEE Transactions on Speech and Audio Processing 6(2), 1998.
"""

import numpy as np
import scipy  # which loads `signal` only on use: that takes half a second

from bsstoolkit.signals.filters import to_bins, to_lags
from bsstoolkit.signals.recording import Array

REACH = 255  # taps on each side of lag zero; a short filter's inverse has decayed by then
LEAST_LOADING = 1e-10  # diagonal loading over a filter's energy, for nulls of the filters


def design_equaliser(filters: Array, noise: float | Array) -> Array:
    """The Wiener inverse of `(taps, sensors, sources)` filters, in the same layout.

    `noise` is the variance of the noise at a sensor over that of a source: one number, one for
    each source, or `(frequencies, sources)` with bins as in `signals/filters.py`.
    The middle tap of the result is lag zero.
    """
    size, n_sources = 8 * (REACH + 1), filters.shape[2]
    response = to_bins(filters, size if np.iscomplexobj(filters) else size // 2 + 1)
    ratios = np.atleast_2d(noise) * np.ones(n_sources)
    given, wanted = (np.linspace(0, 1, len(x), np.isrealobj(filters)) for x in (ratios, response))
    ratios = np.transpose([np.interp(wanted, given, ratio) for ratio in ratios.T])
    ratios += LEAST_LOADING * np.sum(abs(filters) ** 2, axis=(0, 1))
    adjoint = response.conj().mT
    inverse = np.linalg.solve(adjoint @ response + ratios[..., None] * np.eye(n_sources), adjoint)
    taps = to_lags(inverse.mT)[np.arange(-REACH, REACH + 1)]
    return taps * scipy.signal.windows.tukey(len(taps), 0.25)[:, None, None]


def apply_equaliser(signals: Array, equaliser: Array) -> Array:
    """`(sources, samples)`: the equaliser's output, as long as `signals` and in time with them."""
    return convolve(signals, equaliser.mT, advance=len(equaliser) // 2)


def convolve(inputs: Array, filters: Array, advance: int = 0) -> Array:
    """Pass `(inputs, samples)` through `(taps, outputs, inputs)` filters, keeping the length."""
    rows = filters.transpose(1, 2, 0)
    outputs = [scipy.signal.oaconvolve(inputs, taps, axes=1).sum(axis=0) for taps in rows]
    return np.array(outputs)[:, advance : advance + inputs.shape[1]]
