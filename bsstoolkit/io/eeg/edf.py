"""The layout of EDF and BDF files: a header of text, then records that hold each signal in turn.

References
----------
Kemp and Olivan, "European data format 'plus' (EDF+)", Clinical Neurophysiology 114, 2003.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bsstoolkit.errors import InputError
from bsstoolkit.io.checks import check_claim, damaged, decoded, first_bytes, warn_truncated
from bsstoolkit.io.kinds import EDF_SIGNATURE
from bsstoolkit.io.spool import BLOCK_BYTES
from bsstoolkit.signals.recording import Array

VERSIONS = {2: "0", 3: "\xffBIOSEMI"}  # by the bytes in a sample
MAX_MAGNITUDE = 1e50  # of a physical or digital limit: beyond any unit, and far from overflow
MIN_RECORD_SECONDS = 1e-7  # the least that eight characters can state without an exponent
# A time-stamped annotation list (TAL): an onset, perhaps a duration, and texts.
TAL = re.compile(rb"([-+]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14(.*)\x14", re.S)


class Head(NamedTuple):
    """The first 256 bytes, field by field, as Latin-1 without the padding."""

    version: str
    patient: str
    recording: str
    date: str
    time: str
    header_bytes: str
    reserved: str
    n_records: str
    seconds: str
    n_signals: str


class Signal(NamedTuple):
    """One signal's header fields, as Latin-1 without the padding."""

    label: str
    transducer: str = ""
    unit: str = ""
    physical_min: str = "-1"
    physical_max: str = "1"
    digital_min: str = ""
    digital_max: str = ""
    prefilter: str = ""
    samples_per_record: str = ""
    reserved: str = ""

    @property
    def is_annotations(self) -> bool:
        return self.label.strip() in ("EDF Annotations", "BDF Annotations")

    @property
    def size(self) -> int:
        return int(self.samples_per_record)

    @property
    def ranges(self) -> list[float]:
        """The physical minimum and maximum, then the digital ones."""
        return [float(field.replace(",", ".")) for field in self[3:7]]

    @property
    def calibration(self) -> tuple[float, float]:
        """The step and the offset that turn digital values into physical ones."""
        low, high, digital_low, digital_high = self.ranges
        step = (high - low or 1) / (digital_high - digital_low or 1)
        return step, low - digital_low * step


HEAD_WIDTHS = (8, 80, 80, 8, 8, 8, 44, 8, 8, 4)
SIGNAL_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)


@dataclass(frozen=True)
class EdfFile:
    path: Path
    head: Head
    signals: tuple[Signal, ...]
    width: int  # bytes in a sample

    @property
    def seconds(self) -> float:
        return float(self.head.seconds)

    @property
    def channels(self) -> list[int]:
        """The signals that hold samples, not annotations."""
        return [k for k, signal in enumerate(self.signals) if not signal.is_annotations]

    @property
    def annotation_signals(self) -> list[int]:
        return [k for k, signal in enumerate(self.signals) if signal.is_annotations]

    @cached_property
    def start(self) -> float:
        """Seconds from the header's time to the first sample: a fraction, if the file conforms."""
        stamp = float(self.stamps(1)[0])
        return stamp if 0 < stamp < 86400 else 0.0

    @cached_property
    def columns(self) -> list[slice]:
        """Each signal's bytes in a record."""
        edges = accumulate((self.width * signal.size for signal in self.signals), initial=0)
        return [slice(*pair) for pair in pairwise(edges)]

    @cached_property
    def n_records(self) -> int:
        """The whole records that are there, whatever the header says."""
        return (self.path.stat().st_size - self._offset(0)) // self.columns[-1].stop

    def _offset(self, record: int) -> int:
        return 256 * (len(self.signals) + 1) + record * self.columns[-1].stop

    def records(self, first: int, count: int) -> Array:
        """`(count, bytes in a record)`, or fewer at the end."""
        size, count = self.columns[-1].stop, min(count, self.n_records - first)
        content = np.fromfile(self.path, np.uint8, count * size, offset=self._offset(first))
        return content.reshape(count, size)

    def signal_bytes(self, index: int) -> Array:
        """One signal alone, as `(records, bytes)`."""
        step = max(BLOCK_BYTES // self.columns[-1].stop, 1)
        blocks = (self.records(first, step) for first in range(0, self.n_records, step))
        return np.vstack([block[:, self.columns[index]].copy() for block in blocks])

    def physical(self, index: int) -> Array:
        """One signal's samples, in its own unit and at its own rate."""
        stored = self.signal_bytes(index).reshape(-1, self.width)
        words = np.pad(stored, [(0, 0), (4 - self.width, 0)])  # shifting back keeps the sign
        step, offset = self.signals[index].calibration
        return (words.view("<i4")[:, 0] >> 8 * (4 - self.width)) * step + offset

    def stamps(self, count: int) -> Array:
        """When each of the first records starts, in seconds after the header's time, or NaN."""
        stamps, notes = np.full(count, np.nan), self.annotation_signals
        with self.path.open("rb", buffering=0) as file:
            for record in range(count if notes else 0):
                file.seek(self._offset(record) + self.columns[notes[0]].start)
                if stamp := re.match(rb"([-+]\d{1,12}(\.\d*)?)\x14\x14", file.read(40)):
                    stamps[record] = float(stamp[1])
        return stamps

    def annotations(self) -> Iterator[tuple[float, float, str]]:
        """Each onset, on the clock of the stamps, with its duration and its text."""
        for index in self.annotation_signals:
            content = self.signal_bytes(index).tobytes()
            for tal in filter(None, map(TAL.fullmatch, re.findall(rb"[^\0]+", content))):
                for text in filter(None, tal[3].split(b"\x14")):
                    yield float(tal[1]), float(tal[2] or 0), decoded(text, "latin-1")


def is_edf(path: Path) -> bool:
    """By its extension, or else by its first bytes, as for the older .rec."""
    return path.suffix.lower() in (".edf", ".bdf") or (
        path.is_file() and EDF_SIGNATURE.match(first_bytes(path, 256)) is not None
    )


def read_header(path: Path) -> EdfFile:
    """Refuse a header that cannot be right, and warn if the records are not all there."""
    try:
        edf = _parse(path)
        claimed, seconds = int(edf.head.n_records), edf.seconds
        sizes = [signal.size for signal in edf.signals]
        numbers = [number for k in edf.channels for number in edf.signals[k].ranges]
    except InputError:
        raise
    except ValueError as error:
        fault = "truncated or of another format"
        raise damaged(path, "it does not start with a whole header", fault) from error
    if not edf.channels:
        raise InputError(
            f"{path} holds only annotations, and no signals. Give the recording that it describes."
        )
    if not seconds >= MIN_RECORD_SECONDS:
        raise damaged(path, f"it has no sample rate, as its records last {seconds:g} s")
    if not all(
        number == 0 or 1 / MAX_MAGNITUDE < abs(number) < MAX_MAGNITUDE for number in numbers
    ):
        raise damaged(path, "its header gives a channel an impossible range")
    check_claim(path, len(sizes), min(sizes))
    longest = max(claimed, edf.n_records, 1)
    check_claim(path, len(sizes), max(sizes) * longest, longest * seconds)
    if edf.n_records < 1:
        raise damaged(path, "not one whole record follows its header", "truncated")
    present = edf.n_records * seconds
    if edf.n_records < claimed:
        warn_truncated(path, present, claimed * seconds, "s")
    elif claimed < 0 and path.stat().st_size > edf._offset(edf.n_records):
        # The recorder never came back to fill in the count.
        warn_truncated(path, present, present + seconds, "s", at_least=True)
    return edf


def _parse(path: Path) -> EdfFile:
    with path.open("rb") as file:
        head = unpack_head(file.read(256))
        count = int(head.n_signals)
        check_claim(path, count, 1)
        content = file.read(256 * count)
    if len(content) < 256 * count:
        raise damaged(path, f"it ends within the header of its {count} channels", "truncated")
    width = 3 if path.suffix.lower() == ".bdf" else 2
    width = {"0": 2, "BIOSEMI": 3}.get(head.version.lstrip("\xff"), width)
    signals = tuple(Signal(*fields) for fields in _unpack(content, SIGNAL_WIDTHS, count))
    return EdfFile(path, head, signals, width)


def unpack_head(content: bytes) -> Head:
    return Head(*_unpack(content, HEAD_WIDTHS, 1)[0])


def _unpack(content: bytes, widths: Sequence[int], count: int) -> list[list[str]]:
    """The fields of `count` items. Each field is stored for all of them before the next."""
    text, starts = content.decode("latin-1").replace("\0", " "), accumulate(widths, initial=0)
    places = [(count * start, width) for start, width in zip(starts, widths, strict=False)]
    return [[text[a + k * w : a + k * w + w].rstrip(" ") for a, w in places] for k in range(count)]


def pack_header(head: Head, signals: Sequence[Signal]) -> bytes:
    head = head._replace(header_bytes=str(256 * (len(signals) + 1)), n_signals=str(len(signals)))
    fields = [*zip(head, HEAD_WIDTHS, strict=True)]
    fields += [(signal[k], width) for k, width in enumerate(SIGNAL_WIDTHS) for signal in signals]
    return "".join(text[:width].ljust(width) for text, width in fields).encode("latin-1")
