"""The multichannel Wiener filter for full-rank spatial covariance matrices, at every point.

N. Q. K. Duong, E. Vincent and R. Gribonval, "Under-determined reverberant audio source separation
using a full-rank spatial covariance model", IEEE Trans. Audio, Speech, Lang. Process. 18(7), 2010.
"""

import numpy as np

from bsstoolkit.signals.batched import combine
from bsstoolkit.signals.recording import Array


def solve_mixture(white: Array, covariances: Array, powers: Array) -> Array:
    """z = (Σ_k v_k R_k)⁻¹ x at each point, so that class k's image is v_k R_k z.

    `white` holds x as `(n, frequencies, frames)`, `covariances` R as `(classes, n, n,
    frequencies)`, and `powers` v as `(classes, frequencies, frames)`. The LDLᴴ factorization runs
    over all points at once, since a LAPACK call for each would be far slower.
    """
    n = len(white)
    columns, rows = np.triu_indices(n)
    lower = np.ascontiguousarray(covariances[:, rows, columns].T)
    entries = combine(lower, powers.astype(np.complex64))
    factor = np.split(entries, np.cumsum(range(n, 1, -1)))  # each column, from the diagonal down
    z, multipliers = white.copy(), []
    for k, column in enumerate(factor):
        reciprocal = (1 / column[0].real).astype(np.complex64)
        z[k] *= reciprocal
        z[k + 1 :] -= column[1:] * z[k]
        multipliers.append(column[1:].conj() * reciprocal)
        for j, multiplier in enumerate(multipliers[k], 1):
            factor[k + j] -= column[j:] * multiplier
    for k in range(n - 2, -1, -1):
        z[k] -= (multipliers[k] * z[k + 1 :]).sum(axis=0)
    return z
