"""What the header of an EEG file claims, checked against the disk before MNE allocates anything."""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from bsstoolkit.errors import InputError, warn
from bsstoolkit.io.arrays import HDF5, check_matlab
from bsstoolkit.io.checks import beside, check_claim, damaged, decoded, warn_truncated

HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
BRAINVISION_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


@dataclass(frozen=True)
class Header:
    """What reading a file takes.

    Attributes
    ----------
    companions
        The files that the header names, from the name it gives to the file on disk.
    preload
        Whether the samples come out right only when read all at once.
    date
        The start of the recording, where MNE overlooks it.
    units
        Each channel's unit. MNE forgets those that it does not know.
    conditions
        The name of each epoch's condition, with its event as MNE has them.
    """

    companions: dict[str, Path] = field(default_factory=dict)
    preload: bool = False
    date: datetime | None = None
    units: tuple[str, ...] = ()
    conditions: tuple[tuple[str, tuple[int, ...]], ...] = ()


def inspect_header(path: Path) -> Header:
    """Refuse a damaged file, or warn of what is missing. Rarer formats pass unchecked."""
    match path.suffix.lower():
        case ".vhdr":
            return _brainvision(path)
        case ".set":
            return _eeglab(path)
        case ".fif":
            return _fif(path)
    return Header(preload=path.suffix.lower() == ".gz")  # seeking in a gzip file starts over


def files_of(path: Path) -> list[Path]:
    """`path` and the header, data and marker files of the same name."""
    header = HEADER_OF.get(path.suffix.lower(), path.suffix.lower())
    family = [extension for pair in HEADER_OF.items() if pair[1] == header for extension in pair]
    return [path, *filter(None, (beside(path, path.stem + extension) for extension in family))]


def _brainvision(path: Path) -> Header:
    entries = _entries(path)
    try:
        count, interval = int(entries["numberofchannels"]), float(entries["samplinginterval"]) / 1e6
        claimed, name = int(entries.get("datapoints") or 0), entries["datafile"]
    except (KeyError, ValueError) as error:
        needs = "it needs DataFile, NumberOfChannels and SamplingInterval"
        raise damaged(path, needs, "not a whole BrainVision header") from error
    check_claim(path, count, claimed or 1, claimed * interval)
    companions = {name: _data_file(path, name, ".eeg")}
    last_marker = 0
    if markers := entries.get("markerfile"):
        if found := beside(path, markers) or beside(path, f"{path.stem}.vmrk"):
            companions[markers] = found
            places = re.findall(rb"^Mk\d+=[^,]*,[^,]*,(\d+)", found.read_bytes(), re.MULTILINE)
            last_marker = max(map(int, places), default=0)
        else:
            warn(
                "no-markers",
                f"{markers}, the marker file of {path}, is missing: there are no events.",
            )
    if width := BRAINVISION_BYTES.get(entries.get("binaryformat", "")):
        data = companions[name]
        present, rest = divmod(data.stat().st_size, width * count)
        expected = claimed or max(present + bool(rest), last_marker - 1)
        # A vectorized file holds channel after channel, so a cut moves all but the first.
        if not present or (present < expected and entries.get("dataorientation") == "VECTORIZED"):
            raise damaged(
                data, f"it holds {present} samples of {expected or 'the recording'}", "truncated"
            )
        if present < expected:
            warn_truncated(data, present * interval, expected * interval, "s", at_least=not claimed)
    # Ch1=name,reference,resolution,unit; the unit is microvolts unless it is stated.
    rows = (entries.get(f"ch{k + 1}", "").split(",") for k in range(count))
    units = (row[3].replace(r"\1", ",").strip("Â") if row[3:] else "" for row in rows)
    return Header(companions, units=tuple(unit or "µV" for unit in units))


def _entries(path: Path) -> dict[str, str]:
    text = decoded(path.read_bytes().split(b"[Comment]")[0], "cp1252")
    pairs = re.findall(r"^(\w+) *=(.*)$", text, re.MULTILINE)
    # The first of a name counts: the coordinates reuse the channels' keys.
    return {key.lower(): value.strip() for key, value in reversed(pairs)}


def _eeglab(path: Path) -> Header:
    if check_matlab(path) == HDF5:
        return Header()
    wanted = ["EEG", "nbchan", "pnts", "trials", "data", "etc"]
    try:
        fields = loadmat(path, variable_names=wanted, simplify_cells=True)
        fields = fields.get("EEG", fields)
        count, samples = int(fields["nbchan"]), int(fields["pnts"]) * int(fields["trials"])
        data = fields["data"]
    except Exception:  # MNE will say what is wrong with it
        return Header()
    check_claim(path, count, samples)
    companions = {data: _data_file(path, data, ".fdt")} if isinstance(data, str) else {}
    holder = companions.get(data, path) if companions else path
    present = (holder.stat().st_size // 4 if companions else np.size(data)) // count
    if present < samples:
        raise damaged(holder, f"it holds {present} samples of {samples}", "truncated")
    date, conditions = None, Header.conditions
    with suppress(KeyError, IndexError, TypeError, ValueError):
        year, month, day, hour, minute, second = map(float, fields["etc"]["T0"])
        date = datetime(int(year), int(month), int(day), tzinfo=UTC)
        date += timedelta(hours=hour, minutes=minute, seconds=second)
    with suppress(KeyError, IndexError, TypeError, ValueError):
        events = fields["etc"]["mne_events"].astype(int).reshape(-1, 3).tolist()
        conditions = tuple(zip(fields["etc"]["mne_conditions"], map(tuple, events), strict=True))
    return Header(companions, date=date, conditions=conditions)


def _fif(path: Path) -> Header:
    """Walk the chain of tags, in which every block that opens must close."""
    file_id, block_start, block_end = 100, 104, 105
    size, position, depth = path.stat().st_size, 0, 0
    with path.open("rb") as file:
        while position + 16 <= size:
            file.seek(position)
            kind, _, length, following = struct.unpack(">iiIi", file.read(16))
            if position == 0 and kind != file_id:
                raise InputError(f"{path} does not begin as a FIF file does. Export it again.")
            if position + 16 + length > size:
                missing = position + 16 + length - size
                raise damaged(
                    path, f"its last part claims {missing} bytes more than there are", "truncated"
                )
            depth += (kind == block_start) - (kind == block_end)
            if following != 0:  # the end, or a file edited in place, which only MNE can follow
                return Header()
            position += 16 + length
    if depth or not position:
        raise damaged(path, f"it breaks off after {size} bytes", "truncated")
    return Header()


def _data_file(path: Path, name: str, extension: str) -> Path:
    """Files are often renamed together, which leaves the old name in the header."""
    if found := beside(path, name) or beside(path, path.stem + extension):
        return found
    raise InputError(f"{path} is a header whose data file {name} is missing. Put that beside it.")
