"""The paper's three measures of how nearly W block diagonalizes a set `(m, n, n)`."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from bsstoolkit.errors import InputError, warn
from bsstoolkit.jbd.blocks import (
    adjoint,
    congruence,
    normalize_blocks,
    off_block_cost,
    off_block_mask,
)
from bsstoolkit.jbd.checks import as_solution

MAX_ASYMMETRY = 1e-6  # of the largest entry, which allows for covariances in single precision
FIT_TOLERANCE = 1e-8  # relative residual of conjugate gradients; C_FIT errs by its square
FIT_ITERATIONS = 5000  # enough conjugate gradient steps for a W of condition number near 1000


def least_squares_cost(
    matrices: np.ndarray, diagonalizer: np.ndarray, partition: Sequence[int]
) -> float:
    """C_LS = ½ Σ ‖OffBdiag(WᴴAW)‖², which is half the paper's f(τ, W).

    It shrinks with W, so compare only W with Bdiag(WᴴW) = I.

    Parameters
    ----------
    matrices : (m, n, n) array
    diagonalizer : (n, n) array
        Any invertible W.
    partition : sequence of int
        The block sizes, in the order of W's columns.

    Returns
    -------
    float

    Raises
    ------
    InputError
        If the shapes disagree, an entry is not finite, or W is singular.

    Examples
    --------
    >>> round(least_squares_cost([[[2, 1], [1, 2]]], np.eye(2), (1, 1)), 3)
    1.0
    """
    return off_block_cost(*as_solution(matrices, diagonalizer, partition)) / 2


def likelihood_cost(
    matrices: np.ndarray, diagonalizer: np.ndarray, partition: Sequence[int]
) -> float:
    """Pham's criterion C_LL = ½ Σ log(det Bdiag(WᴴAW) / det WᴴAW), for a definite set.

    It is the same for every basis of each block, and every scale of each matrix.

    Parameters
    ----------
    matrices : (m, n, n) array
    diagonalizer : (n, n) array
        Any invertible W.
    partition : sequence of int
        The block sizes, in the order of W's columns.

    Returns
    -------
    float

    Raises
    ------
    InputError
        If the shapes disagree, an entry is not finite, or W is singular, or a matrix not definite.

    Examples
    --------
    >>> round(likelihood_cost([[[2, 1], [1, 2]]], np.eye(2), (1, 1)), 3)
    0.144
    """
    A, W, sizes = as_solution(matrices, diagonalizer, partition)
    asymmetric = np.abs(A - adjoint(A)).max(axis=(1, 2)) > MAX_ASYMMETRY * np.abs(A).max(
        axis=(1, 2)
    )
    faulty = asymmetric | (np.linalg.eigvalsh(A)[:, 0] <= 0)
    if faulty.any():
        raise InputError(
            f"The likelihood cost needs symmetric or Hermitian positive definite matrices, and "
            f"matrix {faulty.argmax()} is not one. Use the least squares cost or the fit cost."
        )
    D = congruence(A, W)
    log_ratios = np.linalg.slogdet(D * ~off_block_mask(sizes))[1] - np.linalg.slogdet(D)[1]
    return max(float(log_ratios.sum()) / 2, 0.0)


def fit_cost(matrices: np.ndarray, diagonalizer: np.ndarray, partition: Sequence[int]) -> float:
    """C_FIT = Σ ‖A − YᴴDY‖², where Y = W⁻¹ and each D is the block diagonal that fits best.

    It suits noise that was added to A itself, and is the same for every basis of each block.

    Parameters
    ----------
    matrices : (m, n, n) array
    diagonalizer : (n, n) array
        Any invertible W.
    partition : sequence of int
        The block sizes, in the order of W's columns.

    Returns
    -------
    float

    Raises
    ------
    InputError
        If the shapes disagree, an entry is not finite, or W is singular.

    Examples
    --------
    >>> round(fit_cost([[[2, 1], [1, 2]]], np.eye(2), (1, 1)), 3)
    2.0
    """
    A, W, sizes = as_solution(matrices, diagonalizer, partition)
    off, Y = off_block_mask(sizes), np.linalg.inv(W)
    # Bdiag(WᴴAW) is a first fit. Its residual is fitted again, in orthonormal bases.
    residual = congruence(congruence(A, W) * off, Y)
    scale = np.abs(residual).max()
    if scale == 0:
        return 0.0
    basis = normalize_blocks(adjoint(Y), sizes)
    overlap = adjoint(basis) @ basis

    def embed(entries: np.ndarray) -> np.ndarray:
        D = np.zeros_like(residual)
        D[:, ~off] = entries.reshape(len(A), -1)
        return D

    target = congruence(residual / scale, basis)[:, ~off].ravel()
    normal_equations = LinearOperator(
        (target.size, target.size),
        lambda entries: congruence(embed(entries), overlap)[:, ~off].ravel(),
        dtype=residual.dtype,
    )
    entries, failed = cg(normal_equations, target, rtol=FIT_TOLERANCE, maxiter=FIT_ITERATIONS)
    if failed:
        warn(
            "not-converged",
            f"The fit cost is only an upper bound: the diagonalizer has condition "
            f"{np.linalg.cond(W):.1e}, and the best fit was not reached.",
        )
    return float(np.linalg.norm(residual - scale * congruence(embed(entries), adjoint(basis))) ** 2)
