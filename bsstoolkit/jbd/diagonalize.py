"""`block_diagonalize`: check the input, run a solver, and report on what it found."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from bsstoolkit.errors import InputError, warn
from bsstoolkit.jbd import checks
from bsstoolkit.jbd.blocks import Partition, normalize_blocks, weighted
from bsstoolkit.jbd.conservative import solve_conservative
from bsstoolkit.jbd.exact import solve_exact
from bsstoolkit.jbd.fast.real_valued import solve_real_valued
from bsstoolkit.jbd.fast.solver import Request, Solution, solve_fast
from bsstoolkit.jbd.greedy import solve_greedy
from bsstoolkit.jbd.merging import impose, merge_within
from bsstoolkit.jbd.nullspace import prepare
from bsstoolkit.jbd.packing import is_finer
from bsstoolkit.jbd.resources import blas_threads
from bsstoolkit.jbd.result import BlockDiagonalization
from bsstoolkit.jbd.rounding import ROUNDING
from bsstoolkit.jbd.schur import join

Solver = Callable[[np.ndarray, Partition], tuple[ArrayLike, Iterable[int]]]

METHODS = ("fast", "exact", "greedy", "conservative")
MAX_RESIDUAL = 0.5  # warn if more than this fraction of the norm lies outside the blocks


def block_diagonalize(
    matrices: ArrayLike | Iterable[ArrayLike],
    *,
    method: str | Solver = "fast",
    partition: Iterable[int] | None = None,
    n_blocks: int | None = None,
    tolerance: float | None = None,
    orthogonal: bool = False,
    initial: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    random_state: int = 0,
) -> BlockDiagonalization:
    """Find a W that makes every WᴴAW block diagonal, with as many blocks as possible.

    Each direction of a common null space becomes a block of size 1; the default puts these last.

    Parameters
    ----------
    matrices : (..., n, n) array, or list of dense or sparse matrices
        Real or complex, Hermitian or not, exact or noisy. A real set gives a real W. Several
        leading axes, such as segments and lags, are flattened.
    method : {"fast", "exact", "greedy", "conservative"} or function
        "fast" takes O(mn³) and finds the noise level itself. The others are the solvers of [1]_,
        which take O(n⁶). Your own `method(matrices, partition)` returns W and its partition. It
        is given the sizes that you give, or else those that the default solver finds.
    partition : sequence of int, optional
        The block sizes, if known. The result has them in this order.
    n_blocks : int, optional
        The number of blocks, if known.
    tolerance : float, optional
        The paper's ε. Asks for the finest partition whose f(τ, W) is at most ε². It yields to
        `partition`, `n_blocks` and blocks that are exact to the input's precision.
    orthogonal : bool
        Make W orthogonal, or unitary for a complex set.
    initial : (n, n) array, optional
        A W for the default solver to start from. With `partition`, its columns are in that order
        and are only refined. Otherwise the search starts by grouping them.
    weights : (...) array, optional
        Each matrix's factor in the cost, such as its number of samples; 0 leaves it out. Without
        them, the default solver weighs the matrices by their noise.
    random_state : int
        The seed of the random Z. The same call gives the same result.

    Returns
    -------
    BlockDiagonalization
        W, its partition, the residual, and how far to trust them.

    Raises
    ------
    InputError
        If the set is not finite square matrices of one order, an option does not fit it, or
        the memory would not hold the work.

    References
    ----------
    .. [1] Y. Cai and C. Liu, "An algebraic approach to non-orthogonal general joint block
       diagonalization".

    Examples
    --------
    >>> from bsstoolkit.simulate import random_matrices
    >>> found = block_diagonalize(random_matrices((1, 2, 3), snr=40).matrices)
    >>> found.partition, found.blocks[0].shape
    ((3, 2, 1), (20, 3, 3))
    """
    if not callable(method) and method not in METHODS:
        names = ", ".join(map(repr, METHODS))
        raise InputError(f"Got method={method!r}. Choose one of {names}, or give a function.")
    array, precision = checks.as_matrices(matrices)
    order = array.shape[1]
    sizes = None if partition is None else checks.as_partition(partition, order)
    if n_blocks is not None:
        checks.check_n_blocks(n_blocks, sizes, order)
    if tolerance is not None:
        checks.check_tolerance(tolerance)
    checks.check_seed(random_state)
    start = None if initial is None else _as_start(initial, array, method)
    factors = None if weights is None else checks.as_weights(weights, len(array))

    request = Request(sizes, n_blocks, tolerance, orthogonal, precision, start)
    used = array
    if factors is not None:
        used, request = (
            weighted(array, factors)[factors > 0],
            replace(request, weights=factors[factors > 0]),
        )
    with blas_threads(array):
        solution = _solver(method, array)(used, request, np.random.default_rng(random_state))
    result = BlockDiagonalization(
        solution.diagonalizer,
        solution.partition,
        solution.converged,
        method if isinstance(method, str) else getattr(method, "__name__", "given"),
        orthogonal,
        array,
        precision,
        factors,
    )
    _warn_if_doubtful(result, solution, request)
    return result


def _as_start(initial: ArrayLike, matrices: np.ndarray, method: str | Solver) -> np.ndarray:
    if method != "fast":
        raise InputError('Only the default solver, "fast", takes a start. Leave out initial=.')
    start = checks.as_diagonalizer(initial, matrices.shape[1], "The initial diagonalizer")
    if np.iscomplexobj(start) and not np.iscomplexobj(matrices):
        raise InputError(
            "The initial diagonalizer is complex, but the matrices are real. Give a real one, "
            "or `matrices + 0j` to allow complex blocks."
        )
    return (start / np.abs(start).max(axis=0)).astype(matrices.dtype)


def _solver(
    method: str | Solver, matrices: np.ndarray
) -> Callable[[np.ndarray, Request, np.random.Generator], Solution]:
    if callable(method):
        return partial(_solve_by_function, method)
    if method != "fast":
        return partial(_solve_as_in_paper, method)
    is_real_valued = np.iscomplexobj(matrices) and not matrices.imag.any()
    return solve_real_valued if is_real_valued else solve_fast


def _warn_if_doubtful(result: BlockDiagonalization, solution: Solution, request: Request) -> None:
    tolerance = request.tolerance
    if not result.converged:
        warn(
            "not-converged",
            f"The refinement did not converge: it stopped at a residual of {result.residual:.3g}, "
            f"with {result.relative_residual:.2g} of the norm off the blocks. The set may not have "
            f"these {len(result.partition)} blocks: ask for fewer, or add matrices.",
        )
    elif request.is_blind and (
        solution.doubtful or (not solution.clear and result.relative_residual > MAX_RESIDUAL)
    ):
        warn(
            "doubtful-blocks",
            f"These {len(result.partition)} blocks are doubtful: {result.relative_residual:.0%} of "
            f"the norm lies off them{', too unevenly for noise' if solution.doubtful else ''}. "
            "If the set has no noise, give a small tolerance. If it was estimated from signals, "
            "give their number as n_blocks, or use more samples.",
        )
    elif tolerance is not None and _exceeds(result, tolerance):
        warn(
            "above-tolerance",
            f"These blocks leave a norm of {result.residual**0.5:.3g} off them, above "
            f"tolerance={tolerance:.3g}. Ask for fewer blocks, or raise the tolerance.",
        )


def _exceeds(result: BlockDiagonalization, tolerance: float) -> bool:
    return result.residual**0.5 > tolerance and result.relative_residual > ROUNDING


def _solve_by_function(
    function: Solver, matrices: np.ndarray, request: Request, rng: np.random.Generator
) -> Solution:
    n = matrices.shape[1]
    answer = function(
        matrices.copy(), request.partition or solve_fast(matrices, request, rng).partition
    )
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise InputError(
            f"Your solver returned a {type(answer).__name__}. "
            "It must return the pair (diagonalizer, partition)."
        )
    w = checks.as_diagonalizer(answer[0], n, "The diagonalizer that your solver returned")
    sizes = checks.as_partition(answer[1], n)
    return Solution(normalize_blocks(w, sizes), sizes)


def _solve_as_in_paper(
    method: str, matrices: np.ndarray, request: Request, rng: np.random.Generator
) -> Solution:
    n = matrices.shape[1]
    if request.orthogonal:  # the paper's remark: add I to the set, then take W(WᴴW)^-½
        peak = np.abs(matrices).max() or 1.0
        size = peak * (np.linalg.norm(matrices / peak) / np.sqrt(n) or 1.0)
        matrices = np.concatenate([size * np.eye(n)[None], matrices])
    A, epsilon = prepare(matrices, request.tolerance)
    if method == "conservative":  # known sizes take the place of ε
        whole = [np.eye(n, dtype=A.dtype)]
        blocks = whole if request.has_count else solve_conservative(A, epsilon)
    else:
        blocks = solve_exact(A, epsilon or 0, rng) if method == "exact" else solve_greedy(A, rng)
        if epsilon is not None:
            blocks = merge_within(A, blocks, epsilon)
    sizes, needed = join(blocks)[1], request.n_blocks or min(2, n)
    enough = is_finer(sizes, request.partition) if request.partition else len(sizes) >= needed
    if method == "exact" and not enough:
        warn(
            "approximate-blocks",
            f"The exact solver finds only the blocks {sizes}"
            + (", so the other cuts are approximate. " if request.has_count else ". ")
            + 'If the matrices hold noise, give a tolerance or use the default solver, "fast".',
        )
    w, partition = join(impose(A, blocks, request.partition, request.n_blocks))
    return Solution(normalize_blocks(w, (n,)) if request.orthogonal else w, partition)
