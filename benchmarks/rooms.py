"""The room model beside the blind separators of pyroomacoustics.

Name the parts to run, or none for all: offices, simulated, music, hard, speed, microphones,
counting. With --alone the peers are left out.
"""

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice

import numpy as np

import bsstoolkit as bss
from benchmarks import conditions
from benchmarks.common import print_table, timed
from benchmarks.room_peers import AT_DEFAULT, PEERS, improvement, run_peer
from benchmarks.room_scenes import array_scene, hard_scenes, music_scenes, simulated_scenes
from benchmarks.scenes import Scene, room_scenes
from bsstoolkit.errors import collect_warnings
from bsstoolkit.sound.enhancement import who_speaks
from bsstoolkit.sound.room.counting import count_sources
from bsstoolkit.sound.room.spectra import sample_spectra

OURS = "bsstoolkit"


def run(method: str, scene: Scene) -> np.ndarray | None:
    if method != OURS:
        return run_peer(method, scene)
    return bss.separate(scene.mixture, scene.rate, n_sources=len(scene.sources)).sources


def measure(method: str, scene: Scene) -> tuple[float, float]:
    """The SDR improvement and the seconds; NaN where the method does not apply or breaks down."""
    try:
        sources, seconds = timed(partial(run, method, scene))
    except np.linalg.LinAlgError:
        return np.nan, np.nan
    if sources is None or not np.isfinite(sources).all():
        return np.nan, np.nan
    return improvement(sources, scene), seconds


def comparison(scenes: Iterable[Scene], methods: Sequence[str]) -> Iterator[list[str]]:
    results = []
    for scene in scenes:
        results.append([measure(method, scene) for method in methods])
        yield [scene.name, *(f"{gain:.1f}".replace("nan", "–") for gain, _ in results[-1])]
    gains, seconds = np.array(results).T
    yield ["**Mean**", *(f"{gain:.1f}" for gain in np.nanmean(gains, axis=1))]
    yield ["**Worst**", *(f"{gain:.1f}" for gain in np.nanmin(gains, axis=1))]
    totals = np.nansum(seconds, axis=1)
    yield ["**Seconds in all**", *(f"{total:.1f}" for total in totals)]
    yield ["**Time over ours**", *(f"{total / totals[0]:.1f}" for total in totals)]


def compare(scenes: Iterable[Scene], peers: Sequence[str] = ("FastMNMF2",)) -> None:
    peers = () if "--alone" in sys.argv else peers
    print_table(["SDR improvement, dB", OURS, *peers], comparison(scenes, [OURS, *peers]))


def microphones() -> None:
    """The median of five rounds, since the first pays for loading."""
    scenes = [array_scene(count) for count in (8, 16, 32)]
    medians = np.median([[measure(OURS, scene) for scene in scenes] for _ in range(5)], axis=0)
    rows = ([s.name, *(f"{x:.1f}" for x in row)] for s, row in zip(scenes, medians, strict=True))
    print_table(["Microphones", "SDR improvement, dB", "Seconds"], rows)


def counts(name: str, scenes: Iterable[Scene], *, talkers: bool) -> list[object]:
    right, doubted = [], []
    for scene in scenes:
        rng = np.random.default_rng(0)
        recording = bss.Recording(scene.mixture, scene.rate)
        with collect_warnings() as doubts:
            if talkers:
                count = who_speaks(recording, None)[1]
            else:
                count = count_sources(sample_spectra(recording, scene.rate, rng), rng)
        right.append(count == len(scene.sources))
        doubted.append(bool(doubts))
    hits, warned = np.array(right), np.array(doubted)
    return [name, len(hits), hits.sum(), (hits & warned).sum(), (~hits & ~warned).sum()]


def counting() -> None:
    kinds = (conditions.noisy, conditions.soft, conditions.meeting, conditions.bleeding)
    sets = {
        "Sources: offices": room_scenes(),
        "Sources: simulated rooms, held out": chain(*map(simulated_scenes, (41, 42, 43))),
        **{f"Talkers: {kind.__name__}, held out": chain(kind(4), kind(5)) for kind in kinds},
    }
    print_table(
        ["No count given", "Scenes", "Right", "Right, with a warning", "Wrong, with no warning"],
        (counts(name, scenes, talkers="Talkers" in name) for name, scenes in sets.items()),
    )


PARTS = {
    "offices": lambda: compare(room_scenes(), PEERS),
    "simulated": lambda: compare(simulated_scenes()),
    "music": lambda: compare(music_scenes()),
    "hard": lambda: compare(hard_scenes()),
    "speed": lambda: compare(islice(room_scenes(), 0, 9, 8), (*PEERS, AT_DEFAULT)),
    "microphones": microphones,
    "counting": counting,
}

if __name__ == "__main__":
    parts = [word for word in sys.argv[1:] if word != "--alone"]
    if set(parts) - set(PARTS):
        raise SystemExit(__doc__)
    warnings.simplefilter("ignore", bss.ResultWarning)
    for part in parts or PARTS:
        PARTS[part]()
