"""The paper's three experiments, with its six methods and our default.

    python -m benchmarks.paper [--trials 50] [--workers 2] [--reuse]

Prints the tables, and redraws the figures in docs/figures. It needs no outside data.
"""

import argparse
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import resample_poly
from threadpoolctl import threadpool_limits

from benchmarks import comparators
from benchmarks.common import print_table
from benchmarks.paper_figures import BALANCED, DEFAULT, draw_correlations, draw_indices
from bsstoolkit.algorithms.equaliser import apply_equaliser, design_equaliser
from bsstoolkit.algorithms.simo import identify_filter
from bsstoolkit.algorithms.stacking import stack
from bsstoolkit.datasets import voices
from bsstoolkit.errors import collect_warnings
from bsstoolkit.jbd import block_diagonalize
from bsstoolkit.jbd.balance import balance_blocks
from bsstoolkit.jbd.blocks import Partition, block_slices, congruence
from bsstoolkit.metrics.correlation import correlations
from bsstoolkit.progress import progress
from bsstoolkit.signals.correlation import lagged_correlations
from bsstoolkit.signals.whitening import whiten
from bsstoolkit.simulate import PAPER_FILTERS, mix, performance_index, random_matrices

ROOT = Path(__file__).parent.parent
CACHE = ROOT / ".paper_cache"

CASES = {"case1": (3, 3, 3), "case2": (1, 2, 3, 4)}
SNRS = (20, 40, 60, 80)
ALGEBRAIC = ("greedy", "conservative", DEFAULT)
METHODS = (*(name + form for name in comparators.METHODS for form in ("", BALANCED)), *ALGEBRAIC)
FAILURE = np.pi / 4  # an index past which a block lies nearer to a wrong subspace than to its own

SPEECH_SNRS = (20, 30, 40, 60)
SPEECH_METHODS = (*comparators.METHODS, *ALGEBRAIC)
SPEECH_BLOCKS, DEPTH = (6, 6, 6), 3  # the depth at which H[z] gives a square system
SAMPLES, SEGMENTS, LAGS = 12_000, 4, (0, 1, 2)  # a second and a half at 8 kHz; the paper's lags

Job = tuple[str, int, str]  # experiment, SNR, method
# For each trial "scores": the index, or the three correlations; "true_sizes"; and CPU "seconds".
Outcome = dict[str, np.ndarray]


def solve_all(
    method: str, sets: np.ndarray, sizes: Partition, **options: Any
) -> list[tuple[np.ndarray, Partition]]:
    """Each set's W and τ. The comparators are told `sizes`, and the others only `options`."""
    if method in ALGEBRAIC:
        solver = "fast" if method == DEFAULT else method
        with collect_warnings(silent=True):
            found = [block_diagonalize(A, method=solver, **options) for A in sets]
        return [(each.diagonalizer, each.partition) for each in found]
    if not method.endswith(BALANCED):
        return [(W, sizes) for W in comparators.solve(method, sets, sizes)]
    # One congruence first makes the set well conditioned, with entries near 1 in size.
    _, m, n, _ = sets.shape
    first = np.array([balance_blocks(A, (n,), zero=0) for A in sets]) * (2 * m * n) ** 0.25
    balanced = np.array([congruence(A, T) for A, T in zip(sets, first, strict=True)])
    second = comparators.solve(method.removesuffix(BALANCED), balanced, sizes)
    return [(W, sizes) for W in first @ second]


def random_experiment(sizes: Partition, snr: int, method: str, trials: int) -> Outcome:
    planted = [random_matrices(sizes, snr=snr, random_state=1000 * snr + k) for k in range(trials)]
    epsilon = 3 * sum(sizes) ** 2 * 10 ** (-snr / 20)
    options = {"tolerance": epsilon} if method == "conservative" else {}
    start = time.process_time()
    found = solve_all(method, np.array([each.matrices for each in planted]), sizes, **options)
    seconds = time.process_time() - start
    indices = [
        performance_index(truth.diagonalizer, sizes, *solution)
        for truth, solution in zip(planted, found, strict=True)
    ]
    return {
        "scores": np.array(indices),
        "true_sizes": np.array([sorted(partition) == sorted(sizes) for _, partition in found]),
        "seconds": np.array(seconds / trials),
    }


@dataclass(frozen=True)
class SpeechTrial:
    sources: np.ndarray
    mixture: np.ndarray
    colouring: np.ndarray  # undoes the whitening
    matrices: np.ndarray


@cache
def speech_trial(trial: int, snr: int) -> SpeechTrial:
    """Random excerpts of the bundled voices through H[z], and their whitened R_Y(t, τ)."""
    starts = np.random.default_rng(trial).integers(_speech().shape[1] - SAMPLES, size=3)
    sources = np.array([s[k : k + SAMPLES] for s, k in zip(_speech(), starts, strict=True)])
    sources /= sources.std(axis=1, keepdims=True)
    mixture = mix(sources, PAPER_FILTERS, snr=snr, random_state=trial)
    stacked = stack(mixture, DEPTH)
    whitening = whiten(stacked @ stacked.T / stacked.shape[1])
    matrices = np.concatenate(lagged_correlations(whitening.matrix @ stacked, LAGS, SEGMENTS))
    return SpeechTrial(sources, mixture, whitening.inverse, matrices)


@cache
def _speech() -> np.ndarray:
    return resample_poly(voices().data, 1, 2, axis=1)


def speech_experiment(snr: int, method: str, trials: int) -> Outcome:
    scenes = [speech_trial(trial, snr) for trial in range(trials)]
    sets = np.array([scene.matrices for scene in scenes])
    start = time.process_time()
    found = solve_all(method, sets, SPEECH_BLOCKS, partition=SPEECH_BLOCKS)
    seconds = time.process_time() - start
    scores = []
    for scene, (W, sizes) in zip(scenes, found, strict=True):
        mixing = scene.colouring @ np.linalg.inv(W).T
        filters = [identify_filter(mixing[:, k], len(scene.mixture)) for k in block_slices(sizes)]
        equaliser = design_equaliser(np.stack(filters, axis=2), 10 ** (-snr / 10))
        values, _ = correlations(apply_equaliser(scene.mixture, equaliser), scene.sources)
        scores.append(values.max(axis=1))  # the paper's measure: each source's best match
    return {"scores": np.array(scores), "seconds": np.array(seconds / trials)}


def run(job: Job, *, trials: int, reuse: bool) -> Outcome:
    experiment, snr, method = job
    file = CACHE / f"{experiment}-{snr}-{method}-{trials}.npz"
    if reuse and method != DEFAULT and file.exists():
        return dict(np.load(file))
    with threadpool_limits(1):  # the matrices are small, and more threads only add CPU time
        if experiment in CASES:
            outcome = random_experiment(CASES[experiment], snr, method, trials)
        else:
            outcome = speech_experiment(snr, method, trials)
    CACHE.mkdir(exist_ok=True)
    np.savez(file, **outcome)  # type: ignore[arg-type]
    return outcome


def random_rows(outcomes: dict[Job, Outcome], case: str) -> Iterator[list[str]]:
    medians = {job: np.median(each["scores"]) for job, each in outcomes.items() if job[0] == case}
    for method in METHODS:
        runs = [outcomes[case, snr, method] for snr in SNRS]
        sizes = " / ".join(f"{each['true_sizes'].mean():.0%}" for each in runs)
        yield [
            method,
            *(f"{medians[case, snr, method]:.2e}" for snr in SNRS),
            " / ".join(f"{np.mean(each['scores'] > FAILURE):.0%}" for each in runs),
            sizes if method in ALGEBRAIC else "told",
            f"{1000 * np.mean([each['seconds'] for each in runs]):.0f}",
        ]
    rivals = [method for method in METHODS if method not in ALGEBRAIC]
    best = {snr: min(medians[case, snr, method] for method in rivals) for snr in SNRS}
    ratios = [f"{medians[case, snr, DEFAULT] / best[snr]:.2f}" for snr in SNRS]
    yield [f"{DEFAULT} ÷ best comparator", *ratios, "", "", ""]
    paired = [
        max(
            np.median(outcomes[case, snr, DEFAULT]["scores"] / outcomes[case, snr, rival]["scores"])
            for rival in rivals
        )
        for snr in SNRS
    ]
    yield ["the same, trial by trial", *(f"{ratio:.2f}" for ratio in paired), "", "", ""]


def speech_rows(outcomes: dict[Job, Outcome]) -> Iterator[list[str]]:
    for method in SPEECH_METHODS:
        runs = [outcomes["speech", snr, method] for snr in SPEECH_SNRS]
        seconds = np.mean([each["seconds"] for each in runs])
        yield [method, *(f"{each['scores'].mean():.3f}" for each in runs), f"{1000 * seconds:.0f}"]


def report(outcomes: dict[Job, Outcome], figures: Path) -> None:
    scores = {job: outcome["scores"] for job, outcome in outcomes.items()}
    figures.mkdir(parents=True, exist_ok=True)
    for case, sizes in CASES.items():
        print(f"\nBlocks {sizes}: the median performance index, in radians")
        header = [*(f"{snr} dB" for snr in SNRS), "Failures", "True sizes", "CPU ms"]
        print_table(["Method", *header], random_rows(outcomes, case))
        indices = {snr: {name: scores[case, snr, name] for name in METHODS} for snr in SNRS}
        draw_indices(indices, f"Blocks {sizes}", figures / f"paper_{case}.png")
    print("\nThe paper's channel with our sources: the mean correlation")
    print_table(["Method", *(f"{snr} dB" for snr in SPEECH_SNRS), "CPU ms"], speech_rows(outcomes))
    means = {
        name: np.array([scores["speech", snr, name].mean(axis=0) for snr in SPEECH_SNRS])
        for name in SPEECH_METHODS
    }
    draw_correlations(SPEECH_SNRS, means, figures / "paper_speech.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=50)
    parser.add_argument("--workers", type=int, default=1, help="processes to share the work")
    parser.add_argument("--reuse", action="store_true", help="run only the default solver again")
    parser.add_argument("--figures", type=Path, default=ROOT / "docs/figures", metavar="DIR")
    args = parser.parse_args()
    jobs = [*product(["speech"], SPEECH_SNRS, SPEECH_METHODS), *product(CASES, SNRS, METHODS)]
    work = partial(run, trials=args.trials, reuse=args.reuse)
    with ProcessPoolExecutor(args.workers) as pool:
        outcomes = progress(pool.map(work, jobs), "Experiments", len(jobs))
        report(dict(zip(jobs, outcomes, strict=True)), args.figures)


if __name__ == "__main__":
    main()
