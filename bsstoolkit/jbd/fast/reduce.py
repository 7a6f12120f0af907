"""Remove what does not affect a set's blocks: scale, zeros, duplicates, a common null space."""

from dataclasses import dataclass

import numpy as np

from bsstoolkit.jbd.balance import singular_directions
from bsstoolkit.jbd.blocks import adjoint, chunks, congruence, energy, is_hermitian, norms
from bsstoolkit.jbd.rounding import EPSILONS

MIN_RELATIVE_SCALE = 1e-12  # to avoid underflow, no matrix is less than this times the largest
SPARSE_FRACTION = 0.25  # a set with this fraction of exact zeros is taken to be free of noise
MAX_ROW_RATIO = 1e3  # rows whose norms differ by more than this are taken to differ in their units


@dataclass(frozen=True)
class Reduced:
    """`matrices` are WᴴAW for the (n, rank) `basis`, scaled; `null` holds the other columns."""

    matrices: np.ndarray
    basis: np.ndarray
    null: np.ndarray
    hermitian: bool
    sparse: bool


def reduce(matrices: np.ndarray, precision: float, *, orthogonal: bool) -> Reduced:
    """`precision` is the machine epsilon of the numbers as the caller gave them."""
    n = matrices.shape[1]
    identity = np.eye(n, dtype=matrices.dtype)
    if not matrices.any():
        return Reduced(matrices[:0, :0, :0], identity[:, :0], identity, True, True)
    units, scales = _distinct(matrices)
    hermitian = is_nearly_hermitian(units, precision)
    if hermitian:
        units = (units + adjoint(units)) / 2

    rows = _row_norms(units)
    nonzero = rows > np.finfo(float).eps * n * rows.max()
    basis, null = identity[:, nonzero], identity[:, ~nonzero]
    if not nonzero.all():
        units, rows = units[:, nonzero][:, :, nonzero], rows[nonzero]
    sparse = bool(np.median(np.mean(units == 0, axis=(1, 2))) >= SPARSE_FRACTION)
    sparse = sparse or (hermitian and _is_rotated_sparse(units, precision))
    for _ in range(0 if orthogonal else 8):
        if rows.max() <= MAX_ROW_RATIO * rows.min():
            break
        factors = (rows / rows.max()) ** -0.5
        basis, units = basis * factors, units * np.outer(factors, factors)
        rows = _row_norms(units)

    zero = null_level(n, precision)
    # One regular matrix rules out a common null space, for much less than the whole set costs.
    if np.linalg.norm(units[0], -2) <= zero * np.linalg.norm(units) * 2**0.5:
        values, vectors = singular_directions(units)
        kept, lost = np.split(vectors, [np.sum(values > zero * values[0])], axis=1)
        if lost.shape[1]:
            null = np.linalg.qr(np.hstack([basis @ lost, null]))[0]
            units, basis = congruence(units, kept), basis @ kept
            basis -= null @ (adjoint(null) @ basis)
    units *= scales[:, None, None]
    return Reduced(units, basis, null, hermitian, sparse)


def null_level(order: int, precision: float) -> float:
    """The part of a set's norm that rounding can leave in its common null space."""
    return max(1e-14 * order**0.5, min(EPSILONS * precision, 1e-3))


def is_nearly_hermitian(matrices: np.ndarray, precision: float) -> bool:
    """Whether the matrices differ from their adjoints only by rounding."""
    return is_hermitian(matrices, max(1e-10, 100 * precision))


def is_definite(matrices: np.ndarray, precision: float) -> bool:
    """Whether Hermitian matrices are all positive definite by more than rounding."""
    diagonals = np.einsum("ijj->ij", matrices).real
    try:
        pivots = [
            np.linalg.cholesky(matrices[part]).diagonal(0, 1, 2).real.copy()
            for part in chunks(matrices)
        ]
    except np.linalg.LinAlgError:
        return False
    return bool((np.concatenate(pivots) ** 2 > max(1e-12, EPSILONS * precision) * diagonals).all())


def is_covariance(matrices: np.ndarray, precision: float) -> bool:
    """Whether all the matrices are Hermitian and positive definite."""
    return is_nearly_hermitian(matrices, precision) and is_definite(matrices, precision)


def _distinct(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrices that are not multiples of each other, at norm 1 in a fixed order; and scales."""
    peaks = np.abs(matrices).max(axis=(1, 2))
    units, peaks = matrices[peaks > 0], peaks[peaks > 0]
    units /= peaks[:, None, None]
    sizes = norms(units)
    units /= sizes[:, None, None]
    scales = np.maximum(peaks / peaks.max() * sizes, MIN_RELATIVE_SCALE)
    probe, imaginary = np.random.default_rng(0).standard_normal((2, units[0].size))
    if np.iscomplexobj(units):  # a real probe would take a matrix and its conjugate for one
        probe = probe + 1j * imaginary
    fingerprints = np.abs(units.reshape(len(units), -1) @ probe)
    order = np.argsort(fingerprints)
    firsts = np.flatnonzero(np.diff(fingerprints[order], prepend=-1) > 1e-14)
    return units[order[firsts]], np.maximum.reduceat(scales[order], firsts)


def _is_rotated_sparse(matrices: np.ndarray, precision: float) -> bool:
    """Whether a typical Hermitian matrix has a low rank and is indefinite, as no covariance is."""
    values = np.linalg.eigvalsh(matrices[:: 1 + len(matrices) // 5])
    signs = np.sign(values) * (np.abs(values) > max(1e-12, EPSILONS * precision))
    indefinite = np.ptp(signs, axis=1) == 2
    return bool(np.mean(indefinite & (np.abs(signs).mean(axis=1) <= SPARSE_FRACTION)) > 0.5)


def _row_norms(matrices: np.ndarray) -> np.ndarray:
    energies = energy(matrices)
    return np.sqrt(energies.sum(axis=0) + energies.sum(axis=1))
