"""What became of each file of a batch."""

import csv
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from bsstoolkit.batch.job import INDEX_FILE, REPORT_FILE, Job
from bsstoolkit.batch.record import Record, damage, records_in
from bsstoolkit.display import counted
from bsstoolkit.errors import Doubt
from bsstoolkit.io.atomic import check_target, claimed, staged_file
from bsstoolkit.io.checks import listing
from bsstoolkit.io.writing import original_text, write_table

SUMMARY_FILE = "summary.csv"
UNFINISHED = ("failed", "pending")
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


def finished(
    folder: Path, record: Record, status: str = "done", remarks: Sequence[Doubt] = ()
) -> Outcome:
    """The outcome that a record in `folder` describes."""
    coded = zip_longest(record["warnings"], record.get("warning_codes", ()), fillvalue="")
    doubts = (*remarks, *(Doubt(text, code) for text, code in coded))
    return Outcome(
        Path(record["input"]),
        folder,
        status,
        record.get("model"),
        record.get("n_sources"),
        " ".join(doubts),
        doubts,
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


def unfinished(root: Path) -> list[Outcome]:
    """The failed and pending rows of the summary in `root`, whose inputs are still there."""
    if not _is_ours(root / SUMMARY_FILE):
        return []
    with (root / SUMMARY_FILE).open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["status"] in UNFINISHED]
    cells = (
        [original_text(row[key] or "") for key in ("input", "folder", "message")] for row in rows
    )
    return [
        Outcome(Path(source), root / folder, row["status"], message=message)
        for row, (source, folder, message) in zip(rows, cells, strict=True)
        if os.path.lexists(source)
    ]


def write_summary(root: Path, outcomes: Sequence[Outcome], job: Job) -> None:
    """A row for each outcome, and for each input that other runs left in `root`."""
    with claimed(root, SUMMARY_FILE, wait=True):
        records = records_in(root)
        latest = {_place(outcome) for outcome in outcomes}
        outcomes = [*(o for o in _earlier(root, records) if _place(o) not in latest), *outcomes]
        header = ("name", "status", *job.verb.columns, "folder", "input", "message")
        with staged_file(root / SUMMARY_FILE, force=True) as scratch:
            write_table(scratch, header, (row(outcome, header, root) for outcome in outcomes))
        if job.report or _is_ours(root / INDEX_FILE):
            by_input = {(path.parent, Path(r["input"])): r for path, r in records.items()}
            _write_index(root, outcomes, by_input)


def _place(outcome: Outcome) -> tuple[Path, str]:
    return outcome.folder, outcome.input.name  # in BIDS, recordings share a folder


def _earlier(root: Path, records: dict[Path, Record]) -> list[Outcome]:
    """What became of each input last: a failure stands until a newer record replaces it."""
    found = {_place(outcome): outcome for outcome in unfinished(root)}
    listed = (root / SUMMARY_FILE).stat().st_mtime_ns if found else 0
    for path, record in records.items():
        outcome = finished(path.parent, record)
        if fault := damage(path.parent, record, thorough=False):
            outcome = Outcome(outcome.input, path.parent, "failed", message=fault)
        if _place(outcome) not in found or path.stat().st_mtime_ns > listed:
            found[_place(outcome)] = outcome
    return [found[place] for place in sorted(found)]


def _is_ours(path: Path) -> bool:
    return path.is_file() and OUR_HEADER.match(path.read_bytes()) is not None


def _write_index(folder: Path, outcomes: Sequence[Outcome], records: dict[Any, Any]) -> None:
    from bsstoolkit.report.index import Row, write_index

    rows, names = [], Counter(outcome.input.name for outcome in outcomes)
    for outcome in outcomes:
        name, failed = outcome.input.name, outcome.status in UNFINISHED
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
