"""Fit the block sizes, or the number of blocks, that the caller prescribes."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.linalg import block_diag

from bsstoolkit.jbd.blocks import (
    Partition,
    block_labels,
    block_slices,
    group_columns,
    off_block_mask,
)
from bsstoolkit.jbd.fast.noise import cut, dendrogram
from bsstoolkit.jbd.fast.problem import Problem
from bsstoolkit.jbd.fast.search import (
    CLEAR_CUT_RATIO,
    Candidate,
    chance_ratio,
    column_levels,
    eigenbasis,
)
from bsstoolkit.jbd.packing import pack
from bsstoolkit.jbd.rounding import ROUNDING_LEVEL


def fit_count(found: Candidate, count: int, rng: np.random.Generator) -> Candidate:
    """The best of several starts, unless the first leaves next to nothing off the blocks."""
    problem, n = found.problem, len(found.diagonalizer)
    trials = [step_to_count(found, count, rng)]
    if count in (1, n) or chance_ratio(problem, trials[0]) < CLEAR_CUT_RATIO:
        return trials[0]
    bases = list(_column_bases(found, rng))
    trials += [_regrouped(problem, w, _cluster(levels, count)) for w, levels in bases]
    if n % count == 0:  # equal sizes are the likeliest, and the best so far may be a column off
        bases.append(next(_column_bases(max(trials, key=partial(merit, problem)), rng)))
        equal = (n // count,) * count
        trials += [_regrouped(problem, w, _assign(levels, equal)) for w, levels in bases]
    return max(trials, key=partial(merit, problem))


def coarsen(problem: Problem, found: Candidate, rng: np.random.Generator) -> Candidate:
    """`found`, or a number of blocks that divides n and is no larger, if it has more evidence.

    Cuts through noise alone add to the evidence. But the frequency bands of a stacked source are
    coupled by little more than the sampling errors between sources, and cuts there lower it.
    """
    n = len(found.diagonalizer)
    if chance_ratio(problem, found) < CLEAR_CUT_RATIO:
        return found
    counts = [count for count in range(2, min(len(found.partition) + 1, n)) if n % count == 0]
    trials = [fit_sizes(found, (n // count,) * count, rng) for count in counts]
    best = max([found, *trials], key=partial(merit, problem))
    if best is found:
        return found
    return max(best, fit_count(found, len(best.partition), rng), key=partial(merit, problem))


def merit(problem: Problem, trial: Candidate) -> float:
    """The evidence for a partition, by which those of different sizes are compared.

    A direction that holds only noise fits any block. So equal sizes, which sources give through
    filters of one length, get a bonus that grows with the noise.
    """
    # The log-likelihood ratio against chance. The fraction alone would favour single columns.
    fraction = np.clip(chance_ratio(problem, trial), ROUNDING_LEVEL, 1)
    evidence = off_block_mask(trial.partition).sum() * (fraction - 1 - np.log(fraction))
    return float(evidence) * (1 + fraction if len(set(trial.partition)) == 1 else 1)


def step_to_count(found: Candidate, count: int, rng: np.random.Generator) -> Candidate:
    """Merge the most strongly coupled blocks, or make the cheapest cuts, to leave `count`."""
    if found.couplings is not None and len(found.partition) > count:
        return _regrouped(found.problem, found.diagonalizer, found.couplings.merged(count))
    while len(found.partition) < count:
        _, start, partition = min(_bisections(found, rng), key=lambda trial: trial[0])
        found = Candidate.from_start(found.problem, start, partition)
    return found


def fit_sizes(found: Candidate, partition: Partition, rng: np.random.Generator) -> Candidate:
    """The best of several starts. `partition` may have spare room, for a common null space."""
    problem = found.problem
    if sorted(found.partition) == sorted(partition):
        return found
    starts = [(w, _assign(levels, partition)) for w, levels in _column_bases(found, rng)]
    if (targets := pack(found.partition, partition)) is not None:
        starts.append((found.diagonalizer, targets[block_labels(found.partition)]))
    trials = (_regrouped(problem, *start) for start in starts)
    return min(trials, key=lambda trial: problem.misfit(trial.diagonalizer, trial.partition))


def _regrouped(problem: Problem, w: np.ndarray, labels: np.ndarray) -> Candidate:
    return Candidate.from_start(problem, *group_columns(w, labels))


def _bisections(
    found: Candidate, rng: np.random.Generator
) -> Iterator[tuple[float, np.ndarray, Partition]]:
    """For each block, its weakest cut in two: the level of the cut, W and the partition."""
    for part in block_slices(found.partition):
        if part.stop - part.start > 1:
            rotation, levels = eigenbasis(found.transformed[:, part, part], rng)
            side = cut(dendrogram(levels), 2) == 1
            w, labels = found.diagonalizer.copy(), block_labels(found.partition)
            w[:, part] = w[:, part] @ rotation
            labels[part][side] = len(found.partition)
            yield levels[np.ix_(side, ~side)].mean(), *group_columns(w, labels)


def _column_bases(
    found: Candidate, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Diagonalizers whose columns each lie near one true block, with the levels between them."""
    problem = found.problem
    rotations = [
        eigenbasis(found.transformed[:, part, part], rng)[0] if size > 1 else np.eye(1)
        for size, part in zip(found.partition, block_slices(found.partition), strict=True)
    ]
    yield _with_levels(problem, found.diagonalizer @ block_diag(*rotations))
    yield _with_levels(problem, w := eigenbasis(problem.matrices, rng)[0])
    # Joint diagonalization tends to find the blocks too, and fails on different sets.
    yield _with_levels(problem, problem.refine(w, (1,) * len(w), rough=True).diagonalizer)


def _with_levels(problem: Problem, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    w = w / np.linalg.norm(w, axis=0)
    return w, column_levels(problem.matrices, w)


def _cluster(levels: np.ndarray, count: int) -> np.ndarray:
    """(n,): `count` labels, by Ward's linkage of the graph's leading eigenvectors."""
    links = levels * (1 - np.eye(len(levels)))
    scales = (links.sum(axis=0) + 1e-30) ** -0.5
    points = np.linalg.eigh(scales[:, None] * links * scales)[1][:, -count:]
    return cut(
        linkage(points / (np.linalg.norm(points, axis=1, keepdims=True) + 1e-30), "ward"), count
    )


def _assign(levels: np.ndarray, partition: Partition) -> np.ndarray:
    """(n,): labels that keep most of `levels` inside the blocks; greedy, then by exchanges."""
    n, total = len(levels), sum(partition)
    links = np.pad(levels, (0, total - n))
    np.fill_diagonal(links, 0)
    labels = np.full(total, -1)
    for label, size in enumerate(sorted(partition, reverse=True)):
        free = np.flatnonzero(labels < 0)
        labels[free[_tightest(links[np.ix_(free, free)], size)]] = label
    for _ in range(4 * total):
        members = np.eye(len(partition))[labels]
        affinity, sizes = links @ members, members.sum(axis=0)
        moves = affinity - affinity[np.arange(total), labels, None]
        swaps = moves[:, labels] + moves[:, labels].T - 2 * links
        # A column may also move alone, to a block that is one smaller than its own.
        moves = np.where(sizes[labels, None] == sizes + 1, moves, 0)
        if max(swaps.max(), moves.max()) <= 1e-12 * links.max():
            break
        if swaps.max() > moves.max():
            j, k = divmod(int(swaps.argmax()), total)
            labels[[j, k]] = labels[[k, j]]
        else:
            j, label = divmod(int(moves.argmax()), len(partition))
            labels[j] = label
    return labels[:n]


def _tightest(links: np.ndarray, size: int) -> np.ndarray:
    """Grow a group of `size` from every column, and return the mask of the most isolated one."""
    groups, affinity = np.eye(len(links), dtype=bool), links.copy()
    for _ in range(size - 1):
        joining = np.where(groups, -1, affinity).argmax(axis=1)
        groups[np.arange(len(links)), joining] = True
        affinity += links[joining]
    return groups[np.where(groups, 0, affinity).sum(axis=1).argmin()]
