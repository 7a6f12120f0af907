"""Annotations for a cleaned recording: what is still bad, and where something was subtracted."""

import numpy as np

from bsstoolkit.eeg.evidence import by_type
from bsstoolkit.eeg.faults import runs
from bsstoolkit.eeg.subtraction import Subtraction
from bsstoolkit.errors import warn
from bsstoolkit.io.checks import listing
from bsstoolkit.io.marks import Mark
from bsstoolkit.signals.recording import tile
from bsstoolkit.signals.stages import chunk_length

FAULT_CODES = {  # each with its annotation, and what the warning says
    "large-artefact": ("BAD_glitch", "Most channels are far too large for ordinary EEG"),
    "dead-stretch": ("BAD_flat", "The signal is flat"),
    "loose-channel": ("BAD_loose", "An electrode is loose"),
}
RESOLUTION_SECONDS = 0.125  # of the marks of a subtraction
MIN_CHANGE = 0.5  # of a typical channel's standard deviation, for a subtraction to be marked


def fault_marks(subtraction: Subtraction) -> list[Mark]:
    """The faults as "BAD_flat", "BAD_loose" and "BAD_glitch", or as "interpolated".

    A channel that is bad throughout gets none, and neither does the padding that ends a file.
    """
    rate, length = subtraction.recording.rate or 1, subtraction.recording.n_samples
    return [
        Mark(
            start / rate,
            (stop - start) / rate,
            "interpolated" if channel in subtraction.repairable else f"BAD_{cause}",
            (channel,) if channel else (),
        )
        for start, stop, channel, cause in subtraction.faults
        if cause != "bad" and (channel or cause != "flat" or stop < length - rate / 2)
    ]


def warn_of_bad_stretches(subtraction: Subtraction) -> None:
    marks = [mark for mark in fault_marks(subtraction) if mark.text.startswith("BAD")]
    for code, (text, what) in FAULT_CODES.items():
        if times := [
            f"{onset:.1f} to {onset + duration:.1f} s{''.join(f' at {c}' for c in channels)}"
            for onset, duration, own, channels in marks
            if own == text
        ]:
            warn(
                code, f"{what} from {listing(times)}. That cannot be cleaned: it is marked {text}."
            )


def removal_marks(subtraction: Subtraction) -> list[Mark]:
    """Such as "removed_eye", wherever that kind changed some channel. This reads every sample."""
    recording = subtraction.recording
    assert recording.rate is not None
    block = max(round(RESOLUTION_SECONDS * recording.rate), 1)
    types = tuple(recording.channel_types[row] for row in subtraction.rows)
    limits = MIN_CHANGE**2 * by_type(np.diag(subtraction.covariance), types)[:, None]
    changed: dict[str, list[bool]] = {}
    for window in tile([(0, recording.n_samples)], chunk_length(len(types)) // block * block):
        for kind, part in subtraction.removed(*window).items():
            power = np.add.reduceat(np.square(part, dtype=float), range(0, len(part.T), block), 1)
            changed.setdefault(kind, []).extend(np.any(power > block * limits, axis=0).tolist())
    seconds, end = block / recording.rate, recording.n_samples / recording.rate
    return [
        Mark(a * seconds, min(b * seconds, end) - a * seconds, f"removed_{kind}")
        for kind, mask in changed.items()
        for a, b in runs(np.array(mask))
    ]
