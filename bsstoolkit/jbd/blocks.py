"""Partitions, and what every solver does with a matrix set (m, n, n) and a diagonalizer (n, n)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

Partition = tuple[int, ...]

CHUNK_BYTES = (
    2**18
)  # matrices are taken so many bytes at a time, which stay in the processor's cache


@dataclass(frozen=True)
class Refined:
    """The result of an iterative refinement."""

    diagonalizer: np.ndarray
    converged: bool
    iterations: int


def block_slices(partition: Sequence[int]) -> list[slice]:
    """The columns of each block."""
    ends = accumulate(partition)
    return [slice(end - size, end) for size, end in zip(partition, ends, strict=True)]


def block_labels(partition: Sequence[int]) -> np.ndarray:
    """(n,): the block that each column belongs to."""
    return np.repeat(np.arange(len(partition)), partition)


def columns_by_size(partition: Sequence[int]) -> list[np.ndarray]:
    """For each distinct size, ascending, the (blocks, size) columns of the blocks of that size."""
    sizes = np.asarray(partition)
    starts = np.cumsum(sizes) - sizes
    return [starts[sizes == size, None] + np.arange(size) for size in sorted(set(partition))]


def off_block_mask(partition: Sequence[int]) -> np.ndarray:
    """(n, n): True outside the diagonal blocks."""
    labels = block_labels(partition)
    return labels[:, None] != labels


def adjoint(matrices: np.ndarray) -> np.ndarray:
    """The conjugate transpose over the last two axes; a view if the matrices are real."""
    return matrices.conj().swapaxes(-1, -2)


def with_adjoints(matrices: np.ndarray) -> np.ndarray:
    """A new stack B with Σ BᴴXB = Σ (AᴴXA + AXAᴴ): half as long if the set is Hermitian."""
    if is_hermitian(matrices, 100 * float(np.finfo(matrices.dtype).eps)):
        return matrices * 2**0.5
    return np.concatenate([matrices, adjoint(matrices)])


def chunks(matrices: np.ndarray) -> list[slice]:
    """Runs of matrices that are small enough for the cache, and for temporaries to be reused."""
    step = max(CHUNK_BYTES // max(matrices[:1].nbytes, 1), 1)
    return [slice(first, first + step) for first in range(0, len(matrices), step)]


def congruence(matrices: np.ndarray, diagonalizer: np.ndarray) -> np.ndarray:
    """WᴴAW for each A: (m, n, n) and (n, k) give (m, k, k)."""
    (n, k), left = diagonalizer.shape, np.ascontiguousarray(adjoint(diagonalizer))
    result = np.empty((len(matrices), k, k), np.result_type(matrices, diagonalizer))
    for part in chunks(matrices):
        right = matrices[part].reshape(-1, n) @ diagonalizer
        np.matmul(left, right.reshape(-1, n, k), out=result[part])
    return result


def weighted(matrices: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """The set whose sums of squares are the weighted sums of squares of `matrices`."""
    return matrices if weights is None else matrices * np.sqrt(weights)[:, None, None]


def single(array: np.ndarray) -> np.ndarray:
    """The array in single precision, in which products take half the time."""
    return array.astype(np.complex64 if np.iscomplexobj(array) else np.float32, copy=False)


def normalize_blocks(diagonalizer: np.ndarray, partition: Sequence[int]) -> np.ndarray:
    """The nearest W that spans the same subspaces and has Bdiag(WᴴW) = I."""
    normalized = np.empty_like(diagonalizer)
    for columns in columns_by_size(partition):
        left, _, right = np.linalg.svd(diagonalizer[:, columns].swapaxes(0, 1), full_matrices=False)
        normalized[:, columns] = (left @ right).swapaxes(0, 1)
    return normalized


def off_block_cost(
    matrices: np.ndarray, diagonalizer: np.ndarray, partition: Sequence[int]
) -> float:
    """The paper's f(τ, W) = Σ ‖OffBdiag(WᴴAW)‖²."""
    return float(energy(congruence(matrices, diagonalizer))[off_block_mask(partition)].sum())


def energy(matrices: np.ndarray) -> np.ndarray:
    """(n, n): each entry's squared modulus, summed over the set."""
    return np.einsum("ijk,ijk->jk", matrices, matrices.conj()).real


def norms(matrices: np.ndarray) -> np.ndarray:
    """(m,): each matrix's Frobenius norm."""
    flat = matrices.reshape(len(matrices), -1)
    return np.sqrt(np.vecdot(flat, flat).real)


def hermitian_power(matrices: np.ndarray, power: float, *, floor: float = 1e-15) -> np.ndarray:
    """A power of semidefinite (..., n, n), with eigenvalues raised to `floor` × the largest."""
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, floor * values[..., -1:])
    values[values <= 0] = 1
    return (vectors * values[..., None, :] ** power) @ adjoint(vectors)


def diagonal_blocks(matrices: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(blocks, m, size, size): the diagonal blocks on one entry of `columns_by_size`."""
    if columns.shape[1] > 8:  # for large blocks, slicing is much faster than fancy indexing
        return np.stack([matrices[:, a : b + 1, a : b + 1] for a, b in columns[:, [0, -1]]])
    return matrices[:, columns[:, :, None], columns[:, None, :]].swapaxes(0, 1)


def block_sums(entries: np.ndarray, partition: Sequence[int]) -> np.ndarray:
    """(..., blocks, blocks): the sum of an (..., n, n) array over each pair of blocks."""
    starts = np.cumsum(partition) - partition
    return np.add.reduceat(np.add.reduceat(entries, starts, axis=-2), starts, axis=-1)


def group_columns(diagonalizer: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, Partition]:
    """Bring the columns that share a label together, largest block first."""
    _, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    order = np.lexsort((labels, -sizes[labels]))
    return diagonalizer[:, order], tuple(sorted(sizes.tolist(), reverse=True))


def is_hermitian(matrices: np.ndarray, tolerance: float) -> bool:
    """Whether every matrix acts on a random vector as its adjoint does, to a relative tolerance."""
    probe = np.random.default_rng(0).standard_normal(len(matrices[0])).astype(matrices.dtype)
    image, mirrored = matrices @ probe, (probe @ matrices).conj()
    return bool(
        (np.abs(image - mirrored).max(axis=1) <= tolerance * np.abs(image).max(axis=1)).all()
    )
