"""How strongly blocks are coupled, and how much of that noise or chance could explain.

A level is a mean square of the entries of WᴴAW, over the set and over a pair of blocks. The chance
level is what a pair would have after a random rotation of its columns.
"""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform
from scipy.special import lambertw, stdtrit

from bsstoolkit.jbd.blocks import (
    Partition,
    adjoint,
    block_labels,
    block_sums,
    columns_by_size,
    diagonal_blocks,
    energy,
    off_block_mask,
    weighted,
)
from bsstoolkit.jbd.rounding import ROUNDING_LEVEL

SIGNIFICANCE = 6.0  # the tests have a false alarm rate of exp(-SIGNIFICANCE), or 0.25%
SEARCH_GAIN = 0.5  # log-probability that overfitting gains for each unknown of W, on random sets
MIN_POLISH_BLOCKS = 5  # with more blocks than this, each block gets a noise level of its own
DECAY_RATIO = 2  # a set decays, as lags do, if its largest energy is this many times the median
EVEN_QUARTILE_RATIO = 3.5  # all pairs share one noise level if its quartiles are within this ratio
POLISH_STEPS = 8  # iterations of Tukey's median polish, which estimates each block's noise level
SAMPLED_ENTRIES = 128  # entries used to estimate how the noise is correlated across the matrices
DECAYED_FRACTION = 0.1  # a block has decayed in a matrix where it has this much of its mean level


@dataclass(frozen=True)
class Couplings:
    """The evidence on one partition."""

    partition: Partition
    entries: np.ndarray  # (n, n): the level of each entry
    levels: np.ndarray  # (blocks, blocks)
    noise: float
    thresholds: np.ndarray  # (blocks, blocks): a pair above its threshold is one block
    samples: float  # independent real numbers behind entries (j, k) and (k, j) together
    unknowns: int  # real unknowns of W behind them

    def merged(self, count: int | None = None) -> np.ndarray:
        """A label for each column: blocks joined while above their threshold, or to `count`."""
        labels = block_labels(self.partition)
        ratios = np.minimum(self.levels / self.thresholds, 1e6)
        np.fill_diagonal(ratios, 0)
        if count is None and ratios.max() <= 1:
            return labels
        top = 2 * max(ratios.max(), 1.0)
        np.fill_diagonal(ratios, top)
        tree = dendrogram(ratios[np.ix_(labels, labels)])
        return cut(tree, count or 1 + int(np.sum(top - tree[:, 2] <= 1)))

    @property
    def unevenness(self) -> float:
        """The variance of the entries off the blocks, over that which white noise would give."""
        entries = self.entries[off_block_mask(self.partition)]
        return float(entries.var() / entries.mean() ** 2 * self.samples / 2)

    def beats_chance(self, fraction: float) -> bool:
        """Whether no set without blocks would leave so small a `fraction` of the chance level."""
        pairs = off_block_mask(self.partition).sum() / 2
        return bool(fraction < _chance_quantile(pairs, self.samples, self.unknowns))


def measure(
    transformed: np.ndarray,
    partition: Partition,
    *,
    hermitian: bool,
    definite: bool,
    orthogonal: bool,
    weights: np.ndarray | None = None,
) -> Couplings:
    """The couplings of WᴴAW with balanced blocks, for two blocks or more."""
    sizes = np.array(partition)
    counts, pairs = np.outer(sizes, sizes), np.triu_indices(len(sizes), 1)
    floors, row_effects = np.zeros(counts.shape), False
    if not definite:
        powers = block_sums(np.abs(transformed) ** 2, partition)
        totals = powers.sum(axis=(1, 2))
        # A set that decays, as lags do, is known to have uneven noise: fewer blocks will do.
        row_effects = (
            len(sizes) + (totals.max() > DECAY_RATIO * np.median(totals)) > MIN_POLISH_BLOCKS
        )
        gains = _wiener_gains(powers, counts)
        floors = _noise_floors(powers / counts) * np.mean(gains**2)
        transformed = transformed * gains[:, None, None]
    entries = energy(transformed) / len(transformed)
    # Two similar blocks have a low chance level, which is no evidence against splitting them.
    chance = _chance_levels(transformed, entries, partition)
    chance = np.maximum(chance, np.median(chance[pairs]))
    if definite:
        transformed = correlations(transformed, partition)
        if weights is not None:
            transformed = weighted(transformed, weights / weights.mean())
        entries = energy(transformed) / len(transformed)
    entries = np.maximum((entries + entries.T) / 2, ROUNDING_LEVEL * entries.max())
    levels = block_sums(entries, partition) / counts

    parts = 2 if np.iscomplexobj(transformed) else 1
    samples = parts * _independent_samples(transformed, partition, hermitian)
    unknowns = parts * (1 if orthogonal else 2)
    freedoms = counts * max(samples - unknowns, 1)
    significance = SIGNIFICANCE + np.log(len(pairs[0]))
    fitted, freedom = _fit_noise(levels, partition, row_effects=row_effects)
    typical = float(np.median(fitted[pairs]))
    noise = np.maximum(fitted, typical)  # an estimate below the median may be sampling error
    # Noise of a known level reaches `sampling`, and noise as uneven as this set's reaches `uneven`.
    margin = _chi_square_quantile(freedoms, significance, upper=True)
    sampling = np.maximum(noise, floors) * margin
    uneven = noise * _scatter((levels / fitted)[pairs], freedom, freedoms, significance)
    lower, upper = np.quantile(levels[pairs], [0.25, 0.75])
    if not definite and len(sizes) >= MIN_POLISH_BLOCKS and upper < EVEN_QUARTILE_RATIO * lower:
        uneven = np.minimum(uneven, np.maximum(upper, noise) * margin)  # the level is well known
    # Between those two, a pair must be nearer to the noise than to chance, and far below chance.
    midway = np.minimum(
        np.sqrt(noise * chance), chance * _chance_quantile(counts, samples, unknowns)
    )
    thresholds = np.maximum(sampling, np.minimum(uneven, midway))
    np.fill_diagonal(
        thresholds, np.maximum((floors * margin).diagonal(), typical)
    )  # within a block
    return Couplings(partition, entries, levels, typical, thresholds, samples, unknowns)


def correlations(transformed: np.ndarray, partition: Partition) -> np.ndarray:
    """Each positive definite matrix under the congruence that makes its diagonal blocks I."""
    result = transformed.copy()
    for _ in range(2):  # the rows, then the columns
        for columns in columns_by_size(partition):
            roots = np.linalg.cholesky(diagonal_blocks(transformed, columns).swapaxes(0, 1))
            result[:, columns] = np.linalg.inv(roots) @ result[:, columns]
        result = adjoint(result)
    return result


def dendrogram(levels: np.ndarray) -> np.ndarray:
    """SciPy's average linkage of (n, n) levels. A merger's height is max(levels) − its level."""
    return linkage(squareform(levels.max() - levels, checks=False), "average")


def cut(tree: np.ndarray, count: int) -> np.ndarray:
    """(n,): the labels of exactly `count` clusters, even where heights are tied."""
    n = len(tree) + 1
    labels = list(range(2 * n - count))
    for index, (left, right) in reversed(list(enumerate(tree[: n - count, :2].astype(int)))):
        labels[left] = labels[right] = labels[n + index]
    return np.unique(labels[:n], return_inverse=True)[1]


def _scatter(
    ratios: np.ndarray, freedom: int, freedoms: np.ndarray, significance: float
) -> np.ndarray:
    """How far above its fitted noise a level may lie, by Student's t on the pairs' log `ratios`."""
    deviation = np.median(np.abs(np.log(ratios))) / 0.6745 * np.sqrt(len(ratios) / max(freedom, 1))
    quantile = -stdtrit(freedom, np.exp(-significance)) if freedom > 0 else np.inf
    return np.exp(np.minimum(quantile * np.maximum(deviation, np.sqrt(2 / freedoms)), 100))


def _wiener_gains(powers: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(m,): weights that keep matrices of mere noise, as long lags are, from hiding a coupling."""
    totals, off_block = powers.sum(axis=(1, 2)), ~np.eye(len(counts), dtype=bool)
    noise = np.median(powers[:, off_block].sum(axis=1)) * counts.sum() / counts[off_block].sum()
    gains = totals / (totals + 2 * noise + 1e-300)
    return gains / gains.max()


def _noise_floors(levels: np.ndarray) -> np.ndarray:
    """Each pair's median level in the matrices where both blocks have decayed, or else 0.

    The sampling error of a correlation depends on both sources' spectra, so it differs from pair to
    pair. But it is the same at every lag, and so shows at lags past their memory.
    """
    own = np.einsum("ijj->ij", levels)
    own = own / np.maximum(own.mean(axis=0), 1e-100)
    between = (levels + levels.mT) / 2
    decayed = np.maximum(np.maximum(own[:, :, None], own[:, None]), between) < DECAYED_FRACTION
    count = decayed.sum(axis=0)
    ranked = np.sort(np.where(decayed, between, np.inf), axis=0)
    medians = np.take_along_axis(ranked, count[None] // 2 % len(levels), axis=0)[0]
    return np.where(count >= max(3, len(levels) / 4), medians, 0)


def _chance_levels(
    transformed: np.ndarray, entries: np.ndarray, partition: Partition
) -> np.ndarray:
    """The level of each pair after a random rotation of its columns, which leaves I alone."""
    sizes = np.add.outer(partition, partition)
    sums = block_sums(entries, partition)
    inside = np.add.outer(sums.diagonal(), sums.diagonal()) + sums + sums.T
    starts = np.cumsum(partition) - partition
    traces = np.add.reduceat(np.einsum("ijj->ij", transformed), starts, axis=1)
    products = (adjoint(traces) @ traces).real / len(traces)
    identity = (np.add.outer(products.diagonal(), products.diagonal()) + 2 * products) / sizes
    return np.maximum(inside - identity, 0) / (sizes**2 - 1)


def _chance_quantile(entries: np.ndarray | float, samples: float, unknowns: int) -> np.ndarray:
    """The least fraction of the chance level that fitting W leaves on so many entries of noise."""
    freedom = max(samples - unknowns, 0.5)
    significance = SIGNIFICANCE + SEARCH_GAIN * unknowns * entries
    return _chi_square_quantile(entries * freedom, significance, upper=False) * freedom / samples


def _chi_square_quantile(
    freedom: np.ndarray | float, significance: np.ndarray | float, *, upper: bool
) -> np.ndarray:
    """The x that χ²/freedom passes with probability exp(-significance), by Chernoff's bound."""
    return -lambertw(-np.exp(-1 - 2 * significance / freedom), -1 if upper else 0).real


def _independent_samples(transformed: np.ndarray, partition: Partition, hermitian: bool) -> float:
    """How many independent values an entry and its mirror take over the set.

    Neighbouring lags share their noise, and a few large matrices may carry all of it. Either shows
    as a correlation between entries, whose mean square is 1 over that number.
    """
    rows, columns = np.nonzero(np.triu(off_block_mask(partition)))
    chosen = slice(None, None, 1 + len(rows) // SAMPLED_ENTRIES)
    rows, columns = rows[chosen], columns[chosen]
    values = transformed[:, rows, columns]
    if not hermitian:
        values = np.concatenate([values, transformed[:, columns, rows].conj()])
    if len(rows) < 8:
        return len(values)
    values = values / np.maximum(np.linalg.norm(values, axis=0), 1e-100)
    squares = np.abs(adjoint(values) @ values)[np.triu_indices(len(rows), 1)] ** 2
    return float(np.clip(1 / max(squares.mean(), 1e-9), min(3, len(values)), len(values)))


def _fit_noise(
    levels: np.ndarray, partition: Partition, *, row_effects: bool
) -> tuple[np.ndarray, int]:
    """Each pair's noise level, and the degrees of freedom that the fit leaves."""
    count, labels = len(partition), block_labels(partition)
    # The weakest bipartition is the one most likely to cross nothing but noise.
    joined = levels.copy()
    np.fill_diagonal(joined, 2 * np.triu(levels, 1).max())
    side = cut(dendrogram(joined[np.ix_(labels, labels)]), 2)[np.cumsum(partition) - 1] == 0
    across = np.ix_(side, ~side)
    weakest = np.average(levels[across], weights=np.outer(partition, partition)[across])
    fitted, freedom = np.full_like(levels, np.log(weakest)), count * (count - 1) // 2 - 1
    if not row_effects:
        return np.exp(fitted), freedom
    # Balancing amplifies a weak block's noise in all of its pairs by the same factor. The
    # median polish runs over columns, so that the pieces of one block cannot outvote the rest.
    own, others = labels == np.arange(count)[:, None], len(labels) - np.array(partition)
    middles = np.stack([(others - 1) // 2, others // 2], axis=1)
    for _ in range(POLISH_STEPS):
        rows = np.sort(np.where(own, np.inf, (np.log(levels) - fitted)[:, labels]), axis=1)
        effects = np.take_along_axis(rows, middles, axis=1).mean(axis=1)
        fitted += np.add.outer(effects, effects) - effects.mean()
    return np.exp(fitted), freedom - count + 1
