"""The JSON record beside each result: its input, its options, its warnings and its files."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

RECORD_FILE = "run.json"
RECORD_KEYS = {"input", "warnings", "files", "request"}

Record = dict[str, Any]


def write_record(
    path: Path, source: Path, facts: Record, doubts: Sequence[str], request: Record
) -> None:
    """Record, in a scratch folder, how the files beside `path` were made."""
    files = sorted(file.name for file in path.parent.iterdir())
    record = {"input": str(source.absolute()), **facts, "warnings": doubts, "files": files}
    path.write_text(json.dumps(record | {"request": request}, indent=2) + "\n")


def read_record(path: Path) -> Record:
    """What `write_record` wrote, or nothing if `path` is no such file."""
    try:
        record = json.loads(path.read_text())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and record.keys() >= RECORD_KEYS else {}
