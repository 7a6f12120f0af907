"""Balancing: the congruence that makes the blocks of a set orthogonal, and the matrices' weights.

A set is balanced when S = Σ (AᴴA + AAᴴ) is a multiple of I. That congruence minimises the set's
norm at a fixed determinant and is unique up to a rotation, so it undoes any mixing but a rotation.
"""

from dataclasses import dataclass

import numpy as np

from bsstoolkit.jbd.blocks import (
    Partition,
    adjoint,
    columns_by_size,
    congruence,
    diagonal_blocks,
    hermitian_power,
    norms,
    single,
)

STEP_EXPONENT = -1 / 3  # a step is S to this power; -1/4 suits diagonal sets and -1/2 dense ones
BALANCE_TOLERANCE = 0.05  # below this log cond(S) one more step is enough; refinement does the rest
LARGE_BALANCE_TOLERANCE = 0.35  # the same for a large set, where each step is costly
PROGRESS_RATIO = 0.85  # a step has stalled unless it shrinks log cond(S) by this factor
MAX_STALLS = 3  # after this many stalled steps, the set is taken to have no balanced form
EIGENVALUE_FLOOR = 1e-12  # eigenvalues of S below this fraction of the largest are rounding error
BLOCK_STEP_TOLERANCE = 0.01  # a block is balanced once its step is this close to the identity
MAX_SINGLE_LOG_CONDITION = 10  # single precision is accurate enough below this log cond(S)
LARGE_ORDER = 100  # from this matrix order on, arithmetic outweighs Python's overhead
N_DOMINANT = 8  # larger matrices are scaled down, so that at least this many steer the search
EQUAL_WEIGHT_RATIO = 1.25  # matrix weights within this ratio of each other count as equal
MIN_DOMINANT = 3  # fewer will not do: any two matrices can be block diagonalized, even noise


@dataclass(frozen=True)
class Balanced:
    """`matrices` are WᴴAW for W = `basis`, times `weights`; their entries are of order 1."""

    matrices: np.ndarray
    basis: np.ndarray
    weights: np.ndarray
    magnification: float  # how much the congruence has enlarged the input's rounding errors
    converged: bool  # False if the set cannot be balanced

    @property
    def has_dominant_matrices(self) -> bool:
        """Whether some matrices were scaled down, as the first lags of an autocorrelation are."""
        return bool(self.weights.max() > EQUAL_WEIGHT_RATIO * self.weights.min())


def balance(
    matrices: np.ndarray, *, orthogonal: bool, dominant: int | None = N_DOMINANT
) -> Balanced:
    """Balance a set with no common null space; with `orthogonal`, only weigh its matrices.

    The largest matrices are scaled down to about the norm of the `dominant`-th largest. Small ones
    stay small, as they may be mostly noise. With None, for exact sets, all get the same norm.
    """
    n = matrices.shape[1]
    basis = best = np.eye(n, dtype=matrices.dtype)
    current, lowest, stalls_left = matrices.copy(), np.inf, MAX_STALLS
    weights = _weigh(current, dominant)
    if orthogonal:
        return Balanced(current, basis, weights, 1.0, True)
    power, tolerance = STEP_EXPONENT, BALANCE_TOLERANCE
    if n >= LARGE_ORDER:  # a large mixing is dense, and a first step of S^-½ nearly undoes it
        power, tolerance = -1 / 2, LARGE_BALANCE_TOLERANCE
    while stalls_left:
        values, vectors = np.linalg.eigh(gram(current).astype(basis.dtype))
        values = np.maximum(values / values[-1], EIGENVALUE_FLOOR)
        log_condition = -np.log(values[0])
        change, power = (vectors * values**power) @ adjoint(vectors), STEP_EXPONENT
        if log_condition < tolerance:
            best = basis @ change
            break
        stalls_left -= 1
        if log_condition < PROGRESS_RATIO * lowest:
            best, lowest, stalls_left = basis, log_condition, MAX_STALLS
        basis = basis @ change
        if n >= LARGE_ORDER and log_condition < MAX_SINGLE_LOG_CONDITION:
            current, change = single(current), single(change)
        current = congruence(current, change)
        _weigh(current, dominant)
    # After a stall, the later steps have only driven the basis toward a singular one.
    basis, current = best, congruence(matrices, best)
    weights = _weigh(current, dominant)
    # Rounding errors in the input grow with the norm of the basis, even where the matrix shrinks.
    growth = np.max((norms(matrices) * weights / norms(current))[:: 1 + len(matrices) // 3])
    magnification = growth * np.linalg.norm(basis) ** 2 / n
    return Balanced(current, basis, weights, magnification, log_condition < tolerance)


def balance_blocks(
    matrices: np.ndarray, partition: Partition, *, steps: int = 10, zero: float | None = None
) -> np.ndarray:
    """The block diagonal (n, n) congruence that brings each diagonal block's own S near I.

    Directions in which a block's norm is at most `zero` are sent to zero.
    """
    change = np.zeros_like(matrices[0])
    for columns in columns_by_size(partition):
        blocks, identity = diagonal_blocks(matrices, columns), np.eye(columns.shape[1])
        total = identity[None].astype(matrices.dtype)
        if zero is not None:
            values, vectors = singular_directions(blocks)
            total = vectors / np.sqrt(np.where(values > zero, values, np.inf))[:, None, :]
        for _ in range(steps):
            grams = gram(adjoint(total)[:, None] @ blocks @ total[:, None])
            scales = np.einsum("bjj->b", grams).real[:, None, None] / len(identity)
            scales[scales == 0] = 1
            step = hermitian_power(grams / scales, STEP_EXPONENT, floor=1e-4) * scales**-0.25
            total = total @ step
            if np.abs(step - identity).sum(axis=2).max() < BLOCK_STEP_TOLERANCE:
                break
        change[columns[:, :, None], columns[:, None, :]] = total
    return change


def singular_directions(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The roots of the eigenvalues of S, descending, and its eigenvectors, for (..., m, n, n)."""
    squares, vectors = np.linalg.eigh(gram(matrices))
    if (squares[..., 0] > EIGENVALUE_FLOOR * squares[..., -1]).all():
        return np.sqrt(squares[..., ::-1]), vectors[..., ::-1]
    # S has squared the condition, and lost the small directions to rounding.
    shape = (*matrices.shape[:-3], -1, matrices.shape[-1])
    sides = [np.linalg.qr(side.reshape(shape), "r") for side in (matrices, adjoint(matrices))]
    _, values, right = np.linalg.svd(np.concatenate(sides, axis=-2), full_matrices=False)
    return values, adjoint(right)


def gram(matrices: np.ndarray) -> np.ndarray:
    """S = Σ (AᴴA + AAᴴ) of (..., m, n, n)."""
    shape = (*matrices.shape[:-3], -1, matrices.shape[-1])
    rows = matrices.reshape(shape)
    if matrices.shape[-1] >= LARGE_ORDER:  # a loop over AAᴴ avoids a transposed copy of the set
        return adjoint(rows) @ rows + sum(a @ adjoint(a) for a in np.moveaxis(matrices, -3, 0))
    columns = adjoint(matrices).reshape(shape)
    return adjoint(rows) @ rows + adjoint(columns) @ columns


def dominant_norm(sizes: np.ndarray, dominant: int) -> float:
    """The `dominant`-th largest norm, but not below the median unless the set is very small."""
    count = max(MIN_DOMINANT, min(dominant, len(sizes) // 2))
    return float(np.sort(sizes)[-count:][0])


def _weigh(matrices: np.ndarray, dominant: int | None) -> np.ndarray:
    """Scale all or the larger matrices to entries of order 1, in place, and return the factors."""
    sizes = norms(matrices)
    if dominant is not None:
        sizes = np.maximum(sizes / 2, dominant_norm(sizes, dominant))
    matrices *= (matrices.shape[1] / sizes)[:, None, None]
    return matrices.shape[1] / sizes
