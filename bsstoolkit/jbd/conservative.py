"""Cai and Liu's conservative solver (Algorithms 2 and 3): cut one block in two at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bsstoolkit.jbd.balance import balance_blocks
from bsstoolkit.jbd.blocks import congruence, off_block_cost
from bsstoolkit.jbd.nullspace import GAMMA, spectrum, widest_element
from bsstoolkit.jbd.rounding import ROUNDING
from bsstoolkit.jbd.schur import Blocks, join, split_in_two
from bsstoolkit.jbd.uniqueness import MAX_COUPLING, couplings

# Without ε, the first cut estimates the noise. A later one may have this many times its coupling.
MAX_COUPLING_GROWTH = 30


@dataclass(frozen=True, eq=False)
class Cut:
    """A block's two halves, their residual f, and f made invariant to congruence: the coupling."""

    halves: Blocks
    cost: float
    coupling: float


def solve_conservative(A: np.ndarray, epsilon: float | None) -> Blocks:
    """The blocks of a set of norm 1, with f(τ, W) ≤ ε². Nothing here is random.

    Without ε the first cut shows the level of the noise, and the cuts that stay near it are kept.
    """
    blocks: Blocks = [np.eye(A.shape[1], dtype=A.dtype)]
    for finer in refinements(A, blocks, near_noise=epsilon is None):
        if epsilon is not None and off_block_cost(A, *join(finer)) > max(epsilon, ROUNDING) ** 2:
            break
        blocks = finer
    return blocks


def refinements(A: np.ndarray, blocks: Blocks, *, near_noise: bool = False) -> Iterator[Blocks]:
    """Algorithm 3: ever finer solutions, each from the last by the cut that adds least to f."""
    cuts = [_bisect(A, block) for block in blocks]
    limit = np.inf
    if near_noise and cuts[0]:
        limit = np.clip(MAX_COUPLING_GROWTH * cuts[0].coupling, np.sqrt(ROUNDING), MAX_COUPLING)
    while eligible := {j: cut for j, cut in enumerate(cuts) if cut and cut.coupling <= limit}:
        j = min(eligible, key=lambda j: eligible[j].cost)
        blocks = [*blocks[:j], *eligible[j].halves, *blocks[j + 1 :]]
        yield blocks
        cuts[j : j + 1] = [_bisect(A, half) for half in eligible[j].halves]


def _bisect(A: np.ndarray, block: np.ndarray) -> Cut | None:
    """Algorithm 2, on the matrices of one block. A block of size 1 has no cut."""
    if block.shape[1] == 1:
        return None
    inner = congruence(A, block)
    svd = spectrum(inner)
    size = len(svd.null_space(GAMMA * svd.values[0]))
    # Enlarge the near-null space until some Z in it has eigenvalues with distinct real parts.
    while (Z := widest_element(svd.vectors[:size])) is None or len(halves := split_in_two(Z)) < 2:
        size += 1
    W, sizes = join(halves)
    cost, coupling = off_block_cost(inner, W, sizes), 0.0
    if cost > ROUNDING**2:
        D = congruence(inner, W)
        balanced = congruence(D, balance_blocks(D, sizes, zero=ROUNDING))
        # Halves that are zero cannot be balanced; then the plain ratio shows the coupling.
        coupling = max(couplings(balanced, sizes)[0, 1], np.sqrt(cost) / np.linalg.norm(inner))
    return Cut([block @ half for half in halves], cost, coupling)
