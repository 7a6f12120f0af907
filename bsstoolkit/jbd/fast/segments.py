"""Correlation matrices R(t, τ) of several segments t at the same lags τ.

Sensor noise adds a term to each that is not block diagonal. If the noise is stationary, that term
is the same in every segment, so the deviations from the mean over the segments are free of it. They
have the same blocks, but show them only if the sources are not stationary too.
"""

import numpy as np

from bsstoolkit.jbd.balance import MIN_DOMINANT
from bsstoolkit.jbd.fast.reduce import is_covariance
from bsstoolkit.jbd.rounding import EXACT_RESIDUAL


def segment_layout(matrices: np.ndarray, precision: float) -> np.ndarray | None:
    """(segments, lags): the matrices' indices, if the set runs over both in either order.

    Lag 0 comes first, and is known by being positive definite.
    """
    m = len(matrices)
    if not is_covariance(matrices[:1], precision):
        return None
    definite = np.array([is_covariance(matrix[None], precision) for matrix in matrices])
    for n_lags in range(2, m // MIN_DOMINANT + 1):
        if m % n_lags == 0 and not definite.all():
            for layout in np.arange(m).reshape(-1, n_lags), np.arange(m).reshape(n_lags, -1).T:
                if definite[layout[:, 0]].all():
                    return layout
    return None


def without_stationary_part(
    matrices: np.ndarray, layout: np.ndarray, weights: np.ndarray | None
) -> np.ndarray:
    """The set less each lag's mean over the segments, scaled. It carries the roots of `weights`.

    A trace of the mean is left, so that no matrix or direction of an exactly stationary set is 0.
    """
    roots = np.ones(layout.shape) if weights is None else np.sqrt(weights)[layout]
    roots /= np.linalg.norm(roots, axis=0)
    deviations = matrices / np.abs(matrices).max()
    means = roots[..., None, None] * np.einsum("tl,tljk->ljk", roots, deviations[layout])
    deviations[layout] -= (1 - EXACT_RESIDUAL) * means
    return deviations
