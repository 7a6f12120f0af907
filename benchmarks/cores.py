"""One long take on one core and on two, by the clock: `python -m benchmarks.cores`."""

import time
import warnings
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

import bsstoolkit as bss
from benchmarks import draws
from benchmarks.common import print_table

RATE, ROUNDS = 48_000, 2


def seconds(verb: Callable, tracks: np.ndarray, threads: int) -> float:
    with threadpool_limits(threads):
        start = time.perf_counter()
        assert len(verb(tracks, RATE).sources)
        return time.perf_counter() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore", bss.ResultWarning)
    tracks = np.tile(draws.podcast(1000, "voices_full_band", 60, RATE, 3).mixture, 5)
    rows = []
    for verb in (bss.enhance, bss.debleed):
        times = [[seconds(verb, tracks, threads) for threads in (1, 2)] for _ in range(ROUNDS)]
        one, two = np.min(times, axis=0)
        rows.append([verb.__name__, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"])
    print_table(["Five minutes of three tracks", "One core, s", "Two, s", "Speed-up"], rows)
