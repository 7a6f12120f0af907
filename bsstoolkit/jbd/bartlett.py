"""The sampling errors of correlation matrices at lags 0, 1, 2 and so on.

The errors are correlated between lags, and their covariance follows from the signals' spectra.

M. S. Bartlett, "On the theoretical specification and sampling properties of autocorrelated
time-series", 1946, for the errors. A. Yeredor, "Blind separation of Gaussian sources via
second-order statistics with asymptotically optimal weighting", 2000, for their use as weights.
"""

import numpy as np
from scipy.linalg import solve_triangular

N_FREQUENCIES = 256  # FFT length of the spectra, far more than the number of lags that are tested
MAX_LATE_CORRELATION = 0.1  # a short memory leaves less than this from lag N_FREQUENCIES / 4 on
SPECTRAL_FLOOR = 1e-4  # relative power of added white noise, so that no empty band dominates


def is_autocorrelation(lagged: np.ndarray) -> bool:
    """Whether the matrices can be the autocorrelation of a stationary process, from lag 0 on."""
    first = lagged[0]
    if np.diag(first).min() <= 0 or not np.allclose(first, first.T, atol=1e-5 * first.max()):
        return False
    try:
        np.linalg.cholesky(_covariance(lagged))
    except np.linalg.LinAlgError:
        return False
    return True


def spectrum(lagged: np.ndarray) -> np.ndarray:
    """The `(frequencies, size, size)` spectrum of the Yule-Walker fit to these correlations."""
    count, size, _ = lagged.shape
    last = np.linalg.solve(_covariance(lagged), np.eye(count * size)[:, -size:])
    rows = last.reshape(count, size, size)
    inverse = np.fft.fft(rows[::-1].mT, N_FREQUENCIES, axis=0)
    return np.linalg.inv(inverse.conj().mT @ np.linalg.solve(rows[-1], inverse))


def has_short_memory(spectrum: np.ndarray) -> bool:
    """Whether the correlations decay, as Bartlett's formula assumes. Those of a tone do not."""
    sizes = np.linalg.norm(np.fft.ifft(spectrum, axis=0), axis=(1, 2))
    return bool(
        sizes[N_FREQUENCIES // 4 : N_FREQUENCIES // 2].max() < MAX_LATE_CORRELATION * sizes[0]
    )


def misfit(
    lagged: np.ndarray,
    parts: tuple[slice, slice],
    spectra: tuple[np.ndarray, np.ndarray],
    with_zero: bool,
) -> float:
    """The squared Mahalanobis norm of two blocks' cross-correlations: χ² ÷ samples if independent.

    The crosstalk that a small error in the demixing would cause is regressed out first.
    """
    (one, other), lags = parts, _two_sided(lagged)
    cross = lags[:, one, other]
    count, rows, columns = cross.shape
    products = np.einsum("fac,fbd->fabcd", spectra[0], spectra[1].conj())
    shared = np.fft.ifft(products.reshape(N_FREQUENCIES, rows * columns, -1), axis=0).real
    errors = _toeplitz(shared[np.arange(1 - count, count)])
    errors += 1e-12 * np.diag(np.diag(errors))  # two tones would make it singular
    table = np.hstack([
        np.kron(np.eye(count)[:, [] if with_zero else [count // 2]], np.eye(rows * columns)),
        np.einsum("ac,tdb->tabcd", np.eye(rows), lags[:, other, other]).reshape(cross.size, -1),
        np.einsum("tac,db->tabcd", lags[:, one, one], np.eye(columns)).reshape(cross.size, -1),
        cross.reshape(-1, 1),
    ])  # fmt: skip
    white = solve_triangular(np.linalg.cholesky(errors), table, lower=True)
    return float(np.asarray(np.linalg.qr(white, mode="r"))[-1, -1] ** 2)


def _covariance(lagged: np.ndarray) -> np.ndarray:
    """The block Toeplitz covariance of as many consecutive samples as there are lags."""
    return _toeplitz(_two_sided(np.concatenate([(1 + SPECTRAL_FLOOR) * lagged[:1], lagged[1:]])))


def _two_sided(lagged: np.ndarray) -> np.ndarray:
    return np.concatenate([lagged[:0:-1].mT, lagged])


def _toeplitz(two_sided: np.ndarray) -> np.ndarray:
    """The matrix whose block (i, j) is that of lag i − j."""
    count = len(two_sided) // 2 + 1
    blocks = two_sided[np.subtract.outer(range(count), range(count)) + count - 1]
    return blocks.swapaxes(1, 2).reshape(count * two_sided.shape[1], -1)
