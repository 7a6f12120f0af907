"""BIDS datasets of EEG and MEG, and the derivative dataset that cleaning makes of one.

The layout follows the Brain Imaging Data Structure 1.9 (https://bids-specification.readthedocs.io),
under "The Inheritance Principle" and "BIDS Derivatives".
"""

import csv
import json
import os
import re
import shutil
import struct
from collections.abc import Iterable
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from bsstoolkit.errors import InputError, require, warn
from bsstoolkit.io.atomic import staged_file
from bsstoolkit.io.checks import listing
from bsstoolkit.io.reading import open_recording
from bsstoolkit.signals.recording import Recording

DESCRIPTION_FILE = "dataset_description.json"
PIPELINE = "bsstoolkit"
DATATYPES = ("eeg", "meg")
NO_RECORDINGS = (".json", ".tsv", ".eeg", ".vmrk", ".fdt", ".mrk", ".dat")  # they go with one
FIF_TAIL_BYTES = 4096  # the end of a part of a split FIF file, which names the next part
# Those that describe no single recording, and so keep their names.
SHARED_FILES = (
    *(
        "participants.*",
        "sessions.json",
        "scans.json",
        "sub-*/*_sessions.*",
        "sub-*/**/*_scans.json",
    ),
    *("sub-*/**/*_electrodes.*", "sub-*/**/*_coordsystem.json"),
)


def is_dataset(path: Path) -> bool:
    return (path / DESCRIPTION_FILE).is_file()


@dataclass(frozen=True)
class Entry:
    """One recording of the dataset in `root`."""

    path: Path
    root: Path

    @property
    def datatype(self) -> str:
        return self.path.parent.name

    @property
    def cleaned_prefix(self) -> str:
        """How the names of its derivatives begin, such as "sub-01_task-rest_desc-clean_"."""
        entities = _entities(self.path)
        entities.pop("split", None)
        entities["desc"] = f"{entities['desc']}Clean" if "desc" in entities else "clean"
        return "".join(f"{key}-{value}_" for key, value in entities.items())

    @property
    def sidecars(self) -> dict[str, list[Path]]:
        """The files that apply to it, by the end of their names, the nearest last."""
        folders = [self.root / part for part in self.path.relative_to(self.root).parents][::-1]
        ours = _entities(self.path).items()
        endings = (
            f"{self.datatype}.json",
            "channels.tsv",
            "channels.json",
            "events.tsv",
            "events.json",
        )
        return {
            ending: [
                file
                for folder in folders
                for file in (*folder.glob(ending), *sorted(folder.glob(f"[!.]*_{ending}")))
                if _entities(file).items() <= ours
            ]
            for ending in endings
        }

    def open(self, *, overlook: str) -> Recording:
        """The recording, with the types, bad channels, BAD spans and positions of its sidecars.

        BAD events that have the pattern `overlook` leave no gap in its spans.
        """
        from bsstoolkit.io.eeg.objects import from_mne, is_epochs

        mne_bids, recording = require("mne_bids", "bids"), open_recording(self.path)
        reader = "read_epochs_bids" if is_epochs(recording.origin) else "read_raw_bids"
        try:
            path = mne_bids.get_bids_path_from_fname(self.path, check=False)
            inst = getattr(mne_bids, reader)(path, verbose="error")
        except Exception as error:  # of every type there is
            raise InputError(
                f"The sidecars of {self.path} cannot be read (mne-bids says: "
                f"{' '.join(str(error).split()).rstrip('.')}). Run the BIDS validator on them."
            ) from error
        # Our own reading stays the origin: mne-bids rewrites annotations, dates and patient fields.
        for ours, theirs in zip(recording.origin.info["chs"], inst.info["chs"], strict=True):
            if not np.nan_to_num(ours["loc"][:3]).any():
                ours["loc"] = theirs["loc"]
        own, told = (from_mne(each, overlook=overlook) for each in (recording.origin, inst))
        overlaps = ((max(a, c), min(b, d)) for a, b in own.spans for c, d in told.spans)
        spans = tuple(span for span in overlaps if span[0] < span[1]) or ((0, 0),)
        return replace(recording, channel_types=told.channel_types, bads=told.bads, spans=spans)

    def write_sidecars(self, folder: Path, description: str, bads: Iterable[str]) -> None:
        """Those of the cleaned recording, into a scratch folder, with all that they inherit."""
        source = _source_uri(self.path.relative_to(self.root).as_posix())
        added = {f"{self.datatype}.json": {"Description": description, "Sources": [source]}}
        for ending, files in self.sidecars.items():
            target = folder / (self.cleaned_prefix + ending)
            if ending.endswith(".json") and (files or ending in added):
                merged = {key: value for file in files for key, value in _read_json(file).items()}
                if rooms := merged.get("AssociatedEmptyRoom"):  # which stay in the source
                    merged["AssociatedEmptyRoom"] = list(map(_source_uri, np.atleast_1d(rooms)))
                target.write_text(_as_json(merged | added.get(ending, {})))
            elif files and ending == "channels.tsv":
                _copy_channels(files[-1], target, set(bads))
            elif files:
                shutil.copyfile(files[-1], target)


def find_entries(root: Path) -> list[Entry]:
    """Each EEG and MEG recording once, readable or not. A warning names those that are left out."""
    require("mne_bids", "bids")
    entries, left_out = [], []
    for path in sorted(p for depth in ("*", "ses-*/*") for p in root.glob(f"sub-*/{depth}/sub-*")):
        entities, kind = _entities(path), path.parent.name
        is_part = entities.get("split", "1").lstrip("0") != "1" and _first_part(path).exists()
        if kind not in (*DATATYPES, "ieeg") or not path.stem.endswith(f"_{kind}") or is_part:
            continue
        if path.suffix.lower() in NO_RECORDINGS or entities.get("acq") == "crosstalk":
            continue
        is_empty_room = kind == "meg" and entities.get("task") == "noise"
        if is_empty_room or kind not in DATATYPES:
            left_out.append(path.name)
        else:
            entries.append(Entry(path, root))
    if not entries:
        raise InputError(
            f"{root} holds no EEG or MEG recordings, as sub-01/eeg/*_eeg.edf would be."
        )
    if left_out:
        warn("files-left-out", f"Left out, as empty rooms or iEEG: {listing(left_out, most=4)}.")
    return entries


def _first_part(path: Path) -> Path:
    """Of a split FIF file, whose parts are numbered to one width."""
    name = re.sub(r"(?<=_split-)\d+", lambda number: "1".zfill(len(number[0])), path.name)
    return path.with_name(name)


def name_parts(path: Path) -> str:
    """Rename a FIF file that MNE split by size, as BIDS asks. Returns the first part's name."""
    parts = [path]
    while (later := path.with_name(f"{path.stem}-{len(parts)}.fif")).exists():
        parts.append(later)
    if len(parts) == 1:
        return path.name
    names = [path.name.replace("_desc-", f"_split-{k + 1:02}_desc-") for k in range(len(parts))]

    def tag(name: str) -> bytes:  # FIFF_REF_FILE_NAME, a string
        return struct.pack(">iiii", 118, 10, len(name), 0) + name.encode()

    for part, following, name in zip(parts, parts[1:], names[1:], strict=False):
        with part.open("r+b") as file:
            start = file.seek(-FIF_TAIL_BYTES, os.SEEK_END)
            tail = file.read().replace(tag(following.name), tag(name))
            file.seek(start)
            file.write(tail)
    for part, name in zip(parts, names, strict=True):
        part.rename(part.with_name(name))
    return names[0]


def write_scans(root: Path, folder: Path, outputs: dict[str, list[str]]) -> None:
    """The dataset's scans.tsv files, for the derivative. `outputs` has each input's, by name."""
    for source in filter(Path.exists, root.glob("sub-*/**/*_scans.tsv")):
        rows, cleaned = _read_tsv(source), []
        for row in rows:
            listed = PurePosixPath(row.get("filename", ""))
            names = outputs.get(listed.name, ())
            cleaned += [row | {"filename": str(listed.with_name(name))} for name in names]
        target = folder / source.relative_to(root)
        if cleaned:
            with staged_file(target, force=True) as scratch:
                _write_tsv(scratch, cleaned)
        else:
            target.unlink(missing_ok=True)


def start_derivative(root: Path, folder: Path, *, unlisted: Iterable[str], force: bool) -> None:
    """Make `folder` a derivative of `root`. `unlisted` are patterns of files that BIDS lacks."""
    if is_dataset(folder) and (folder.samefile(root) or not _is_ours(folder)):
        raise InputError(
            f"{folder} is already a BIDS dataset. Choose a folder of its own for the cleaned "
            f"recordings, such as {root / 'derivatives' / PIPELINE}."
        )
    source = _read_json(root / DESCRIPTION_FILE)
    description: dict[str, Any] = {
        "Name": f"{source.get('Name', root.name)}, cleaned",
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": PIPELINE, **_version()}],
        "DatasetLinks": {"raw": _link(root, folder)},
        **{key: source[key] for key in ("License", "HEDVersion") if key in source},
    }
    contents = {
        Path(DESCRIPTION_FILE): _as_json(description).encode(),
        Path(".bidsignore"): "".join(f"{pattern}\n" for pattern in unlisted).encode(),
    }
    for name, content in contents.items():
        if force or not (folder / name).exists():  # the user may have added to it
            with staged_file(folder / name, force=force) as scratch:
                scratch.write_bytes(content)
    shared = [file for pattern in SHARED_FILES for file in root.glob(pattern)]
    for file in filter(Path.is_file, [*shared, *_stimuli(root)]):
        if not (target := folder / file.relative_to(root)).exists() or force:
            with staged_file(target, force=force) as scratch:
                shutil.copyfile(file, scratch)


def _stimuli(root: Path) -> list[Path]:
    """The files that events name. BIDS wants them in the dataset that holds those events."""
    patterns = ["*events.tsv", *(f"sub-*/**/{kind}/*_events.tsv" for kind in DATATYPES)]
    tables = filter(Path.exists, (file for pattern in patterns for file in root.glob(pattern)))
    named = {row.get("stim_file") for table in tables for row in _read_tsv(table)}
    stimuli = root / "stimuli"
    return [file for file in stimuli.rglob("*") if file.relative_to(stimuli).as_posix() in named]


def _version() -> dict[str, str]:
    """Nothing, for a copy that was never installed."""
    package = next(iter(metadata.distributions(name=PIPELINE)), None)
    return {"Version": package.version} if package else {}


def _is_ours(folder: Path) -> bool:
    return PIPELINE in str(_read_json(folder / DESCRIPTION_FILE).get("GeneratedBy"))


def _link(root: Path, folder: Path) -> str:
    """Relative for a derivative inside its dataset, so that the two can move together."""
    root, folder = root.resolve(), folder.resolve()
    inside = folder.is_relative_to(root)
    return Path(os.path.relpath(root, folder)).as_posix() if inside else root.as_uri()


def _source_uri(link: str) -> str:
    """A path or a URI within the source dataset, as the derivative must spell it."""
    return re.sub(r"^(bids::|(?!bids:)/?)", "bids:raw:", link)


def _entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"([a-z]+)-([^_]+)_", path.name))


def _copy_channels(source: Path, target: Path, bads: set[str]) -> None:
    """With these channels marked as bad too."""
    rows = _read_tsv(source)
    for row in rows:
        row.setdefault("status", "good")
        row.setdefault("status_description", "n/a")
        if row["name"] in bads and row["status"] != "bad":
            row.update(status="bad", status_description=f"found bad by {PIPELINE}")
    _write_tsv(target, rows)


def _read_tsv(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8-sig", errors="surrogateescape", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t", restval="n/a"))


def _write_tsv(path: Path, rows: list[dict[str, str]]) -> None:
    with path.open("w", encoding="utf-8", errors="surrogateescape", newline="") as file:
        writer = csv.DictWriter(file, rows[0], delimiter="\t", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is not a valid JSON object ({error}). Correct it.") from error


def _as_json(values: dict[str, Any]) -> str:
    return json.dumps(values, indent=2) + "\n"
