"""FastICA: the directions of extreme kurtosis in white signals, by a fixed-point iteration.

A. Hyvärinen, "Fast and robust fixed-point algorithms for independent component analysis",
IEEE Transactions on Neural Networks 10(3), 1999.
"""

from scipy.linalg import polar

from bsstoolkit.signals.recording import Array

ITERATIONS = 20  # few are needed, since the convergence is cubic


def fastica(white: Array, start: Array) -> Array:
    """Orthonormal `(signals, k)` directions near `start`, for white `(signals, samples)`."""
    for _ in range(ITERATIONS):
        sources = start.T @ white
        start = polar(white @ (sources * sources * sources).T / white.shape[1] - 3 * start)[0]
    return start
