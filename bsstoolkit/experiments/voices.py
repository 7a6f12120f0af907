"""The paper's second experiment (section 4.2): three voices through its filters H[z]."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np
import scipy  # which loads `signal` only on use

from bsstoolkit.convolutive import equalise, identify_filters, lagged_correlations, stack
from bsstoolkit.datasets import voices
from bsstoolkit.display import Table, Tabular, counted
from bsstoolkit.errors import collect_warnings
from bsstoolkit.experiments.methods import METHODS, Answer, as_snrs, entrants, solve_all
from bsstoolkit.jbd import BlockDiagonalization
from bsstoolkit.jbd.blocks import congruence, hermitian_power, normalize_blocks
from bsstoolkit.jbd.diagonalize import Solver
from bsstoolkit.metrics.correlation import correlations
from bsstoolkit.progress import progress
from bsstoolkit.signals.recording import whole_number
from bsstoolkit.simulate import PAPER_FILTERS, mix

EXCERPT_SAMPLES = 12_000  # a second and a half at 8 kHz
SIZES = (6, 6, 6)  # each source has depth + taps − 1 shifts, and depth 3 makes the system square


@dataclass(frozen=True, eq=False, repr=False)
class Speech(Tabular):
    """What `speech` measured. It prints as a table.

    Attributes
    ----------
    snrs : tuple
    correlations : dict of (snrs, trials, sources) arrays
        For each method, each source's largest correlation with an output; 0 if there is none.
    seconds : dict of (snrs,) arrays
        Each method's CPU time for one set.
    """

    snrs: tuple[float, ...]
    correlations: dict[str, np.ndarray]
    seconds: dict[str, np.ndarray]

    def table(self) -> Table:
        rows = [
            [
                name,
                *(f"{at.mean():.4f}" for at in values),
                f"{1000 * self.seconds[name].mean():.0f}",
            ]
            for name, values in self.correlations.items()
        ]
        trials = counted(next(iter(self.correlations.values())).shape[1], "trial")
        header = ["Method", *(f"{snr:g} dB" for snr in self.snrs), "CPU ms"]
        return Table(header, rows, before=[f"The mean correlation with the sources, of {trials}."])

    def plot(self) -> Any:
        """A matplotlib Figure with the paper's curves, one panel for each source."""
        from bsstoolkit.experiments.plots import mean_correlations

        return mean_correlations(self.correlations, self.snrs)


def speech(
    solvers: Mapping[str, Solver] | None = None,
    trials: int = 50,
    *,
    snrs: Sequence[float] = (20, 30, 40, 60),
    methods: Iterable[str] = METHODS,
    random_state: int = 0,
) -> Speech:
    """Compare solvers by how well the paper's system recovers the bundled voices with each.

    Every method gets the same whitened R_Y(t, τ), of four segments at lags 0 to 2, and the sizes
    (6, 6, 6). `identify_filters` and `equalise` follow.

    Parameters
    ----------
    solvers, snrs, methods, random_state
        As for `random_sets`.
    trials : int
        Mixtures at each SNR, each of other excerpts and other noise.

    Returns
    -------
    Speech
        A table with a `plot` method.

    Raises
    ------
    InputError
        If an option is not valid, or a solver of yours gives no solution in any trial.

    Examples
    --------
    >>> found = speech(trials=1, snrs=[40], methods=["default"])
    >>> bool(found.correlations["default"].min() > 0.99)
    True
    """
    named, snrs = entrants(solvers, methods), as_snrs(snrs)
    seeds = np.random.SeedSequence(whole_number(random_state, "random_state", 0))
    states = seeds.generate_state(whole_number(trials, "trials", 1)).tolist()
    talkers = scipy.signal.resample_poly(voices().data, 1, 2, axis=1)
    scores = {name: np.empty((len(snrs), trials, len(talkers))) for name in named}
    seconds = {name: np.empty(len(snrs)) for name in named}
    for level, name in progress(list(product(range(len(snrs)), named)), "Speech"):
        if name == next(iter(named)):
            scenes = [_Scene.draw(talkers, snrs[level], state) for state in states]
        sets = np.array([congruence(scene.matrices, scene.whitener) for scene in scenes])
        answers, seconds[name][level] = solve_all(named[name], sets, SIZES, partition=SIZES)
        scores[name][level] = list(map(_Scene.score, scenes, answers))
    return Speech(snrs, scores, seconds)


@dataclass(frozen=True)
class _Scene:
    sources: np.ndarray
    mixture: np.ndarray
    matrices: np.ndarray  # R_Y(t, τ)
    whitener: np.ndarray

    @classmethod
    def draw(cls, talkers: np.ndarray, snr: float, state: int) -> Self:
        starts = np.random.default_rng(state).integers(talkers.shape[1] - EXCERPT_SAMPLES, size=3)
        sources = np.take_along_axis(talkers, starts[:, None] + np.arange(EXCERPT_SAMPLES), axis=1)
        sources /= sources.std(axis=1, keepdims=True)
        mixture = mix(sources, PAPER_FILTERS, snr=snr, random_state=state)
        R = lagged_correlations(stack(mixture, 3), lags=(0, 1, 2), segments=4)
        return cls(sources, mixture, np.concatenate(R), hermitian_power(R[:, 0].mean(axis=0), -0.5))

    def score(self, answer: Answer) -> np.ndarray:
        """The paper's measure: each source's correlation with the output that matches it best."""
        if answer is None or len(answer[1]) > len(self.mixture):
            return np.zeros(len(self.sources))
        B = normalize_blocks(self.whitener @ answer[0], answer[1])
        found = BlockDiagonalization(B, answer[1], True, "given", False, self.matrices)
        with collect_warnings(silent=True):  # blocks that fit no filter show in the score
            outputs = equalise(self.mixture, identify_filters(found, len(self.mixture)))
        return correlations(outputs, self.sources)[0].max(axis=1)
