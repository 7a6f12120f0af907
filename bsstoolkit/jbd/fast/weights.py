"""Weights that even out the noise left off the blocks, across the matrices and within each block.

Least squares is the best estimate only for even noise. The estimated weights are shrunk toward
equal ones, according to their own sampling error.
"""

import numpy as np

from bsstoolkit.jbd.balance import MIN_DOMINANT, N_DOMINANT, gram
from bsstoolkit.jbd.blocks import (
    Partition,
    adjoint,
    block_labels,
    block_sums,
    columns_by_size,
    energy,
    norms,
    off_block_mask,
    single,
)

SHRINKAGE = 3  # log noise is uneven only if its variance is this many times its sampling variance
EVEN_NORM_RATIO = 3  # residual norms can differ by this ratio by chance, on a few entries
NOISE_FLOOR = 1e-6  # the least noise power assumed in any direction, relative to the largest


def has_even_noise(transformed: np.ndarray, partition: Partition) -> bool:
    """Whether the largest matrices have no more off the blocks than a typical one."""
    noise = norms(transformed * off_block_mask(partition)) ** 2
    largest = np.argsort(norms(transformed))[-MIN_DOMINANT:]
    return bool(noise[largest].mean() < EVEN_NORM_RATIO**2 * np.median(noise))


def matrix_weights(transformed: np.ndarray, partition: Partition) -> np.ndarray | None:
    """(m,): a factor for each matrix, or None if their noise is even already."""
    off_block, sizes = off_block_mask(partition), norms(transformed)
    fractions = np.maximum(norms(transformed * off_block) / sizes, 1e-14)
    # W can fit any two matrices by themselves, so the cleanest few must not take all the weight.
    floor = np.sort(fractions)[: max(3, min(N_DOMINANT, len(fractions)) // 2 + 1)][-1] / 2
    logs = np.log(np.maximum(fractions, floor) * sizes)
    if logs.var() <= 2 * SHRINKAGE / off_block.sum():
        return None
    weights = np.exp(logs.mean() - logs)
    return weights * np.sqrt(np.sum(sizes**2) / np.sum((weights * sizes) ** 2))


def block_weights(transformed: np.ndarray, partition: Partition, samples: float) -> np.ndarray:
    """The block diagonal (n, n) congruence that whitens the noise in each block's rows.

    `samples` is the number of independent values behind an entry and its mirror.
    """
    n, labels = transformed.shape[1], block_labels(partition)
    sums = block_sums(energy(transformed), partition)
    levels = np.maximum((sums + sums.T) / np.outer(partition, partition), 1e-100)
    residual = transformed * (off_block_mask(partition) / np.sqrt(levels)[np.ix_(labels, labels)])
    covariance = gram(single(residual)).astype(residual.dtype)
    change = np.eye(n, dtype=transformed.dtype)
    for columns in columns_by_size(partition):
        size, square = columns.shape[1], (columns[:, :, None], columns[:, None, :])
        values, vectors = np.linalg.eigh(covariance[square])
        logs = np.log(np.maximum(values, NOISE_FLOOR * values[:, -1:] + 1e-100))
        logs -= logs.mean(axis=1, keepdims=True)
        shrinkage = SHRINKAGE * size / (samples * (n - size))
        logs *= 1 - shrinkage / np.maximum(logs.var(axis=1, keepdims=True), shrinkage)
        change[square] = (vectors * np.exp(-logs / 2)[:, None]) @ adjoint(vectors)
    return change
