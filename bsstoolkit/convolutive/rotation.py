"""Sources that second-order statistics barely tell apart, such as white noises.

If their filters are also equally long, any rotation among them fits as well. What is left to
decide it is a slight difference of spectrum, or a distribution that is not Gaussian. Their
estimates are an instantaneous mixture of them, so that model finds the rotation.
"""

import numpy as np
from scipy.ndimage import uniform_filter, uniform_filter1d
from scipy.sparse.csgraph import connected_components

from bsstoolkit import instantaneous
from bsstoolkit.algorithms.fastica import fastica
from bsstoolkit.convolutive.likelihood import Estimate, Likelihood
from bsstoolkit.convolutive.order_selection import LONG_TAPS
from bsstoolkit.convolutive.refinement import NARROW_BAND
from bsstoolkit.errors import InputError, collect_warnings, warn
from bsstoolkit.signals.filters import to_lags
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.whitening import whiten

SMOOTHING_PATCH = (32, 1, 2)  # frequencies, sources and frames over which a power is averaged
MIN_RATIO_DEVIATION = 0.6  # of two sources' log power ratio: like noises give 0.35, talkers 2


def resolve_rotation(likelihood: Likelihood, estimate: Estimate, random_state: int) -> Estimate:
    """The filters, rotated within each set of alike sources whose filters are equally long.

    Between other sources whose powers move together, only the filters' shortness decides. So the
    subspace must hold no filters but their shifts, which fails for smooth ones.
    """
    filters, spectra = list(estimate.filters), estimate.inverse @ likelihood.analysis.frames.spectra
    lengths = [len(h) for h in filters]
    alike, equal = alike_pairs(likelihood, estimate), np.equal.outer(lengths, lengths)
    space, shifts = likelihood.analysis.filter_space, sum(max(lengths) - n + 1 for n in lengths)
    # Behind smooth or long filters, the estimates' spectra may differ only as they are still mixed.
    spectra_count = space.broadband and max(lengths) <= LONG_TAPS
    unsure = alike if spectra_count else alike_pairs(likelihood, estimate, in_spectrum=False)
    sure = not unsure.any() or space.size(max(lengths)) == shifts
    count, labels = connected_components(alike & equal)
    for group in (np.flatnonzero(labels == label) for label in range(count)):
        if len(group) > 1:
            mixing, distinct = _rotation(spectra[:, group], likelihood.usable, random_state)
            sure &= distinct
            rotated = np.stack([filters[k] for k in group], axis=2) @ mixing
            for k, taps in zip(group, np.moveaxis(rotated, 2, 0), strict=True):
                filters[k] = taps / np.linalg.norm(taps)
    if not sure:
        warn(
            "alike-sources",
            "Some sources are alike in loudness over time, and their filters do not tell them "
            "apart, so they may stay mixed. A longer recording or more sensors may help.",
        )
    return likelihood.evaluate(filters, NARROW_BAND)


def alike_pairs(likelihood: Likelihood, estimate: Estimate, *, in_spectrum: bool = True) -> Array:
    """`(sources, sources)`: which pairs keep one ratio of powers over time, and frequency too."""
    power = np.abs(estimate.inverse @ likelihood.analysis.frames.spectra)[likelihood.usable] ** 2
    logs = np.log(np.maximum(uniform_filter(power, SMOOTHING_PATCH), 1e-6 * power.mean()))[::8]
    if not in_spectrum:
        logs -= logs.mean(axis=2, keepdims=True)
    deviations = np.std(logs[:, :, None] - logs[:, None], axis=(0, 3))
    return (deviations < MIN_RATIO_DEVIATION) & ~np.eye(len(deviations), dtype=bool)


def _rotation(spectra: Array, usable: Array, random_state: int) -> tuple[Array, bool]:
    """How these sources are mixed from independent ones, and whether the data settle that."""
    flat = Recording(np.concatenate(_flattened(spectra, usable), axis=1))
    n = flat.n_channels
    if flat.dtype is complex:  # the instantaneous model is real, so kurtosis alone decides
        whitening = whiten(np.cov(flat.data), rank=n)
        white = whitening.matrix @ flat.data
        turn = fastica(white, np.eye(n))
        excess = np.mean(abs(turn.conj().T @ white) ** 4, axis=1) - 2
        return whitening.inverse @ turn, np.sum(abs(excess) < 20 / flat.n_samples**0.5) < 2
    try:
        with collect_warnings(silent=True) as doubts:
            found = instantaneous.fit(flat, n_sources=n, solver="fast", random_state=random_state)
    except InputError:  # more sources were asked for than there are, so these have lost rank
        return np.eye(n), False
    return found.mixing, not doubts


def _flattened(spectra: Array, usable: Array) -> Array:
    """`(frames, sources, samples)`: the middle of each frame, with the shared spectrum removed."""
    power = uniform_filter1d(np.mean(np.abs(spectra[usable]) ** 2, axis=(1, 2)), 5)
    gains = np.zeros(len(usable))
    gains[usable] = np.maximum(power, 1e-6 * power.max()) ** -0.5
    frames = to_lags(spectra * gains[:, None, None]).T
    length = frames.shape[2]
    middle = np.arange(length // 4, 3 * length // 4)
    return frames[..., middle] / np.sin(np.pi * (middle + 0.5) / length) ** 2
