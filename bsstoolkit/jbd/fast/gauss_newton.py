"""Gauss-Newton refinement of W on the off-block residual, for a given partition."""

import numpy as np

from bsstoolkit.jbd.balance import LARGE_ORDER
from bsstoolkit.jbd.blocks import (
    Partition,
    Refined,
    congruence,
    energy,
    normalize_blocks,
    off_block_mask,
    single,
)
from bsstoolkit.jbd.fast.normal_equations import gauss_newton_step
from bsstoolkit.jbd.pham_criterion import MAX_STEP
from bsstoolkit.jbd.rounding import MAX_CONDITION, ROUNDING_LEVEL

DAMPING = 0.1  # Marquardt's damping is this times the relative residual, so 0 for an exact set
MIN_SINGLE_RESIDUAL = 1e-8  # a smaller fraction of the energy off the blocks needs double precision


def refine_least_squares(
    matrices: np.ndarray,
    start: np.ndarray,
    partition: Partition,
    *,
    orthogonal: bool,
    tolerance: float,
    max_iterations: int,
) -> Refined:
    """Iterate until a step is `tolerance` times the standard error that the residual implies.

    The residual is measured in the bases that `start` gives its blocks.
    """
    w, off_block = start, off_block_mask(partition)
    length, last_step, last_gain = 1.0, np.zeros_like(w), np.inf
    work = single(matrices) if len(w) >= LARGE_ORDER and not orthogonal else matrices
    for iteration in range(max_iterations):
        transformed = congruence(work, w.astype(work.dtype))
        energies = energy(transformed).astype(float)
        if (
            work is not matrices
            and energies[off_block].sum() < MIN_SINGLE_RESIDUAL * energies.sum()
        ):
            work = matrices
            continue
        cost, total = energies[off_block].sum(), energies.sum()
        if cost <= ROUNDING_LEVEL * total:
            return Refined(w, True, iteration)
        if iteration % 4 == 3 and is_degenerate(w, partition):
            return Refined(w, False, iteration)
        step, gradient = gauss_newton_step(
            transformed,
            partition,
            damping=max(DAMPING * cost / total, 1e-11),
            orthogonal=orthogonal,
        )
        gains = -(step.conj() * gradient).real
        if cost < 1e-20 * total and gains.sum() > last_gain / 2:  # only rounding errors are left
            return Refined(w, True, iteration)
        # A secant estimate along the last step adapts the step length, with no line search.
        kept = -np.vdot(last_step, gradient).real / last_gain
        length = float(np.clip(length / max(1 - kept, 0.5), 0.1, 2.0))
        last_step = step / max(1.0, length * np.linalg.norm(step, axis=0).max() / MAX_STEP)
        last_gain = -np.vdot(last_step, gradient).real
        w = w + w @ (length * last_step)
        if orthogonal:
            w = normalize_blocks(w, (len(w),))
        # Test each column, so that many converged blocks cannot hide one that is still moving.
        noise = np.maximum((energies * off_block).sum(axis=0), cost / len(w))
        if ((gains + gains.T).sum(axis=0) <= 2 * tolerance**2 * noise / len(matrices)).all():
            return Refined(w, True, iteration + 1)
    return Refined(w, False, max_iterations)


def is_degenerate(w: np.ndarray, partition: Partition) -> bool:
    """Whether the blocks' subspaces are nearly dependent, which makes any residual look small."""
    return bool(np.linalg.cond(normalize_blocks(w, partition)) > MAX_CONDITION)
