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

from bsstoolkit.instantaneous.covariances import BAND_COUNTS, PAUSE_POWER, split_bands
from bsstoolkit.instantaneous.excerpts import MIN_WINDOW, cut
from bsstoolkit.signals.recording import Array

Measure = tuple[Array, Array]  # `(sources, sources)` each: the value and its standard error

MIN_STANDARD_ERRORS = 4  # for a dependence to be significant
# The dependence that links two sources; all but a few pairs of an EEG's background have less.
MIN_ONSET_CORRELATION, MIN_ENVELOPE_CORRELATION = 0.42, 0.6
MIN_COHERENCE = 0.1  # squared, over frequency bands or within frames
BASELINE_QUANTILE = 0.25  # of all pairs: the dependence that a movement gives every source
MIN_BASELINE_SOURCES = 4  # for that baseline; fewer sources may well be one group
LEAKAGE_RATIO = 0.25  # an envelope that varies this much less than another may be its leakage
MIN_ENVELOPE_STD = 0.05  # an envelope that varies less is constant, and shows no dependence
POWER_FLOOR = 0.02  # of a source's mean power; quieter frames may hold only leakage
MODE_SHARE = 0.5  # of a ringing mode's power lies in two of 128 bands; a brain rhythm has less
BATCH_ENTRIES = 2**17  # of the matrices that are formed at once, to bound the memory
TINY = 1e-12  # keeps the divisions finite for a silent source


def cluster(sources: Sequence[Array], frame: int) -> Array:
    """Each source's group, from excerpts that are `(sources, samples)` with about unit variance."""
    n = len(sources[0])
    if n == 1:
        return np.zeros(1)
    links = np.zeros((n, n))
    for (value, error), strong in _measures(sources, frame):
        significant = np.arctanh(np.clip(value, 0, 1 - 1e-6)) > MIN_STANDARD_ERRORS * error
        if n >= MIN_BASELINE_SOURCES:
            baseline = np.clip(
                np.quantile(squareform(value, checks=False), BASELINE_QUANTILE), 0, 1 - 1e-6
            )
            value = (value - baseline) / (1 - baseline)
        links = np.maximum(links, significant * value / strong)
    links *= ~_are_distinct_modes(sources)
    # Groups merge while their mean link is 1 or more. The cap keeps one pair from carrying others.
    tree = linkage(2 - np.minimum(squareform(links, checks=False), 2), "average")
    return fcluster(tree, 1, "distance")


def _are_distinct_modes(excerpts: Sequence[Array]) -> Array:
    """`(sources, sources)`: which pairs are each one narrow peak, at different frequencies.

    The modes of a struck body start and decay together, yet each is a source of its own.
    """
    bands = (split_bands(abs(fft.rfft(x)) ** 2, 4 * BAND_COUNTS[0]) for x in excerpts)
    powers = np.sum([[band.sum(axis=1) for band in each] for each in bands], axis=0) + TINY
    pairs = (powers[1:] + powers[:-1]) / powers.sum(axis=0)  # a peak may straddle two bands
    is_narrow, peaks = pairs.max(axis=0) > MODE_SHARE, pairs.argmax(axis=0)
    return np.outer(is_narrow, is_narrow) & (abs(peaks - peaks[:, None]) > 1)


def _measures(sources: Sequence[Array], frame: int) -> Iterator[tuple[Measure, float]]:
    for step in (max(1, frame // 16), frame // 3):  # a heartbeat's spike, and a glance
        changes = [_changes(excerpt, step) for excerpt in sources if excerpt.shape[1] > 2 * step]
        if changes:
            yield (
                _envelope_correlation(changes, max(2 * step, MIN_WINDOW // 2)),
                MIN_ONSET_CORRELATION,
            )
    yield _envelope_correlation(sources, frame), MIN_ENVELOPE_CORRELATION
    yield _local_correlation(sources, frame), MIN_COHERENCE
    yield _coherence(sources), MIN_COHERENCE


def _changes(signals: Array, step: int) -> Array:
    """The mean of the next `step` samples less that of the last."""
    sums = np.cumsum(signals, axis=1)
    return (sums[:, 2 * step :] - 2 * sums[:, step:-step] + sums[:, : -2 * step]) / step


def _envelope_correlation(excerpts: Sequence[Array], frame: int) -> Measure:
    """Whether the sources are active at the same times."""
    frames = (cut(excerpt, frame) for excerpt in excerpts)
    powers = np.concatenate([np.einsum("fst,fst->fs", f, f) / f.shape[2] for f in frames])
    total = powers.sum(axis=1)
    envelopes = np.sqrt(powers[total >= PAUSE_POWER * np.quantile(total, 0.75)])
    envelopes -= envelopes.mean(axis=0)
    deviations = envelopes.std(axis=0) + TINY
    envelopes /= deviations
    count = len(envelopes)
    spectra = np.abs(fft.rfft(envelopes, axis=0)) ** 2 / count
    # A ripple, or a faint copy that has leaked from the other source, is no sign of dependence.
    weights = np.minimum(
        deviations[:, None] / np.maximum(LEAKAGE_RATIO * deviations, MIN_ENVELOPE_STD), 1
    )
    # Bartlett's formula: slow envelopes hold few independent values.
    error = np.sqrt(2 * spectra.T @ spectra) / count
    return envelopes.T @ envelopes / count * weights * weights.T, error


def _local_correlation(excerpts: Sequence[Array], frame: int) -> Measure:
    """The mean squared correlation within frames: a block that no demixing makes diagonal."""
    length = min(frame, int(np.median([excerpt.shape[1] for excerpt in excerpts])))
    whole = (e[:, : e.shape[1] // length * length] for e in excerpts if e.shape[1] >= length)
    frames = np.concatenate([cut(excerpt, length) for excerpt in whole])
    frames -= frames.mean(axis=2, keepdims=True)
    frames /= np.sqrt(np.einsum("fst,fst->fs", frames, frames) + POWER_FLOOR * length)[..., None]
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
    cross = np.zeros((BAND_COUNTS[0], n, n), np.complex64)
    random_phase = np.zeros((BAND_COUNTS[0], n, n), np.float32)  # what |cross|² comes to by chance
    for excerpt in excerpts:
        for band, bins in enumerate(split_bands(fft.rfft(excerpt, norm="ortho"), BAND_COUNTS[0])):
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
