"""The default solver's test of a partition, in a form that a caller can read or plot."""

from dataclasses import dataclass, field, replace

import numpy as np

from bsstoolkit.jbd.balance import MIN_DOMINANT, N_DOMINANT, balance
from bsstoolkit.jbd.blocks import (
    Partition,
    adjoint,
    block_labels,
    energy,
    is_hermitian,
    norms,
    off_block_mask,
)
from bsstoolkit.jbd.fast.lags import joined_labels
from bsstoolkit.jbd.fast.problem import Problem
from bsstoolkit.jbd.fast.reduce import MIN_RELATIVE_SCALE, is_definite, null_level
from bsstoolkit.jbd.fast.search import Candidate, chance_ratio, is_significant, leaves_structure
from bsstoolkit.jbd.fast.segments import segment_layout, without_stationary_part
from bsstoolkit.jbd.fast.weights import has_even_noise
from bsstoolkit.jbd.rounding import EPSILON, EXACT_RESIDUAL

CONGRUENCE_ROUNDING = 1e-8  # relative rounding error of a matrix after several congruences


@dataclass(frozen=True, eq=False)
class Evidence:
    """Root mean squares over the set of the entries of WᴴAW, scaled so that a block's are about 1.

    Attributes
    ----------
    coupling : (n, n) array
        In the order of W's columns; correlations if the set is definite.
    noise : float
        The typical coupling off the blocks, or 0 if there is only one block.
    threshold : float
        The typical coupling above which two blocks count as one, or 0 likewise.
    """

    coupling: np.ndarray = field(repr=False)
    noise: float
    threshold: float


def transform(matrices: np.ndarray, diagonalizer: np.ndarray, precision: float) -> np.ndarray:
    """WᴴAW at a safe scale, without zero matrices, and with exact zeros in the common null space.

    Balancing must not enlarge the rounding errors in that space. W's columns have norm 1.
    """
    peaks = np.abs(matrices).max(axis=(1, 2))
    kept = (peaks > 0) | (not peaks.any())
    peaks = np.maximum(peaks[kept], np.finfo(float).tiny)[:, None, None]
    units = matrices[kept] / peaks
    products = units @ diagonalizer
    transformed = adjoint(diagonalizer) @ products
    sizes = np.sqrt(energy(products).sum(axis=0) + energy(transformed).sum(axis=1))
    nonzero = sizes > null_level(len(sizes), precision) * np.linalg.norm(units)
    transformed *= np.maximum(peaks / peaks.max(), MIN_RELATIVE_SCALE)
    return transformed if nonzero.all() else transformed * np.outer(nonzero, nonzero)


def gather_evidence(transformed: np.ndarray, partition: Partition, *, orthogonal: bool) -> Evidence:
    coupling = np.zeros(transformed.shape[1:])
    if not transformed.any():
        return Evidence(coupling, 0.0, 0.0)
    nonzero, _, found = _reconstruct(transformed, partition, orthogonal)
    if (couplings := found.couplings) is None:
        coupling[np.ix_(nonzero, nonzero)] = np.sqrt(energy(found.transformed) / len(transformed))
        return Evidence(coupling, 0.0, 0.0)
    coupling[np.ix_(nonzero, nonzero)] = np.sqrt(couplings.entries)
    threshold = np.median(couplings.thresholds[np.triu_indices(len(found.partition), 1)])
    return Evidence(coupling, couplings.noise**0.5, float(threshold) ** 0.5)


def coupled_blocks(
    transformed: np.ndarray, partition: Partition, *, orthogonal: bool
) -> tuple[tuple[int, int], ...]:
    """The pairs of blocks of WᴴAW that are coupled by more than noise."""
    if (
        norms(transformed * off_block_mask(partition)) <= EXACT_RESIDUAL * norms(transformed)
    ).all():
        return ()
    nonzero, problem, found = _reconstruct(transformed, partition, orthogonal)
    if found.couplings is None:
        return ()
    ratios = np.triu(found.couplings.levels / found.couplings.thresholds, 1)
    if ratios.max() <= 1 and not (
        is_significant(problem, found)
        and not found.is_doubtful
        and not leaves_structure(problem, found, CONGRUENCE_ROUNDING, np.random.default_rng(0))
    ):  # the residual is not noise after all, so report the most strongly coupled pair
        ratios = 2.0 * (ratios == ratios.max())
    joined = joined_labels(
        transformed[:, nonzero][..., nonzero], np.eye(nonzero.sum()), found.partition
    )
    groups = joined[np.cumsum(found.partition) - 1]
    ratios += 2 * np.triu(groups[:, None] == groups, 1)
    numbers = np.unique(block_labels(partition)[nonzero])
    return tuple((j, k) for j, k in numbers[np.argwhere(ratios > 1)].tolist())


def _reconstruct(
    transformed: np.ndarray, partition: Partition, orthogonal: bool
) -> tuple[np.ndarray, Problem, Candidate]:
    """The columns outside the common null space, and the set and solution as a search sees them."""
    energies = energy(transformed)
    nonzero = (energies + energies.T).sum(axis=0) > 0
    if not nonzero.all():
        transformed = transformed[:, nonzero][:, :, nonzero]
        partition = tuple(
            np.unique(block_labels(partition)[nonzero], return_counts=True)[1].tolist()
        )
    hermitian = is_hermitian(transformed, 1e-5)
    definite = hermitian and not orthogonal and is_definite(transformed, EPSILON)
    layout = segment_layout(transformed, EPSILON)
    problem = Problem(transformed, hermitian, definite, orthogonal, segmented=layout is not None)
    if layout is None:
        return nonzero, *_as_found(problem, partition)
    varying = replace(problem, matrices=without_stationary_part(transformed, layout, None))
    readings = _as_found(problem, partition), _as_found(varying, partition)
    return nonzero, *min(readings, key=lambda reading: chance_ratio(*reading))


def _as_found(problem: Problem, partition: Partition) -> tuple[Problem, Candidate]:
    w = np.eye(sum(partition), dtype=problem.matrices.dtype)
    transformed = problem.balanced_view(w, partition)[1]
    as_given = not problem.definite and has_even_noise(transformed, partition)
    dominant = MIN_DOMINANT if as_given else N_DOMINANT
    weighted = balance(transformed, orthogonal=True, dominant=dominant).matrices
    problem = replace(problem, matrices=weighted, dominant=dominant)
    return problem, Candidate.from_start(problem, w, partition, refine=False)
