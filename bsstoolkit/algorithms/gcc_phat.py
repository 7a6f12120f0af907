"""GCC-PHAT: the delay between two microphones, from the phase of their cross-spectrum.

C. Knapp and G. Carter, "The generalized correlation method for estimation of time delay",
IEEE Trans. Acoustics, Speech, and Signal Processing 24(4), 1976.
"""

import numpy as np
from scipy.fft import irfft

from bsstoolkit.signals.recording import Array

UPSAMPLING = 16  # delays tried per sample: under 2 mm of path at 16 kHz


def phase_transform(cross: Array) -> Array:
    """Cross-spectra of unit magnitude, so that every frequency counts alike."""
    return cross / (abs(cross) + 1e-20)


def steering_vectors(frequencies: Array, delays: Array) -> Array:
    """`(frequencies, delays)`: the phases that undo each delay. Hz and seconds."""
    angles = 2 * np.pi * np.outer(frequencies, delays).astype(np.float32)
    return np.cos(angles) + 1j * np.sin(angles)


def gcc_phat(phases: Array, steering: Array) -> Array:
    """`(..., pairs, delays)`, from the `phase_transform` of x y* as `(..., frequencies, pairs)`.

    It peaks, at 1 or less, at the delay of x behind y.
    """
    return (phases.mT @ steering).real / len(steering)


def peak_delays(cross: Array) -> Array:
    """The delay in samples of x behind y, from x y* as `(frequencies of an rfft, pairs)`."""
    length = UPSAMPLING * 2 * (len(cross) - 1)
    peaks = irfft(phase_transform(cross), length, axis=0).argmax(axis=0)
    return ((peaks + length // 2) % length - length // 2) / UPSAMPLING
