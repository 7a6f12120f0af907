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
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter

import bsstoolkit as bss
from benchmarks.common import data_folder, print_table, timed
from benchmarks.room_scenes import music_scenes, simulated_scenes
from benchmarks.scenes import Scene, mix, room_scenes, short_filter_scene, talkers
from bsstoolkit.algorithms.equaliser import design_equaliser, equalise
from bsstoolkit.api.choice import choose_model
from bsstoolkit.errors import collect_warnings
from bsstoolkit.jbd.diagonalize import METHODS
from bsstoolkit.metrics.correlation import correlations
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
    known = np.mean([matched(equalise(s.mixture, equaliser), s) for s in scenes])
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


TABLES = {table.__name__: table for table in (paper, solvers, random, spikes, choice)}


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
