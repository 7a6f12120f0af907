"""Sources that are trains of spikes, such as the motor units of an EMG.

They are white and stationary, and smooth filters have no clear length, so second-order statistics
cannot part them. Their sparseness can.
"""

import numpy as np
import scipy

from bsstoolkit.algorithms.peel_off import peel_off
from bsstoolkit.convolutive.checks import has_tones
from bsstoolkit.convolutive.likelihood import Estimate, Likelihood
from bsstoolkit.convolutive.refinement import NARROW_BAND
from bsstoolkit.errors import warn
from bsstoolkit.signals.frames import sample_windows
from bsstoolkit.signals.recording import Array, Recording, tile

MIN_KURTOSIS = 5.0  # of a typical frame of spikes: a Gaussian has 3, and speech up to 4.3
MAX_SAMPLES = 2**15  # read for the fit: about a hundred spikes per train
FADE_SAMPLES = 128  # at each excerpt's ends, since a jump would be mistaken for a spike
MAX_UNEXPLAINED = 0.2  # share of the signal power that spikes between sample times leave unfitted
# Unfitted power over the weakest train's: a sure fit, and a doubtful one.
SMALL_RESIDUAL, LARGE_RESIDUAL = 0.05, 0.5
# Least energy of an end tap, over the median and the peak tap's.
TAP_OVER_NOISE, WEAKEST_TAP = 10, 2e-4


def spike_filters(recording: Recording, likelihood: Likelihood) -> Estimate | None:
    """The filters, if spike trains explain the recording. Warns if a train is in doubt."""
    analysis = likelihood.analysis
    if recording.dtype is complex:
        return None
    power = (analysis.frames.samples - analysis.frames.samples.mean(axis=2, keepdims=True)) ** 2
    if np.median(np.mean(power**2, axis=2) / (power.mean(axis=2) ** 2 + 1e-30)) < MIN_KURTOSIS:
        return None
    windows = tile(recording.spans, MAX_SAMPLES // 2)
    windows = sample_windows(recording, windows, int(MAX_SAMPLES / np.diff(windows).mean()))
    pieces = [recording.window(*window)[analysis.sensors] for window in windows]
    x = np.hstack(
        [p * scipy.signal.windows.tukey(p.shape[1], FADE_SAMPLES / p.shape[1]) for p in pieces]
    )
    x = analysis.whitener @ x / np.abs(x).max()
    found, residual = peel_off(x, analysis.count)
    filters = [_trimmed(taps)[: analysis.frames.length // 2] for taps in found.transpose(2, 0, 1)]

    noise = analysis.subspace.noise(analysis.count).mean() / analysis.subspace.powers.mean()
    excess = np.sum(residual**2) - noise * np.sum(x**2)
    weakest = np.sum(found**2, axis=(0, 1)).min()
    if not excess < MAX_UNEXPLAINED * (1 - noise) * np.sum(x**2):
        return None
    if excess > SMALL_RESIDUAL * weakest and analysis.filter_space.broadband:
        return None  # the filters are not smooth, so second-order statistics may do better
    estimate = likelihood.evaluate(filters, NARROW_BAND)
    if has_tones(estimate):
        return None  # a few harmonics look like a regular train of spikes
    if excess > LARGE_RESIDUAL * weakest:
        warn(
            "still-mixed",
            "The sources are spike trains, but the weakest is little stronger than what they leave "
            "unexplained, so it may stay mixed. Give a longer recording or more sensors.",
        )
    return estimate


def _trimmed(taps: Array) -> Array:
    """A filter of unit norm, without the tails that are only noise."""
    energy = np.sum(taps**2, axis=1)
    least = np.clip(TAP_OVER_NOISE * np.median(energy) / energy.max(), WEAKEST_TAP, 0.1)
    first, last = np.flatnonzero(energy >= least * energy.max())[[0, -1]]
    return taps[first : last + 1] / np.linalg.norm(taps[first : last + 1])
