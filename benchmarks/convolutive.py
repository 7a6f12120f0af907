"""The convolutive model and the choice of model: `python -m benchmarks.convolutive [TABLE]`."""

import argparse
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from scipy.linalg import toeplitz
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter

import bsstoolkit as bss
from benchmarks.common import data_folder, print_table, timed
from benchmarks.room_scenes import music_scenes, simulated_scenes
from benchmarks.scenes import Scene, mix, room_scenes, short_filter_scene, talkers
from bsstoolkit.algorithms.equaliser import apply_equaliser, design_equaliser
from bsstoolkit.api.choice import choose_model
from bsstoolkit.convolutive import equalise, identify_filters, lagged_correlations, stack
from bsstoolkit.errors import collect_warnings
from bsstoolkit.jbd.diagonalize import METHODS
from bsstoolkit.metrics.correlation import correlations, overlap
from bsstoolkit.signals.recording import Recording
from bsstoolkit.simulate.mixtures import PAPER_FILTERS

TRIALS = 12  # one for each talker
GOOD = 0.95
BIOSIGNALS = ("eeg/eeglab_data.set", "eeg/S001R03.edf", "eeg/Subject01_2.edf", "ecg/r01.edf")

Sources = Callable[[np.random.Generator, int, float, int], np.ndarray]


def speech(rng: np.random.Generator, count: int, seconds: float, rate: int) -> np.ndarray:
    start = int(rng.uniform(0, 12 - seconds) * rate)
    dry = talkers(rng.permutation(12)[:count].tolist(), 12, rate)[:, start:][
        :, : int(seconds * rate)
    ]
    return dry / dry.std(axis=1, keepdims=True)


def white(rng: np.random.Generator, count: int, seconds: float, rate: int) -> np.ndarray:
    return rng.laplace(size=(count, int(seconds * rate))) / 2**0.5


def coloured(rng: np.random.Generator, count: int, seconds: float, rate: int) -> np.ndarray:
    """Steady Gaussian noises, each with its own resonance."""
    poles = 0.8 * np.exp(1j * np.pi * (np.arange(count) + rng.uniform(0.2, 0.8, count)) / count)
    noises = rng.standard_normal((count, int(seconds * rate)))
    dry = np.array(
        [lfilter([1], np.poly([p, p.conj()]).real, x) for p, x in zip(poles, noises, strict=True)]
    )
    return dry / dry.std(axis=1, keepdims=True)


def random_scene(
    seed: int,
    *,
    snr: float = 40,
    rate: int = 8000,
    seconds: float = 4,
    decay: float = 0,
    most_spare: int = 6,
    sources: Sources = speech,
) -> Scene:
    """2 to 4 sources, up to 8 sensors and 3 to 12 taps, in odd scenes unequally many.

    The taps are Gaussian, and fall by `decay` dB from a filter's first to its last.
    """
    rng = np.random.default_rng([seed, 1])  # not the stream that the sensors' noise comes from
    count = int(rng.integers(2, 5))
    n_sensors = int(rng.integers(count + 1, min(count + most_spare, 8) + 1))
    taps = np.resize(rng.integers(3, 13, count if seed % 2 else 1), count).tolist()
    responses = [
        rng.standard_normal((n, n_sensors)) * np.logspace(0, -decay / 20, n)[:, None] for n in taps
    ]
    name = f"{count}x{n_sensors}, taps {taps}"
    return mix(name, sources(rng, count, seconds, rate), responses, rate, snr, seed)


def binary(rng: np.random.Generator, count: int, seconds: float, rate: int) -> np.ndarray:
    return rng.choice([-1.0, 1.0], (count, int(seconds * rate)))


def modulated(rng: np.random.Generator, count: int, seconds: float, rate: int) -> np.ndarray:
    """Coloured noises whose levels wander, each by itself."""
    dry = coloured(rng, count, seconds, rate)
    levels = np.exp(rng.standard_normal((count, 40)))
    dry *= [np.interp(np.linspace(0, 39, dry.shape[1]), range(40), row) for row in levels]
    return dry / dry.std(axis=1, keepdims=True)


def assorted(rng: np.random.Generator, count: int, seconds: float, rate: int) -> np.ndarray:
    kinds = (speech, white, coloured, binary, modulated)
    return np.vstack([kinds[k](rng, 1, seconds, rate) for k in rng.permutation(5)[:count]])


KINDS = (speech, white, coloured, binary, modulated, assorted)


def problem(seed: int) -> tuple[Scene, dict[str, str]]:
    """One of the random problems, and the rows of the table that it counts in.

    It has 2 to 8 sensors, 2 to 4 sources and no more than sensors, 1 to 64 taps (evenly in their
    logarithm), and 10 to 40 dB of noise, in odd problems correlated between neighbouring sensors.
    """
    rng = np.random.default_rng([seed, 2])
    kind, n_sensors = KINDS[rng.integers(len(KINDS))], int(rng.integers(2, 9))
    count, taps = int(rng.integers(2, min(n_sensors, 4) + 1)), round(2 ** rng.uniform(0, 6))
    snr, neighbours = rng.uniform(10, 40), rng.uniform(0.4, 0.9) * (seed % 2)
    responses = list(rng.standard_normal((count, taps, n_sensors)))
    name = f"{kind.__name__} {count}x{n_sensors}, {taps} taps, {snr:.0f} dB, {neighbours:.1f}"
    scene = mix(name, kind(rng, count, 4, 8000), responses, 8000, np.inf, seed)
    root = np.linalg.cholesky(toeplitz(neighbours ** np.arange(n_sensors)))
    noise = root @ rng.standard_normal(scene.mixture.shape) * scene.mixture.std()
    traits = {
        "Sources": kind.__name__,
        "Spare sensors": ("0", "1", "2 or more")[min(n_sensors - count, 2)],
        "Taps": ("1", "2 to 8", "9 to 32", "33 to 64")[np.searchsorted([1, 8, 32], taps)],
        "Noise": "correlated" if neighbours else "white",
        "SNR": "10 to 20 dB" if snr < 20 else "20 to 40 dB",
    }
    return replace(scene, mixture=scene.mixture + noise * 10 ** (-snr / 20)), traits


def qpsk_errors(seed: int, length: int) -> tuple[float, float, bool]:
    """The symbol error rate, that of the true filters' MMSE equaliser, and whether it warned.

    2 to 4 sources, 1 to 4 spare antennas, complex Gaussian filters of 3 to 8 taps, and 20 dB.
    """
    rng = np.random.default_rng([seed, 3])
    count = int(rng.integers(2, 5))
    shape = (rng.integers(3, 9), count + rng.integers(1, 5), count)
    symbols = rng.choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], (count, length))
    filters = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    x = bss.simulate.mix(symbols, filters, snr=20, random_state=seed)
    with collect_warnings(silent=True) as doubts:
        found = bss.separate(x).sources
    known = apply_equaliser(x, design_equaliser(filters, np.mean(abs(x) ** 2) / 101 / 2))
    return symbol_error_rate(found, symbols), symbol_error_rate(known, symbols), bool(doubts)


def symbol_error_rate(estimates: np.ndarray, symbols: np.ndarray) -> float:
    """With each source's best estimate, delay and phase; the last symbols' echoes are cut off."""
    values, delays = correlations(estimates, symbols)
    errors = []
    for true, row, lags in zip(symbols, values, delays, strict=True):
        y, s = (part[:-8] for part in overlap(estimates[row.argmax()], true, lags[row.argmax()]))
        y = y / np.vdot(s, y)
        errors.append(np.mean(np.sign(y.real) + 1j * np.sign(y.imag) != s))
    return float(np.mean(errors))


def five_calls(scene: Scene) -> float:
    with collect_warnings(silent=True):
        R = lagged_correlations(stack(scene.mixture, 3), lags=(0, 1, 2), segments=32)
        H = identify_filters(bss.block_diagonalize(R, n_blocks=3), n_channels=6)
    return float(matched(equalise(scene.mixture, H), scene).mean())


def motor_unit_scene(seed: int, count: int = 3, snr: float = 30, weakest: float = 1) -> Scene:
    """Spike trains of 8 to 20 Hz through smooth pulses, at 8 electrodes for 10 s at 2048 Hz."""
    rng, rate = np.random.default_rng(seed), 2048
    trains, pulses = np.zeros((count, 10 * rate)), []
    for train, size in zip(trains, np.geomspace(1, weakest, count), strict=True):
        times = np.cumsum(rng.normal(1, 0.15, 400) * rate / rng.uniform(8, 20)).astype(int)
        train[times[times < len(train)]] = size
        u = (np.arange(20)[:, None] - rng.uniform(7, 13, 8)) / rng.uniform(1.4, 2.5, 8)
        pulses.append(
            (rng.normal(size=8) * u + rng.normal(size=8) * (1 - u**2)) * np.exp(-u * u / 2)
        )
    return mix(f"motor_units_{seed}", trains, pulses, rate, snr, seed)


def panned_scene(seed: int, count: int = 2, snr: float = 70, rate: int = 16_000) -> Scene:
    rng = np.random.default_rng(seed)
    angles = np.pi / 2 * (np.arange(count) + rng.uniform(0.2, 0.8, count)) / count
    gains = [np.array([[np.cos(angle), np.sin(angle)]]) for angle in angles]
    return mix(f"panned_{seed}", speech(rng, count, 8, rate), gains, rate, snr, seed)


def with_noise(scene: Scene, best: float, worst: float) -> Scene:
    """More white noise, at an SNR that runs from `best` to `worst` dB over the sensors."""
    x = scene.mixture
    levels = x.std() * np.logspace(-best / 20, -worst / 20, len(x))[:, None]
    return replace(scene, mixture=x + levels * np.random.default_rng(0).standard_normal(x.shape))


def through_file(scene: Scene, suffix: str) -> Scene:
    """The scene as it comes back from a file: 16 bits for WAV, lossy for MP3 and Ogg."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"scene.{suffix}")
        soundfile.write(path, scene.mixture.T, scene.rate)
        return replace(scene, mixture=soundfile.read(path)[0].T)


@dataclass(frozen=True)
class Outcome:
    correlations: np.ndarray  # one for each true source; zero for one that is missing
    count_is_right: bool
    warned: bool
    seconds: float


def matched(estimates: np.ndarray, scene: Scene) -> np.ndarray:
    table = np.pad(correlations(estimates, scene.sources)[0], ((0, 0), (0, len(scene.sources))))
    return table[linear_sum_assignment(table, maximize=True)]


def attempt(scene: Scene, **options: Any) -> Outcome:
    with collect_warnings(silent=True) as doubts:
        found, seconds = timed(lambda: bss.separate(scene.mixture, scene.rate, **options).sources)
    return Outcome(matched(found, scene), len(found) == len(scene.sources), bool(doubts), seconds)


def paper_row(snr: float) -> list[object]:
    scenes = [short_filter_scene(trial, snr) for trial in range(TRIALS)]
    runs = [attempt(s, model="convolutive", n_sources=3 if snr <= 10 else None) for s in scenes]
    scores = np.array([run.correlations for run in runs])
    equaliser = design_equaliser(PAPER_FILTERS, np.sum(PAPER_FILTERS**2) / 6 * 10 ** (-snr / 10))
    known = np.mean([matched(apply_equaliser(s.mixture, equaliser), s) for s in scenes])
    seconds = np.median([run.seconds for run in runs])
    figures = (f"{value:.5f}" for value in (scores.mean(), scores.min(), known))
    return [f"{snr:g} dB", *figures, f"{seconds:.2f}"]


def solver_row(solver: str, scenes: Iterable[list[Scene]]) -> Iterator[str]:
    """The paper's steps alone, told the count."""
    yield solver
    for kind in scenes:
        options = {"model": "convolutive", "solver": solver, "refine": False}
        runs = [attempt(scene, n_sources=len(scene.sources), **options) for scene in kind]
        scores = np.array([run.correlations.mean() for run in runs])
        yield f"{scores.mean():.5f}"
    yield f"{np.sum(scores < GOOD)} ({sum(runs[k].warned for k in np.flatnonzero(scores < GOOD))})"


def spike_row(name: str, seeds: Iterable[int], **options: Any) -> list[object]:
    """How far each true image stands above the error of the nearest one found, in dB."""
    ratios, warned = [], 0
    for scene in (motor_unit_scene(seed, **options) for seed in seeds):
        with collect_warnings(silent=True) as doubts:
            found = bss.separate(scene.mixture, scene.rate).images()
        warned += bool(doubts)
        for image in scene.images:
            ratios.append(20 * np.log10(image.std() / (found - image).std(axis=(1, 2)).min()))
    return [name, f"{np.median(ratios):.1f}", f"{min(ratios):.1f}", warned]


def random_row(name: str, scenes: Iterable[Scene]) -> list[object]:
    runs = [attempt(scene, model="convolutive") for scene in scenes]
    scores = np.array([run.correlations.mean() for run in runs])
    warned = np.array([run.warned for run in runs])
    return [
        name,
        len(runs),
        f"{np.median(scores):.4f}",
        f"{scores.min():.4f}",
        sum(run.count_is_right for run in runs),
        f"{np.sum(scores < GOOD)} ({np.sum(warned & (scores < GOOD))})",
        np.sum(warned & (scores >= GOOD)),
        f"{np.median([run.seconds for run in runs]):.2f}",
    ]


def untold_row(name: str, scenes: Iterable[Scene]) -> list[object]:
    runs = [attempt(scene) for scene in scenes]
    worst = min(run.correlations.min() for run in runs)
    return [name, len(runs), sum(run.count_is_right for run in runs), f"{worst:.5f}"]


def choice_row(name: str, right: str, scenes: Iterable[Scene | Recording]) -> list[object]:
    recordings = (Recording(s.mixture, s.rate) if isinstance(s, Scene) else s for s in scenes)
    chosen = [choose_model(recording, n_sources=None)[0] for recording in recordings]
    return [name, right, f"{chosen.count(right)} of {len(chosen)}"]


def biosignals() -> Iterator[Recording]:
    """As bare arrays, with and without a rate, so that no channel's type gives the answer away."""
    for name in BIOSIGNALS:
        with collect_warnings(silent=True):
            recording = bss.read(data_folder() / name)
        data = recording.data - recording.data.mean(axis=1, keepdims=True)
        for rows in (slice(None), slice(8), slice(3)):
            yield Recording(data[rows], recording.rate)
            yield Recording(data[rows], None)


CONDITIONS: dict[str, Callable[[int], Scene]] = {
    "Taps that fall by 20 dB": partial(random_scene, decay=20),
    "One sensor to spare": partial(random_scene, most_spare=1),
    "16 kHz": partial(random_scene, rate=16_000),
    "44.1 kHz, empty above 8 kHz": partial(random_scene, rate=44_100),
    "20 dB": partial(random_scene, snr=20),
    "Sensors from 50 to 30 dB": lambda seed: with_noise(random_scene(seed, snr=np.inf), 50, 30),
    "No noise": partial(random_scene, snr=np.inf),
    "No noise, 16-bit file": lambda seed: through_file(random_scene(seed, snr=np.inf), "wav"),
    "One second": partial(random_scene, seconds=1),
    "White Laplacian sources": partial(random_scene, sources=white),
    "Steady coloured Gaussian sources": partial(random_scene, sources=coloured),
}


def paper(many: range, few: range) -> None:
    header = ["SNR", "Mean correlation", "Worst source", "True filters, mean", "Seconds"]
    print_table(header, map(paper_row, (40, 20, 10)))


def solvers(many: range, few: range) -> None:
    scenes = [[short_filter_scene(trial, snr) for trial in range(TRIALS)] for snr in (40, 20)]
    scenes.append([random_scene(seed) for seed in few])
    header = ["Solver", "H[z], 40 dB", "H[z], 20 dB", "Random filters", f"Below {GOOD} (warned)"]
    print_table(header, (list(solver_row(solver, scenes)) for solver in METHODS))


def random(many: range, few: range) -> None:
    rows = [("Speech at 8 kHz, 4 s, 40 dB", map(random_scene, many))]
    rows += [(name, map(scene, few)) for name, scene in CONDITIONS.items()]
    header = ["Random filters", "Scenes", "Median", "Worst", "Right count"]
    print_table(
        [*header, f"Below {GOOD} (warned)", "Needless warnings", "Seconds"],
        (random_row(*row) for row in rows),
    )


def spikes(many: range, few: range) -> None:
    rows: dict[str, Any] = {
        "3 units": {},
        "5 units": {"count": 5},
        "3 units, 14 dB apart": {"weakest": 0.2},
    }
    print_table(
        ["Spike trains", "Median image, dB", "Worst", "Warnings"],
        (spike_row(name, few[:10], **options) for name, options in rows.items()),
    )


def choice(many: range, few: range) -> None:
    def paper_scenes() -> Iterator[Scene]:
        return (short_filter_scene(trial, 40) for trial in range(TRIALS))

    untold = [("Panned stereo, 70 dB", map(panned_scene, few)), ("H[z], 40 dB", paper_scenes())]
    print_table(
        ["Nothing given", "Scenes", "Right count", "Worst source"],
        (untold_row(*row) for row in untold),
    )
    choices: list[tuple[str, str, Iterable[Scene | Recording]]] = [
        (
            "Panned stereo, 2 or 3 talkers",
            "instantaneous",
            (panned_scene(k, 2 + k % 2) for k in few),
        ),
        *(
            (
                f"The same as {suffix.upper()}",
                "instantaneous",
                map(
                    partial(through_file, suffix=suffix), (panned_scene(k, 2 + k % 2) for k in few)
                ),
            )
            for suffix in ("wav", "mp3", "ogg")
        ),
        ("EEG and ECG as bare arrays", "instantaneous", biosignals()),
        ("H[z], 40 dB", "convolutive", paper_scenes()),
        ("Random filters", "convolutive", map(random_scene, many)),
        ("Measured rooms", "room", chain(room_scenes(), music_scenes())),
        ("Measured rooms, 10 dB", "room", (with_noise(s, 10, 10) for s in room_scenes())),
        ("Simulated rooms", "room", simulated_scenes()),
    ]
    print_table(
        ["Recordings", "Right model", "Chosen"],
        (choice_row(*row) for row in choices),
    )


def steps(many: range, few: range) -> None:
    rows = []
    for snr in (40, 20):
        scores = [five_calls(short_filter_scene(trial, snr)) for trial in range(TRIALS)]
        rows.append([f"{snr} dB", f"{np.mean(scores):.4f}", f"{min(scores):.4f}"])
    print_table(["SNR", "Mean correlation", "Worst trial"], rows)


def qpsk(many: range, few: range) -> None:
    rows = []
    for length in (4000, 400):
        ours, known, warned = np.transpose([qpsk_errors(seed, length) for seed in many])
        bad = (ours > 2 * known) & (ours >= 1e-3)
        rows.append([length, len(many), np.sum(~bad), f"{bad.sum()} ({warned[bad].sum():.0f})"])
    print_table(["Symbols", "Draws", "Within twice, or under 0.1%", "Others (warned)"], rows)


def problems(many: range, few: range) -> None:
    """Each problem is scored by its worst source."""
    groups: dict[str, list[tuple[float, bool]]] = {}
    for scene, traits in map(problem, range(many.start, many.start + 2 * len(many))):
        run = attempt(scene)
        for row in ("All", *(f"{name}: {value}" for name, value in traits.items())):
            groups.setdefault(row, []).append((run.correlations.min(), run.warned))
    rows = []
    for row, runs in sorted(groups.items()):
        scores, warned = np.transpose(runs)
        poor, quantiles = scores < 0.9, np.quantile(scores, [0.5, 0.1])
        counts = (poor & (warned > 0), poor & (warned == 0), ~poor & (warned > 0))
        rows.append([row, len(runs), *(f"{x:.3f}" for x in quantiles), *map(np.sum, counts)])
    header = ["Median", "Worst tenth", "Under 0.9, warned", "Not warned", "Needless warnings"]
    print_table(["Problems", "Count", *header], rows)


TABLES = {f.__name__: f for f in (paper, steps, solvers, random, qpsk, problems, spikes, choice)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=TABLES, help="default: all")
    parser.add_argument("--scenes", type=int, default=100, help="random scenes in the first row")
    parser.add_argument("--seed", type=int, default=20_000, help="that of the first random scene")
    options = parser.parse_args()
    many = range(options.seed, options.seed + options.scenes)
    for name in [options.table] if options.table else TABLES:
        TABLES[name](many, many[: max(len(many) // 5, 1)])


if __name__ == "__main__":
    main()
