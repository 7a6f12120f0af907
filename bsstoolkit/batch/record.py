"""The JSON record beside each result: its input, its options, its warnings and its files."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bsstoolkit.errors import Doubt

RECORD_FILE = "run.json"
RECORD_KEYS = {"input", "warnings", "files", "request"}

Record = dict[str, Any]


def write_record(
    path: Path, source: Path, facts: Record, doubts: Sequence[Doubt], request: Record
) -> None:
    """Record, in a scratch folder, how the files beside `path` were made."""
    files = sorted(path.parent.iterdir())
    record = {
        "input": str(source.absolute()),
        **facts,
        "warnings": doubts,
        "warning_codes": [doubt.code for doubt in doubts],
        "files": [file.name for file in files],
        "checksums": {file.name: [file.stat().st_size, _sha256(file)] for file in files},
        "request": request,
    }
    path.write_text(json.dumps(record, indent=2) + "\n")


def read_record(path: Path) -> Record:
    """What `write_record` wrote, or nothing if `path` is no such file."""
    try:
        record = json.loads(path.read_text())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and record.keys() >= RECORD_KEYS else {}


def records_in(root: Path) -> dict[Path, Record]:
    """The records of a batch's folder or a BIDS derivative, by their paths."""
    found = [*root.glob(f"*/{RECORD_FILE}"), *root.glob(f"sub-*/**/*_{RECORD_FILE}")]
    return {path: record for path in sorted(found) if (record := read_record(path))}


def is_intact(file: Path, record: Record, *, thorough: bool = True) -> bool:
    """Whether a file is as `record` has it. Unless `thorough`, only its size is compared."""
    if not (file.name in record.get("files", ()) and file.is_file()):
        return False
    size, digest = record.get("checksums", {}).get(file.name, (None, None))  # older ones have none
    return not digest or (file.stat().st_size == size and (not thorough or _sha256(file) == digest))


def damage(folder: Path, record: Record, *, thorough: bool) -> str:
    """What has happened to the results since they were written, in words; or nothing."""
    names = [n for n in record["files"] if not is_intact(folder / n, record, thorough=thorough)]
    if lost := [name for name in names if not (folder / name).exists()]:
        return f"{folder} holds earlier results, but has lost {', '.join(lost)}."
    return f"{', '.join(names)} in {folder} changed after it was written." if names else ""


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
