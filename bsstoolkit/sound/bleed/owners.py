"""Which microphones have a source of their own, and when it sounds, from their levels alone.

A source is the loudest at its own microphone, once the gains of the channels are evened out. The
gains follow from reciprocity: A's microphone picks up B about as well as B's picks up A.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np
import scipy

from bsstoolkit.metrics.activity import Turn, turns_of
from bsstoolkit.signals.model import Groups
from bsstoolkit.signals.recording import Array, Recording, tile
from bsstoolkit.signals.stages import chunk_length
from bsstoolkit.signals.stft import transform

FRAME_SECONDS = 0.064
BAND_EDGES = (5, 13, 26, 52, 104, 208, 416)  # bins: about octaves, from 80 Hz to 6.5 kHz
LEVEL_RANGE = 20.0  # dB under a channel's loud passages; softer sound is mostly reverberation
MIN_CELLS = 12  # bands × frames in which an owner must be the loudest: about a word or two
MIN_CONTRAST = 7.0  # dB by which two close microphones' level difference depends on the source
MAX_ISOLATION = 30.0  # dB; a track with less bleed, such as a gated one, tells nothing of its gain
ITERATIONS = 10  # the gains settle in about five


@dataclass(frozen=True, eq=False)
class Owners:
    """What the levels of a recording tell.

    Attributes
    ----------
    groups
        All the channels. Those of a group hear every source alike, as a stereo pair does.
    microphones
        The channel of each source that was found. A group may have none.
    gains
        `(channels,)`: dividing by these evens the channels out.
    turns
        `(source, start, stop)` in seconds.
    """

    groups: Groups
    microphones: tuple[int, ...]
    gains: Array
    turns: tuple[Turn, ...]

    @property
    def foreign(self) -> Array:
        """`(channels, channels)`: whether two channels are of different groups."""
        labels = np.zeros(len(self.gains), int)
        for label, group in enumerate(self.groups):
            labels[list(group)] = label
        return labels != labels[:, None]

    @property
    def close(self) -> bool:
        """Whether two or more sources have a microphone of their own. In an array none has."""
        return len(self.microphones) > 1


def find_owners(recording: Recording) -> Owners:
    """Of channels that are on one clock and not silent. It takes one pass over the samples."""
    length = round(FRAME_SECONDS * (rate := cast(float, recording.rate)))
    powers = _band_powers(recording, length)
    # The top two octaves show a cymbal's microphone, but a head's shadow would pass for one too.
    low = _owners(powers[:, : len(BAND_EDGES) - 3], length / rate)
    return _owners(powers, length / rate) if low.close else low


def _owners(powers: Array, frame_seconds: float) -> Owners:
    levels = 10 * np.log10(powers)
    gains = 10 * np.log10(np.quantile(powers.sum(axis=1), 0.99, axis=1))
    for _ in range(ITERATIONS):
        owners, leakage = _leakage(levels - gains[:, None, None])
        reciprocal = (leakage[:, owners] - leakage[:, owners].T).mean(axis=0) / 2
        leakage += reciprocal[:, None]
        # A channel with no owner is set just under the others: if it has one after all, that shows.
        change = leakage.max(axis=0) + MIN_CONTRAST
        change[owners] = reciprocal
        gains, leakage = gains + change, leakage - change

    contrast = np.ptp(leakage[:, :, None] - leakage[:, None], axis=0)
    count, labels = scipy.sparse.csgraph.connected_components(contrast < MIN_CONTRAST)
    first = np.unique(labels[owners], return_index=True)[1]
    owners, leakage = owners[first], leakage[first]
    # The other half of a stereo pair is as loud as the first. A spare microphone is far softer.
    change = leakage.max(axis=0) + MIN_CONTRAST * 2 * ~np.isin(labels, labels[owners])
    even = powers[owners].sum(axis=1) / 10 ** (gains[owners, None] / 10)
    return Owners(
        tuple(tuple(np.flatnonzero(labels == k).tolist()) for k in range(count)),
        tuple(owners.tolist()),
        10 ** ((gains + change) / 20),
        turns_of(_sounding(even, leakage[:, owners]), frame_seconds),
    )


def _band_powers(recording: Recording, length: int) -> Array:
    """`(channels, bands, frames)`, averaged over three frames; next to zero outside the spans."""
    count, frames = recording.n_channels, recording.n_samples // length
    starts = [edge for edge in BAND_EDGES[:-1] if edge < length // 2]
    powers = np.zeros((count, len(starts), frames))
    spans = [(-(-start // length), stop // length) for start, stop in recording.spans]
    for start, stop in tile(spans, chunk_length(count) // length + 1):
        samples = recording.window(start * length, stop * length).reshape(count, -1, length)
        spectra = transform(samples)[:, : BAND_EDGES[-1]]
        powers[..., start:stop] = np.add.reduceat(abs(spectra) ** 2, starts, axis=1)
    powers = scipy.ndimage.convolve1d(powers, np.ones(3), axis=2)
    return powers + 1e-10 * powers.mean(axis=(1, 2), keepdims=True) + 1e-300


def _leakage(levels: Array) -> tuple[Array, Array]:
    """The channels with an owner, and `(owners, channels)`: each one's median level there in dB.

    Only rising levels count, because they are mostly direct sound.
    """
    top, count = levels.max(axis=0), len(levels)
    rising = (top > -LEVEL_RANGE) & (np.diff(top, prepend=-np.inf) > 0)
    cells = np.maximum(levels[:, rising] - top[rising], -MAX_ISOLATION)
    loudest = cells.argmax(axis=0)
    wins = np.bincount(loudest, minlength=count)
    leakage = np.zeros((count, count))
    for k in np.flatnonzero(wins):
        leakage[k] = np.median(cells[:, loudest == k], axis=1)
    # Of two channels that are about as loud as each other, only one can have an owner.
    rank = np.argsort(np.argsort(wins))
    rivalled = ((leakage > -MIN_CONTRAST / 2) & (rank > rank[:, None])).any(axis=1)
    owners = np.flatnonzero(~rivalled & (wins >= min(MIN_CELLS, wins.max())))
    leakage = leakage[owners]
    # A spare microphone at a high gain can be the loudest. Whatever the gains, a source stands out
    # most from the other sources at its own microphone. In a near tie, the loudest keeps it.
    standing = leakage - leakage.mean(axis=0) + np.eye(count)[owners] * MIN_CONTRAST / 4
    owners = scipy.optimize.linear_sum_assignment(standing, maximize=True)[1]
    return owners, leakage - leakage[range(len(owners)), owners, None]


def _sounding(powers: Array, leakage: Array) -> Array:
    """`(owners, frames)`: where an owner is loud, and louder than the others' bleed explains."""
    bleed = (10 ** (leakage.T / 10) - np.eye(len(powers))) @ powers
    return (powers > 10 ** (MIN_CONTRAST / 10) * bleed) & (powers > 10 ** (-LEVEL_RANGE / 10))
