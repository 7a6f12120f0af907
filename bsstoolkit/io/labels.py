"""Who speaks when, as the text files that diarization tools and Audacity read."""

import re
from collections.abc import Iterable
from pathlib import Path

Label = tuple[str, float, float]  # a name, a start and a stop in seconds


def write_rttm(path: Path, labels: Iterable[Label], recording: str) -> None:
    """NIST's Rich Transcription Time Marked format: ten fields a turn, which hold no spaces."""
    lines = [
        f"SPEAKER {_word(recording)} 1 {start:.3f} {stop - start:.3f} <NA> <NA> {_word(name)} "
        "<NA> <NA>\n"
        for name, start, stop in labels
    ]
    path.write_text("".join(lines), encoding="utf-8", errors="replace")


def write_audacity(path: Path, labels: Iterable[Label]) -> None:
    """A label track, for File > Import > Labels."""
    lines = [f"{start:.3f}\t{stop:.3f}\t{' '.join(name.split())}\n" for name, start, stop in labels]
    path.write_text("".join(lines), encoding="utf-8", errors="replace")


def _word(text: str) -> str:
    return re.sub(r"\s+", "_", text)
