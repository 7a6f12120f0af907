"""A whole recording as one file, in the format that the extension names."""

from pathlib import Path

import numpy as np

from bsstoolkit.errors import warn
from bsstoolkit.io.atomic import PathLike, as_path, check_target, staged_file
from bsstoolkit.io.checks import listing
from bsstoolkit.io.kinds import SUFFIXES
from bsstoolkit.io.spool import chunks, windows
from bsstoolkit.io.writing import write_array, write_signals
from bsstoolkit.signals.recording import Recording

PLAIN_SUFFIXES = (".csv", ".npy")
MAX_DEVIATION_VOLTS = 0.1  # EEG with a larger standard deviation must be in microvolts


def check_output(
    recording: Recording, path: PathLike, *, force: bool, like_input: bool = False
) -> None:
    """Refuse, before any work is done, a name that `write_recording` would refuse."""
    path = as_path(path)
    if path.suffix.lower() not in PLAIN_SUFFIXES and not (
        like_input and _can_copy(recording, path)
    ):
        from bsstoolkit.io.eeg.writing import eeg_extension

        eeg_extension(path, recording.origin, others=PLAIN_SUFFIXES)
    check_target(path, force=force, inputs=recording.files)


def write_recording(
    recording: Recording, path: PathLike, *, force: bool, like_input: bool = False
) -> None:
    """Write a recording that has a rate. Each sample is fetched once, window by window.

    Its MNE origin lends only the header, the annotations and the events. With `like_input`, a
    table that is written as a table comes back as it went in, but for the samples that differ.
    """
    path = as_path(path)
    check_output(recording, path, force=force, like_input=like_input)
    like_input = like_input and _can_copy(recording, path)
    if like_input or path.suffix.lower() in PLAIN_SUFFIXES:
        with staged_file(path, force=force, inputs=recording.files) as scratch:
            _write_plain(recording, scratch, like_input=like_input)
        if recording.origin is not None:
            warn(
                "fields-lost",
                f"{path.name} holds the samples alone, without annotations, events or dates. "
                "A .fif file keeps everything.",
            )
    else:
        from bsstoolkit.io.eeg.writing import write_eeg

        write_eeg(_in_volts(recording), path, force=force)
    if recording.table and not like_input:
        _warn_of_table(recording, path)


def _can_copy(recording: Recording, path: Path) -> bool:
    """Whether the input was a table, and `path` is the name of one."""
    if recording.table is None or path.suffix.lower() in SUFFIXES["workbook"].split():
        return False
    return path.suffix.lower() in (*SUFFIXES["table"].split(), recording.files[0].suffix.lower())


def _write_plain(recording: Recording, path: Path, *, like_input: bool) -> None:
    if like_input:
        from bsstoolkit.io.table.writing import write_like_input

        write_like_input(recording, path)
    elif path.suffix.lower() == ".npy":
        write_array(path, chunks(recording), (recording.n_channels, recording.n_samples))
    else:
        write_signals(path, chunks(recording), recording.channel_names, recording.rate)


def _warn_of_table(recording: Recording, path: Path) -> None:
    changes = []
    if recording.table.is_converted and path.suffix.lower() in PLAIN_SUFFIXES:
        changes.append("holds the EEG in volts, where the input had microvolts")
    if recording.table.omitted:
        changes.append(f"lacks the columns {listing(recording.table.omitted, 6)}")
    if changes:
        warn(
            "table-changed",
            f"{path.name} {', and '.join(changes)}. To get the table back as it went in, write a "
            ".csv with --like-input (like_input=True in Python).",
        )


def _in_volts(recording: Recording) -> Recording:
    """EEG formats state their unit, which a plain table or array does not."""
    if "unknown" not in recording.channel_types:
        return recording
    deviation = float(np.median(np.nanstd(recording.window(*windows(recording)[0]), axis=1)))
    if deviation < MAX_DEVIATION_VOLTS:
        return recording
    warn(
        "unit-guessed",
        f"The input has no unit. Its standard deviation is {deviation:.3g}: taken for microvolts.",
    )
    return recording.with_samples(lambda start, stop: recording.window(start, stop) * 1e-6)
