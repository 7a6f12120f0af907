"""The decomposition Z = W diag(G_1, …, G_t) W⁻¹, by ordered Schur forms and Sylvester equations.

Eigenvalues are clustered by their real parts, so that conjugate pairs stay together. The paper's
solvers hold W as a list of its blocks of columns, each orthonormal: then Bdiag(WᴴW) = I.
"""

import numpy as np
from scipy.linalg import get_lapack_funcs, schur

from bsstoolkit.jbd.blocks import Partition

Blocks = list[np.ndarray]


def eigenvalue_gaps(element: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The widths and the middles of the gaps between neighbouring real parts."""
    parts = np.sort(np.linalg.eigvals(element).real)
    return np.diff(parts), (parts[:-1] + parts[1:]) / 2


def split_at_gaps(element: np.ndarray) -> Blocks:
    """Cut wherever neighbouring real parts differ by μ = 1/(8(n−1)) of their whole range."""
    gaps, middles = eigenvalue_gaps(element)
    return invariant_subspaces(element, middles[gaps > gaps.sum() / (8 * len(gaps))])


def split_in_two(element: np.ndarray) -> Blocks:
    """Cut at the widest gap between real parts."""
    gaps, middles = eigenvalue_gaps(element)
    return invariant_subspaces(element, middles[[gaps.argmax()]])


def join(blocks: Blocks) -> tuple[np.ndarray, Partition]:
    """The diagonalizer W and the partition τ that a list of blocks stands for."""
    return np.hstack(blocks), tuple(block.shape[1] for block in blocks)


def invariant_subspaces(element: np.ndarray, cuts: np.ndarray) -> Blocks:
    """One orthonormal basis for the eigenvalues between each two of the ascending `cuts`."""
    (sylvester,) = get_lapack_funcs(["trsyl"], [element])
    blocks = []
    rest, G = np.eye(len(element)), element  # Z·rest = rest·G
    for cut in cuts:
        try:
            T, Q, k = schur(G, sort=lambda value, _=None, cut=cut: value.real < cut)
        except np.linalg.LinAlgError:  # rounding moved an eigenvalue across: it was no true gap
            continue
        if 0 < k < len(G):
            X, scale, _ = sylvester(T[:k, :k], T[k:, k:], -T[:k, k:], isgn=-1)
            blocks.append(rest @ Q[:, :k])
            rest, G = rest @ (Q[:, :k] @ X / scale + Q[:, k:]), T[k:, k:]
    return [np.linalg.qr(block)[0] for block in (*blocks, rest)]
