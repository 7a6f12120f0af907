"""
A study on two cores
====================

Clean every recording, and list those that need a look. Run it again, and finished files are
skipped. It takes a BIDS folder or EEG files as arguments; without any, it simulates three people.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import mne

import bsstoolkit as bss


def simulated_study() -> list[Path]:
    paths = [Path(f"person_{k}.edf") for k in range(3)]
    for k, path in enumerate(paths):
        if not path.exists():
            eeg = bss.simulate.simulate_eeg(20, eyes=k > 0, random_state=k).recording
            info = mne.create_info(list(eeg.channel_names), eeg.rate, "eeg")
            mne.io.RawArray(eeg.data, info, verbose="error").export(path, verbose="error")
    return paths


def clean_study(paths, executor=None) -> list[bss.Outcome]:
    outcomes = bss.clean_files(paths, "cleaned", executor=executor)
    for outcome in outcomes:
        print(f"{outcome.input.name}: {outcome.status}; removed {list(outcome.removed)}")
        if outcome.message:  # why it failed, or its warnings
            print(f"  Needs a look: {outcome.message}")
    return outcomes


if __name__ == "__main__":  # each worker imports this file, and must not start the batch again
    with ProcessPoolExecutor(2, get_context("spawn")) as workers:
        clean_study(sys.argv[1:] or simulated_study(), workers)
