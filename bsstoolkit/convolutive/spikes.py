"""Sources that are trains of spikes, such as the motor units of an EMG.

They are white and stationary, and smooth filters have no clear length, so second-order statistics
cannot part them. Their sparseness can.
"""

import numpy as np
import scipy

from bsstoolkit.algorithms.peel_off import peel_off
from bsstoolkit.convolutive.evidence import Evidence
from bsstoolkit.convolutive.likelihood import Filters
from bsstoolkit.errors import warn
from bsstoolkit.signals.frames import sample_windows
from bsstoolkit.signals.recording import Array, Recording, tile

IMPULSIVE = 5.0  # kurtosis within a typical frame: a Gaussian has 3, and speech up to 4.3
SAMPLES = 2**15  # for a hundred spikes a train
FADE = 128  # samples: a jump between two excerpts would pass for a spike
UNEXPLAINED = 0.2  # of the power above the noise: what spikes between the samples leave
SURE, DOUBTFUL = 0.05, 0.5  # the same, of the weakest train's power
TAP_OVER_NOISE, WEAKEST_TAP = 10, 2e-4  # the energy of a filter's end taps; the latter of its peak


def spike_filters(recording: Recording, evidence: Evidence) -> Filters | None:
    """The filters, if spike trains explain the recording. Warns if a train is in doubt."""
    power = (evidence.frames.samples - evidence.frames.samples.mean(axis=2, keepdims=True)) ** 2
    if np.median(np.mean(power**2, axis=2) / (power.mean(axis=2) ** 2 + 1e-30)) < IMPULSIVE:
        return None
    windows = tile(recording.spans, SAMPLES // 2)
    windows = sample_windows(recording, windows, int(SAMPLES / np.diff(windows).mean()))
    pieces = [recording.window(*window)[evidence.sensors] for window in windows]
    x = np.hstack([p * scipy.signal.windows.tukey(p.shape[1], FADE / p.shape[1]) for p in pieces])
    x *= evidence.gains[:, None] / np.abs(x).max()
    found, residual = peel_off(x, evidence.count)
    filters = [_trimmed(taps)[: evidence.frames.length // 2] for taps in found.transpose(2, 0, 1)]

    noise = evidence.subspace.noise(evidence.count).mean() / evidence.subspace.powers.mean()
    excess = np.sum(residual**2) - noise * np.sum(x**2)
    weakest = np.sum(found**2, axis=(0, 1)).min()
    if not excess < UNEXPLAINED * (1 - noise) * np.sum(x**2):
        return None
    if excess > SURE * weakest and evidence.filter_space.broadband:
        return None  # the filters are not smooth, so second-order statistics may do better
    if excess > DOUBTFUL * weakest:
        warn(
            "still-mixed",
            "The sources are spike trains, but the weakest is little stronger than what they leave "
            "unexplained, so it may stay mixed. Give a longer recording or more sensors.",
        )
    return filters


def _trimmed(taps: Array) -> Array:
    """A filter of unit norm, without the tails that are only noise."""
    energy = np.sum(taps**2, axis=1)
    least = np.clip(TAP_OVER_NOISE * np.median(energy) / energy.max(), WEAKEST_TAP, 0.1)
    first, last = np.flatnonzero(energy >= least * energy.max())[[0, -1]]
    return taps[first : last + 1] / np.linalg.norm(taps[first : last + 1])
