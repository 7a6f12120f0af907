"""What a file format lost, found by comparing a recording with what was read back."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from math import isclose

import numpy as np

from bsstoolkit.io.checks import JUDGED_SAMPLES, listing
from bsstoolkit.io.eeg.objects import (
    ROUNDING_SAMPLES,
    Instance,
    Mark,
    from_mne,
    is_epochs,
    marks,
    other_units,
    sensor_positions,
)
from bsstoolkit.io.spool import windows

# A rounding error above this share of the median step between samples shows in a spectrum.
MAX_ROUNDING = 0.05
HEADER_FIELDS = {
    "highpass": "the filter settings",
    "lowpass": "the filter settings",
    "line_freq": "the mains frequency",
    "description": "the description",
    "experimenter": "the experimenter's name",
}

_some = partial(listing, most=4)


def losses(inst: Instance, back: Instance) -> list[str]:
    """Phrases that complete "The file does not keep …"."""
    checks = (_names, channel_details, _header, _timing, _annotations, _samples)
    return list(dict.fromkeys(loss for check in checks for loss in check(inst, back)))


def _names(inst: Instance, back: Instance) -> Iterator[str]:
    names = list(zip(inst.ch_names, back.ch_names, strict=True))
    if renamed := [f"{old} is now {new}" for old, new in names if old != new]:
        yield f"every name ({_some(renamed)})"


def channel_details(inst: Instance, back: Instance) -> Iterator[str]:
    """The losses that the sidecars of a BIDS dataset make up for."""
    types = zip(inst.ch_names, inst.get_channel_types(), back.get_channel_types(), strict=True)
    if retyped := [f"{name} ({old})" for name, old, new in types if old != new]:
        yield f"the type of {_some(retyped)}"
    if inst.info["bads"] and not back.info["bads"]:
        yield f"the mark on the bad channels {_some(inst.info['bads'])}"
    if sensor_positions(inst).any() and not sensor_positions(back).any():
        yield "the sensors' positions"


def _header(inst: Instance, back: Instance) -> Iterator[str]:
    if any(not projector["active"] for projector in inst.info["projs"]):
        yield "the projectors that are not yet applied"
    for key, words in HEADER_FIELDS.items():
        old, new = inst.info[key], back.info[key]
        close = isinstance(old, float) and isclose(old, new or 0, rel_tol=1e-4)
        if old and old != new and not close:
            yield words
    details, kept = ({*(i.info["subject_info"] or {}).values()} for i in (inst, back))
    if details - kept - {None, "", "X", 0}:  # the ways to say "unknown"
        yield "all the subject's details"


def _timing(inst: Instance, back: Instance) -> Iterator[str]:
    rate, date, new_date = inst.info["sfreq"], inst.info["meas_date"], back.info["meas_date"]
    if abs(back.info["sfreq"] / rate - 1) * from_mne(inst).n_samples > 0.1:
        yield f"the exact rate ({rate:.10g} Hz is now {back.info['sfreq']:.10g} Hz)"
    # The file may know a fraction of the second that MNE did not read.
    if date and not (new_date and -1e-3 < (new_date - date).total_seconds() < 1):
        yield f"the date ({date:%Y-%m-%d})"
    if is_epochs(inst):
        if inst.metadata is not None:
            yield "the epochs' metadata"
        if not is_epochs(back) or not np.array_equal(inst.events, back.events):
            yield "the epochs' events"
    elif inst.first_samp:
        yield f"the {inst.first_time:g} s from the recorded date to the first sample"


def _annotations(inst: Instance, back: Instance) -> Iterator[str]:
    def key(mark: Mark) -> str:  # BrainVision puts a type in front
        return mark.text.rpartition("/")[2]

    found = defaultdict(list)
    for mark in reversed(marks(back)):
        found[key(mark)].append(mark)
    pairs = [(old, found[key(old)].pop()) for old in marks(inst) if found[key(old)]]
    if missing := len(marks(inst)) - len(pairs):
        yield f"{missing} of the annotations"
    shifts = [max(abs(a.onset - b.onset), abs(a.duration - b.duration)) for a, b in pairs]
    if (shift := max(shifts, default=0)) * inst.info["sfreq"] > ROUNDING_SAMPLES:
        yield f"the annotations' exact times (they move by up to {1000 * shift:.2g} ms)"
    if any(len(old.channels) != len(new.channels) for old, new in pairs):
        yield "the channels that annotations refer to"


def _samples(inst: Instance, back: Instance) -> Iterator[str]:
    before, after = from_mne(inst), from_mne(back)
    error, step = np.zeros((2, before.n_channels))
    filled, recoded = np.zeros((2, before.n_channels), dtype=bool)
    is_stim = np.array(before.channel_types) == "stim"
    units = other_units(inst), other_units(back)
    sizes = np.array(
        [
            units[0][old][1] / units[1][new][1] if old in units[0] and new in units[1] else 1.0
            for old, new in zip(inst.ch_names, back.ch_names, strict=True)
        ]
    )
    for start, stop in windows(before):
        old, new = before.window(start, stop), after.window(start, stop) * sizes[:, None]
        with np.errstate(invalid="ignore"):
            change = np.abs(new - old)
        if not np.isfinite(change).all():
            filled |= (np.isfinite(old) != np.isfinite(new)).any(axis=1)
            old, new, change = (np.nan_to_num(x, posinf=0, neginf=0) for x in (old, new, change))
        recoded[is_stim] |= (np.trunc(old[is_stim]) != np.trunc(new[is_stim])).any(axis=1)
        error += change.mean(axis=1)
        if old.shape[1] > 1:
            step += np.median(np.abs(np.diff(old[:, :JUDGED_SAMPLES])), axis=1)
    names = np.array(before.channel_names)
    if filled.any():
        yield f"the NaN in {_some(names[filled].tolist())}, now zeros"
    if recoded.any():
        yield f"every event code of {_some(names[recoded].tolist())}, as MNE reads them"
    if (coarse := (error > MAX_ROUNDING * step) & (step > 0)).any():
        yield f"the fine detail of {_some(names[coarse].tolist())}, whose range needs more bits"
