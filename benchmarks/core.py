"""The default solver's accuracy and speed: `python -m benchmarks.core [SECTION ...]`."""

import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import soundfile
from scipy.signal import resample_poly

from benchmarks.common import data_folder, print_table, timed
from benchmarks.hard_sets import (
    EXACT_SETS,
    GRAPH_SETS,
    NOISY_SETS,
    REAL_SETS,
    SAMPLED_SETS,
    HardSet,
    max_cut_program,
    mixed,
    real_set,
    sample_covariances,
)
from bsstoolkit import compare
from bsstoolkit.convolutive import equalise, identify_filters, lagged_correlations, stack
from bsstoolkit.errors import collect_warnings
from bsstoolkit.jbd import BlockDiagonalization, block_diagonalize, check_uniqueness
from bsstoolkit.jbd.nullspace import prepare, spectrum
from bsstoolkit.simulate import PAPER_FILTERS, mix
from bsstoolkit.simulate.matrices import PlantedSet, performance_index, random_matrices

TRIALS = 100
HARD_TRIALS = 20
MIXED_SIZES = (1, 2, 3, 4, 6)
Rows = Iterator[list[object]]


def has_sizes(found: BlockDiagonalization, partition: tuple[int, ...]) -> bool:
    return sorted(found.partition) == sorted(partition)


def index(truth: PlantedSet, found: BlockDiagonalization) -> float:
    return performance_index(
        truth.diagonalizer, truth.partition, found.diagonalizer, found.partition
    )


def paper_cases() -> Rows:
    yield ["Blocks", "SNR", "True sizes", "Median index", "Conservative: true sizes", "Index ratio"]
    for partition in [(3, 3, 3), (1, 2, 3, 4)]:
        for snr in (10, 20, 40, 60, 80):
            sets = [
                random_matrices(partition, snr=snr, random_state=1000 * snr + trial)
                for trial in range(TRIALS)
            ]
            epsilon = 3 * sum(partition) ** 2 * 10 ** (-snr / 20)
            ours = [block_diagonalize(each.matrices) for each in sets]
            theirs = [
                block_diagonalize(each.matrices, method="conservative", tolerance=epsilon)
                for each in sets
            ]
            rates = [np.mean([has_sizes(f, partition) for f in run]) for run in (ours, theirs)]
            medians = [np.median(list(map(index, sets, run))) for run in (ours, theirs)]
            ratio = medians[0] / medians[1]
            yield [
                partition,
                snr,
                f"{rates[0]:.0%}",
                f"{medians[0]:.2e}",
                f"{rates[1]:.0%}",
                f"{ratio:.2f}",
            ]


def stacked() -> Rows:
    """The paper's R_Y(t, τ), for four seconds of three talkers through its H[z]."""
    yield [
        "kHz",
        "SNR",
        "Blind: (6, 6, 6)",
        "Warned",
        "Wrong, unwarned",
        "Wrong, unique",
        "Told 3: (6, 6, 6)",
        "Mean correlation",
        "Least",
    ]
    files = sorted(data_folder().glob("voices/*-0000.flac"))
    clips = [clip for file in files if len(clip := soundfile.read(file, 64_000)[0]) == 64_000]
    for khz, snr in (8, 20), (16, 20), (8, 40):
        counts, scores = np.zeros(5, int), []
        for trial in range(HARD_TRIALS):
            talkers = resample_poly(
                np.random.default_rng(trial).choice(clips, 3, replace=False), khz, 16, axis=1
            )
            x = mix(
                talkers / talkers.std(axis=1, keepdims=True),
                PAPER_FILTERS,
                snr=snr,
                random_state=trial,
            )
            R = lagged_correlations(stack(x, 3), lags=(0, 1, 2), segments=32)
            with collect_warnings(silent=True) as doubts:
                blind = block_diagonalize(R)
            told, wrong = block_diagonalize(R, n_blocks=3), blind.partition != (6, 6, 6)
            counts += [
                not wrong,
                bool(doubts),
                wrong and not doubts,
                wrong and bool(blind.uniqueness),
                told.partition == (6, 6, 6),
            ]
            scores.append(
                compare(equalise(x, identify_filters(told, 6)), talkers).correlation.mean()
            )
        yield [khz, snr, *counts, f"{np.mean(scores):.4f}", f"{min(scores):.4f}"]


def against_svd() -> Rows:
    yield ["n", "True sizes", "Blind solve", "Right singular vectors of L", "Ratio"]
    truth = random_matrices((4,) * 8, snr=40)
    found, ours = timed(partial(block_diagonalize, truth.matrices), 2)
    _, theirs = timed(partial(spectrum, prepare(truth.matrices, None)[0]), 2)
    right = has_sizes(found, truth.partition)
    yield [32, right, f"{1000 * ours:.1f} ms", f"{theirs:.2f} s", f"{theirs / ours:.0f}"]


def real_sets() -> Rows:
    yield ["Set", "True sizes", "Under 50 rotations", "Under 20 congruences", "Largest residual"]
    for name, partition in REAL_SETS.items():
        matrices = real_set(data_folder(), name)
        runs = [
            [block_diagonalize(matrices)],
            _remixed(matrices, 50, 1),
            _remixed(matrices, 20, 10),
        ]
        counts = [sum(has_sizes(found, partition) for found in run) for run in runs]
        worst = max(found.relative_residual for run in runs for found in run)
        yield [name, *counts, f"{worst:.0e}"]


def graphs() -> Rows:
    yield ["Graph", "Blocks", "The same under 50 rotations"]
    for name, make in GRAPH_SETS.items():
        matrices = make(np.random.default_rng(0))
        partition = block_diagonalize(matrices).partition
        yield [
            name,
            len(partition),
            sum(has_sizes(f, partition) for f in _remixed(matrices, 50, 1)),
        ]


def _remixed(matrices: np.ndarray, count: int, condition: float) -> list[BlockDiagonalization]:
    rngs = map(np.random.default_rng, range(count))
    return [block_diagonalize(mixed(matrices, rng, condition)) for rng in rngs]


def hard_sets(sets: dict[str, HardSet], title: str, trials: int = HARD_TRIALS) -> Rows:
    yield [title, f"True sizes in {trials} draws", "Same W again"]
    for name, hard in sets.items():
        solve = partial(block_diagonalize, orthogonal=hard.orthogonal)
        draws = [hard.make(np.random.default_rng(100 + trial)) for trial in range(trials)]
        found = [solve(matrices) for matrices in draws]
        same = np.array_equal(found[0].diagonalizer, solve(draws[0]).diagonalizer)
        yield [name, sum(has_sizes(each, hard.partition) for each in found), same]


def scaling(cases: list[tuple[tuple[int, ...], int]]) -> Rows:
    yield ["n", "m", "Blocks", "True sizes", "Seconds", "Congruences", "Uniqueness / solve"]
    for partition, m in cases:
        truth = random_matrices(partition, m, snr=40)
        a, w = truth.matrices, truth.diagonalizer
        repeats = 3 if len(w) <= 256 else 1
        _, unit = timed(lambda a=a, w=w: w.T @ a @ w, 3)  # type: ignore[misc]
        found, seconds = timed(partial(block_diagonalize, a), repeats)
        _, judging = timed(
            partial(check_uniqueness, a, found.diagonalizer, found.partition), repeats
        )
        sizes = [len(w), m, len(partition), has_sizes(found, partition)]
        yield [*sizes, f"{seconds:.2f}", f"{seconds / unit:.0f}", f"{judging / seconds:.2f}"]


def sparse_uniqueness() -> Rows:
    yield ["Max-cut program", "Seconds", "Uniqueness / solve"]
    a = max_cut_program(np.random.default_rng(0), 124, 149)
    found, seconds = timed(partial(block_diagonalize, a), 2)
    _, judging = timed(partial(check_uniqueness, a, found.diagonalizer, found.partition), 2)
    yield ["124 nodes, 149 edges", f"{seconds:.2f}", f"{judging / seconds:.2f}"]


def amari_error(gains: np.ndarray) -> float:
    """How far a square matrix is from a scaled permutation, from 0 to 1."""
    sizes, n = np.abs(gains), len(gains)
    excess = sum((sizes.sum(axis) / sizes.max(axis) - 1).sum() for axis in (0, 1))
    return float(excess / (2 * n * (n - 1)))


def covariances() -> Rows:
    from pyriemann.geometry.ajd import ajd_pham, uwedge
    from qndiag import qndiag

    solvers: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "ours": lambda c: block_diagonalize(c, partition=(1,) * 64).diagonalizer.T,
        "qndiag": lambda c: qndiag(c)[0],
        # We stop at the sampling error, so each peer also stops as early as keeps its accuracy.
        "qndiag, tol=1e-2": lambda c: qndiag(c, tol=1e-2)[0],
        "uwedge": lambda c: uwedge(c)[0],
        "uwedge, eps=1e-2": lambda c: uwedge(c, eps=1e-2)[0],
        "ajd_pham, eps=1e-3": lambda c: ajd_pham(c, eps=1e-3)[0],
    }
    yield ["Solver", "Milliseconds", "Time / ours", "Amari error", "Error / ours"]
    results: dict[str, list[tuple[float, float]]] = {name: [] for name in solvers}
    for trial in range(3):
        rng = np.random.default_rng(trial)
        sources = sample_covariances(rng, (1,) * 64, 50, 2000)
        mixing = rng.standard_normal((64, 64))
        matrices = mixing @ sources @ mixing.T
        for name, solve in solvers.items():
            demixing, seconds = timed(partial(solve, matrices), 2)
            # The error depends on each row's scale, so all solvers' outputs get unit power.
            demixing /= np.sqrt(np.diag(demixing @ matrices.mean(axis=0) @ demixing.T))[:, None]
            results[name].append((seconds, amari_error(demixing @ mixing)))
    ours = np.median(results["ours"], axis=0)
    for name, measured in results.items():
        seconds, error = np.median(measured, axis=0)
        yield [
            name,
            f"{1000 * seconds:.1f}",
            f"{seconds / ours[0]:.1f}",
            f"{error:.2e}",
            f"{error / ours[1]:.3f}",
        ]


SECTIONS: dict[str, Callable[[], Rows]] = {
    "paper": paper_cases,
    "stacked": stacked,
    "svd": against_svd,
    "real": real_sets,
    "exact": partial(hard_sets, EXACT_SETS, "Exact set"),
    "noisy": partial(hard_sets, NOISY_SETS, "Noisy set"),
    "sampled": partial(hard_sets, SAMPLED_SETS, "Sampled correlations", TRIALS),
    "graphs": graphs,
    "scaling": partial(scaling, [*((MIXED_SIZES * k, 20) for k in (4, 8, 16)), ((64,) * 4, 20)]),
    "large": partial(scaling, [(MIXED_SIZES * 62 + (4, 4), 5)]),
    "uniqueness": sparse_uniqueness,
    "covariances": covariances,
}


def main() -> None:
    names = sys.argv[1:] or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        raise SystemExit(f"No section {', '.join(unknown)}. Choose from {', '.join(SECTIONS)}.")
    for name in names:
        rows = SECTIONS[name]()
        with collect_warnings(silent=True):  # a failure shows in the table
            print_table([str(title) for title in next(rows)], rows)


if __name__ == "__main__":
    main()
