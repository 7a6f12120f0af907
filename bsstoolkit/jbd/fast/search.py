"""The blind search on a noisy set: propose cuts, refine, and keep those that leave only noise."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bsstoolkit.jbd.balance import LARGE_ORDER, balance
from bsstoolkit.jbd.blocks import (
    Partition,
    block_labels,
    columns_by_size,
    congruence,
    diagonal_blocks,
    energy,
    group_columns,
    norms,
    off_block_mask,
    single,
)
from bsstoolkit.jbd.fast.gauss_newton import is_degenerate
from bsstoolkit.jbd.fast.lanczos import least_fractions, near_null_matrix
from bsstoolkit.jbd.fast.noise import Couplings, cut, dendrogram
from bsstoolkit.jbd.fast.pencil import has_two_sided_blocks
from bsstoolkit.jbd.fast.problem import Problem
from bsstoolkit.jbd.rounding import EXACT_RESIDUAL

MAX_ROUNDS = 12  # of the search; each splits every block that it can, so three or four are usual
CLEAR_CUT_RATIO = 0.01  # a residual below this fraction of the chance level needs no further test
MAX_RESIDUAL_SPREAD = 300  # noise never makes the set's residual this many times the median one's
HEAVY_NOISE = 0.01  # above this noise level, the test of a pair of blocks loses its power
MAX_SEGMENTED_RATIO = 0.05  # independent signals leave less than this fraction of the chance level
MAX_UNEVENNESS = 3  # of a residual that is white noise: 1 in theory, and balancing adds a little
BALANCING_ERROR = 0.05  # fraction of a block's energy that a true cut may leave before refinement


@dataclass(frozen=True)
class Candidate:
    """A roughly refined solution, with the weights that its residual suggested."""

    problem: Problem
    diagonalizer: np.ndarray
    partition: Partition
    transformed: np.ndarray  # WᴴAW with balanced blocks
    couplings: Couplings | None  # None for one block

    @property
    def is_doubtful(self) -> bool:
        """Whether the residual is large, and also too uneven to be white noise."""
        if self.couplings is None or self.couplings.unevenness <= MAX_UNEVENNESS:
            return False
        # The frequency bands of one source pass the pairwise test, but leave much in total.
        if self.problem.segmented and chance_ratio(self.problem, self) > MAX_SEGMENTED_RATIO:
            return True
        return self.couplings.noise > HEAVY_NOISE

    @classmethod
    def single_block(cls, problem: Problem) -> "Candidate":
        n = problem.matrices.shape[1]
        return cls(problem, np.eye(n, dtype=problem.matrices.dtype), (n,), problem.matrices, None)

    @classmethod
    def from_start(
        cls, problem: Problem, start: np.ndarray, partition: Partition, *, refine: bool = True
    ) -> "Candidate":
        if len(partition) == 1:
            return cls.single_block(problem)
        for last_try in (False, False, True):
            if refine:
                start = problem.refine(start, partition, rough=True).diagonalizer
            start, transformed = problem.balanced_view(start, partition)
            if last_try or (weighted := problem.reweighted(transformed, partition)) is problem:
                break
            problem = weighted
        return cls(
            problem, start, partition, transformed, problem.couplings(transformed, partition)
        )


def search(
    problem: Problem, rng: np.random.Generator, initial: np.ndarray | None = None
) -> Iterator[Candidate]:
    """Ever finer partitions whose blocks are coupled by nothing but noise."""
    found = Candidate.single_block(problem)
    if initial is not None:
        labels = _likeliest_clusters(column_levels(problem.matrices, initial))
        yield (found := _merge_coupled(problem, *group_columns(initial, labels)))
    for _ in range(MAX_ROUNDS):
        start, partition = _propose(found, rng)
        if len(partition) == len(found.partition):
            break
        trial = _merge_coupled(found.problem, start, partition)
        if len(trial.partition) <= len(found.partition):
            break
        yield (found := trial)


def _merge_coupled(problem: Problem, start: np.ndarray, partition: Partition) -> Candidate:
    """Refine a proposal, and merge its blocks until none are coupled by more than noise."""
    trial = Candidate.from_start(problem, start, partition)
    if trial.couplings is None:
        return trial
    start, merged = group_columns(trial.diagonalizer, trial.couplings.merged())
    return trial if len(merged) == len(partition) else _merge_coupled(trial.problem, start, merged)


def is_significant(problem: Problem, found: Candidate) -> bool:
    """Whether the blocks are more than a search would find in a set that has none.

    `problem` has the weights from before the search: those fitted to a cut would hide its faults.
    """
    if found.couplings is None:
        return True
    w, partition = found.diagonalizer, found.partition
    if is_degenerate(w, partition):
        return False
    transformed = found.transformed
    if problem is not found.problem:
        w, transformed = problem.balanced_view(w, partition)
    if problem.orthogonal:  # unequal scales of the axes must not count as evidence of blocks
        balanced = balance(problem.matrices, orthogonal=False, dominant=problem.dominant)
        problem = replace(problem, matrices=balanced.matrices, orthogonal=False)
        w, transformed = problem.balanced_view(np.linalg.solve(balanced.basis, w), partition)
    fraction = ratio_to_chance(problem, w, transformed, partition)
    # A mean that all matrices share, as entries from 0 to 1 do, sets a column apart by itself.
    if (
        partition[1:] == (1,)
        and fraction > CLEAR_CUT_RATIO
        and len(problem.matrices) > 4
        and len(w) > 2
    ):
        centred = replace(problem, matrices=problem.matrices - problem.matrices.mean(axis=0))
        fraction = max(
            fraction, ratio_to_chance(centred, *centred.balanced_view(w, partition), partition)
        )
    return found.couplings.beats_chance(fraction)


def leaves_structure(
    problem: Problem, found: Candidate, rounding: float, rng: np.random.Generator
) -> bool:
    """Whether the residual has a pattern that noise cannot have, so that the set is exact."""
    sizes = norms(problem.matrices)
    fractions = norms(found.transformed * off_block_mask(found.partition)) / norms(
        found.transformed
    )
    typical, overall = (
        np.median(fractions),
        np.linalg.norm(fractions * sizes) / np.linalg.norm(sizes),
    )
    # Noise would affect every matrix, but in a network only the adjacency matrix has a residual.
    if typical < EXACT_RESIDUAL < overall and typical < overall / MAX_RESIDUAL_SPREAD:
        return True
    is_noisy = found.couplings is not None and found.couplings.noise > HEAVY_NOISE / 10
    return is_noisy and has_two_sided_blocks(problem.matrices, rounding, rng)


def chance_ratio(problem: Problem, found: Candidate) -> float:
    """`ratio_to_chance` with the weights of `problem`, whatever `found` was refined with."""
    view = found.diagonalizer, found.transformed
    if problem is not found.problem:
        view = problem.balanced_view(found.diagonalizer, found.partition)
    return ratio_to_chance(problem, *view, found.partition)


def ratio_to_chance(
    problem: Problem, w: np.ndarray, transformed: np.ndarray, partition: Partition
) -> float:
    """The energy off the blocks, over what a random rotation of the balanced set leaves there."""
    n, traces = len(w), np.einsum("ijj->i", problem.matrices)
    traceless = np.linalg.norm(problem.matrices) ** 2 - np.linalg.norm(traces) ** 2 / n
    chance = traceless * off_block_mask(partition).sum() / (n * n - 1)
    return float(problem.off_block_energy(w, transformed, partition) / max(chance, 1e-100))


def eigenbasis(block: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvectors of a near-null Z, and the (n, n) levels of the set in their basis."""
    vectors = np.linalg.eigh(near_null_matrix(block, rng)[0])[1]
    return vectors, column_levels(block, vectors)


def column_levels(block: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """(n, n): how strongly the set couples each two of these unit vectors."""
    transformed = congruence(single(block), single(vectors))  # as precise as Z is
    diagonals = np.einsum("ijj->ij", transformed)
    diagonals -= diagonals.mean(axis=1, keepdims=True)  # multiples of I carry no information
    levels = energy(transformed).astype(float)
    return levels + levels.T


def _propose(found: Candidate, rng: np.random.Generator) -> tuple[np.ndarray, Partition]:
    """Cut every block that has a near-null Z, at the likeliest place."""
    w, partition = _cut(
        found.diagonalizer, found.transformed, found.partition, _cut_limits(found), rng
    )
    # One Z separates only a few blocks. In a large set, splitting again is cheaper than refining.
    before, limits = found.partition, np.full(len(w), BALANCING_ERROR)
    while max(found.partition) >= LARGE_ORDER and len(partition) > len(before):
        before = partition
        w, partition = _cut(w, found.problem.transform(w), partition, limits, rng)
    return w, partition


def _cut(
    w: np.ndarray,
    transformed: np.ndarray,
    partition: Partition,
    limits: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, Partition]:
    w, labels = w.copy(), block_labels(partition) * len(w)
    for columns in columns_by_size(partition):
        if columns.shape[1] == 1:
            continue
        blocks, limit = diagonal_blocks(transformed, columns), limits[columns[:, 0]]
        for j in np.flatnonzero(least_fractions(blocks) <= limit):
            z, fraction = near_null_matrix(blocks[j], rng)
            if fraction <= limit[j]:
                rotation = np.linalg.eigh(z)[1]
                w[:, columns[j]] = w[:, columns[j]] @ rotation
                labels[columns[j]] += _likeliest_clusters(column_levels(blocks[j], rotation))
    return group_columns(w, labels)


def _cut_limits(found: Candidate) -> np.ndarray:
    """(n,): the fraction of each column's block that a cut at the noise threshold could leave."""
    if found.couplings is None:
        return np.full(found.partition, np.inf)
    fractions = 3 * found.couplings.thresholds.max(axis=1) / found.couplings.levels.diagonal()
    return np.repeat(np.maximum(fractions, BALANCING_ERROR), found.partition)


def _likeliest_clusters(levels: np.ndarray) -> np.ndarray:
    """The cut of the dendrogram that one level on the blocks and one off them explain best."""
    n = len(levels)
    tree = dendrogram(levels)
    sizes = np.concatenate([np.ones(n), tree[:, 3]])
    counts = 2 * sizes[tree[:, :2].astype(int)].prod(axis=1)
    floor = 1e-14 * levels.max() + 1e-300
    sums = counts * np.maximum(levels.max() - tree[:, 2], floor)
    # Index i leaves the mergers from i on undone, and so n − i clusters.
    off_count, off_sum = np.cumsum(counts[::-1])[::-1], np.cumsum(sums[::-1])[::-1]
    on_count, on_sum = n * n - off_count, np.trace(levels) + np.cumsum(sums) - sums + floor
    cost = off_count * np.log(off_sum / off_count) + on_count * np.log(on_sum / on_count)
    cost[on_sum / on_count < off_sum / off_count] = np.inf  # as a skew set's zero diagonal would
    return cut(tree, n - int(cost.argmin()))
