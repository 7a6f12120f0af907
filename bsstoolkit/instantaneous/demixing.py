"""From the covariances of whitened signals to the matrix that separates them.

D.-T. Pham and J.-F. Cardoso, "Blind separation of instantaneous mixtures of nonstationary
sources", IEEE Transactions on Signal Processing 49(9), 2001.
"""

import numpy as np

from bsstoolkit.errors import collect_warnings, warn
from bsstoolkit.instantaneous.covariances import Families, demixed
from bsstoolkit.jbd import block_diagonalize
from bsstoolkit.jbd.blocks import block_labels, block_slices
from bsstoolkit.jbd.pham_criterion import refine_likelihood
from bsstoolkit.signals.recording import Array

# Each family's weight in the likelihood, and its loading: the share of the family's mean that is
# added to each matrix, so that the quietest windows and the emptiest bands do not dominate.
Terms = dict[str, tuple[float, float]]
# With more weight on the bands, the sources of an EEG correlate; with less, brain leaks into
# the artefacts.
COARSE_TERMS: Terms = {"long": (1, 0.01), "bands": (0.3, 0.5)}
FINE_TERMS: Terms = COARSE_TERMS | {"segments": (2, 0.4), "short": (1, 0.1)}
# Sound fits the model closely, so its pauses are informative and get little loading.
SOUND_TERMS: Terms = COARSE_TERMS | {"segments": (2, 0.02), "short": (4, 1e-3)}
MIN_LOADING = 1e-4  # keeps every matrix definite in single precision
TOLERANCE = 0.05  # in standard errors of the gradient
MAX_ITERATIONS = 100  # after these, only sources that hardly differ are still changing
SOLVER_MATRICES = {"long": 64, "segments": 64, "bands": 32}  # few, so that the solver is quick
# Lagged matrices would also show delayed copies as a block, but on EEG they leave thrice the error.
BLOCK_TERMS: Terms = {"segments": (1, 0.01), "bands": (1, 0.01)}


def demix(families: Families, terms: Terms, solver: str, random_state: int) -> Array:
    """`(n, n)`: the solver's B for a few coarse matrices, refined on them all."""
    matrices = _for_solver(families, COARSE_TERMS)
    with collect_warnings(silent=True):  # this is only a start
        found = block_diagonalize(
            matrices, partition=[1] * matrices.shape[1], method=solver, random_state=random_state
        )
    return diagonalize(families, terms, found.diagonalizer)


def demix_blocks(
    families: Families, terms: Terms, solver: str, random_state: int
) -> tuple[Array, Array]:
    """The B with the blocks that the solver finds blind, and each column's block.

    Any basis of a block is as good, so each gets the one in which its sources differ most.
    """
    matrices = _for_solver(families, BLOCK_TERMS)
    with collect_warnings(silent=True):  # they advise options that only the solver has
        found = block_diagonalize(matrices, method=solver, random_state=random_state)
    if matrices.shape[1] > 1 and (len(found.partition) == 1 or not found.converged):
        warn(
            "doubtful-blocks",
            f"The {solver} solver found no clear blocks in the correlation matrices, so the groups "
            "mean little. Leave out refine=False (--no-refine).",
        )
    blocks = [np.linalg.qr(found.diagonalizer[:, k]).Q for k in block_slices(found.partition)]
    bases = [block @ diagonalize(demixed(families, block), terms) for block in blocks]
    return np.hstack(bases), block_labels(found.partition)


def diagonalize(
    families: Families, terms: Terms, start: Array | None = None, tolerance: float = TOLERANCE
) -> Array:
    """The B of unit columns that minimises Pham's criterion C_LL over these families."""
    matrices, weights = _loaded(families, terms)
    return refine_likelihood(
        matrices, start, weights=weights, tolerance=tolerance, max_iterations=MAX_ITERATIONS
    ).diagonalizer


def _for_solver(families: Families, terms: Terms) -> Array:
    pooled = {name: families[name].pooled(SOLVER_MATRICES[name]) for name in terms}
    return _loaded(pooled, terms)[0].astype(np.float32)


def _loaded(families: Families, terms: Terms) -> tuple[Array, Array]:
    """The matrices of these families after loading, and their weights."""
    used = [(families[name], *terms[name]) for name in terms if name in families]
    matrices = np.concatenate([family.matrices for family, _, _ in used])
    weights: list[float] = []
    for family, weight, loading in used:
        part = matrices[len(weights) :][: len(family.counts)]
        mean = np.tensordot((family.counts / family.counts.sum()).astype(part.dtype), part, 1)
        part += loading * mean + MIN_LOADING * np.eye(len(mean), dtype=part.dtype)
        # The square root weights narrow bands, where rhythms lie, above their share of samples.
        weights.extend(weight * np.sqrt(family.counts) / np.sqrt(family.counts).sum())
    return matrices, np.array(weights)
