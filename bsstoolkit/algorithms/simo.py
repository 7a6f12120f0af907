"""Blind SIMO identification: one source's filters, from the subspace that the source fills.

E. Moulines, P. Duhamel, J.-F. Cardoso and S. Mayrargue, "Subspace methods for the blind
identification of multichannel FIR filters", IEEE Transactions on Signal Processing 43, 1995.
"""

import numpy as np
from scipy.linalg import orth

from bsstoolkit.signals.recording import Array

TAP_COST = 0.02  # dimensions of the subspace that one more tap must explain; errors give less
SWEEPS = 40  # of alternating least squares, which starts near the optimum


def identify_filter(basis: Array, n_sensors: int, *, whole: bool = False) -> Array:
    """The `(taps, sensors)` filter of unit norm whose filtering matrix lies nearest to a subspace.

    Parameters
    ----------
    basis
        `(depth × sensors, size)`, the source's columns of the stacked mixing matrix. Its size
        gives the filter's length.
    n_sensors
        How many sensors were stacked.
    whole
        The subspace holds only those columns of the filtering matrix that contain the whole
        filter, `depth − taps + 1` of them, and not all `depth + taps − 1`.
    """
    depth, size = len(basis) // n_sensors, basis.shape[1]
    taps = max(depth - size if whole else size - depth, 0) + 1
    signal = np.linalg.qr(basis).Q
    return _least_in_noise(signal, n_sensors, taps, 0 if whole else taps - 1)


def fit_filter(columns: Array, n_sensors: int, longest: int) -> tuple[Array, float]:
    """The filter of up to `longest` taps whose shifts best span `columns`, and what they miss.

    This is weighted subspace fitting. The columns are orthogonal, and their norms, from 0 to 1,
    are the weights. So the misfit is a number of dimensions.
    """
    fits: list[tuple[float, Array, float]] = []
    # With all its directions the subspace may be nearly the whole space, and with their weights it
    # may lack the weak ones. Either can start the fit at a poor optimum, so both are tried.
    subspaces = orth(columns), columns
    for taps in range(longest, 0, -1):
        starts = (_least_in_noise(signal, n_sensors, taps, taps - 1) for signal in subspaces)
        h, misfit = min((_alternate(columns, start) for start in starts), key=lambda fit: fit[1])
        if fits and misfit > min(fit[0] for fit in fits):
            break
        fits.append((misfit + TAP_COST * taps, h, misfit))
    return min(fits, key=lambda fit: fit[0])[1:]


def _least_in_noise(signal: Array, n_sensors: int, taps: int, overhang: int) -> Array:
    # Each column of the filtering matrix is the reversed filter at another shift, so the columns'
    # energy in the noise subspace is one quadratic form in the filter.
    noise = np.pad(np.eye(len(signal)) - signal @ signal.conj().T, overhang * n_sensors)
    width = taps * n_sensors
    shifts = range(0, len(noise) - width + 1, n_sensors)
    form = np.sum([noise[at : at + width, at : at + width] for at in shifts], axis=0)
    return np.linalg.eigh(form).eigenvectors[:, 0].reshape(taps, n_sensors)[::-1]


def _alternate(columns: Array, h: Array) -> tuple[Array, float]:
    """Lower ‖columns − T(h) S‖² by least squares in S and h in turn; T is the filtering matrix."""
    (taps, n_sensors), depth = h.shape, len(columns) // h.shape[1]
    rows = np.arange(depth)[:, None]
    shifts = rows + np.arange(taps)
    T = np.zeros((depth, depth + taps - 1, n_sensors), columns.dtype)
    target = columns.reshape(depth, n_sensors, -1).mT.reshape(-1, n_sensors)
    for _ in range(SWEEPS):
        T[rows, shifts] = h
        S = np.linalg.lstsq(T.mT.reshape(len(columns), -1), columns)[0]
        design = S[shifts].mT.reshape(-1, taps)
        fitted = np.linalg.lstsq(design, target)[0]
        h = fitted if fitted.any() else h  # a block of pure noise has no weight
    return h / np.linalg.norm(h), float(np.linalg.norm(target - design @ h) ** 2)
