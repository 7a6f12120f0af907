"""`read`: any file to a recording, by way of the reader for its extension."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from bsstoolkit.errors import InputError
from bsstoolkit.io.atomic import PathLike, as_path
from bsstoolkit.io.audio.joining import cut_to_shortest, join
from bsstoolkit.io.checks import agreed_rate, channel_rows, check_rate, is_index
from bsstoolkit.io.kinds import find_kind
from bsstoolkit.io.spool import LONG_BYTES, loaded
from bsstoolkit.signals.recording import Recording

READING_OPTIONS = ("rate", "channels", "variable", "encoding", "decimal", "track")
# The kinds of file to which the rarer options apply.
APPLIES_TO = {
    "variable": ("array", "workbook", "xdf"),
    "encoding": ("table",),
    "decimal": ("table", "workbook"),
    "track": ("audio",),
}


def read(
    path: PathLike | Sequence[PathLike],
    *,
    rate: float | None = None,
    channels: Sequence[str | int] | None = None,
    variable: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    track: int | str | None = None,
) -> Recording:
    """Read audio, EEG or MEG, an array or a table.

    Parameters
    ----------
    path : path or list of paths
        A file, or a list of audio files that start together. Those are resampled to the first
        one's rate and cut to the shortest.
    rate : float, optional
        The sampling rate in Hz, for a file that does not tell. It wins over a table's timestamps,
        with a warning, but must agree with a rate that a file states.
    channels : list of str or int, optional
        The channels to keep, in this order, as names or as indices from 0. In a table, a name can
        also bring back a column that would be left out.
    variable : str, optional
        The array of a `.npz` or `.mat` file, the stream of an `.xdf`, or the sheet of a workbook.
    encoding : str, optional
        A table's text encoding, such as "cp1251", when it is not Unicode.
    decimal : {".", ","}, optional
        A table's decimal mark, when its numbers leave that open.
    track : int or "all", optional
        The audio track of a video, counted from 1 as players do. By default its main one.

    Returns
    -------
    Recording
        Its `data` is float64, `(channels, samples)`. Its `notes` say what was left out or
        converted.

    Raises
    ------
    InputError
        If the file is missing, damaged, ambiguous or too large, or contradicts an option.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> voices = [bss.datasets.FOLDER / name for name in ("john.flac", "cori.flac")]
    >>> recording = bss.read(voices)
    >>> recording.channel_names, recording.data.shape, recording.rate
    (('john', 'cori'), (2, 128000), 16000.0)
    """
    options: Any = {"variable": variable, "encoding": encoding, "decimal": decimal, "track": track}
    recording = cut_to_shortest(open_recording(path, rate=rate, channels=channels, **options))
    # The lengths are equal now, and would cut or pad other samples that a caller puts in.
    return replace(loaded(recording), channel_lengths=())


def open_recording(
    path: PathLike | Sequence[PathLike],
    *,
    rate: float | None = None,
    channels: Sequence[str | int] | None = None,
    variable: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    track: int | str | None = None,
    needs_rate: bool = True,
) -> Recording:
    """As `read`, but a long recording stays on disk: reach its samples by `window`.

    A table that does not tell its rate is refused only if the caller `needs_rate`. Several
    files are padded to the longest, so that nothing is lost before they are aligned.
    """
    paths = _as_paths(path)
    check_rate(rate)
    if isinstance(channels, str) or is_index(channels):
        channels = cast(Any, [channels])
    path, kind = paths[0], find_kind(paths[0])
    options = {"variable": variable, "encoding": encoding, "decimal": decimal, "track": track}
    for name, value in options.items():
        if value is not None and kind not in APPLIES_TO[name]:
            raise InputError(f"{name}={value!r} does not apply to {path}. Leave it out.")

    if kind in ("table", "workbook"):
        from bsstoolkit.io.table.reading import open_table

        form = {"sheet": variable, "encoding": encoding, "decimal": decimal}
        recording = open_table(path, rate, channels, **form, needs_rate=needs_rate)
    else:
        recording = _open(paths, kind, rate, variable, track)
        agreed_rate(path, recording.rate, rate)
        if channels is not None:
            names = recording.channel_names
            if recording.tracks and len(paths) == 1:  # a named track keeps its number too
                numbers = {str(k + 1): k for k in range(len(names)) if str(k + 1) not in names}
                channels = [numbers.get(c, c) if isinstance(c, str) else c for c in channels]
            recording = _pick(recording, channel_rows(path, names, channels))
    files = paths if len(paths) > 1 else dict.fromkeys([path, *recording.files])
    recording = replace(recording, files=tuple(files))
    short = 8 * recording.n_channels * recording.n_samples <= LONG_BYTES
    return recording.loaded() if short else recording


def _as_paths(path: PathLike | Sequence[PathLike]) -> list[Path]:
    paths: Sequence[Any] = path if isinstance(path, list | tuple) else [path]
    if not paths:
        raise InputError("The list of files is empty. Give one file for each recorder.")
    for item in paths:
        if not isinstance(item, str | os.PathLike):
            raise InputError(f"A path is needed, not {type(item).__name__}. Give a file's name.")
        if len(paths) > 1 and find_kind(as_path(item)) != "audio":
            raise InputError(f"{item} is not audio. Only audio files join: read others one by one.")
    return [as_path(item) for item in paths]


def _open(
    paths: Sequence[Path],
    kind: str,
    rate: float | None,
    variable: str | None,
    track: int | str | None,
) -> Recording:
    if kind == "array":
        from bsstoolkit.io.array_recording import open_array

        return open_array(paths[0], rate=rate, variable=variable)
    if kind == "xdf":
        from bsstoolkit.io.eeg.xdf import open_xdf

        return open_xdf(paths[0], variable)
    if kind == "eeg":
        from bsstoolkit.io.eeg.objects import from_mne
        from bsstoolkit.io.eeg.reading import read_eeg

        return from_mne(read_eeg(paths[0]))
    from bsstoolkit.io.audio.reading import open_audio

    parts = [open_audio(path, track, joined=len(paths) > 1) for path in paths]
    return join(parts, [path.stem for path in paths]) if len(paths) > 1 else parts[0]


def _pick(recording: Recording, rows: list[int]) -> Recording:
    if recording.origin is None:
        return recording.pick(rows)
    from bsstoolkit.io.eeg.objects import from_mne

    picked = from_mne(recording.origin.copy().pick(rows))
    return replace(picked, files=recording.files, notes=recording.notes)
