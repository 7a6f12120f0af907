"""Talkers who move, and the cost of looking for them. Name the parts to run: moved, still."""

import sys
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np

import bsstoolkit as bss
from benchmarks.common import print_table, timed
from benchmarks.conditions import bleeding, echoing, gains, meeting, moving, noisy, soft
from benchmarks.room_scenes import hard_scenes, simulated_scenes
from benchmarks.scenes import Scene, room_scenes
from bsstoolkit.sound import room
from bsstoolkit.sound.moving.segments import Blocks

OPTIONS = {"solver": "fast", "random_state": 0, "microphone": 0}


def one_fit(scene: Scene) -> room.Room:
    recording = bss.Recording(scene.mixture, scene.rate)
    return room.fit(recording, n_sources=len(scene.sources), **OPTIONS)


def moved() -> None:
    def row(scene: Scene) -> list[object]:
        result = bss.separate(scene.mixture, scene.rate, n_sources=2)
        voices = bss.enhance(scene.mixture, scene.rate, n_sources=2, microphone=0, dereverb=False)
        outputs = one_fit(scene).sources(scene.mixture), result.sources, voices.sources
        times = ", ".join(f"{a:.1f}" + f"–{b:.1f}" * (a < b) for a, b in result.movements)
        return [scene.name, *(f"{gains(scene, x).mean():.1f}" for x in outputs), times]

    print_table(["dB", "One fit", "`separate`", "`enhance`", "Movements, s"], map(row, moving(0)))


def still() -> None:
    def check(scene: Scene) -> bool:
        blocks = Blocks(bss.Recording(scene.mixture, scene.rate), scene.rate)
        return len(blocks.stretches(len(scene.sources))) > 1

    def others() -> Iterator[Scene]:
        for trial in (4, 5):
            yield from chain(*(kind(trial) for kind in (noisy, soft, meeting, echoing, bleeding)))
        yield from chain(hard_scenes(), simulated_scenes())

    scenes = list(room_scenes())
    (found, checking), (_, fitting) = (
        timed(partial(list, map(work, scenes))) for work in (check, one_fit)
    )
    print(f"Offices: {sum(found)} of {len(found)} cut, in {checking / fitting:.1%} of a fit's time")
    found = np.array([check(scene) for scene in others()])
    print(f"Others: {found.sum()} of {len(found)} cut")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ["moved", "still"]:
        {"moved": moved, "still": still}[name]()
