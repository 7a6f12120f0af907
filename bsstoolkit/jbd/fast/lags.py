"""A sharper test between blocks, for the correlation matrices of signals at lags 0, 1, 2 and so on.

Least squares assumes that their sampling errors are white, and so misses faint couplings, or takes
a pair with large errors for one block. Here the errors are whitened first.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import fdtri

from bsstoolkit.jbd import bartlett
from bsstoolkit.jbd.blocks import Partition, block_labels, block_slices, congruence, group_columns
from bsstoolkit.jbd.fast.prescribed import step_to_count
from bsstoolkit.jbd.fast.search import Candidate

LAST_NEAR_LAG = 4  # after whitening, a true coupling shows mostly at the lags up to this one
LAST_FAR_LAG = 11  # the later lags, up to this one, estimate the sampling noise
FALSE_ALARM_RATE = 1e-3  # probability that noise alone joins any two blocks
MAX_NOISE_LEVEL = 5e-4  # that of 2,000 samples; more may be a coupling through long filters
MAX_NOISE_SPREAD = 6  # a pair's noise may be this many times the median, for nonstationary signals
MAX_BLOCKS, MAX_BLOCK_SIZE = 24, 8  # beyond these, testing every pair of blocks is too slow
MAX_ORDER = 64  # larger matrices are not tested, for the same reason
MAX_SPLIT_ORDER, MAX_SPLIT_LAGS = 12, 40  # a finer partition is tried only for sets this small


class Pair(NamedTuple):
    """The whitened levels between two blocks. Noise alone gives one over the number of samples."""

    numbers: tuple[int, int]
    near: float
    far: float
    freedoms: tuple[int, int]  # the degrees of freedom of `near` and of `far`


def revise(
    matrices: np.ndarray, basis: np.ndarray, found: Candidate, rng: np.random.Generator
) -> Candidate:
    """The blocks found in `basis`, joined or cut further. Any other set keeps its blocks."""
    if _as_lags(matrices[: LAST_FAR_LAG + 1], basis) is None:
        return found

    def joined(trial: Candidate) -> Candidate:
        labels = joined_labels(matrices, basis @ trial.diagonalizer, trial.partition)
        if labels.max() + 1 == len(trial.partition):
            return trial
        return joined(
            Candidate.from_start(trial.problem, *group_columns(trial.diagonalizer, labels))
        )

    found, n = joined(found), basis.shape[1]
    if len(found.partition) < n <= MAX_SPLIT_ORDER and len(matrices) <= MAX_SPLIT_LAGS:
        finer = joined(step_to_count(found, n, rng))
        sizes, w = finer.partition, basis @ finer.diagonalizer
        if len(sizes) > len(found.partition) and _are_uncorrelated(matrices, w, sizes):
            return finer
    return found


def joined_labels(matrices: np.ndarray, w: np.ndarray, partition: Partition) -> np.ndarray:
    """A label for each column of W, with coupled blocks joined.

    Lag zero is left out, since it holds the sensors' noise.
    """
    coupled = np.zeros((len(partition), len(partition)), bool)
    if pairs := _pairs(_as_lags(matrices[: LAST_FAR_LAG + 1], w), partition, with_zero=False):
        noise = np.median([pair.far for pair in pairs])
        pooled = (
            sum(pair.freedoms[1] for pair in pairs) / 2
        )  # a median has about half the efficiency of a mean
        for numbers, near, far, freedoms in pairs:
            typical = noise * fdtri(freedoms[0], pooled, 1 - FALSE_ALARM_RATE / len(pairs))
            own = far * fdtri(*freedoms, 1 - FALSE_ALARM_RATE)  # larger if envelopes correlate
            coupled[numbers] = near > max(typical, own)
    return connected_components(coupled, directed=False)[1][block_labels(partition)]


def _are_uncorrelated(matrices: np.ndarray, w: np.ndarray, partition: Partition) -> bool:
    """Whether no more than sampling errors lies off the blocks, at any lag."""
    pairs, count = _pairs(_as_lags(matrices, w), partition, with_zero=True), len(partition)
    if len(pairs) < count * (count - 1) / 2:
        return False
    noise = np.median([pair.far for pair in pairs])
    return bool(
        noise < MAX_NOISE_LEVEL
        and all(max(p.near, p.far) < MAX_NOISE_SPREAD * noise for p in pairs)
    )


def _as_lags(matrices: np.ndarray, w: np.ndarray) -> np.ndarray | None:
    """WᵀAW, if the matrices can be lagged correlations that the test suits."""
    if np.iscomplexobj(matrices) or len(matrices) <= LAST_NEAR_LAG + 1 or w.shape[1] > MAX_ORDER:
        return None
    lagged = congruence(matrices / (np.abs(matrices).max() or 1), w)
    return lagged if bartlett.is_autocorrelation(lagged) else None


def _pairs(lagged: np.ndarray | None, partition: Partition, *, with_zero: bool) -> list[Pair]:
    if lagged is None or len(partition) > MAX_BLOCKS or max(partition) > MAX_BLOCK_SIZE:
        return []
    parts, sides = block_slices(partition), 1 if np.allclose(lagged, lagged.mT) else 2
    spectra = [bartlett.spectrum(lagged[: LAST_FAR_LAG + 1, part, part]) for part in parts]

    def pair(j: int, k: int) -> Pair:
        near, whole = (
            bartlett.misfit(some, (parts[j], parts[k]), (spectra[j], spectra[k]), with_zero)
            for some in (lagged[: LAST_NEAR_LAG + 1], lagged)
        )
        entries = partition[j] * partition[k]
        first = entries * (sides * LAST_NEAR_LAG + with_zero - 2)  # crosstalk takes two
        second = entries * sides * (len(lagged) - 1 - LAST_NEAR_LAG)
        return Pair((j, k), near / first, (whole - near) / second, (first, second))

    suited = [
        j for j, spectrum in enumerate(spectra) if with_zero or bartlett.has_short_memory(spectrum)
    ]
    return [pair(j, k) for j, k in combinations(suited, 2)]
