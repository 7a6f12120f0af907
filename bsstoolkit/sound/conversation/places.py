"""Cluster the blocks of a recording by direction. Each cluster is a place that sound comes from."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from bsstoolkit.progress import progress
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.threads import in_order
from bsstoolkit.sound.conversation.cues import Cues, as_real, block_length, listen

SECTION_BLOCKS = 1024  # about a minute, clustered at a time: a brief talker is a fair share of it
FIRST_CLUSTERS = 14  # of a section: more than it has places, since clusters are only ever merged
MIN_BLOCKS = 3  # of a cluster
MIN_ONSETS = 0.5  # of the mean block's, below which a block has no direction
BAND_BINS = 21  # about 650 Hz, over which a pattern's strength is evened out
SAME_PLACE = 0.47  # cosine: two seats seldom give over 0.4, or one swaying head under 0.55
NOBODY = -1


@dataclass(frozen=True)
class Places:
    """Where the sound of each block comes from.

    Attributes
    ----------
    labels
        `(blocks,)`: the place that most onsets come from, or `NOBODY`.
    voices
        `(blocks,)`: the `voice_features`.
    """

    labels: Array
    voices: Array


def find_places(recording: Recording, rate: float) -> Places:
    """Cluster each section on its own, and merge its clusters with those of the earlier ones."""
    length = block_length(rate)
    n_blocks = recording.n_samples // length
    count = max(round(n_blocks / SECTION_BLOCKS), 1)
    edges = [k * n_blocks // count * length for k in range(count + 1)]
    sections = ((recording.window(*edges[k : k + 2]),) for k in range(count))
    results = in_order(partial(_cluster_section, rate=rate), sections, count)

    labels, voices, known = np.empty(0, int), [], None
    for own, found, features in progress(results, "Finding the talkers", count):
        if known:
            own = np.where(own == NOBODY, NOBODY, own + len(known.onsets))
            found = Cues(np.r_[known.phases, found.phases], np.r_[known.onsets, found.onsets])
        members = _merge(found, np.eye(len(found.onsets)), _lag_window(found), reassign=False)
        merged = np.r_[np.arange(len(members)) @ members, NOBODY].astype(int)
        known, labels = found.pooled(members), merged[np.r_[labels, own]]
        voices.append(features)
    return Places(labels, np.concatenate(voices))


def _cluster_section(samples: Array, rate: float) -> tuple[Array, Cues, Array]:
    """Each block's cluster, the clusters' cues, and the `voice_features`."""
    cues, voices = listen(np.nan_to_num(samples), rate)
    totals = cues.onsets.sum(axis=1)
    heard = totals > MIN_ONSETS * totals.mean()
    # All bands count alike, so that vowels and fricatives from one place look the same.
    evening = 1 / (uniform_filter1d(cues.onsets[heard], BAND_BINS) + 0.3)
    blocks = Cues(cues.phases[heard] * evening[:, None], cues.onsets[heard] * evening)
    labels = np.full(len(totals), NOBODY)
    if heard.sum() < MIN_BLOCKS:
        return labels, blocks.pooled(np.empty((0, heard.sum()))), voices

    window = _lag_window(blocks)
    vectors = as_real(fft.rfft(fft.irfft(blocks.phases) * window))
    vectors = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-20)
    distances = np.sqrt(np.maximum(2 - 2 * vectors @ vectors.T, 0))
    tree = linkage(distances[np.triu_indices(len(vectors), 1)], "ward")
    first = fcluster(tree, min(FIRST_CLUSTERS, len(vectors) // MIN_BLOCKS), "maxclust")
    members = first == np.unique(first)[:, None]
    members = _merge(blocks, _reassign(blocks, members, window), window, reassign=True)
    labels[heard] = np.where(members.any(axis=0), members.argmax(axis=0), NOBODY)
    return labels, blocks.pooled(members), voices


def _merge(cues: Cues, members: Array, window: Array, *, reassign: bool) -> Array:
    """Merge the two most similar clusters, until all that are left are different places."""
    while len(members) > 1:
        if reassign:
            members = _reassign(cues, members, window)
        similarities = np.triu(_similarities(cues.pooled(members), window), 1)
        if similarities.max() < SAME_PLACE:
            break
        kept, merged = np.unravel_index(similarities.argmax(), similarities.shape)
        members[kept] += members[merged]
        members = np.delete(members, merged, axis=0)
    return members


def _reassign(blocks: Cues, members: Array, window: Array) -> Array:
    """A step of k-means, which drops the clusters that it leaves too small."""
    patterns = _patterns(blocks.pooled(members), window) * _emphasis(blocks)
    nearest = (as_real(blocks.phases) @ as_real(patterns).T).argmax(axis=1)
    sizes = np.bincount(nearest)
    return nearest == np.flatnonzero(sizes >= min(MIN_BLOCKS, sizes.max()))[:, None]


def _similarities(clusters: Cues, window: Array) -> Array:
    """Cosines between the clusters' patterns, over the frequencies at which both were heard."""
    patterns, counts = _patterns(clusters, window), uniform_filter1d(clusters.onsets, 9).clip(0)
    heard = counts / (counts + 1) * np.sqrt(_emphasis(clusters))
    vectors = as_real(patterns * heard[:, None])
    energies = (np.sum(abs(patterns) ** 2, axis=1) * heard) @ heard.T
    return vectors @ vectors.T / (np.sqrt(energies * energies.T) + 1e-20)


def _patterns(clusters: Cues, window: Array) -> Array:
    """Each cluster's mean cross-spectra, without the echoes and about as strong in every band."""
    means = clusters.phases / (clusters.onsets[:, None] + 0.5)
    direct = fft.rfft(fft.irfft(means) * window)
    strengths = uniform_filter1d(np.mean(abs(direct) ** 2, axis=1), BAND_BINS)
    return direct / np.sqrt(strengths + 0.02)[:, None]


def _emphasis(cues: Cues) -> Array:
    """Higher frequencies resolve directions more finely."""
    return np.sqrt(np.arange(cues.onsets.shape[1], dtype=np.float32))


def _lag_window(cues: Cues) -> Array:
    """`(pairs, lags)`: near 1 at the delays that the array can have, and 0 at those of echoes."""
    correlations = fft.irfft(cues.phases / (cues.onsets.sum(axis=1)[:, None, None] + 1e-20))
    powers = np.sum(correlations**2, axis=0)
    powers = uniform_filter1d(maximum_filter1d(powers, 7, mode="wrap"), 5, mode="wrap") + 1e-20
    echoes = np.minimum(3 * np.median(powers, axis=1), powers.max(axis=1) / 2)
    window = np.maximum(1 - echoes[:, None] / powers, 0)
    return window / window.max(axis=1, keepdims=True)
