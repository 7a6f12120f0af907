"""The paper's measure: correlation, blind to sign or phase, scale and delay."""

import numpy as np
from scipy import fft

from bsstoolkit.signals.recording import Array


def overlap(estimate: Array, reference: Array, delay: int) -> tuple[Array, Array]:
    """The parts of both that coincide when `estimate` lags `reference` by `delay` samples."""
    estimate, reference = estimate[..., max(delay, 0) :], reference[..., max(-delay, 0) :]
    length = min(estimate.shape[-1], reference.shape[-1])
    return estimate[..., :length], reference[..., :length]


def correlations(estimates: Array, references: Array) -> tuple[Array, Array]:
    """Each pair's absolute correlation at its best delay, and that delay in samples.

    Both are `(references, estimates)`. A delay leaves half of the shorter signal in common or more.
    """
    estimates = estimates - estimates.mean(axis=1, keepdims=True)
    references = references - references.mean(axis=1, keepdims=True)
    common = (min(estimates.shape[1], references.shape[1]) + 1) // 2
    lags = np.arange(common - references.shape[1], estimates.shape[1] - common + 1)
    size = fft.next_fast_len(estimates.shape[1] + references.shape[1] - common, real=True)
    is_real = np.isrealobj(estimates) and np.isrealobj(references)
    forward, inverse = (fft.rfft, fft.irfft) if is_real else (fft.fft, fft.ifft)
    spectra = forward(estimates, size)

    values = np.zeros((len(references), len(estimates)))
    delays = np.zeros(values.shape, dtype=int)
    for row, reference in enumerate(references):
        conjugate = forward(reference, size).conj()
        for column, estimate in enumerate(estimates):
            products = inverse(spectra[column] * conjugate, size)[lags]
            delays[row, column] = delay = lags[np.abs(products).argmax()]
            values[row, column] = cosine(
                *(x - x.mean() for x in overlap(estimate, reference, delay))
            )
    return values, delays


def cosine(first: Array, second: Array) -> float:
    """The absolute cosine of the angle between two signals; zero if one is silent."""
    norms = np.linalg.norm(first) * np.linalg.norm(second)
    return min(float(abs(np.vdot(first, second)) / norms), 1.0) if norms else 0.0
