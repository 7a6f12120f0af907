"""The default solver from top to bottom: reduce, balance, split exactly or search, refine."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from bsstoolkit.jbd.balance import MIN_DOMINANT, Balanced, balance
from bsstoolkit.jbd.blocks import (
    Partition,
    adjoint,
    block_labels,
    congruence,
    group_columns,
    normalize_blocks,
    off_block_cost,
    weighted,
)
from bsstoolkit.jbd.fast.gauss_newton import is_degenerate
from bsstoolkit.jbd.fast.lags import revise
from bsstoolkit.jbd.fast.noiseless import split_noiseless
from bsstoolkit.jbd.fast.pencil import Pencil
from bsstoolkit.jbd.fast.prescribed import (
    coarsen,
    fit_count,
    fit_sizes,
    merit,
    step_to_count,
)
from bsstoolkit.jbd.fast.problem import Problem
from bsstoolkit.jbd.fast.reduce import Reduced, is_covariance, is_definite, reduce
from bsstoolkit.jbd.fast.search import (
    CLEAR_CUT_RATIO,
    Candidate,
    chance_ratio,
    is_significant,
    leaves_structure,
    search,
)
from bsstoolkit.jbd.fast.segments import segment_layout, without_stationary_part
from bsstoolkit.jbd.fast.weights import block_weights, has_even_noise
from bsstoolkit.jbd.packing import is_finer, pack
from bsstoolkit.jbd.pham_criterion import refine_likelihood
from bsstoolkit.jbd.rounding import EPSILONS, EXACT_RESIDUAL, ROUNDING

MIN_MERIT_GAIN = 1.1  # of a set without its stationary part, which W overfits more easily


@dataclass(frozen=True)
class Solution:
    diagonalizer: np.ndarray
    partition: Partition
    converged: bool = True
    doubtful: bool = False  # much is left off the blocks, and it does not look like noise
    clear: bool = False  # so little is left off the blocks that no doubt can arise
    merit: float = 0.0  # the evidence for these blocks, where two solutions are to be compared


@dataclass(frozen=True)
class Request:
    """What the caller knows. `precision` is the machine epsilon of the numbers as given."""

    partition: Partition | None
    n_blocks: int | None
    tolerance: float | None
    orthogonal: bool
    precision: float
    initial: np.ndarray | None = None
    weights: np.ndarray | None = None  # positive; their roots have been multiplied into the set

    @property
    def has_count(self) -> bool:
        return bool(self.partition or self.n_blocks)

    @property
    def is_blind(self) -> bool:
        return not self.has_count and self.tolerance is None


def solve_fast(matrices: np.ndarray, request: Request, rng: np.random.Generator) -> Solution:
    """W with Bdiag(WᴴW) = I, and its partition: as requested, or else largest block first."""
    n = matrices.shape[1]
    if request.n_blocks == 1 or request.partition == (n,) or n == 1:
        return Solution(np.eye(n, dtype=matrices.dtype), (n,))
    is_diagonal = request.n_blocks == n or request.partition == (1,) * n
    if is_diagonal and not request.orthogonal and is_covariance(matrices, request.precision):
        refined = refine_likelihood(matrices, request.initial, weights=request.weights)
        return Solution(refined.diagonalizer, (1,) * n, refined.converged)

    reduced = reduce(matrices, request.precision, orthogonal=request.orthogonal)
    rank = reduced.basis.shape[1]
    inner = Solution(np.eye(rank), (1,) * rank)
    if rank > 1:
        inner = _solve_reduced(matrices, reduced, request, rng)
    w = np.hstack([reduced.basis @ inner.diagonalizer, reduced.null])
    w, partition = _arrange(w, inner.partition + (1,) * (n - rank), request)
    return replace(inner, diagonalizer=normalize_blocks(w, partition), partition=partition)


def _solve_reduced(
    matrices: np.ndarray, reduced: Reduced, request: Request, rng: np.random.Generator
) -> Solution:
    balanced = balance(reduced.matrices, orthogonal=request.orthogonal)
    pencil, exact = Pencil.draw(balanced.matrices, _rounding(balanced, request), rng), None
    only_refine = request.initial is not None and request.partition is not None
    if not only_refine and (reduced.sparse or pencil is None or not pencil.is_generic):
        exact = _solve_exact(reduced, request, rng)
    if exact is not None and (not request.tolerance or request.has_count):
        return exact
    full_rank = congruence(matrices, reduced.basis) if reduced.null.size else matrices
    layout = segment_layout(full_rank, request.precision)
    noisy = _solve_noisy(matrices, reduced, balanced, request, rng, segmented=layout is not None)
    if layout is not None and not noisy.clear and (request.tolerance is None or request.has_count):
        varying = without_stationary_part(matrices, layout, request.weights)
        reduced = replace(reduced, matrices=congruence(varying, reduced.basis))
        balanced = balance(reduced.matrices, orthogonal=request.orthogonal)
        other = _solve_noisy(varying, reduced, balanced, request, rng, segmented=True)
        if other.merit > MIN_MERIT_GAIN * noisy.merit:
            noisy = other
    return noisy if exact is None or len(noisy.partition) > len(exact.partition) else exact


def _rounding(balanced: Balanced, request: Request) -> float:
    return float(
        np.clip(EPSILONS * request.precision * balanced.magnification, ROUNDING, EXACT_RESIDUAL)
    )


def _solve_exact(reduced: Reduced, request: Request, rng: np.random.Generator) -> Solution | None:
    """The solution of a set without noise; None for a noisy set, or if more blocks are wanted."""
    balanced = balance(reduced.matrices, orthogonal=request.orthogonal, dominant=None)
    w, partition = split_noiseless(
        balanced.matrices,
        _rounding(balanced, request),
        rng,
        orthogonal=request.orthogonal,
        rounded=not reduced.sparse and request.tolerance is None,
    )
    sizes = partition + (1,) * reduced.null.shape[1]
    if request.partition:
        enough = is_finer(sizes, request.partition)
    elif request.n_blocks:
        enough = len(sizes) >= request.n_blocks
    else:  # noise would have filled the zeros, and would have made the set possible to balance
        enough = len(partition) > 1 or reduced.sparse or not balanced.converged
    return Solution(balanced.basis @ w, partition) if enough else None


def _solve_noisy(
    matrices: np.ndarray,
    reduced: Reduced,
    balanced: Balanced,
    request: Request,
    rng: np.random.Generator,
    *,
    segmented: bool,
) -> Solution:
    definite = reduced.hermitian and is_definite(reduced.matrices, request.precision)
    problem = Problem(
        balanced.matrices,
        reduced.hermitian,
        definite and not request.orthogonal,
        request.orthogonal,
        segmented=segmented,
    )
    found = None
    if request.weights is not None:
        given = congruence(matrices / np.abs(matrices).max(), reduced.basis @ balanced.basis)
        given *= np.linalg.norm(balanced.matrices) / np.linalg.norm(given)
        if problem.definite:  # Pham's criterion ignores the matrices' scales
            given = weighted(given, 1 / request.weights)
        problem = replace(problem, matrices=given, dominant=MIN_DOMINANT, weights=request.weights)
    elif not problem.definite and balanced.has_dominant_matrices:
        # The small matrices may be in other units, or mere noise. Only a solution can tell.
        steep = balance(reduced.matrices, orthogonal=request.orthogonal, dominant=MIN_DOMINANT)
        as_given = replace(problem, matrices=steep.matrices, dominant=MIN_DOMINANT)
        trial = _find(as_given, reduced, steep, request, rng)
        if has_even_noise(trial.transformed, trial.partition):
            balanced, problem, found = steep, as_given, trial
    found = found or _find(problem, reduced, balanced, request, rng)
    if request.tolerance is not None and not request.has_count:
        return _finest_within(matrices, reduced, balanced, found, request.tolerance, rng)
    ambiguous = False
    if request.is_blind:
        if leaves_structure(problem, found, _rounding(balanced, request), rng):
            found = Candidate.single_block(problem)
        found = revise(matrices, reduced.basis @ balanced.basis, found, rng)
        if segmented and (found.is_doubtful or len(set(found.partition)) > 1):
            finest, found = found, coarsen(problem, found, rng)
            # Merged blocks of unequal size are often two sources and the directions of the noise.
            ambiguous = found is not finest and len(set(found.partition)) > 1
    return replace(
        _finish(balanced, found),
        doubtful=ambiguous or found.is_doubtful,
        clear=len(found.partition) > 1 and chance_ratio(problem, found) < CLEAR_CUT_RATIO,
        merit=merit(problem, found) if segmented else 0,
    )


def _find(
    problem: Problem,
    reduced: Reduced,
    balanced: Balanced,
    request: Request,
    rng: np.random.Generator,
) -> Candidate:
    """Search blind, then adapt the answer to the sizes or the count requested."""
    start = None
    if request.initial is not None:
        start, kept = _in_basis(request.initial, reduced, balanced.basis)
        if request.orthogonal:
            start = normalize_blocks(start, (len(start),))
        if request.partition:
            sizes = tuple(np.unique_counts(block_labels(request.partition)[kept]).counts.tolist())
            return Candidate.from_start(problem, normalize_blocks(start, sizes), sizes)
    # Null directions count toward `n_blocks`, so with them no insignificant cut is needed.
    is_cautious = request.is_blind or bool(request.n_blocks and reduced.null.size)
    found = Candidate.single_block(problem)
    for finer in search(problem, rng, start):
        if not is_cautious or is_significant(problem, finer):
            found = finer
    if request.partition:
        return fit_sizes(found, request.partition, rng)
    if request.n_blocks:
        at_least = request.n_blocks - reduced.null.shape[1]
        return fit_count(found, max(at_least, min(request.n_blocks, len(found.partition))), rng)
    return found


def _in_basis(w: np.ndarray, reduced: Reduced, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """W in the coordinates of the balanced set, and which of its columns are kept there.

    If the set has a common null space, W has more columns than the balanced set has room for.
    """
    inner = np.linalg.lstsq(reduced.basis @ basis, w - reduced.null @ adjoint(reduced.null) @ w)[0]
    kept = np.sort(qr(inner, mode="r", pivoting=True)[1][: len(inner)])
    return inner[:, kept] / np.linalg.norm(inner[:, kept], axis=0), kept


def _finish(balanced: Balanced, found: Candidate) -> Solution:
    problem, w = found.problem, found.diagonalizer
    if found.couplings is not None and not (problem.definite or problem.orthogonal):
        w = w @ block_weights(found.transformed, found.partition, found.couplings.samples)
    refined = problem.refine(w, found.partition)
    converged = refined.converged and not is_degenerate(refined.diagonalizer, found.partition)
    return Solution(balanced.basis @ refined.diagonalizer, found.partition, converged)


def _finest_within(
    matrices: np.ndarray,
    reduced: Reduced,
    balanced: Balanced,
    found: Candidate,
    tolerance: float,
    rng: np.random.Generator,
) -> Solution:
    """Cut further while f(τ, W) ≤ ε², or merge until it is."""

    def within(candidate: Candidate) -> Solution | None:
        if is_degenerate(candidate.diagonalizer, candidate.partition):
            return None
        solution = _finish(balanced, candidate)
        w = normalize_blocks(reduced.basis @ solution.diagonalizer, solution.partition)
        return solution if off_block_cost(matrices, w, solution.partition) <= tolerance**2 else None

    best = within(found)
    while best is not None and max(found.partition) > 1:
        found = step_to_count(found, len(found.partition) + 1, rng)
        if (finer := within(found)) is None:
            break
        best = finer
    while best is None:
        found = step_to_count(found, len(found.partition) - 1, rng)
        best = within(found)
    return best


def _arrange(w: np.ndarray, sizes: Partition, request: Request) -> tuple[np.ndarray, Partition]:
    """Join spare blocks, which are exact or null, and put the rest in the order requested."""
    labels = block_labels(sizes)
    if request.partition:
        targets = pack(sizes, request.partition)
        assert targets is not None
        return w[:, np.argsort(targets[labels], kind="stable")], request.partition
    return group_columns(w, np.minimum(labels, (request.n_blocks or len(sizes)) - 1))
