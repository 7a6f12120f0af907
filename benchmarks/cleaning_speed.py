"""`clean` from EDF to EDF on 64 channels at 500 Hz with all five kinds, beside another version.

`python -m benchmarks.cleaning_speed CHECKOUT [MINUTES...]`, where CHECKOUT is a folder that holds
the other version's `bsstoolkit`. It needs Linux and 3 GB of scratch space.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import bsstoolkit as bss
from benchmarks.common import print_table
from bsstoolkit.io.export import write_recording
from bsstoolkit.signals.recording import Recording

RATE = 500
# The time includes Python's start and the imports.
MEASURED = """
import sys, time, bsstoolkit as bss
cleaning = bss.clean(sys.argv[1]); cleaning.write(sys.argv[2], force=True)
peak = open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
print(len(cleaning.kinds), time.process_time(), int(peak) // 1024)
"""


def recording(minutes: int) -> Recording:
    """Two simulated minutes, over and over."""
    rng = np.random.default_rng(0)
    eeg = bss.simulate.simulate_eeg(120, RATE, muscle=True, mains=True).recording
    data = np.vstack([eeg.data, rng.dirichlet(np.full(19, 0.05), 45) @ eeg.data])
    data += 1e-6 * rng.normal(size=data.shape)
    data[8] += bss.simulate.simulate_eeg(120, RATE, electrode=True).electrode[8]
    return Recording.lazy(
        lambda start, stop: data[:, np.arange(start, stop) % data.shape[1]],
        (64, minutes * 60 * RATE),
        rate=RATE,
        channel_names=(*eeg.channel_names, *(f"E{k}" for k in range(45))),
        channel_types=("eeg",) * 64,
    )


def measure(checkout: Path, folder: str) -> list[float]:
    """The kinds removed, the CPU seconds on one thread, and the peak megabytes."""
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    environment = os.environ | threads | {"PYTHONPATH": str(checkout.resolve())}
    command = [sys.executable, "-c", MEASURED, "in.edf", "out.edf"]
    return list(map(float, subprocess.check_output(command, cwd=folder, env=environment).split()))


def rows(other: Path, lengths: list[int]) -> Iterator[list[object]]:
    for minutes in lengths:
        with tempfile.TemporaryDirectory() as folder:
            write_recording(recording(minutes), Path(folder, "in.edf"), force=False)
            ours, theirs = (measure(each, folder) for each in (Path(__file__).parents[1], other))
        pairs = (f"{a:.0f}, {b:.0f}" for a, b in zip(ours, theirs, strict=True))
        yield [minutes, *pairs, f"{ours[1] / theirs[1]:.2f}"]


if __name__ == "__main__":
    header = ["Minutes", "Kinds: ours, other", "CPU seconds", "Peak MB", "Ratio of times"]
    print_table(header, rows(Path(sys.argv[1]), list(map(int, sys.argv[2:])) or [10, 100]))
