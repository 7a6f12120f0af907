"""The paper's first experiment (section 4.1): random sets with known blocks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from bsstoolkit.display import Table, Tabular, counted
from bsstoolkit.errors import InputError
from bsstoolkit.experiments.methods import METHODS, as_snrs, entrants, solve_all
from bsstoolkit.jbd.blocks import Partition
from bsstoolkit.jbd.diagonalize import Solver
from bsstoolkit.progress import progress
from bsstoolkit.signals.recording import whole_number
from bsstoolkit.simulate import performance_index, random_matrices

CASES = ((3, 3, 3), (1, 2, 3, 4))
FAILURE = np.pi / 4  # radians; past this index, a block is nearer to a wrong subspace than its own


@dataclass(frozen=True, eq=False, repr=False)
class RandomSets(Tabular):
    """What `random_sets` measured. It prints as a table.

    Attributes
    ----------
    partitions, snrs : tuple
    indices : dict of (partitions, snrs, trials) arrays
        Each method's performance index in radians; infinite for a wrong partition.
    seconds : dict of (partitions, snrs) arrays
        Each method's CPU time for one set.
    """

    partitions: tuple[Partition, ...]
    snrs: tuple[float, ...]
    indices: dict[str, np.ndarray]
    seconds: dict[str, np.ndarray]

    def table(self) -> Table:
        rows = [
            [
                sizes,
                name,
                *(f"{median:.2e}" for median in np.median(indices[case], axis=1)),
                " / ".join(f"{share:.0%}" for share in np.mean(indices[case] > FAILURE, axis=1)),
                f"{1000 * self.seconds[name][case].mean():.0f}",
            ]
            for (case, sizes), (name, indices) in product(
                enumerate(self.partitions), self.indices.items()
            )
        ]
        header = ["Blocks", "Method", *(f"{snr:g} dB" for snr in self.snrs), "Failures", "CPU ms"]
        trials = counted(next(iter(self.indices.values())).shape[2], "trial")
        title = f"The median performance index of {trials}, in radians. Above π/4 is a failure."
        return Table(header, rows, before=[title])

    def plot(self) -> Any:
        """A matplotlib Figure with the paper's box plots, one row for each partition."""
        from bsstoolkit.experiments.plots import indices

        return indices(self.indices, self.partitions, self.snrs)


def random_sets(
    solvers: Mapping[str, Solver] | None = None,
    trials: int = 50,
    *,
    partitions: Iterable[Sequence[int]] = CASES,
    snrs: Sequence[float] = (20, 40, 60, 80),
    methods: Iterable[str] = METHODS,
    random_state: int = 0,
) -> RandomSets:
    """Compare solvers on sets of 20 matrices from `simulate.random_matrices`.

    Your solvers and the paper's four comparators are told the true sizes. The conservative solver
    gets the paper's ε, and the greedy and the default one nothing.

    Parameters
    ----------
    solvers : dict, optional
        Your own, by name. Each is a `function(matrices, partition)` that returns W and its
        partition. A singular W counts as a failure.
    trials : int
        Sets for each partition and SNR. All methods get the same ones.
    partitions : sequence of sequences of int
        The block sizes of each case.
    snrs : sequence of float
        In decibels.
    methods : sequence of str
        Any of "JBD-OG", "JBD-ORG", "JBD-LM", "JBD-NCG", "greedy", "conservative" and "default".
        "JBD-OG balanced" and so on run a comparator after the default solver's balancing.
    random_state : int

    Returns
    -------
    RandomSets
        A table with a `plot` method.

    Raises
    ------
    InputError
        If an option is not valid, or a solver of yours gives no solution in any trial.

    Examples
    --------
    >>> found = random_sets(trials=3, snrs=[40], methods=["default"])
    >>> bool((found.indices["default"] < 0.1).all())
    True
    """
    named, snrs = entrants(solvers, methods), as_snrs(snrs)
    seeds = np.random.SeedSequence(whole_number(random_state, "random_state", 0))
    states = seeds.generate_state(whole_number(trials, "trials", 1)).tolist()
    cases = tuple(random_matrices(sizes).partition for sizes in partitions)
    if min(map(len, cases), default=0) < 2:
        raise InputError(f"Got partitions={partitions!r}. Give two blocks or more in each case.")
    indices = {name: np.empty((len(cases), len(snrs), trials)) for name in named}
    seconds = {name: np.empty((len(cases), len(snrs))) for name in named}
    jobs = list(product(range(len(cases)), range(len(snrs)), named))
    for case, level, name in progress(jobs, "Random sets"):
        sizes, snr = cases[case], snrs[level]
        planted = [random_matrices(sizes, snr=snr, random_state=state) for state in states]
        epsilon = 3 * sum(sizes) ** 2 * 10 ** (-snr / 20)
        told = {"tolerance": epsilon} if named[name] == "conservative" else {}
        sets = np.array([truth.matrices for truth in planted])
        answers, seconds[name][case, level] = solve_all(named[name], sets, sizes, **told)
        indices[name][case, level] = [
            performance_index(truth.diagonalizer, sizes, *answer) if answer else np.inf
            for truth, answer in zip(planted, answers, strict=True)
        ]
    return RandomSets(cases, snrs, indices, seconds)
