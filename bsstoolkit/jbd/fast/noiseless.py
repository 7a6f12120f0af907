"""The finest partition that holds to rounding error, by the paper's three steps without L.

Balancing cannot make the blocks of every exact set orthogonal, so Z is not assumed Hermitian here.
"""

from collections.abc import Iterator

import numpy as np

from bsstoolkit.jbd.blocks import (
    Partition,
    block_slices,
    congruence,
    normalize_blocks,
    off_block_cost,
)
from bsstoolkit.jbd.fast.gauss_newton import refine_least_squares
from bsstoolkit.jbd.fast.lanczos import null_matrix
from bsstoolkit.jbd.fast.pencil import Pencil
from bsstoolkit.jbd.fast.problem import ROUGH
from bsstoolkit.jbd.rounding import EIGENVECTOR_ERROR
from bsstoolkit.jbd.schur import eigenvalue_gaps, invariant_subspaces, join

N_DRAWS = 5  # random pencils or null Z to try, since one may happen to have close eigenvalues
WIDE_GAP = 1 / 30  # Z's eigenvalues are split at gaps of at least this fraction of the widest
SAFETY_FACTOR = 30  # an exact cut should leave this many times less than the tolerance
MAX_TOLERANCE = 1e-4  # errors above this fraction of the norm are noise, and not rounding


def split_noiseless(
    matrices: np.ndarray,
    tolerance: float,
    rng: np.random.Generator,
    *,
    orthogonal: bool,
    rounded: bool,
) -> tuple[np.ndarray, Partition]:
    """W and the finest partition that leaves about `tolerance` of the set's norm off the blocks.

    If there is none and the entries may have been `rounded` to a few digits, the tolerance rises.
    """
    loosest = MAX_TOLERANCE if rounded else 0
    while True:
        w, partition = _split_all(matrices, tolerance, rng, orthogonal)
        left = np.sqrt(off_block_cost(matrices, w, partition)) / np.linalg.norm(matrices)
        if len(partition) == 1 and tolerance < loosest:
            tolerance = min(tolerance * SAFETY_FACTOR**2, loosest)
        elif tolerance / SAFETY_FACTOR < left and tolerance <= MAX_TOLERANCE:
            tolerance *= (
                SAFETY_FACTOR  # errors this near the tolerance pass some cuts and fail others
            )
        else:
            return w, partition


def _split_all(
    matrices: np.ndarray, tolerance: float, rng: np.random.Generator, orthogonal: bool
) -> tuple[np.ndarray, Partition]:
    n = matrices.shape[1]
    error = tolerance * np.linalg.norm(matrices)
    pending, done = [(np.eye(n, dtype=matrices.dtype), matrices)], []
    while pending:
        basis, block = pending.pop()
        if (found := split_once(block, error, rng, orthogonal)) is None:
            done.append(basis)
            continue
        w, partition = found
        transformed = congruence(block, w)
        for part in block_slices(partition):
            pending.append((basis @ w[:, part], transformed[:, part, part].copy()))
    done.sort(key=lambda basis: -basis.shape[1])
    return np.hstack(done), tuple(basis.shape[1] for basis in done)


def split_once(
    matrices: np.ndarray, error: float, rng: np.random.Generator, orthogonal: bool
) -> tuple[np.ndarray, Partition] | None:
    """A cut that a change of norm `error` in the set would make exact, if there is one."""
    n = matrices.shape[1]
    if n == 1:
        return None
    norm = float(np.linalg.norm(matrices))
    if norm <= error:
        return np.eye(n, dtype=matrices.dtype), (1,) * n
    # The paper's remark: with I in the set, every solution is Hermitian.
    identity = np.eye(n)[None] * norm / np.sqrt(n)
    constrained = np.concatenate([matrices, identity]) if orthogonal else matrices
    for w, partition in _cuts(constrained, error / norm, rng):
        w = normalize_blocks(w, (n,)) if orthogonal else w
        backward = _backward_error(matrices, w, partition)
        if backward > error / SAFETY_FACTOR**2:
            polished = refine_least_squares(
                matrices,
                w,
                partition,
                orthogonal=orthogonal,
                tolerance=0.1,
                max_iterations=ROUGH[1],
            ).diagonalizer
            polished = normalize_blocks(polished, partition)
            if (less := _backward_error(matrices, polished, partition)) < backward:
                w, backward = polished, less
        # Rounding splits a Jordan block into subspaces about √error apart.
        if backward <= error and np.linalg.norm(w, -2) ** 2 > min(error / norm, MAX_TOLERANCE):
            return w, partition
    return None


def _cuts(
    matrices: np.ndarray, tolerance: float, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, Partition]]:
    """Cuts that may be exact: those of pencils, which are cheap, then those of random null Z."""
    for _ in range(N_DRAWS):
        if (pencil := Pencil.draw(matrices, tolerance, rng)) is None:
            continue
        if pencil.is_irreducible:
            return
        w, partition = pencil.cut()
        if len(partition) > 1:
            yield w, partition
    for _ in range(N_DRAWS):
        if (z := null_matrix(matrices, tolerance, rng)) is None:
            return
        yield from _cuts_at_gaps(z)


def _backward_error(matrices: np.ndarray, w: np.ndarray, partition: Partition) -> float:
    """A bound on the change of the set that would make the cut exact."""
    return off_block_cost(matrices, w, partition) ** 0.5 / max(np.linalg.norm(w, -2) ** 2, 1e-30)


def _cuts_at_gaps(z: np.ndarray) -> Iterator[tuple[np.ndarray, Partition]]:
    """Cut Z's eigenvalues by their real parts: at every wide gap, then at the widest alone."""
    gaps, middles = eigenvalue_gaps(z)
    if gaps.max() < EIGENVECTOR_ERROR:
        return
    wide = middles[gaps >= WIDE_GAP * gaps.max()]
    for cuts in [wide, middles[[gaps.argmax()]]][: len(wide)]:
        if len(blocks := invariant_subspaces(z, cuts)) > 1:
            yield join(blocks)
