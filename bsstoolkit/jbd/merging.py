"""Split and merge the blocks of the paper's solvers, to reach the requested partition."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from bsstoolkit.jbd.blocks import Partition, block_sums, congruence, energy, off_block_cost
from bsstoolkit.jbd.conservative import refinements
from bsstoolkit.jbd.packing import is_finer
from bsstoolkit.jbd.rounding import ROUNDING
from bsstoolkit.jbd.schur import Blocks, join


def impose(
    matrices: np.ndarray, blocks: Blocks, partition: Partition | None, n_blocks: int | None
) -> Blocks:
    """Reach `partition` or `n_blocks`: split until merging can reach it, and then merge."""
    count = len(partition) if partition else n_blocks or len(blocks)

    def can_merge_to_target(sizes: list[int] | Partition) -> bool:
        return is_finer(sizes, partition) if partition else len(sizes) >= count

    finer = refinements(matrices, blocks)
    while not can_merge_to_target(join(blocks)[1]):
        blocks = next(finer)
    while len(blocks) > count:
        blocks = _merge_closest(matrices, blocks, can_merge_to_target)
    if partition:
        by_size = sorted(blocks, key=lambda block: block.shape[1])
        blocks = [by_size[rank] for rank in np.argsort(np.argsort(partition, kind="stable"))]
    return blocks


def _merge_closest(
    matrices: np.ndarray, blocks: Blocks, allowed: Callable[[list[int]], bool] = lambda sizes: True
) -> Blocks:
    """Merge the two most strongly coupled blocks, among mergers whose sizes are `allowed`."""
    W, sizes = join(blocks)
    sums = block_sums(energy(congruence(matrices, W)), sizes)
    levels = (sums + sums.T) / np.outer(sizes, sizes)

    def is_allowed(pair: tuple[int, int]) -> bool:
        others = [size for j, size in enumerate(sizes) if j not in pair]
        return allowed([*others, sizes[pair[0]] + sizes[pair[1]]])

    pairs = sorted(combinations(range(len(blocks)), 2), key=lambda pair: -levels[pair])
    j, k = next(filter(is_allowed, pairs))
    merged = np.linalg.qr(np.hstack([blocks[j], blocks[k]]))[0]
    return [merged if i == j else block for i, block in enumerate(blocks) if i != k]


def merge_within(matrices: np.ndarray, blocks: Blocks, epsilon: float) -> Blocks:
    """Merge until f(τ, W) ≤ ε²."""
    while off_block_cost(matrices, *join(blocks)) > max(epsilon, ROUNDING) ** 2:
        blocks = _merge_closest(matrices, blocks)
    return blocks
