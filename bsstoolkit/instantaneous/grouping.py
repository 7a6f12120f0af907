"""Which separated sources still depend on each other, and so belong together.

No demixing removes the dependence between the dimensions of one heart or one pair of eyes. It is
measured in three ways, each from 0 for none to 1, and each with its standard error under
independence. A link must be both significant and strong: in a long EEG, every link is significant.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from bsstoolkit.instantaneous.covariances import split_bands
from bsstoolkit.instantaneous.excerpts import cut
from bsstoolkit.signals.recording import Array

Measure = tuple[Array, Array]  # `(sources, sources)` each: the value and its standard error

SIGNIFICANT = 4  # standard errors
# The strengths that link two sources: above all but a few pairs of an EEG's background.
STRONG_ONSETS = 0.42
STRONG_LEVELS = 0.6
STRONG_LOCAL_CORRELATION = 0.1
STRONG_COHERENCE = 0.1
COMMON = 0.25  # this quantile of the pairs is what all sources share, as when the subject moves
FEWEST_FOR_COMMON = 4  # sources; fewer may well be one group
PAUSE = 0.01  # of the mean power: a pause in all sources says nothing about any two
LEAK = 0.25  # an envelope that moves less than this, beside another, may be a leak from it
FLAT = 0.05  # an envelope that moves less than this is flat
QUIET = 0.02  # a source with less than this power may be drowned by what leaks into it
SHORTEST_FRAME = 4  # samples
MODE_SHARE = 0.5  # of a ringing mode's power lies in two of 128 bands; a brain rhythm has less
N_BANDS = 32
BATCH_ENTRIES = 2**17  # of matrices that are formed at once
TINY = 1e-12


def cluster(sources: Sequence[Array], frame: int) -> Array:
    """Each source's group, from excerpts that are `(sources, samples)` with about unit variance."""
    n = len(sources[0])
    if n == 1:
        return np.zeros(1)
    links = np.zeros((n, n))
    for (value, error), strong in _measures(sources, frame):
        significant = np.arctanh(np.clip(value, 0, 1 - 1e-6)) > SIGNIFICANT * error
        if n >= FEWEST_FOR_COMMON:
            common = np.clip(np.quantile(squareform(value, checks=False), COMMON), 0, 1 - 1e-6)
            value = (value - common) / (1 - common)
        links = np.maximum(links, significant * value / strong)
    links *= ~_are_distinct_modes(sources)
    # Groups merge while their mean link is 1 or more. The cap keeps one pair from carrying others.
    tree = linkage(2 - np.minimum(squareform(links, checks=False), 2), "average")
    return fcluster(tree, 1, "distance")


def _are_distinct_modes(excerpts: Sequence[Array]) -> Array:
    """`(sources, sources)`: which pairs are each one narrow peak, at different frequencies.

    The modes of a struck body start and decay together, yet each is a source of its own.
    """
    bands = (split_bands(abs(fft.rfft(x)) ** 2, 4 * N_BANDS) for x in excerpts)
    powers = np.sum([[band.sum(axis=1) for band in each] for each in bands], axis=0) + TINY
    pairs = (powers[1:] + powers[:-1]) / powers.sum(axis=0)  # a peak may straddle two bands
    is_narrow, peaks = pairs.max(axis=0) > MODE_SHARE, pairs.argmax(axis=0)
    return np.outer(is_narrow, is_narrow) & (abs(peaks - peaks[:, None]) > 1)


def _measures(sources: Sequence[Array], frame: int) -> Iterator[tuple[Measure, float]]:
    for step in (max(1, frame // 16), frame // 3):  # a heartbeat's spike, and a glance
        changes = [_changes(excerpt, step) for excerpt in sources if excerpt.shape[1] > 2 * step]
        if changes:
            yield (
                _envelope_correlation(changes, max(2 * step, SHORTEST_FRAME)),
                STRONG_ONSETS,
            )
    yield _envelope_correlation(sources, frame), STRONG_LEVELS
    yield _local_correlation(sources, frame), STRONG_LOCAL_CORRELATION
    yield _coherence(sources), STRONG_COHERENCE


def _changes(signals: Array, step: int) -> Array:
    """The mean of the next `step` samples less that of the last."""
    sums = np.cumsum(signals, axis=1)
    return (sums[:, 2 * step :] - 2 * sums[:, step:-step] + sums[:, : -2 * step]) / step


def _envelope_correlation(excerpts: Sequence[Array], frame: int) -> Measure:
    """Whether the sources are active at the same times."""
    frames = (cut(excerpt, frame) for excerpt in excerpts)
    powers = np.concatenate([np.einsum("fst,fst->fs", f, f) / f.shape[2] for f in frames])
    total = powers.sum(axis=1)
    envelopes = np.sqrt(powers[total >= PAUSE * np.quantile(total, 0.75)])
    envelopes -= envelopes.mean(axis=0)
    deviations = envelopes.std(axis=0) + TINY
    envelopes /= deviations
    count = len(envelopes)
    spectra = np.abs(fft.rfft(envelopes, axis=0)) ** 2 / count
    # A ripple, or a faint copy that has leaked from the other source, is no sign of dependence.
    credit = np.minimum(deviations[:, None] / np.maximum(LEAK * deviations, FLAT), 1)
    # Bartlett's formula: slow envelopes hold few independent values.
    error = np.sqrt(2 * spectra.T @ spectra) / count
    return envelopes.T @ envelopes / count * credit * credit.T, error


def _local_correlation(excerpts: Sequence[Array], frame: int) -> Measure:
    """The mean squared correlation within frames: a block that no demixing makes diagonal."""
    length = min(frame, int(np.median([excerpt.shape[1] for excerpt in excerpts])))
    whole = (e[:, : e.shape[1] // length * length] for e in excerpts if e.shape[1] >= length)
    frames = np.concatenate([cut(excerpt, length) for excerpt in whole])
    frames -= frames.mean(axis=2, keepdims=True)
    frames /= np.sqrt(np.einsum("fst,fst->fs", frames, frames) + QUIET * length)[..., None]
    m, n, _ = frames.shape

    def mean_square(shift: int) -> Array:
        total = np.zeros((n, n))
        for batch in np.array_split(np.arange(m), 1 + m * n**2 // BATCH_ENTRIES):
            total += np.square(frames[batch] @ frames[batch - shift].mT).sum(axis=0)
        return total / m

    # Sources with one rhythm correlate by chance, and do so as much at distant times.
    chance = mean_square(int(0.38 * m))
    chance = np.minimum((chance + chance.T) / 2, 0.99)
    return (mean_square(0) - chance) / (1 - chance), 2 * chance / (1 - chance) / np.sqrt(m)


def _coherence(excerpts: Sequence[Array]) -> Measure:
    """The share of each source's power that a filter predicts from the other; the lesser of two."""
    n = len(excerpts[0])
    cross = np.zeros((N_BANDS, n, n), np.complex64)
    random_phase = np.zeros((N_BANDS, n, n), np.float32)  # what |cross|² comes to by chance
    for excerpt in excerpts:
        for band, bins in enumerate(split_bands(fft.rfft(excerpt, norm="ortho"), N_BANDS)):
            powers = np.abs(bins) ** 2
            cross[band] += bins @ bins.conj().T
            random_phase[band] += powers @ powers.T
    powers = np.einsum("bii->bi", cross).real + TINY
    weights = 1 / (powers[:, None, :] * powers.sum(axis=0)[:, None])
    chances = random_phase * weights
    chance = np.minimum(chances.sum(axis=0), 0.99)
    value = ((np.abs(cross) ** 2 * weights).sum(axis=0) - chance) / (1 - chance)
    error = np.linalg.norm(chances, axis=0) / (1 - chance)
    return np.minimum(value, value.T), np.maximum(error, error.T)
