"""The null space 𝒩(𝒜) = {Z : AZ = ZᴴA for every A}, from the SVD of the paper's matrix L.

The map Z ↦ AZ − ZᴴA is linear over the reals only, so a complex Z counts as 2n² real unknowns.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, svd

from bsstoolkit.errors import InputError
from bsstoolkit.jbd.blocks import adjoint
from bsstoolkit.jbd.rounding import ROUNDING
from bsstoolkit.progress import progress

# The largest orders: past them, the SVD of L takes minutes.
MAX_REAL_ORDER, MAX_COMPLEX_ORDER = 48, 34
GAMMA = 1.2  # the paper's γ: singular values of L up to γ times the smallest count as null
MIN_SQUARE_TRACE = 1e-8  # below this tr Z², all eigenvalues of a unit Z share one real part


@dataclass(frozen=True, eq=False)
class Spectrum:
    """L's singular values, ascending, and its right singular vectors as matrices `(k, n, n)`.

    The identity, which is null for every set, is left out. So `values[0]` is the paper's σ_{n²−1}.
    """

    values: np.ndarray
    vectors: np.ndarray

    def null_space(self, delta: float) -> np.ndarray:
        """An orthonormal basis of 𝒩(𝒜; δ), without the trivial solution I/√n."""
        return self.vectors[self.values <= max(delta, ROUNDING)]


def prepare(matrices: np.ndarray, tolerance: float | None) -> tuple[np.ndarray, float | None]:
    """The set scaled to norm 1, and ε in the same units. Refuses a set that is too large."""
    n = matrices.shape[1]
    if n > (MAX_COMPLEX_ORDER if np.iscomplexobj(matrices) else MAX_REAL_ORDER):
        raise InputError(
            f"The exact, greedy and conservative solvers cost O(n⁶), and stop at order "
            f"{MAX_REAL_ORDER} ({MAX_COMPLEX_ORDER} if complex). These matrices have order {n}. "
            'Use the default solver, "fast".'
        )
    peak = np.abs(matrices).max()
    scale = peak * np.linalg.norm(matrices / peak) if peak else 1.0
    return matrices / scale, tolerance and tolerance / scale


def spectrum(matrices: np.ndarray) -> Spectrum:
    """The SVD of L, for a set of norm 1 at most."""
    n = matrices.shape[1]
    unknowns = _as_reals(matrices[:1]).size
    units = np.eye(unknowns).view(matrices.dtype).reshape(unknowns, n, n)
    # L = QR has the right singular vectors of R, which grows a row block at a time.
    R = np.zeros((unknowns, unknowns), order="F")
    # ‖L‖ ≤ 2, so this extra row moves the identity from the last singular vector to the first.
    R[0] = 4 * _as_reals(np.eye(n, dtype=matrices.dtype)[None])
    for A in progress(matrices, "Null space"):
        rows = _as_reals(A @ units - adjoint(units) @ A).T  # I ⊗ A − (Aᵀ ⊗ I)Π
        R = lapack.dtpqrt(0, min(unknowns, 32), R, rows, overwrite_a=True, overwrite_b=True)[0]
    try:
        _, values, right = svd(R)
    except np.linalg.LinAlgError:  # divide and conquer can fail on many equal values
        _, values, right = svd(R, lapack_driver="gesvd")
    vectors = np.ascontiguousarray(right[:0:-1]).view(matrices.dtype)
    return Spectrum(values[:0:-1], vectors.reshape(unknowns - 1, n, n))


def random_element(basis: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Z = Σ α_j Z_j, with random real α."""
    return np.tensordot(rng.standard_normal(len(basis)), basis, 1)


def widest_element(basis: np.ndarray, *, min_trace: float = MIN_SQUARE_TRACE) -> np.ndarray | None:
    """The unit Z of greatest tr Z² that an orthonormal, traceless basis spans.

    Its eigenvalues have a wide gap. None says that no Z there has two distinct real eigenvalues.
    """
    if len(basis) == 0:
        return None
    H = np.tensordot(basis, basis, ([1, 2], [2, 1])).real  # h_jk = tr Z_j Z_k
    traces, alphas = np.linalg.eigh(H)
    return np.tensordot(alphas[:, -1], basis, 1) if traces[-1] > min_trace else None


def _as_reals(matrices: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(matrices).reshape(len(matrices), -1).view(np.float64)
