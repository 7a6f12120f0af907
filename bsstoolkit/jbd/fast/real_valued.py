"""A complex array with no imaginary part, in real arithmetic where that gives the same blocks.

A complex W does better only by cutting a real block into two conjugate halves, as for rotations.
"""

from dataclasses import replace

import numpy as np

from bsstoolkit.jbd.balance import balance_blocks
from bsstoolkit.jbd.blocks import block_slices, congruence, off_block_mask
from bsstoolkit.jbd.fast.evidence import coupled_blocks, transform
from bsstoolkit.jbd.fast.lanczos import IRREDUCIBLE_FRACTION, least_skew_fraction
from bsstoolkit.jbd.fast.pencil import Pencil
from bsstoolkit.jbd.fast.solver import Request, Solution, solve_fast
from bsstoolkit.jbd.rounding import EXACT_RESIDUAL


def solve_real_valued(matrices: np.ndarray, request: Request, rng: np.random.Generator) -> Solution:
    """`solve_fast` for a complex set whose entries are all real."""
    if request.initial is not None:  # the start may be complex
        return solve_fast(matrices, request, rng)
    real = np.ascontiguousarray(matrices.real)
    found = solve_fast(real, request, rng)
    transformed = transform(real, found.diagonalizer, request.precision)
    if request.has_count:
        is_final = not coupled_blocks(transformed, found.partition, orthogonal=request.orthogonal)
    else:
        off_block = np.linalg.norm(transformed * off_block_mask(found.partition))
        is_exact = len(found.partition) > 1 and off_block <= EXACT_RESIDUAL * np.linalg.norm(
            transformed
        )
        even = (part for part in block_slices(found.partition) if (part.stop - part.start) % 2 == 0)
        is_final = not any(_may_have_halves(transformed[:, p, p], is_exact, rng) for p in even)
    if is_final:
        return replace(found, diagonalizer=found.diagonalizer.astype(complex))
    return solve_fast(matrices, request, rng)


def _may_have_halves(block: np.ndarray, is_exact: bool, rng: np.random.Generator) -> bool:
    block = congruence(block, balance_blocks(block, (block.shape[1],), steps=4, zero=0))
    if is_exact:
        pencil = Pencil.draw(block + 0j, 1e-9, rng)
        return pencil is None or not pencil.is_irreducible
    return least_skew_fraction(block, rng) < IRREDUCIBLE_FRACTION
