"""Joint diagonalization of many small sets of Hermitian matrices at once, by the likelihood cost.

Set k holds the matrices A_kt = x_kt x_ktᴴ. Given variances v_jkt, its diagonalizer W_k lowers

    Σ_j mean_t (W_kᴴ A_kt W_k)_jj / v_jkt − log |det W_k|²,

which is C_LL with a model in place of the free diagonal. Columns whose variances rise and fall
together form a block. Each matrix is stored as n² real numbers, so that all the diagonals, and all
the weighted means, are one single-precision matrix product each.

A stack of numbers is `(rows, sets, members)`. A stack of small matrices is `(..., n, n, sets)`:
with the sets last, elimination runs as vector operations, several times as fast as LAPACK calls.

References
----------
N. Ono, "Stable and fast update rules for independent vector analysis based on auxiliary function
technique", WASPAA 2011: the iterative projection of `sweep`.
"""

import numpy as np
from numpy.typing import NDArray

Stack = NDArray[np.float32]
Matrices = NDArray[np.complex64]

LOADING = 1e-5  # diagonal loading over the mean eigenvalue, against single-precision rounding
MIN_LOADING = 1e-6  # absolute diagonal loading, for a frame of digital silence


class OuterProducts:
    """The sets x xᴴ of `(n, sets, members)` vectors, which should be about white in each set."""

    def __init__(self, vectors: Matrices) -> None:
        n, self.n_sets, self.n_members = vectors.shape
        self.size = n
        # Real parts lie on and below the diagonal, imaginary parts above it.
        packed = np.empty((n, n, self.n_sets, self.n_members), np.float32)
        for i in range(n):
            products = vectors[i] * vectors[: i + 1].conj()
            packed[: i + 1, i], packed[i, : i + 1] = products.imag, products.real
        self._packed = packed.reshape(n * n, self.n_sets, self.n_members)
        diagonal = self._packed[:: n + 1]
        diagonal += LOADING * diagonal.mean(axis=0) + MIN_LOADING
        self._side = np.sign(np.subtract.outer(range(n), range(n))).astype(np.float32)[..., None]

    def traces(self, matrices: Matrices) -> Stack:
        """tr(H A) for `(rows, n, n, sets)` Hermitian H, and each member A of H's set."""
        factors = np.where(self._side < 0, -2 * matrices.imag, (1 + self._side) * matrices.real)
        factors = factors.reshape(len(matrices), -1, self.n_sets).transpose(2, 0, 1)
        return combine(np.ascontiguousarray(factors), self._packed)

    def diagonals(self, diagonalizer: Matrices) -> Stack:
        """The diagonal of WᴴAW, for each member A."""
        columns = diagonalizer.swapaxes(0, 1)
        return self.traces(columns[:, :, None] * columns[:, None].conj())

    def means(self, weights: Stack) -> Matrices:
        """`(rows, n, n, sets)`: each set's mean under each row of weights."""
        sums = np.ascontiguousarray(inner(weights, self._packed).transpose(1, 2, 0))
        sums = sums.reshape(len(weights), self.size, self.size, -1) / self.n_members
        mirrored = sums.swapaxes(1, 2)
        means = np.empty(sums.shape, np.complex64)
        means.real = np.where(self._side > 0, sums, mirrored)
        means.imag = np.where(self._side > 0, mirrored, sums) * self._side
        return means


def combine(matrices: NDArray, stack: NDArray, out: NDArray | None = None) -> NDArray:
    """Mix the rows of a stack by `(sets, new rows, rows)` matrices."""
    mixed = np.empty((matrices.shape[1], *stack.shape[1:]), stack.dtype) if out is None else out
    np.matmul(matrices, stack.swapaxes(0, 1), out=mixed.swapaxes(0, 1))
    return mixed


def inner(first: NDArray, second: NDArray) -> NDArray:
    """`(sets, rows of first, rows of second)`: products summed over the members."""
    return first.swapaxes(0, 1) @ second.transpose(1, 2, 0)


def invert(matrices: Matrices) -> tuple[Matrices, Stack]:
    """Inverses and log-determinants of `(rows, n, n, sets)` positive definite matrices."""
    work, n = matrices.copy(), matrices.shape[1]
    diagonal = work.real[:, range(n), range(n)]
    log_determinant = np.zeros_like(diagonal[:, 0])
    for k in range(n):  # Gauss-Jordan; a definite matrix needs no pivoting
        pivot = np.maximum(work[:, k, k].real, np.finfo(np.float32).eps * diagonal[:, k])
        log_determinant += np.log(pivot)
        column = work[:, :, k].copy()
        work[:, :, k], work[:, k, k] = 0, 1
        row = work[:, k] * (1 / pivot[:, None])
        work -= column[:, :, None] * row[:, None]
        work[:, k] = row
    return work, log_determinant


def sweep(diagonalizer: Matrices, inverse: Matrices, means: Matrices) -> None:
    """Replace each column of W by the best one given the others, and keep W⁻¹ up to date.

    This is iterative projection. `means[j]` is the mean of A / v_j. Both arrays change in place.
    """
    for j, precision in enumerate(invert(means)[0]):
        dual = inverse[j].copy()
        column = (precision * dual.conj()).sum(axis=1)
        scale = abs((dual * column).sum(axis=0)) ** -0.5
        diagonalizer[:, j] = column = column * scale
        change = (inverse * column).sum(axis=1)
        pivot = change[j].copy()
        change[j] -= 1
        inverse -= change[:, None] * (dual / pivot)  # Sherman-Morrison
