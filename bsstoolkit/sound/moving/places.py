"""Ask a fitted room about places: whether they are another room's, and which of them sound."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsstoolkit.algorithms.cacgmm import likelihoods, posterior
from bsstoolkit.signals.recording import Array
from bsstoolkit.sound.moving.spatial_change import voice_band
from bsstoolkit.sound.room import Room

MOST_CHANNELS = 6  # whose covariances describe a place
BIN_STRIDE = 4  # neighbouring frequencies would only repeat each other
MIXTURE_LOADING = 0.005  # share of the mixture's covariance that is added to each source's
UNKNOWN_LOADING = 0.1  # diagonal loading of an unknown place's covariance
MIN_RELATIVE_POWER = 0.3  # of a frequency's usual power: softer points are reverberation
EM_STEPS = 6  # for the sources' shares of a frame
DAMPING = 0.01  # components weaker than this share of the whole sound are mostly noise


def covariances(room: Room, frequencies: Array) -> Array:
    """`(classes, frequencies, channels, channels)`, at these shares of half the sample rate."""
    nearest = np.round(frequencies * (len(room.gains) - 1)).astype(int)
    mixing = np.linalg.pinv(room.demixing[nearest].mT.astype(complex))
    spatial = mixing * room.gains[nearest].swapaxes(0, 1)[:, :, None] @ mixing.conj().mT
    return spatial / np.trace(spatial.real.sum(axis=0), axis1=1, axis2=2)[:, None, None]


def places(rooms: Sequence[Room], rate: float) -> Array:
    """`(rooms, sources, features)`: unit vectors whose inner products say how close two places are.

    They hold how each source's covariance differs from the mean of all, so far places give under 0.
    """
    frequencies = _voiced(rooms[0].frame_length, rate) / (len(rooms[0].gains) - 1)
    shared = np.flatnonzero(np.all([heard_channels(room) for room in rooms], axis=0))
    shared = shared[:: -(-len(shared) // MOST_CHANNELS) or 1]

    def spatial(room: Room) -> Array:
        own = covariances(room, frequencies)[: len(room.groups), :, shared[:, None], shared]
        return (own / _traces(own)).astype(np.complex64)

    every, identity = np.array([spatial(room) for room in rooms]), np.eye(len(shared), dtype="f")
    whitening = np.linalg.inv(np.linalg.cholesky(every.mean(axis=(0, 1)) + DAMPING * identity))
    white = whitening @ every @ whitening.conj().mT
    deviations = np.ascontiguousarray(white / _traces(white) - identity / max(len(shared), 1))
    features = deviations.reshape(*every.shape[:2], -1).view(np.float32)
    return features / (np.linalg.norm(features, axis=2, keepdims=True) + 1e-6)


def heard_channels(room: Room) -> Array:
    """Whether each channel had a part in the fit."""
    weights = abs(room.demixing).max(axis=(0, 2))
    return weights > 1e-9 * weights.max()


class Count(NamedTuple):
    shares: Array  # (sources, frames)
    unknown: Array  # (frames,): the share of a place that the room does not know
    fit: Array  # (frames,): log-likelihood a point and a channel, to compare rooms by


class Census:
    """Shares out a frame's sound between the room's sources and a place that it does not know.

    It is the cACGMM with fixed covariances, and weights that are fitted to each frame.
    """

    def __init__(self, room: Room, length: int, rate: float, channels: Array) -> None:
        """For frames of this length, by the channels that are marked."""
        self._count, self.channels = len(room.groups), channels
        self._chosen, rows = _voiced(length, rate), np.flatnonzero(channels)
        spatial = covariances(room, self._chosen / (length // 2))[..., rows[:, None], rows]
        even = np.eye(len(rows)) / len(rows)
        whole = spatial.sum(axis=0) + 1e-6 * even
        # The whole sound stands for overlap and reverberation, which are no news.
        spatial = np.vstack(
            [spatial + MIXTURE_LOADING * whole, [whole, whole + UNKNOWN_LOADING * even]]
        )
        sizes = np.exp(np.linalg.slogdet(spatial).logabsdet / len(rows))
        self._precisions = np.linalg.inv(spatial) * sizes[..., None, None]

    def take(self, spectra: Array, before: Array, usual: Array) -> Count:
        """Share out `(channels, frequencies, frames)` spectra.

        `before` and `usual` are the channels' total power at each frequency, a frame earlier and in
        the long run. Loud and rising points count most, since they hold the direct sound.
        """
        points = spectra[self.channels][:, self._chosen].swapaxes(0, 1).astype(complex)
        before, usual, n = before[self._chosen], usual[self._chosen], points.shape[1]
        powers = np.sum(abs(points) ** 2, axis=1) + 1e-300
        weights = powers / (powers + MIN_RELATIVE_POWER * usual) * powers / (powers + before) + 1e-9
        weights /= weights.sum(axis=0)
        distances = np.sum(points.conj() * (self._precisions @ points), axis=2).real + 1e-300
        likelihood = likelihoods(distances, n)
        shares = np.ones((len(likelihood), 1, points.shape[2]))
        for _ in range(EM_STEPS):
            shares = np.sum(posterior(likelihood, shares + 1e-9) * weights, axis=1, keepdims=True)
        fits = np.log(np.sum(likelihood * (shares + 1e-9), axis=0)) / n - np.log(distances.min(0))
        return Count(shares[: self._count, 0], shares[-1, 0], np.sum(fits * weights, axis=0))


def _voiced(length: int, rate: float) -> Array:
    return np.arange(length // 2)[voice_band(length, rate)][::BIN_STRIDE]


def _traces(matrices: Array) -> Array:
    return np.trace(matrices.real, axis1=-2, axis2=-1)[..., None, None] + 1e-30
