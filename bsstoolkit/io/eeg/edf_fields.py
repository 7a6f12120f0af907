"""What an MNE object knows, put in the few ASCII characters that EDF allows."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

import edfio
import numpy as np

from bsstoolkit.errors import InputError
from bsstoolkit.io.eeg.edf import SIGNAL_WIDTHS, Head, Signal, unpack_head
from bsstoolkit.io.eeg.objects import Mark
from bsstoolkit.signals.recording import Array

FIELD_WIDTHS = dict(zip(Signal._fields, SIGNAL_WIDTHS, strict=True))
LABEL_LENGTH, NUMBER_LENGTH = FIELD_WIDTHS["label"], FIELD_WIDTHS["physical_min"]


def new_head(subject: dict[str, Any], date: datetime | None) -> Head:
    """The patient, recording, date and time fields, as EDF+ wants them."""

    def word(*keys: str) -> str:
        text = " ".join(str(subject[key]) for key in keys if subject.get(key))
        return as_ascii(text).replace(" ", "_")[:32] or "X"

    patient = edfio.Patient(
        code=word("his_id"),
        sex="M" if subject.get("sex") == 1 else "F" if subject.get("sex") == 2 else "X",
        birthdate=subject.get("birthday"),
        name=word("first_name", "middle_name", "last_name"),
    )
    day = date.date() if date and 1985 <= date.year <= 2084 else None
    template = edfio.Edf(
        [],
        patient=patient,
        recording=edfio.Recording(startdate=day),
        starttime=date.time().replace(microsecond=0) if date else None,
        annotations=[edfio.EdfAnnotation(0, None, "")],
    )
    return unpack_head(template.to_bytes()[:256])


def as_edf_plus(head: Head, date: datetime | None) -> Head:
    """Plain EDF's free text goes behind the subfields that EDF+ demands."""
    blank = new_head({}, date)
    patient, recording = f"{blank.patient} {head.patient}", f"{blank.recording} {head.recording}"
    return head._replace(patient=patient, recording=recording, reserved=blank.reserved)


def fit_record(rate: float, length: int) -> tuple[int, str]:
    """A record's samples and seconds: for an exact rate, then the least padding, then near 1 s."""

    def seconds(size: int) -> float:
        return round(size / rate, NUMBER_LENGTH - 1 - len(str(int(size / rate))))

    def faults(size: int) -> tuple[float, int, float]:
        drift = abs(seconds(size) * rate / size - 1)
        return drift if drift > 1e-12 else 0, -length % size, abs(math.log(size / rate))

    # Each record carries a time stamp, which would outweigh a very short one.
    size = min(range(math.ceil(rate / 50), math.ceil(10 * rate) + 1), key=faults)
    return size, _decimal(seconds(size))


def blank_signal(label: str, size: int, width: int) -> Signal:
    """A signal of `size` samples a record, which uses all the values of `width` bytes."""
    half = 2 ** (8 * width - 1)
    return Signal(label, "", "", "-1", "1", str(-half), str(half - 1), "", str(size), "")


def with_range(signal: Signal, low: float, high: float, *, whole: bool, is_stim: bool) -> Signal:
    """A channel spans its own range, which gives the finest steps. Whole numbers stay exact."""
    least, most = signal.ranges[2:]
    steps = most - least
    if whole and least <= low <= high <= most:  # BDF's readers take event codes uncalibrated
        low, high = least, most
    elif is_stim and (high - low > steps or (steps > 2**16 and high > most)):
        raise InputError(
            f"The event codes of {signal.label} reach {high:.0f}, too many for "
            f"{int(steps).bit_length()} bits. Write a .fif file."
        )
    elif whole and high - low <= steps:
        high = low + steps
    bounds = _bound(low, math.floor), _bound(high if high > low else low + 1, math.ceil)
    if not all(bounds):
        raise InputError(
            f"Channel {signal.label} runs from {low:g} to {high:g}, beyond the "
            f"{NUMBER_LENGTH} digits of an EDF header. Write a .fif file."
        )
    return signal._replace(physical_min=bounds[0], physical_max=bounds[1])


def _bound(value: float, outward: Callable[[float], int]) -> str:
    """`value` with as many decimals as fit the header, or "" if it does not fit at all."""
    scales = (10**places for places in reversed(range(NUMBER_LENGTH - 1)))
    texts = (_decimal(outward(value * scale) / scale) for scale in scales)
    return next((text for text in texts if len(text) <= NUMBER_LENGTH), "")


def _decimal(value: float, *, sign: bool = False) -> str:
    return np.format_float_positional(value, 7, trim="-", sign=sign)


def labels(names: Sequence[str]) -> list[str]:
    """Distinct ASCII names that fit the header."""
    taken: list[str] = []
    for row, name in enumerate(names):
        label = as_ascii(name)[:LABEL_LENGTH].strip()
        if label != name and (label in taken or label in names):
            label = f"{label[: LABEL_LENGTH - len(str(row + 1)) - 1]}~{row + 1}"
        taken.append(label)
    return taken


def as_ascii(text: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "".join(c if c.isascii() and c.isprintable() else "_" for c in letters)


def annotation_bytes(marks: Sequence[Mark], names: Sequence[str], stamps: Array) -> Array:
    """`(records, bytes)`: each record's time stamp, then the annotations that begin in it."""
    label_of = dict(zip(names, labels(names), strict=True))
    records = [f"{_decimal(stamp, sign=True)}\x14\x14\0" for stamp in stamps]
    for mark in marks:
        onset, text = stamps[0] + mark.onset, re.sub(r"[\0\x14\x15\r\n]+", " ", mark.text)
        timing = _decimal(onset, sign=True) + f"\x15{_decimal(mark.duration)}" * (mark.duration > 0)
        record = max(int(np.searchsorted(stamps, onset, "right")) - 1, 0)
        # MNE reads "text@@channel" as an annotation of that channel.
        for suffix in [f"@@{label_of[name]}" for name in mark.channels] or [""]:
            records[record] += f"{timing}\x14{text}{suffix}\x14\0"
    padded = np.array([record.encode(errors="replace") for record in records])
    return padded.view(np.uint8).reshape(len(stamps), -1)
