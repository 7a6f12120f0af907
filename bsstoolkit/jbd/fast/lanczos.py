"""Filter a random Z toward the null space of AZ = ZᴴA by Lanczos, without ever forming L.

LᴴL maps Z to SZ − Σ (AᴴZᴴA + AZᴴAᴴ): two matrix products on the stacked set. For a balanced
set Z is Hermitian, and nearly commutes with every A, as in T. Maehara and K. Murota, "Algorithm for
error-controlled simultaneous block-diagonalization of matrices", SIAM J. Matrix Anal. Appl., 2011.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from bsstoolkit.jbd.blocks import adjoint, single, with_adjoints
from bsstoolkit.jbd.rounding import EPSILONS

MAX_NOISY_STEPS = 40  # Lanczos steps for a noisy set, whose near-null space is resolved in fewer
MAX_KRYLOV_STEPS = 300  # for a pair of blocks; only nearly equal ones need more than a few dozen
MAX_BASIS_ENTRIES = 6_000_000  # an exact set may take more steps, until its basis has this size
CHECK_EVERY = 4  # Lanczos steps between computations of the Ritz values
STAGNATION_RATIO = 0.7  # stop once the lowest Ritz value keeps this fraction between two checks
FILTER_EXPONENT = 3  # p in the gain (θ_min / θ)^p, which passes only the near-null Ritz vectors
MAX_RESTARTS = 8  # of Lanczos, in the search for an exact null vector
MIN_SKETCH_ORDER, MIN_SKETCH_SIZE = 48, 5  # the least order to sketch, and matrices in a sketch
LIGHT_NOISE_FRACTION = 0.02  # a sketch's Z is trusted if its commutator fraction is below this
IRREDUCIBLE_FRACTION = 0.3  # a set whose best Z has a larger commutator fraction has no blocks
MAX_DENSE_ORDER = 6  # up to this order, it is faster to form LᴴL than to apply it


@dataclass(frozen=True)
class Krylov:
    """The Ritz pairs after some steps."""

    basis: np.ndarray  # (steps, rows, columns), orthonormal
    values: np.ndarray  # ascending
    vectors: np.ndarray
    residual: float  # of the lowest pair

    def filtered(self, gains: np.ndarray) -> np.ndarray:
        """The start with each Ritz component times its gain, as a matrix of norm 1."""
        mix = self.vectors @ (gains * self.vectors[0])
        return np.tensordot(
            (mix / np.linalg.norm(mix)).astype(self.basis.real.dtype), self.basis, 1
        )


def near_null_matrix(matrices: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """A random traceless Hermitian Z that nearly commutes with a balanced set.

    Also returns the least fraction Σ ‖AZ − ZA‖² / 2 Σ ‖AZ‖² that was seen. No cut of the set in two
    leaves a much smaller fraction of its energy off the blocks.
    """
    if matrices.shape[1] >= MIN_SKETCH_ORDER and len(matrices) >= 2 * MIN_SKETCH_SIZE:
        # A few random combinations have the set's null space, and in light noise that is enough.
        shape = (len(matrices), max(MIN_SKETCH_SIZE, len(matrices) // 4))
        mixes = single(np.linalg.qr(rng.standard_normal(shape))[0].T)
        z, fraction = _filter(np.tensordot(mixes, single(matrices), 1), rng)
        if not LIGHT_NOISE_FRACTION < fraction < IRREDUCIBLE_FRACTION:
            return z.astype(matrices.dtype), fraction
    return _filter(matrices, rng)


def least_skew_fraction(matrices: np.ndarray, rng: np.random.Generator) -> float:
    """The fraction of `near_null_matrix` for a real set and Z = iY, with Y real and skew."""
    return _filter(matrices, rng, symmetry=-1)[1]


def _filter(
    matrices: np.ndarray, rng: np.random.Generator, symmetry: int = 1
) -> tuple[np.ndarray, float]:
    start = single(_random_matrix(matrices, rng, symmetry))
    last = np.inf
    for krylov in _toward_null_space(matrices, start, MAX_NOISY_STEPS, symmetry):
        values = np.maximum(krylov.values, 1e-6)  # the rounding level of single precision
        if values[0] > STAGNATION_RATIO * last:
            break
        last = values[0]
    z = krylov.filtered((values[0] / values) ** FILTER_EXPONENT)
    return z.astype(matrices.dtype), max(float(krylov.values[0]) - 1e-6, 0.0)


def least_fractions(blocks: np.ndarray) -> np.ndarray:
    """A floor under the fraction of `near_null_matrix`, for many sets (sets, m, n, n) at once."""
    count, _, n, _ = blocks.shape
    if n > MAX_DENSE_ORDER:
        return np.zeros(count)
    flat = np.concatenate([blocks, adjoint(blocks)], axis=1).reshape(count, -1, n * n)
    phi = (adjoint(flat) @ flat).reshape(count, n, n, n, n).transpose(0, 2, 4, 1, 3)
    gram = np.einsum("bjkll->bjk", phi)
    sides = np.einsum("bjk,lm->bjlkm", gram, np.eye(n)) + np.einsum(
        "jk,bml->bjlkm", np.eye(n), gram
    )
    values = np.linalg.eigvalsh((sides / 2 - phi).reshape(count, n * n, n * n))
    return values[:, 1] * n / np.maximum(np.einsum("bjj->b", gram).real, 1e-100)


def null_matrix(
    matrices: np.ndarray, tolerance: float, rng: np.random.Generator
) -> np.ndarray | None:
    """A random traceless Z with AZ = ZᴴA to a relative `tolerance`, or None if there is none."""
    z = _random_matrix(matrices, rng)
    null = max(tolerance**2, 1e-14)
    steps = max(MAX_NOISY_STEPS, MAX_BASIS_ENTRIES // z.size)
    for _ in range(MAX_RESTARTS):
        for krylov in _toward_null_space(matrices, z, steps, symmetry=0):
            lowest = krylov.values[0]
            if lowest > null and krylov.residual < 1e-3 * lowest:
                return None
            if krylov.residual < max(1e-15, tolerance**2):
                return krylov.filtered(krylov.values <= null) if lowest <= null else None
        z = krylov.filtered(krylov.values <= max(null, lowest))
    return z if lowest <= null else None


def _random_matrix(matrices: np.ndarray, rng: np.random.Generator, symmetry: int = 1) -> np.ndarray:
    real, imaginary = rng.standard_normal((2, *matrices.shape[1:]))
    z = real + 1j * imaginary if np.iscomplexobj(matrices) else real
    return np.ascontiguousarray(z + symmetry * adjoint(z))


def _toward_null_space(
    matrices: np.ndarray, start: np.ndarray, steps: int, symmetry: int
) -> Iterator[Krylov]:
    """Lanczos on LᴴL over the mean eigenvalue of S, orthogonal to I, which solves every set."""
    n = len(start)
    stack = with_adjoints(matrices.astype(start.dtype, copy=False))
    stack *= np.sqrt(n) / (np.linalg.norm(stack) or 1)
    columns = adjoint(stack.reshape(-1, n))
    gram = columns @ stack.reshape(-1, n)

    def apply(z: np.ndarray) -> np.ndarray:
        return gram @ z - columns @ ((z if symmetry else adjoint(z)) @ stack).reshape(-1, n)

    return lanczos(apply, start, steps, known=np.eye(n) / np.sqrt(n), symmetry=symmetry)


def lanczos(
    apply: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    steps: int,
    *,
    known: np.ndarray | float = 0.0,
    symmetry: int = 0,
) -> Iterator[Krylov]:
    """Ever better Ritz pairs of a map of matrices that is symmetric over the reals.

    It works in the precision of `start`, orthogonal to the unit eigenvector `known`. With a
    `symmetry` of 1 or −1 it keeps to Hermitian or skew matrices.
    """
    real = start.real.dtype
    steps = min(start.view(real).size, steps)
    basis = np.empty((steps + 1, *start.shape), start.dtype)
    basis[0] = known
    flat = basis.reshape(steps + 1, -1).view(real)
    diagonal, off_diagonal = np.empty((2, steps))
    z = start - basis[0] * np.vdot(basis[0], start).real
    norm = np.linalg.norm(z)
    for step in range(1, steps + 1):
        basis[step] = z / norm
        z = np.ascontiguousarray(apply(basis[step]))
        vector, done = z.reshape(-1).view(real), flat[: step + 1]
        overlaps = done @ vector
        vector -= overlaps @ done
        vector -= (done @ vector) @ done
        if symmetry:  # last, so that rounding leaves no other part to grow
            z = (z + symmetry * adjoint(z)) / 2
        norm = np.linalg.norm(z)
        diagonal[step - 1], off_diagonal[step - 1] = overlaps[-1], norm
        exhausted = norm <= EPSILONS * np.finfo(real).eps
        if exhausted or step == steps or step % (CHECK_EVERY * (1 + step // 32) ** 2) == 0:
            values, vectors = eigh_tridiagonal(
                diagonal[:step], off_diagonal[: step - 1], check_finite=False
            )
            residual = 0.0 if exhausted else float(norm * abs(vectors[-1, 0]))
            yield Krylov(basis[1 : step + 1], values, vectors, residual)
        if exhausted:
            return
