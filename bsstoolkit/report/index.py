"""The index page of a batch."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from bsstoolkit.display import counted
from bsstoolkit.report.embedding import render


@dataclass(frozen=True)
class Row:
    """One input. `link` leads from the index to its report."""

    name: str
    link: str
    result: str
    failure: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...]  # reasons to check the file that are not warnings


def write_index(path: Path, title: str, rows: Iterable[Row]) -> None:
    """Failures come first, and then the files with the most warnings."""
    rows = list(rows)
    # A warning that every file has, such as a limit of the format, is shown only once.
    finished = [row.warnings for row in rows if not row.failure]
    shared = [t for t in finished[0] if all(t in w for w in finished)] if finished[1:] else []
    own = [(row, [t for t in (*row.warnings, *row.notes) if t not in shared]) for row in rows]
    own.sort(key=lambda pair: (not pair[0].failure, -len(pair[0].warnings), -len(pair[1])))
    doubtful = sum(bool(doubts) for row, doubts in own if not row.failure)
    headline = f"{len(finished)} of {counted(len(rows), 'file')} finished"
    headline += f"; {doubtful} to check." if doubtful else "."
    render("index.html", path, kind="Batch", name=title, headline=headline, rows=own, shared=shared)
