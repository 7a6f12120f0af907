"""Streams that learn from nothing. Name the parts to run: latencies, seats, pace, hour."""

import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

import bsstoolkit as bss
from benchmarks.common import print_table, timed
from benchmarks.conditions import gains, heard, moving
from benchmarks.online_auxiva import online_auxiva
from benchmarks.room_scenes import array_scene
from benchmarks.scenes import RATE, Scene, head, room_scenes, talkers


def streamed(scene: Scene, latency: float = 0.15) -> np.ndarray:
    live = bss.stream(len(scene.mixture), RATE, n_sources=len(scene.sources), latency=latency)
    return np.hstack([live.process(scene.mixture), live.flush()])[:, live.latency :]


def gain(scene: Scene, sources: np.ndarray, start: int, stop: int) -> float:
    """The mean gain between these seconds."""
    part = np.s_[..., start * RATE : stop * RATE]
    excerpt = replace(scene, mixture=scene.mixture[part], images=scene.images[part])
    return gains(excerpt, sources[part]).mean()


def latencies() -> None:
    scenes = [scene for scene in room_scenes() if len(scene.mixture) >= len(scene.sources)]

    def auxiva(scene: Scene, exponent: float) -> np.ndarray:
        spread = np.linspace(0, len(scene.mixture) - 1, len(scene.sources)).round().astype(int)
        return online_auxiva(scene.mixture[spread], exponent=exponent)

    def rows() -> Iterator[list[str]]:
        methods = {f"{ms} ms": partial(streamed, latency=ms / 1000) for ms in (150, 64, 32)}
        for law, exponent in (("Gauss", 1), ("Laplace", 0.5)):
            methods[f"Online AuxIVA ({law}), 128 ms"] = partial(auxiva, exponent=exponent)
        for name, method in methods.items():
            runs = [timed(partial(method, scene)) for scene in scenes]
            scores = [gain(s, run[0], 5, 10) for s, run in zip(scenes, runs, strict=True)]
            load = np.mean([run[1] for run in runs]) / 10
            yield [name, f"{np.mean(scores):.1f}", f"{min(scores):.1f}", f"{load:.2f}"]

    print_table(["Latency", "Mean, dB", "Worst", "Of real time"], rows())


def seats() -> None:
    """Somebody changes seats at 8 s, and the other at 16 s."""

    def rows() -> Iterator[list[str]]:
        for trial in range(3):
            for scene in islice(moving(trial), 2, None):
                sources = streamed(scene)
                spans = [(5, 8), (10, 12), (12, 16), (18, 20), (20, 24)]
                scores = [gain(scene, sources, *span) for span in [*spans, (5, 24)]]
                yield [f"{scene.name}, {trial}", *(f"{score:.1f}" for score in scores)]

    print_table(["dB", "5–8 s", "10–12", "12–16", "18–20", "20–24", "5–24"], rows())


def pace() -> None:
    """Blocks of 20 ms that queue while the stream is busy, from four or eight microphones."""
    wide = array_scene(8)
    mixture = np.tile(resample_poly(wide.mixture, 3, 1, axis=1), 2)
    mixture += mixture.std() / 1000 * np.random.default_rng(0).standard_normal(mixture.shape)
    wide = replace(wide, name="2x8 at 48 kHz", mixture=mixture, rate=3 * RATE)
    scenes = [*islice(moving(0), 3, None), *islice(room_scenes(), 10, 11), wide]

    def row(scene: Scene) -> list[str]:
        live, costs = bss.stream(len(scene.mixture), scene.rate, n_sources=len(scene.sources)), []
        for block in np.split(scene.mixture, scene.mixture.shape[1] * 50 // scene.rate, axis=1):
            start = time.process_time()
            live.process(block)
            costs.append(time.process_time() - start)
        done = np.cumsum(np.subtract(costs, 0.02))
        behind = done + 0.02 - np.minimum.accumulate(np.append(0, done[:-1]))
        return [
            scene.name,
            f"{np.mean(costs) / 0.02:.2f}",
            f"{max(costs):.3f}",
            f"{behind.max():.3f}",
        ]

    rows, _ = timed(lambda: [row(scene) for scene in scenes])
    print_table(["Scene", "Of real time", "Longest block, s", "Furthest behind, s"], rows)


def hour() -> None:
    """Two talkers at 4 kHz. Each 12 s, both speak, one does or none, for up to two minutes."""
    rate, rng = 4000, np.random.default_rng(0)
    pairs = zip(talkers([0, 5], 12), head(-45, 30), strict=True)
    images = np.array([resample_poly(heard(*pair), rate, RATE, axis=1) for pair in pairs])
    turns = np.repeat(rng.integers(2, size=(300, 2)), rng.integers(1, 11, 300), axis=0)
    live, scores, swaps, memory = bss.stream(2, rate, n_sources=2), [], 0, []
    for k, speaks in enumerate([(1, 1), *turns[:299]]):
        parts = np.array([np.roll(x, rng.integers(12 * rate), axis=1) for x in images])
        parts *= np.reshape(speaks, (2, 1, 1))
        noise = images.std() / 100 * rng.standard_normal(images.shape[1:])
        sources = live.process(parts.sum(axis=0) + noise)[:, live.latency :]
        truths = parts[:, 0, : -live.latency]
        places = np.argmax(truths @ sources.T, axis=1)
        if k == 0:
            order = places
        elif any(speaks):
            swaps += bool(np.any((places != order) & np.array(speaks, bool)))
            scores.append(10 * np.log10(np.sum(truths**2) / np.sum((sources[order] - truths) ** 2)))
        memory.append(int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6)
    print_table(
        ["Turns", "Swapped", "Worst SNR, dB", "Median", "MB at 5 min", "At 60 min"],
        [[len(scores), swaps, *np.quantile(scores, [0, 0.5]).round(1), *np.round(memory[24::275])]],
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (latencies, seats, pace, hour)}
    for name in sys.argv[1:] or parts:
        parts[name]()
