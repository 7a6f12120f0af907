"""Cai and Liu's three steps for a set that is exactly block diagonalizable (section 2.3)."""

import numpy as np

from bsstoolkit.jbd.blocks import congruence, off_block_cost
from bsstoolkit.jbd.nullspace import random_element, spectrum, widest_element
from bsstoolkit.jbd.rounding import MAX_CONDITION, ROUNDING
from bsstoolkit.jbd.schur import Blocks, join, split_at_gaps, split_in_two


def solve_exact(
    A: np.ndarray, delta: float, rng: np.random.Generator, basis: np.ndarray | None = None
) -> Blocks:
    """The finest blocks of a set of norm 1 at most, whose null space `basis` may be at hand."""
    if basis is None:
        basis = spectrum(A).null_space(delta)  # step 1
    widest = widest_element(basis)
    if widest is None:
        return [np.eye(A.shape[1], dtype=A.dtype)]
    blocks = split_at_gaps(random_element(basis, rng))  # steps 2 and 3
    if not _is_sound(A, blocks, delta):
        blocks = split_in_two(widest)
    if len(blocks) == 1:
        return blocks
    # With repeated or indefinite blocks, or by bad luck, one Z does not show every cut.
    return [
        block @ part for block in blocks for part in solve_exact(congruence(A, block), delta, rng)
    ]


def _is_sound(A: np.ndarray, blocks: Blocks, delta: float) -> bool:
    W, sizes = join(blocks)
    exact = off_block_cost(A, W, sizes) <= max(delta, ROUNDING / 100) ** 2
    return bool(len(blocks) > 1 and exact and np.linalg.cond(W) < MAX_CONDITION)
