"""Spike trains behind smooth filters, as in surface EMG: convolutive FastICA with peel-off.

FastICA on the stacked sensors finds one train. Its filters follow by least squares, and its part
is subtracted before the next train is sought.

F. Negro and others, "Multi-channel intramuscular and surface EMG decomposition by convolutive
blind source separation", Journal of Neural Engineering 13, 026027, 2016. The subtraction is that
of M. Chen and P. Zhou's progressive FastICA peel-off.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import polar
from scipy.ndimage import maximum_filter1d
from scipy.sparse import csr_array

from bsstoolkit.algorithms.fastica import fastica
from bsstoolkit.algorithms.stacking import stack
from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.whitening import whiten

STACKED_ROWS, DEEPEST = 128, 24  # enough to invert the filters; whitening costs their square
MIN_VARIANCE_RATIO = 1e-4  # whitening does not amplify components this far below the strongest
CLIP_QUANTILE = 0.99  # larger samples are clipped, or kurtosis would seek out a lone artefact
STARTS = (0.999, 0.995, 0.99, 0.98)  # quantiles of the power; the highest are spikes that coincide
REFRACTORY = 15  # the refractory period in samples: a train has one spike in it at most
SPIKE_THRESHOLD = 0.4  # a peak counts as a spike from this share of a typical spike's height
REACH = 2 * DEEPEST  # taps each way, since a train comes out with any delay


def peel_off(signals: Array, count: int) -> tuple[Array, Array]:
    """The filters of `count` trains in `(sensors, samples)`, and what they leave unexplained.

    The filters are `(2 × REACH + 1, sensors, trains)`, for trains of unit energy. Much is left
    unexplained if the sources are not spike trains.
    """
    residual = signals = signals - signals.mean(axis=1, keepdims=True)
    trains = []
    for _ in range(count):
        trains.append(_spike_train(residual))
        filters, residual = _regress(signals, trains)
    for k in range(count):  # once more, now that each train can be seen without the others
        trains[k] = _spike_train(residual + (_shifts([trains[k]]).T @ filters[..., k]).T)
        filters, residual = _regress(signals, trains)
    return filters, residual


def _spike_train(signals: Array) -> Array:
    """`(samples,)`: the heights of one source's spikes, and zero between them."""
    depth = min(STACKED_ROWS // len(signals), DEEPEST)
    stacked = stack(np.pad(signals, ((0, 0), (depth - 1, 0))).astype(np.float32), depth)
    covariance = (stacked @ stacked.T).astype(float) / stacked.shape[1]
    white = whiten(covariance, tolerance=MIN_VARIANCE_RATIO).matrix.astype(np.float32) @ stacked
    norms = np.linalg.norm(white, axis=0) + 1e-12
    white *= np.minimum(np.quantile(norms, CLIP_QUANTILE) / norms, 1)
    by_power = np.argsort(np.einsum("kt,kt->t", stacked, stacked))
    starts = white[:, by_power[(np.array(STARTS) * len(by_power)).astype(int)]]
    sources = [fastica(white, polar(w[:, None])[0])[:, 0] @ white for w in starts.T]
    return max(map(_spikes, sources), key=lambda train: np.linalg.norm(stacked @ train))


def _spikes(source: Array) -> Array:
    source = source * np.sign(np.sum(source**3))
    peaks = np.maximum(source, 0) * (source == maximum_filter1d(source, REFRACTORY))
    typical = np.sum(peaks**4) / np.sum(peaks**3)
    peaks *= peaks > SPIKE_THRESHOLD * typical
    return peaks / np.linalg.norm(peaks)


def _regress(signals: Array, trains: list[Array]) -> tuple[Array, Array]:
    """The filters and the residual, after the spikes' heights are corrected in place.

    Without that, a strong train leaves more behind than a weak one has to give.
    """
    filters, residual = _least_squares(signals, trains)
    around = sliding_window_view(np.pad(residual, ((0, 0), (REACH, REACH))), len(filters), axis=1)
    for train, pulse in zip(trains, filters.T, strict=True):
        times = np.flatnonzero(train)
        train[times] += np.einsum("stl,sl->t", around[:, times], pulse) / np.sum(pulse**2)
        train /= np.linalg.norm(train)
    return _least_squares(signals, trains)


def _least_squares(signals: Array, trains: list[Array]) -> tuple[Array, Array]:
    shifts = _shifts(trains)
    means = shifts.mean(axis=1)
    gram = (shifts @ shifts.T).toarray() - signals.shape[1] * np.outer(means, means)
    taps = np.linalg.solve(gram + 1e-6 * gram.max() * np.eye(len(gram)), shifts @ signals.T)
    filters = taps.reshape(2 * REACH + 1, len(trains), -1).swapaxes(1, 2)
    return filters, signals - (shifts.T @ taps - means @ taps).T


def _shifts(trains: list[Array]) -> csr_array:
    """`(lags × trains, samples)`: the trains at every delay from −REACH to REACH."""
    heights = np.array(trains, float)
    (rows, times), lags = np.nonzero(heights), np.arange(2 * REACH + 1)[:, None]
    values = np.tile(heights[rows, times], len(lags))
    places = (lags * len(trains) + rows).ravel(), (times + lags).ravel()
    shape = len(lags) * len(trains), heights.shape[1] + 2 * REACH
    return csr_array((values, places), shape)[:, REACH:-REACH]
