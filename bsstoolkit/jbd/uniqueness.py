"""The paper's test that a solution is the only one, but for the order and bases of its blocks.

Each block must be irreducible, and each matrix M_jk nonsingular. Let B run over the set and its
adjoints, and S_j = Σ B_jᴴB_j. With its diagonal blocks scaled to I, M_jk is [[I, C], [Cᴴ, I]] for

    C(Y) = Σ (B_j S_j^-½)ᴴ Y (S_k^-½ B_k),

so its least eigenvalue is 1 − ‖C‖. In the same way, Z = S_j^-½ U is in the null space of block j
when C(Uᴴ) = U, with k = j. Large blocks need only products with C.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsstoolkit.jbd.balance import balance, balance_blocks, gram
from bsstoolkit.jbd.blocks import (
    Partition,
    adjoint,
    block_slices,
    block_sums,
    congruence,
    energy,
    hermitian_power,
    norms,
)
from bsstoolkit.jbd.checks import as_solution, precision_of
from bsstoolkit.jbd.fast.evidence import coupled_blocks, transform
from bsstoolkit.jbd.fast.lanczos import MAX_KRYLOV_STEPS, STAGNATION_RATIO, lanczos
from bsstoolkit.jbd.fast.noiseless import split_once
from bsstoolkit.jbd.fast.problem import BLOCK_BALANCING_STEPS
from bsstoolkit.jbd.fast.reduce import null_level
from bsstoolkit.jbd.nullspace import widest_element
from bsstoolkit.jbd.resources import blas_threads
from bsstoolkit.jbd.rounding import ROUNDING

MIN_MARGIN = 1e-6  # smaller margins count as 0: they are square roots, so rounding gives about 1e-8
NOISE_FACTOR = 1.5  # a margin must exceed the coupling by this, as noise alone makes the two equal
MAX_COUPLING = 0.4  # noise is never taken to couple blocks by more; random halves of one have 0.7
MAX_DENSE_UNKNOWNS = 100  # for more unknowns, Lanczos is faster than forming the matrix of C
MAX_BLOCK_FLOPS = 3e8  # budget for one large block's margin, which is then an upper estimate
MAX_LISTED = 5  # blocks or pairs that the printed verdict names


@dataclass(frozen=True)
class Uniqueness:
    """The verdict on a solution. Blocks are numbered from 0, in the order of the partition.

    Attributes
    ----------
    margin : float
        From 0, for a solution that is not unique, to 1. The least singular value of the paper's
        equations for any block or pair, each block balanced. Errors in W grow as noise ÷ margin.
    reducible : tuple of int
        The blocks that can be cut further.
    ambiguous : tuple of pairs of int
        The pairs that can be mixed: the noise off the blocks could explain their margin.
    coupled : tuple of pairs of int
        The pairs with more than noise between them: that cut is no solution.
    """

    margin: float
    reducible: tuple[int, ...]
    ambiguous: tuple[tuple[int, int], ...]
    coupled: tuple[tuple[int, int], ...] = ()

    @property
    def unique(self) -> bool:
        return not (self.reducible or self.ambiguous or self.coupled)

    def __bool__(self) -> bool:
        return self.unique

    def __str__(self) -> str:
        verdict = f"{'unique' if self.unique else 'not unique'} (margin {self.margin:.2g})"
        if self.reducible:
            verdict += f"; blocks that can be cut further: {_listed(self.reducible)}"
        if self.ambiguous:
            verdict += f"; pairs of blocks that can be mixed: {_listed(self.ambiguous)}"
        if self.coupled:
            verdict += f"; pairs of blocks coupled by more than noise: {_listed(self.coupled)}"
        return verdict


def check_uniqueness(
    matrices: np.ndarray,
    diagonalizer: np.ndarray,
    partition: Sequence[int],
    *,
    orthogonal: bool = False,
) -> Uniqueness:
    """Whether every finest solution for the set `(m, n, n)` is equivalent to this one.

    Parameters
    ----------
    matrices : (m, n, n) array
    diagonalizer : (n, n) array
        Any invertible W.
    partition : sequence of int
        The block sizes, in the order of W's columns.
    orthogonal : bool
        Count only orthogonal or unitary solutions.

    Returns
    -------
    Uniqueness

    Raises
    ------
    InputError
        If the shapes disagree, an entry is not finite, or W is singular.

    Examples
    --------
    >>> twice = [np.kron(np.eye(2), [[0, a], [a, b]]) for a, b in [(1, 2), (3, 1), (2, -1)]]
    >>> check_uniqueness(twice, np.eye(4), (2, 2)).ambiguous
    ((0, 1),)
    """
    A, W, sizes = as_solution(matrices, diagonalizer, partition)
    W = W / np.abs(W).max(axis=0)
    W /= np.linalg.norm(W, axis=0)
    return judge_uniqueness(A, W, sizes, orthogonal, precision_of(matrices))


def judge_uniqueness(
    A: np.ndarray, W: np.ndarray, sizes: Partition, orthogonal: bool, precision: float
) -> Uniqueness:
    """`check_uniqueness` for a W with unit columns, and a set of machine epsilon `precision`."""
    with blas_threads(A):
        D = transform(A, W, precision)
        coupled = coupled_blocks(D, sizes, orthogonal=orthogonal)
        D = balance(D, orthogonal=True).matrices if D.any() else D
        if orthogonal:  # the orthogonal solutions are those of the set with I added
            size = np.linalg.norm(D) / np.sqrt(len(D) * len(W)) or 1
            D = np.concatenate([D, size * (adjoint(W) @ W)[None]])
        zero = (
            max(ROUNDING, null_level(len(W), precision)) * float(np.linalg.norm(D)) / len(W) ** 0.5
        )
        D = congruence(D, balance_blocks(D, sizes, steps=BLOCK_BALANCING_STEPS, zero=zero))
        noise = NOISE_FACTOR * couplings(D, sizes)
        blocks = [_Block.of(D[:, columns, columns]) for columns in block_slices(sizes)]
        margins = _pair_margins(blocks)
        ambiguous = np.argwhere(np.triu(margins <= noise.clip(MIN_MARGIN, MAX_COUPLING), 1))
        reducible = []
        for j, block in enumerate(blocks):
            # Balancing enlarges the noise about a single column inside a block by size^¼.
            level = np.median(np.delete(noise[j], j)) * sizes[j] ** 0.25 if len(sizes) > 1 else 0
            margins[j, j], can_be_cut = _block_margin(
                block, np.clip(level, MIN_MARGIN, MAX_COUPLING)
            )
            if can_be_cut:
                reducible.append(j)
    pairs = tuple((j, k) for j, k in ambiguous.tolist())
    return Uniqueness(0.0 if coupled else float(margins.min()), tuple(reducible), pairs, coupled)


def couplings(balanced: np.ndarray, partition: Sequence[int]) -> np.ndarray:
    """(t, t): the RMS entry between each two blocks of a balanced set, over that within them."""
    sums = block_sums(energy(balanced), partition)
    return np.sqrt((sums + sums.T) / np.sqrt(np.outer(partition, partition)))


@dataclass(frozen=True, eq=False)
class _Block:
    matrices: np.ndarray
    left: np.ndarray  # (2m, size, size): (B S^-½)ᴴ
    right: np.ndarray  # S^-½ B
    inverse_root: np.ndarray  # S^-½
    present: np.ndarray  # (2m,): False where B is zero, as in most matrices of a sparse set
    singular: bool

    @classmethod
    def of(cls, matrices: np.ndarray) -> "_Block":
        matrices = np.ascontiguousarray(matrices)
        S = gram(matrices)
        inverse_root = hermitian_power(S, -1 / 2)
        plain, mirrored = inverse_root @ matrices, inverse_root @ adjoint(matrices)
        left, right = np.concatenate([mirrored, plain]), np.concatenate([plain, mirrored])
        singular = bool(np.linalg.matrix_rank(S, hermitian=True) < len(S))
        return cls(
            matrices, left, right, inverse_root, norms(right) > MIN_MARGIN**2 * 100, singular
        )


def _pair_margins(blocks: list[_Block]) -> np.ndarray:
    """(t, t): √(1 − ‖C‖) above the diagonal, and 1 elsewhere."""
    sizes = np.array([len(block.inverse_root) for block in blocks])
    values = np.zeros((len(blocks), len(blocks)))
    for size in set(sizes):
        members = np.flatnonzero(sizes == size)
        rights = np.array([blocks[k].right for k in members])
        for j, block in enumerate(blocks):
            later, unknowns = members > j, sizes[j] * size
            if unknowns <= max(MAX_DENSE_UNKNOWNS, size, sizes[j]):
                C = np.tensordot(rights[later], block.left, (1, 0)).transpose(0, 3, 2, 4, 1)
                C = C.reshape(-1, unknowns, unknowns)
                values[j, members[later]] = np.linalg.eigvalsh(adjoint(C) @ C)[:, -1] ** 0.5
            else:
                values[j, members[later]] = [
                    _coupling_norm(block, blocks[k]) for k in members[later]
                ]
    singular = np.array([block.singular for block in blocks])
    values[np.triu(singular[:, None] | singular, 1)] = 1  # a null vector mixes with anything
    return np.sqrt(np.clip(1 - values, 0, 1))


def _coupling_norm(first: _Block, second: _Block) -> float:
    """‖C‖ for a large pair."""
    both = first.present & second.present
    left, right = first.left[both], second.right[both]
    left_adjoint, right_adjoint = adjoint(left), adjoint(right)

    def apply(Y: np.ndarray) -> np.ndarray:
        return Y - (left_adjoint @ (left @ Y @ right).sum(axis=0) @ right_adjoint).sum(axis=0)

    for krylov in lanczos(
        apply, _random_start((left.shape[1], right.shape[1]), left.dtype), MAX_KRYLOV_STEPS
    ):
        least = krylov.values[0]
        if least < MIN_MARGIN**2 or krylov.residual < 0.1 * least**2:
            break
    return float(np.sqrt(max(1 - least, 0)))


def _block_margin(block: _Block, noise: float) -> tuple[float, bool]:
    """A block's margin, and whether its null space holds a Z that cuts it."""
    size = len(block.inverse_root)
    if size == 1 or block.singular:
        return float(size == 1), size > 1
    identity = np.linalg.inv(block.inverse_root)  # the U of Z = I
    identity /= np.linalg.norm(identity)
    left, right = block.left[block.present], block.right[block.present]
    wide = left.swapaxes(0, 1).reshape(size, -1)

    def apply(U: np.ndarray) -> np.ndarray:
        return U - wide @ (adjoint(U)[..., None, :, :] @ right).reshape(*U.shape[:-2], -1, size)

    unknowns = identity.view(float).size
    if unknowns <= MAX_DENSE_UNKNOWNS:
        basis = np.eye(unknowns).view(identity.dtype).reshape(-1, size, size)
        known = identity.view(float).ravel()
        operator = apply(basis).reshape(unknowns, -1).view(float) + 2 * np.outer(known, known)
        values, vectors = np.linalg.eigh(operator)
    else:
        steps, last = int(np.clip(MAX_BLOCK_FLOPS / (right.size * size), 4, 40)), np.inf
        start = _random_start(identity.shape, identity.dtype)
        for krylov in lanczos(apply, start, steps if noise == MIN_MARGIN else 40, known=identity):
            basis, values, vectors = krylov.basis, krylov.values, krylov.vectors
            if values[0] > STAGNATION_RATIO * last or values[0] < (noise / 3) ** 2:
                break
            last = values[0]
    margins = np.sqrt(np.clip(values, 0, 1))
    if (
        unknowns > MAX_DENSE_UNKNOWNS and noise == MIN_MARGIN
    ):  # Lanczos is slow to reach rounding level
        rng = np.random.default_rng(0)
        can_be_cut = split_once(block.matrices, 1e-9 * size**0.5, rng, False) is not None
    else:
        Z = block.inverse_root @ np.tensordot(vectors.T[margins <= noise], basis, 1)
        Z -= np.eye(size) * np.trace(Z, axis1=1, axis2=2).real[:, None, None] / size
        flat = np.linalg.qr(Z.reshape(len(Z), size * size).view(float).T)[0].T
        basis = np.ascontiguousarray(flat).view(Z.dtype).reshape(Z.shape)
        # A nilpotent Z, or one with a single conjugate pair of eigenvalues, splits no block.
        can_be_cut = widest_element(basis, min_trace=min(2 * noise, 0.5)) is not None
    if can_be_cut:
        return float(min(margins[0], noise)), True
    return float(margins[margins > noise].min(initial=1)), False


def _random_start(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    start = np.empty(shape, dtype)
    np.random.default_rng(0).standard_normal(out=start.view(float))
    return start


def _listed(items: Sequence[object]) -> str:
    more = f" and {len(items) - MAX_LISTED} more" if len(items) > MAX_LISTED else ""
    return ", ".join(map(str, items[:MAX_LISTED])) + more
