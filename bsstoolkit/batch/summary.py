"""What became of each file of a batch."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bsstoolkit.batch.job import INDEX_FILE, REPORT_FILE, Job
from bsstoolkit.batch.record import RECORD_FILE, read_record
from bsstoolkit.display import counted
from bsstoolkit.io.atomic import check_target, staged_file
from bsstoolkit.io.checks import listing
from bsstoolkit.io.writing import write_table

SUMMARY_FILE = "summary.csv"
OUR_HEADER = re.compile(
    rb"(\xef\xbb\xbf)?name,status,[a-z,]+,folder,input,message\r?\n"
    rb'|(?s:.{,200})<meta name="generator" content="bsstoolkit">'
)


@dataclass(frozen=True)
class Outcome:
    """What became of one input of a batch.

    Attributes
    ----------
    input, folder : Path
        The recording, and the folder of its results.
    status : str
        "done", "skipped" when an earlier run had finished it, or "failed".
    model : str or None
        The model of a separation.
    n_sources : int or None
        The number of its sources.
    message : str
        Why it failed, or else the warnings in one line.
    warnings : tuple of str
        Every doubt about its results.
    report : Path or None
        Its HTML page, if one was asked for.
    output : Path or None
        The file that a cleaning wrote.
    removed : tuple of str
        What a cleaning took out, such as "eye".
    """

    input: Path
    folder: Path
    status: str
    model: str | None = None
    n_sources: int | None = None
    message: str = ""
    warnings: tuple[str, ...] = ()
    report: Path | None = None
    output: Path | None = None
    removed: tuple[str, ...] = ()


def finished(folder: Path, record: dict[str, Any], status: str = "done") -> Outcome:
    """The outcome that a record in `folder` tells of."""
    return Outcome(
        Path(record["input"]),
        folder,
        status,
        record.get("model"),
        record.get("n_sources"),
        " ".join(record["warnings"]),
        tuple(record["warnings"]),
        next((folder / name for name in record["files"] if name.endswith(REPORT_FILE)), None),
        folder / record["output"] if "output" in record else None,
        tuple(record.get("kinds", ())),
    )


def row(outcome: Outcome, columns: Sequence[str], root: Path) -> list[object]:
    """The cells of these columns, with the results' paths as seen from `root`."""
    output = outcome.output
    cells = {
        "name": outcome.input.name,
        "sources": outcome.n_sources,
        "removed": " ".join(outcome.removed) or (output and "nothing"),
        "output": output and output.relative_to(root.absolute()),
        "folder": outcome.folder.relative_to(root.absolute()),
    }
    return [(cells[name] if name in cells else getattr(outcome, name)) or "" for name in columns]


def check_summary(folder: Path, *, force: bool, inputs: Sequence[Path], index: bool) -> None:
    """A batch brings its own summary and index up to date, but replaces no other such file."""
    for path in [folder / SUMMARY_FILE, *[folder / INDEX_FILE] * index]:
        check_target(path, force=force or _is_ours(path), inputs=inputs)


def write_summary(folder: Path, outcomes: Sequence[Outcome], job: Job) -> None:
    """A row for each outcome, and for each result that other runs left in `folder`."""
    found = [*folder.glob(f"*/{RECORD_FILE}"), *folder.glob(f"sub-*/**/*_{RECORD_FILE}")]
    records = [(path.parent, record) for path in sorted(found) if (record := read_record(path))]
    # In BIDS, recordings share a folder.
    latest = {(o.folder, job.names.prefix and o.input.name) for o in outcomes}
    earlier = [finished(*pair) for pair in records]
    earlier = [o for o in earlier if (o.folder, job.names.prefix and o.input.name) not in latest]
    outcomes = [*earlier, *outcomes]
    header = ("name", "status", *job.verb.columns, "folder", "input", "message")
    with staged_file(folder / SUMMARY_FILE, force=True) as scratch:
        write_table(scratch, header, (row(outcome, header, folder) for outcome in outcomes))
    if job.report or _is_ours(folder / INDEX_FILE):
        _write_index(folder, outcomes, {(place, Path(r["input"])): r for place, r in records})


def _is_ours(path: Path) -> bool:
    return path.is_file() and OUR_HEADER.match(path.read_bytes()) is not None


def _write_index(folder: Path, outcomes: Sequence[Outcome], records: dict[Any, Any]) -> None:
    from bsstoolkit.report.index import Row, write_index

    rows, names = [], Counter(outcome.input.name for outcome in outcomes)
    for outcome in outcomes:
        name, failed = outcome.input.name, outcome.status == "failed"
        record = {} if failed else records.get((outcome.folder, outcome.input), {})
        found = f"{counted(outcome.n_sources or 0, 'source')}, by the {outcome.model} model."
        kept = dict.fromkeys(entry["kind"] for entry in record.get("kept", ()))
        notes = {"Found but kept": list(kept), "Bad channels": record.get("bad_channels")}
        rows.append(
            Row(
                f"{outcome.input.parent.name}/{name}" if names[name] > 1 else name,
                outcome.report.relative_to(folder).as_posix() if outcome.report else "",
                "" if failed else record.get("summary", found),
                outcome.message.replace(str(outcome.input), name) if failed else "",
                tuple(text.replace(str(outcome.input), name) for text in outcome.warnings),
                tuple(f"{what}: {listing(which)}." for what, which in notes.items() if which),
            )
        )
    with staged_file(folder / INDEX_FILE, force=True) as scratch:
        write_index(scratch, folder.name, rows)
