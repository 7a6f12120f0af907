"""The files that sources are written to."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from bsstoolkit.errors import InputError
from bsstoolkit.io import arrays
from bsstoolkit.io.audio import write_audio
from bsstoolkit.io.labels import write_audacity, write_rttm
from bsstoolkit.io.writing import write_array, write_signals
from bsstoolkit.metrics.activity import Turn
from bsstoolkit.signals.recording import Array, Recording

SOURCE_FILES = re.compile(r"source_\d+\.wav|sources\.(npy|csv)|sources(_raw|-epo)(-\d+)?\.fif")


def track_name(recording: Recording, rows: Sequence[int], row: int) -> str:
    """A channel's name; its file's, if no other channel of that joined file is among `rows`."""
    name, files = recording.channel_names[row], recording.channel_files
    if len(set(files)) < 2:  # in one polyphonic file, only iXML names a track
        return recording.tracks[row].name if recording.tracks else ""
    alone = [files[k] for k in rows].count(files[row]) == 1
    return re.sub(r"_\d+$", "", name) if alone and files.count(files[row]) > 1 else name


def source_names(tracks: Sequence[str]) -> tuple[str, ...]:
    """A name for each source from that of its track, if any. They differ even in lower case."""
    names: list[str] = []
    for number, track in enumerate(tracks, start=1):
        name = re.sub(r'[\\/:*?"<>|\x00-\x1f]', "_", track).lstrip(".")
        if not name or tracks.count(track) > 1:
            name = f"{name or 'source'}_{tracks[:number].count(track)}"
        while name.lower() in map(str.lower, names):
            name += f"_{number}"
        names.append(name)
    return tuple(names)


def write_activity(
    turns: Sequence[Turn], names: Sequence[str], recording: Recording, folder: Path
) -> None:
    labels = [(names[source], start, stop) for source, start, stop in turns]
    title = recording.files[0].stem if recording.files else "recording"
    write_rttm(folder / "activity.rttm", labels, title)
    write_audacity(folder / "activity.txt", labels)


def write_sources(
    pieces: Iterator[Array],
    names: Sequence[str],
    recording: Recording,
    folder: Path,
    kind: str | None,
    clock: int = 0,
) -> None:
    """Stream `(sources, samples)` pieces, which start with channel `clock`, into a folder."""
    n_sources, rate = len(names), recording.rate
    if recording.dtype is complex and kind not in (None, "npy"):
        raise InputError(f'Complex sources cannot be written as {kind!r}. Choose "npy".')
    match kind or _natural_kind(recording):
        case "wav" if rate:
            track = recording.tracks[clock] if recording.tracks else None
            write_audio([folder / f"{name}.wav" for name in names], pieces, rate, starts_with=track)
        case "fif" if recording.origin is not None:
            from bsstoolkit.io.eeg import objects, streaming

            name = "sources-epo.fif" if objects.is_epochs(recording.origin) else "sources_raw.fif"
            streaming.write_sources(recording.origin, pieces, n_sources, folder / name)
        case "npy":
            write_array(
                folder / "sources.npy", pieces, (n_sources, recording.n_samples), recording.dtype
            )
        case "csv":
            write_signals(folder / "sources.csv", pieces, names, rate)
        case _:
            raise InputError(
                f'These sources cannot be written as {kind!r}. Choose "npy" or "csv"; "wav" needs '
                'a rate, and "fif" a recording that MNE read.'
            )


def _natural_kind(recording: Recording) -> str:
    if recording.origin is not None:
        return "fif"
    if any(file.suffix.lower() not in arrays.SUFFIXES for file in recording.files):
        return "wav" if recording.is_audio else "csv"
    return "wav" if recording.is_sound and not recording.files else "npy"
