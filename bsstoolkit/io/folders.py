"""The recordings that lie in a folder."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bsstoolkit.errors import InputError, collect_warnings, warn
from bsstoolkit.io.checks import beside, listing
from bsstoolkit.io.kinds import FOLDER_FORMATS, SUFFIXES

SOUND, EEG, NUMBERS = ("audio",), ("eeg", "xdf"), ("table", "workbook", "array")
# Files that are read with a header of the same name. A lone .eeg is Nihon Kohden's recording.
HEADERS = {".fdt": [".set"]} | {data: [".vhdr", ".ahdr"] for data in (".eeg", ".vmrk", ".amrk")}
CURRY_COMPANIONS = (".rs3", ".cef", ".dpa", ".dpo")
MIN_TABLE_BYTES = 2**14  # a smaller table is a list of subjects or events, and no recording


def is_plain_folder(path: Path) -> bool:
    """Some EEG and MEG systems store one recording as a folder."""
    return path.is_dir() and not path.name.lower().endswith(FOLDER_FORMATS)


def recordings_in(folder: Path, preferences: Sequence[Sequence[str]]) -> list[Path]:
    """Those directly in it, of the first kinds that it holds: a table beside EDF files is none."""
    files = [
        path
        for path in sorted(folder.iterdir())
        if not (path.name.startswith(".") or is_plain_folder(path) or _is_companion(path))
    ]
    groups = []
    for kinds in preferences:
        suffixes = tuple(suffix for kind in kinds for suffix in SUFFIXES[kind].split())
        if found := [path for path in files if path.name.lower().endswith(suffixes)]:
            groups.append(found)
    if left := [path.name for group in groups[1:] for path in group if _may_hold_signals(path)]:
        warn(
            "files-left-out",
            f"Left out, as {folder} holds recordings of another kind: {listing(left, most=4)}. "
            "To work on them too, name them.",
        )
    if groups:
        return groups[0]
    raise InputError(
        f"{folder} holds no recordings that suit this task. Name the files, or reach those in its "
        f"subfolders with a pattern such as {folder / '*' / '*'}{SUFFIXES[preferences[0][0]][:4]}."
    )


def _may_hold_signals(path: Path) -> bool:
    return not path.is_file() or path.stat().st_size >= MIN_TABLE_BYTES


def _is_companion(path: Path) -> bool:
    """Whether it is read with another file. Without that file, it is tried, and fails by name."""
    suffix = path.suffix.lower()
    if part := re.fullmatch(r"(.+)-(\d+)\.fif", path.name):
        number = int(part[2]) - 1
        previous = beside(path, f"{part[1]}-{number}.fif" if number else f"{part[1]}.fif")
        return previous is not None and _is_continued(previous)
    headers = HEADERS.get(suffix, ())
    return suffix in CURRY_COMPANIONS or any(beside(path, path.stem + h) for h in headers)


def _is_continued(path: Path) -> bool:
    """Whether a FIF file is a part of a split one, and not `rest.fif` beside `rest-1.fif`."""
    from bsstoolkit.io.eeg.reading import read_eeg

    with suppress(InputError, OSError), collect_warnings(silent=True):
        return len(getattr(read_eeg(path), "filenames", ())) != 1
    return False
