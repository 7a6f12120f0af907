"""Pham's criterion, the paper's C_LL, minimised for a positive definite set by L-BFGS.

Each step is W ← W exp(E), to second order. It needs the products AW but not the full congruence,
and runs in single precision for as long as that makes progress. The preconditioner is Ablin's
approximate Hessian.

References
----------
D.-T. Pham, "Joint approximate diagonalization of positive definite Hermitian matrices", SIAM J.
Matrix Anal. Appl. 22(4), 2001.
P. Ablin, J.-F. Cardoso and A. Gramfort, "Beyond Pham's algorithm for joint diagonalization",
ESANN 2019.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsstoolkit.jbd.blocks import (
    Refined,
    adjoint,
    block_slices,
    chunks,
    columns_by_size,
    congruence,
    diagonal_blocks,
    hermitian_power,
    normalize_blocks,
    off_block_mask,
    single,
)
from bsstoolkit.jbd.rounding import EPSILONS

LBFGS_MEMORY = 8  # past steps that L-BFGS keeps; more saves no iterations
MAX_HALVINGS = 8  # of the step in the line search; a shorter step is lost in rounding error
MAX_STEP = 0.7  # largest column norm of E, beyond which no local model of a cost holds
RADIUS_GROWTH = 1.3  # the limit on the step grows by this after a full step; 2 overshoots again
LONG_STEP = 0.05  # RMS column norm of E above which a step is too far out to inform L-BFGS
MAX_SINGLE_CURVATURE = 1e3  # larger Hessian entries mean variances too small for single precision


@dataclass(frozen=True)
class _Point:
    """The cost and its derivatives with respect to E, at one W."""

    diagonalizer: np.ndarray
    cost: float  # up to a constant
    gradient: np.ndarray
    curvature: np.ndarray  # the Hessian's diagonal
    standard_error: float  # the gradient's norm if the matrices' terms had random signs


def refine_likelihood(
    matrices: np.ndarray,
    start: np.ndarray | None = None,
    partition: Sequence[int] | None = None,
    *,
    weights: np.ndarray | None = None,
    tolerance: float = 1e-2,
    max_iterations: int = 500,
) -> Refined:
    """Minimise Σ weight · [log det Bdiag(WᴴAW) − log det WᴴAW] over W.

    Parameters
    ----------
    matrices : (m, n, n) array
        Hermitian positive definite. Single precision is never made double.
    start : (n, n) array, optional
        It may be left out only if the blocks have size 1.
    partition : sequence of int, optional
        The block sizes, all ones by default.
    weights : (m,) array, optional
        The matrices' sample counts.
    tolerance : float
        The search stops once the gradient is this fraction of its own standard error.
    max_iterations : int
        The most steps, in both precisions together.

    Returns
    -------
    Refined
        W with Bdiag(WᴴW) = I, whether it converged, and the steps taken.
    """
    m, n, _ = matrices.shape
    partition = (1,) * n if partition is None else partition
    weights = np.full(m, 1 / m) if weights is None else np.asarray(weights) / np.sum(weights)
    traces = np.einsum("ijj->i", matrices).real
    mean = np.tensordot((weights / traces).astype(traces.dtype), matrices, 1)
    mean = mean.astype(np.result_type(mean, float))
    basis = _whitener(mean) if start is None else _whiten_blocks(mean, start, partition)

    # Single precision comes first, and the set's own only if that does not reach the minimum.
    precisions = list(dict.fromkeys([single(basis).dtype, matrices.dtype]))
    inner, iterations = None, 0
    for dtype in precisions:
        white = _whitened(matrices, basis.astype(precisions[-1]), traces, dtype)
        if inner is None:
            inner = (
                _fobi_start(white, weights)
                if start is None
                else _hessian_axes(white, partition, weights)
            )
        inner, converged, steps = _descend(
            _Cost(white, partition, weights),
            inner,
            tolerance,
            max_iterations - iterations,
            long_step=LONG_STEP if start is None else np.inf,
            is_final=dtype == precisions[-1],
        )
        iterations += steps
        if converged:
            break
    return Refined(normalize_blocks(basis @ inner, partition), converged, iterations)


def _whitened(
    matrices: np.ndarray, basis: np.ndarray, traces: np.ndarray, dtype: np.dtype
) -> np.ndarray:
    """The set in `basis`, with its scales removed before they could overflow single precision."""
    white = np.empty(matrices.shape, dtype)
    for part in chunks(matrices):
        np.divide(congruence(matrices[part], basis), traces[part, None, None], out=white[part])
    return white


def _whitener(mean: np.ndarray) -> np.ndarray:
    return adjoint(np.linalg.inv(np.linalg.cholesky(mean)))


def _whiten_blocks(mean: np.ndarray, start: np.ndarray, partition: Sequence[int]) -> np.ndarray:
    basis = start.astype(np.result_type(mean, start, float))
    for columns in columns_by_size(partition):
        blocks = basis[:, columns].swapaxes(0, 1)
        basis[:, columns] = (
            blocks @ hermitian_power(adjoint(blocks) @ mean @ blocks, -0.5)
        ).swapaxes(0, 1)
    return basis


def _fobi_start(white: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A start: the eigenvectors of the weighted mean of A², which diagonalize an exact set."""
    roots, total = single(np.sqrt(weights))[:, None, None], np.zeros_like(white[0])
    for part in chunks(white):
        rows = (white[part] * roots[part]).reshape(-1, len(total))
        total += adjoint(rows) @ rows
    return np.linalg.eigh(total.astype(np.result_type(white, float)))[1]


def _hessian_axes(white: np.ndarray, partition: Sequence[int], weights: np.ndarray) -> np.ndarray:
    """Rotate each block to the eigenvectors of its mean inverse: the Hessian is nearly diagonal."""
    axes = np.eye(white.shape[1], dtype=np.result_type(white, float))
    for columns in columns_by_size(partition):
        if columns.shape[1] > 1 and (inverted := _invert(diagonal_blocks(white, columns))):
            mean = np.tensordot(weights, inverted[0], (0, 1))
            axes[columns[:, :, None], columns[:, None, :]] = np.linalg.eigh(mean)[1]
    return axes


def _descend(
    cost: "_Cost",
    start: np.ndarray,
    tolerance: float,
    max_iterations: int,
    *,
    long_step: float,
    is_final: bool,
) -> tuple[np.ndarray, bool, int]:
    """L-BFGS: W, whether it converged, and the steps taken.

    A gradient at rounding level counts as converged only if no pass in higher precision follows.
    """
    n = len(start)
    rounding = EPSILONS * float(np.finfo(cost.matrices.dtype).eps)
    history: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=LBFGS_MEMORY)
    point, radius = cost.at(start), MAX_STEP
    if point is None:
        return start, False, 0
    for iteration in range(max_iterations):
        gradient_norm = np.linalg.norm(point.gradient)
        if gradient_norm <= tolerance * point.standard_error:
            return point.diagonalizer, True, iteration
        if gradient_norm <= rounding * n:
            return point.diagonalizer, is_final, iteration
        if not is_final and point.curvature.max() > MAX_SINGLE_CURVATURE:
            return point.diagonalizer, False, iteration
        step = _direction(point, history)
        excess = np.maximum(np.linalg.norm(step, axis=0) / radius, 1)
        # Without a history each pair's step descends by itself, so only the long ones are cut.
        step /= excess.max() if history else np.maximum.outer(excess, excess)
        for halvings in range(MAX_HALVINGS):  # noqa: B007
            trial = cost.at(point.diagonalizer + point.diagonalizer @ (step + step @ step / 2))
            if trial is not None and trial.cost <= point.cost + rounding:
                break
            step /= 2
        else:
            if not history:  # not even the preconditioned gradient leads down
                at_minimum = bool(gradient_norm**2 <= np.sqrt(rounding))
                return point.diagonalizer, is_final and at_minimum, iteration
            history.clear()
            continue
        # Similar sources make the cost nonconvex. A trust radius spares most of the halvings.
        length = float(np.linalg.norm(step, axis=0).max())
        radius = length if halvings else min(max(radius, RADIUS_GROWTH * length), MAX_STEP)
        change = trial.gradient - point.gradient
        if np.linalg.norm(step) ** 2 > long_step**2 * n:
            history.clear()
        elif (secant := np.vdot(step, change).real) > 0:
            history.append((step, change, secant))
        point = trial
    return point.diagonalizer, False, max_iterations


def _direction(
    point: _Point, history: Sequence[tuple[np.ndarray, np.ndarray, float]]
) -> np.ndarray:
    """The two-loop recursion, around the Hessian [[h_jk, 1], [1, h_kj]] of each pair of entries."""
    direction = -point.gradient
    alphas = []
    for step, change, secant in reversed(history):
        alphas.append(np.vdot(step, direction).real / secant)
        direction -= alphas[-1] * change
    # Two sources with proportional variances have a singular Hessian, so it is regularised.
    damping = np.clip(np.abs(point.gradient).max(), 1e-6, 1e-2)
    h = point.curvature * (1 + damping)
    direction = (h.T * direction - adjoint(direction)) / np.maximum(h * h.T - 1, damping)
    for (step, change, secant), alpha in zip(history, reversed(alphas), strict=True):
        direction += (alpha - np.vdot(change, direction).real / secant) * step
    return direction


class _Cost:
    def __init__(self, matrices: np.ndarray, partition: Sequence[int], weights: np.ndarray) -> None:
        self.matrices = matrices
        by_size = columns_by_size(partition)
        self.order = np.concatenate([columns.ravel() for columns in by_size])
        spans = block_slices([columns.size for columns in by_size])
        self.groups = [
            (span, columns.shape[1]) for span, columns in zip(spans, by_size, strict=True)
        ]
        self.off_block = off_block_mask(partition)
        self.weights = weights
        signs = np.random.default_rng(0).choice([-1, 1], len(weights))
        self.sums = np.stack([weights, weights * signs]).astype(matrices.real.dtype)

    def at(self, diagonalizer: np.ndarray) -> _Point | None:
        """None where rounding has made a diagonal block indefinite."""
        m, n, _ = self.matrices.shape
        w = diagonalizer.astype(self.matrices.dtype)
        vectors = w.T[self.order]
        sums = np.zeros((n, 2, n), w.dtype)
        powers, precisions = np.empty((2, n, m), self.sums.dtype)
        cost = -2 * np.linalg.slogdet(diagonalizer)[1]
        for part in chunks(self.matrices):
            # products[j, i] is the row w_jᴴA_i, since A_i is Hermitian.
            products = (vectors @ self.matrices[part].reshape(-1, n).T).conj()
            for span, size in self.groups:
                count = (span.stop - span.start) // size
                rows = products[span].reshape(count, -1, n)
                blocks = (rows @ vectors[span].reshape(count, size, n).mT).reshape(
                    count, size, -1, size
                )
                if (inverted := _invert(blocks.swapaxes(1, 2))) is None:
                    return None
                inverses, log_determinants = inverted
                cost += log_determinants.sum(axis=0) @ self.weights[part]
                mix = inverses.transpose(0, 2, 3, 1)[:, :, None] * self.sums[:, None, part]
                sums[span] += (mix.reshape(count, 2 * size, -1) @ rows).reshape(-1, 2, n)
                powers[span, part] = blocks.diagonal(0, 1, 3).mT.real.reshape(count * size, -1)
                precisions[span, part] = inverses.diagonal(0, 2, 3).mT.real.reshape(
                    count * size, -1
                )
        back = np.argsort(self.order)
        gradient, shuffled = adjoint(sums[back].swapaxes(0, 1) @ w) * self.off_block
        return _Point(
            diagonalizer,
            float(cost / 2),
            gradient.astype(diagonalizer.dtype),
            (powers[back] * self.weights) @ precisions[back].T,
            float(np.linalg.norm(shuffled)),
        )


def _invert(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The inverses and log determinants of (..., k, k), or None unless all are definite."""
    if blocks.shape[-1] == 1:
        powers = blocks.real
        return (1 / powers, np.log(powers[..., 0, 0], dtype=float)) if powers.min() > 0 else None
    try:
        roots = np.einsum("...jj->...j", np.linalg.cholesky(blocks)).real
        return np.linalg.inv(blocks), 2 * np.log(roots, dtype=float).sum(axis=-1)
    except np.linalg.LinAlgError:
        return None
