"""FastICA: the directions of extreme kurtosis in white signals, by a fixed-point iteration.

A. Hyvärinen, "Fast and robust fixed-point algorithms for independent component analysis",
IEEE Transactions on Neural Networks 10(3), 1999.
"""

from scipy.linalg import polar

from bsstoolkit.signals.recording import Array

ITERATIONS = 20  # few are needed, since the convergence is cubic


def fastica(white: Array, start: Array) -> Array:
    """Orthonormal `(signals, k)` directions near `start`, for white `(signals, samples)`."""
    gaussian = 2 if white.dtype.kind == "c" else 3  # the fourth moment of a Gaussian
    for _ in range(ITERATIONS):
        sources = start.conj().T @ white
        cubes = (sources * sources.conj() * sources).conj().T
        start = polar(white @ cubes / white.shape[1] - gaussian * start)[0]
    return start
