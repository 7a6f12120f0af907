"""The recording in an array file: which variable it is, which way it lies, and its rate."""

import re
from collections.abc import Mapping
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import issparse

from bsstoolkit.errors import InputError, warn
from bsstoolkit.io.arrays import choose_variable, is_numeric, load_arrays
from bsstoolkit.io.checks import agreed_rate, check_channel_count, check_loading, distinct, watch
from bsstoolkit.signals.recording import Array, Recording

RATE_NAME = re.compile(r"fs|sr|s?rate|sfreq|fsample|sampl(e|ing)_?(rate|freq(uency)?)", re.I)
LABELS_NAME = re.compile(r"(ch|chan|channel)_?(names|labels)|channels|labels?", re.I)
MIN_SAMPLES = 32  # a variable shorter than this both ways is a mixing matrix or the like
MIN_ASPECT_RATIO = 4  # if the axes are closer in length, either may be time


def open_array(path: Path, *, rate: float | None, variable: str | None) -> Recording:
    """The signals in a `.npy`, `.npz` or `.mat` file. The longer axis is time."""
    check_unchanged = watch(path)
    arrays = load_arrays(path)
    for name in [name for name, array in arrays.items() if issparse(array)]:
        sparse: Any = arrays.pop(name)  # seldom a recording, so only if it is asked for
        if name == variable:
            check_loading(path, sparse.shape[0], sparse.shape[1], "Save a part of it.")
            arrays[name] = sparse.toarray()
    trials = {name: list(cells.flat) for name, cells in arrays.items() if _are_trials(name, cells)}
    arrays |= {name: np.hstack(parts) for name, parts in trials.items()}
    name = _choose(path, arrays, variable)
    signals = np.atleast_2d(arrays[name].squeeze())
    dtype = complex if signals.dtype.kind == "c" else float
    notes = [f"Read the variable {name!r}."] if len(arrays) > 1 and variable is None else []
    transposed = signals.shape[0] > signals.shape[1] and name not in trials
    count, length = signals.shape[::-1] if transposed else signals.shape
    check_channel_count(path, count)
    reading = f"The array of shape {signals.shape} is read as {count} channels of {length} samples."
    if length < MIN_ASPECT_RATIO * count and count > 1:
        warn(
            "layout-guessed",
            f"{path}: {reading} If that is wrong, load it yourself and pass (channels, samples).",
        )
    elif transposed:
        notes.append(reading)

    # Each window maps the file anew, or the pages that were read would stay in memory.
    held, absolute = None if isinstance(signals, np.memmap) else signals, path.absolute()

    def fetch(start: int, stop: int) -> Array:
        source = held
        if source is None:
            check_unchanged()
            source = np.atleast_2d(np.load(absolute, mmap_mode="r").squeeze())
        return np.array((source.T if transposed else source)[:, start:stop], dtype, order="C")

    return Recording.lazy(
        fetch,
        (count, length),
        dtype,
        rate=_rate(path, arrays, name, rate),
        channel_names=_labels(arrays, count),
        spans=list(pairwise(accumulate((t.shape[1] for t in trials.get(name, [])), initial=0))),
        notes=tuple(notes),
    )


def _are_trials(name: str, cells: Array) -> bool:
    """Whether these are FieldTrip's trials: a cell array of `(channels, samples)` arrays."""
    if name.rpartition(".")[2] != "trial" or not cells.dtype.hasobject:
        return False
    regular = all(isinstance(c, np.ndarray) and c.ndim == 2 and is_numeric(c) for c in cells.flat)
    return regular and len({len(cell) for cell in cells.flat}) == 1


def _choose(path: Path, arrays: Mapping[str, Array], variable: str | None) -> str:
    """Prefer a long multichannel variable to the time axis or small matrix saved with it."""

    def is_signal(array: Array) -> bool:
        return array.size > 1 and array.squeeze().ndim <= 2

    def is_multichannel(array: Array) -> bool:
        return array.squeeze().ndim == 2 and array.size > 0 and max(array.shape) >= MIN_SAMPLES

    several = variable is None and any(map(is_multichannel, filter(is_numeric, arrays.values())))
    fits = is_multichannel if several else is_signal
    wanted = "an array of numbers with shape (channels, samples)"
    return choose_variable(path, arrays, variable, fits=fits, wanted=wanted)


def _rate(
    path: Path, arrays: Mapping[str, Array], chosen: str, given: float | None
) -> float | None:
    """The rate stored beside the chosen variable, or else anywhere in the file."""
    stored = {
        name: float(array.item())
        for name, array in arrays.items()
        if RATE_NAME.fullmatch(name.rpartition(".")[2])
        and array.size == 1
        and array.dtype.kind in "iuf"
        and 0 < array.item() < np.inf
    }
    struct = chosen.rpartition(".")[0]
    stored = {k: v for k, v in stored.items() if k.rpartition(".")[0] == struct} or stored
    if len(set(stored.values())) <= 1:
        return agreed_rate(path, next(iter(stored.values()), None), given)
    if given is None:
        raise InputError(f"{path} has several rates, {stored}. Give --rate (rate= in Python).")
    return given


def _labels(arrays: Mapping[str, Array], count: int) -> tuple[str, ...]:
    for name, array in arrays.items():
        if LABELS_NAME.fullmatch(name.rpartition(".")[2]) and array.size == count:
            # In a MATLAB cell array, each name is an array of its own.
            labels = [np.ravel(label) for label in array.flat]
            if all(label.dtype.kind == "U" and label.size == 1 for label in labels):
                return distinct([label.item().strip() for label in labels])
    return ()
