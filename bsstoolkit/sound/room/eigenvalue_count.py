"""Bound the number of sources by how the sound's direction changes between frames.

Over a band, a frame's directions are a blend of one pattern a source. The matrix of similarities
between frames thus has one large eigenvalue a source, and a tail that reverberation adds.

After B. Laufer-Goldshtein, R. Talmon and S. Gannot, "Source counting and separation based on
simplex analysis", IEEE Trans. Signal Processing 66(24), 2018.
"""

import numpy as np

from bsstoolkit.signals.recording import Array

VOICE = (300.0, 5000.0)  # Hz: lower, close microphones hear no direction; higher, little sound
BANDS = 3
DAMPING = 0.2  # components weaker than this share of the strongest are mostly reverberation
QUIET = 0.1  # and so are points below this share of their frequency's mean power
SURE = (0.9, 0.75, 0.65)  # prominences that no echo reaches: as second, third, or later source
POSSIBLE = 0.45  # and one that few sources miss


def count_bounds(white: Array, variances: Array, frequencies: Array, most: int) -> list[int]:
    """The fewest sources that there may be, and the most, up to `most`.

    `white` holds principal components of unit power, `(rows, frequencies, frames)`, and
    `variances` their powers before whitening, `(rows, frequencies)`.
    """
    heard = np.flatnonzero(frequencies >= min(VOICE[0], frequencies[-1] / 8))
    heard = heard[frequencies[heard] <= max(VOICE[1], frequencies[heard[BANDS]])]
    strengths = (variances / variances[0]).astype(np.float32)[..., None]
    bands = [band[::2] for band in np.array_split(heard, BANDS)]  # neighbours repeat each other
    logs = [np.log(_eigenvalues(white[:, band], strengths[:, band])) for band in bands]
    values = np.exp(np.mean(logs, axis=0))
    # An eigenvalue stands out by being near the first and far from the next; later ones less so.
    counts = np.arange(1, most + 1)
    prominence = values[:most] / np.sqrt(values[0] * values[1 : most + 1]) * counts**0.25
    sure = np.interp(counts, (2, 3, 4), SURE)
    return [int(counts[prominence > least].max()) for least in (sure, POSSIBLE)]


def _eigenvalues(white: Array, strengths: Array) -> Array:
    """Of the similarities between frames, the largest first."""
    powers = np.sum(strengths * abs(white) ** 2, axis=0)
    weights = powers / (powers + QUIET * powers.mean(axis=1, keepdims=True) + 1e-12)
    vectors = white * np.sqrt(strengths / (strengths + DAMPING))
    vectors *= np.sqrt(weights) / (np.linalg.norm(vectors, axis=0) + 1e-12)
    similarity = np.zeros((powers.shape[1],) * 2)
    for row in vectors:  # Σ over frequencies of |xᴴy|², as a product of the entries of x xᴴ
        entries = (row * vectors.conj()).reshape(-1, len(similarity))
        parts = np.vstack([entries.real, entries.imag])
        similarity += parts.T @ parts
    scales = (weights.mean(axis=0) + 1e-12) ** -0.5
    values = np.linalg.eigvalsh(similarity * np.outer(scales, scales))[::-1]
    return np.maximum(values, 1e-9 * values[0] + 1e-30)
