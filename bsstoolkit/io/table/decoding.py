"""From bytes to numbered lines of text, whatever the encoding and the line ends."""

import codecs
import re
from collections.abc import Generator
from pathlib import Path
from typing import NamedTuple

from bsstoolkit.errors import InputError
from bsstoolkit.io.checks import damaged, first_bytes
from bsstoolkit.io.table.text import Text

FALLBACK_ENCODING = (
    "cp1252"  # digits are the same in every code page, so only names can come out wrong
)
MAX_LINE_CHARACTERS = 2**20  # 64 for each column of the widest table
SNIFFED_BYTES = 2**18  # the encoding and the layout are inferred from this much of a file
MAX_CELL_LINES = 20  # an opening quote that is not closed by then was a stray one
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# No-break and thin spaces become plain ones, except between digits, where they mark thousands.
ODD_SPACE = re.compile(r"(?<!\d)[\xa0\u2000-\u200a\u202f]|[\xa0\u2000-\u200a\u202f](?!\d)")
OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]*$')


class Line(NamedTuple):
    row: int  # from 1, as an editor or a spreadsheet counts
    text: str  # with its line end, if it has one


def find_encoding(path: Path, given: str | None) -> str:
    """What the byte-order mark says, or the caller, or else the bytes themselves."""
    start = first_bytes(path, SNIFFED_BYTES)
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if given is not None:
        return _checked(path, start, given)
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.9 * start.count(0) > len(high_bytes) / 2:
            return encoding
    if len(re.findall(rb"[\0-\x08\x0e-\x19]", start.rstrip(b"\0"))) > len(start) / 100:
        raise InputError(
            f"{path} holds binary data, not a table of text. If it belongs to a header file, "
            "give that file; otherwise export it as CSV."
        )
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    n_faults = text.count("\ufffd")  # a few invalid bytes do not rule out UTF-8
    return "utf-8" if 2 * n_faults <= len(re.findall(r"[^\0-\x7f]", text)) else FALLBACK_ENCODING


def _checked(path: Path, start: bytes, encoding: str) -> str:
    try:
        "0".encode(encoding)  # some codecs, such as "hex", are not for text
        codecs.getincrementaldecoder(encoding)().decode(start)
    except LookupError:
        raise InputError(f"The encoding {encoding!r} is unknown. Give one like 'cp1252'.") from None
    except UnicodeError:
        raise InputError(f"{path} is not in {encoding!r}. Give another encoding or none.") from None
    return encoding


def read_lines(source: Text) -> Generator[Line, None, None]:
    """The lines of a file. One with a line break inside a quoted cell comes whole."""
    held: list[Line] = []
    path = source.path
    with source.open() as file:
        for row, text in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), 1):
            if len(text) == MAX_LINE_CHARACTERS and text.endswith("\0"):
                raise damaged(path, f"from row {row} on it holds zero bytes in place of text")
            if len(text) == MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{path}, row {row} is too wide: the limit is {MAX_LINE_CHARACTERS:,} "
                    "characters. A table has one column a channel, and one row a sample."
                )
            if not text.isascii():
                text = ODD_SPACE.sub(" ", text.lstrip("\ufeff") if row == 1 else text)
            line = Line(row, text)
            unpaired = '"' in text and text.count('"') % 2 == 1
            if not held and not (unpaired and OPEN_QUOTE.search(text)):
                yield line
            elif held and unpaired and not OPEN_QUOTE.search(text.replace('"\n', "")):
                yield Line(held[0].row, " ".join([*(h.text.rstrip("\n") for h in held), text]))
                held = []
            else:
                held.append(line)
                if len(held) > MAX_CELL_LINES:
                    yield from held
                    held = []
    yield from held
