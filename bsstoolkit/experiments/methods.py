"""The methods of an experiment, behind one call."""

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bsstoolkit.errors import InputError, collect_warnings
from bsstoolkit.experiments import comparators
from bsstoolkit.jbd import block_diagonalize
from bsstoolkit.jbd.balance import balance_blocks
from bsstoolkit.jbd.blocks import Partition, congruence
from bsstoolkit.jbd.diagonalize import Solver
from bsstoolkit.jbd.resources import blas_threads

METHODS = (*comparators.METHODS, "greedy", "conservative", "default")
BALANCED = " balanced"  # after a comparator's name, gives it the set as our solver prepares it

Answer = tuple[np.ndarray, Partition] | None  # W and τ, or None where a solver broke down


def entrants(
    solvers: Mapping[str, Solver] | None, methods: Iterable[str]
) -> dict[str, str | Solver]:
    """Every method by its name. The caller's own come first, so that their errors show at once."""
    solvers = {} if solvers is None else solvers
    if not isinstance(solvers, Mapping) or not all(map(callable, solvers.values())):
        raise InputError('Give the solvers by name, such as solvers={"mine": function}.')
    known = (*METHODS, *(name + BALANCED for name in comparators.METHODS))
    names = [methods] if isinstance(methods, str) else list(methods)
    if not set(names) <= set(known) or not (names or solvers):
        raise InputError(f"Got methods={methods!r}. Choose from {', '.join(map(repr, known))}.")
    if taken := [name for name in solvers if name in names]:
        raise InputError(f"There is a method {taken[0]!r} already. Give your solver another name.")
    return {str(name): solver for name, solver in solvers.items()} | {name: name for name in names}


def as_snrs(snrs: Sequence[float]) -> tuple[float, ...]:
    values = np.atleast_1d(snrs)
    if values.dtype.kind not in "iuf" or not values.size or not np.isfinite(values).all():
        raise InputError(f"Got snrs={snrs!r}. Give finite numbers of decibels, such as (20, 40).")
    return tuple(values.ravel().tolist())


def solve_all(
    method: str | Solver, sets: np.ndarray, sizes: Partition, **told: Any
) -> tuple[list[Answer], float]:
    """The answer for each of `(trials, m, n, n)` sets, and the CPU seconds that one took.

    The comparators and the caller's solvers get `sizes`. The algebraic ones get only `told`.
    """
    start = time.process_time()
    answers: list[Answer]
    with collect_warnings(silent=True), blas_threads(sets[0]):  # a failure shows in the score
        if callable(method):
            answers = _each(sets, method=method, partition=sizes)
        elif method.removesuffix(BALANCED) not in comparators.METHODS:
            answers = _each(sets, method="fast" if method == "default" else method, **told)
        elif method in comparators.METHODS:
            answers = [(W, sizes) for W in comparators.solve(method, sets, sizes)]
        else:  # one congruence first makes the set well conditioned, with entries near 1 in size
            _, m, n, _ = sets.shape
            first = np.array([balance_blocks(A, (n,), zero=0) for A in sets]) * (2 * m * n) ** 0.25
            balanced = np.array([congruence(A, T) for A, T in zip(sets, first, strict=True)])
            second = comparators.solve(method.removesuffix(BALANCED), balanced, sizes)
            answers = [(W, sizes) for W in first @ second]
    return answers, (time.process_time() - start) / len(sets)


def _each(sets: np.ndarray, **options: Any) -> list[Answer]:
    """A singular or infinite W fails its trial. If every trial fails, the solver is at fault."""
    answers: list[Answer] = []
    for matrices in sets:
        try:
            found = block_diagonalize(matrices, **options)
            answers.append((found.diagonalizer, found.partition))
        except (InputError, np.linalg.LinAlgError):
            answers.append(None)
            if answers == [None] * len(sets):
                raise
    return answers
