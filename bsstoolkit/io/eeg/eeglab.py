"""An MNE object as an EEGLAB file.

MNE's own export drops stimulus channels and forgets the types of the others. What the format has
no field for goes into `etc`: the date as `T0`, where EEGLAB's importer puts it, and the epochs'
events and conditions.
"""

from pathlib import Path
from typing import Any

import eeglabio.epochs
import eeglabio.raw
import numpy as np
from scipy.io import loadmat, savemat

from bsstoolkit.errors import require, warn
from bsstoolkit.io.arrays import HDF5, check_matlab
from bsstoolkit.io.checks import listing
from bsstoolkit.io.eeg.objects import (
    JOIN,
    Instance,
    from_mne,
    is_epochs,
    marks,
    sample_at,
    sensor_positions,
)
from bsstoolkit.io.spool import windows
from bsstoolkit.signals.recording import Array

ONE_FILE_BYTES = 2**27  # as float64; more samples go into a .fdt, which need not be held whole
EVENT_FIELDS = {"type", "latency", "duration", "epoch", "urevent"}  # MNE reads these
# What MNE does not read of a dataset, and is still true after a cleaning.
STUDY_FIELDS = ("ref", "subject", "group", "condition", "session", "run", "comments", "history")


def read_fields(path: Path) -> dict[str, Any]:
    """The fields of a dataset that MNE reads in part or not at all, if they hold anything."""
    wanted = [*STUDY_FIELDS, "event", "trials", "icaweights"]
    try:
        if check_matlab(path) == HDF5:
            fields = require("pymatreader", "formats").read_mat(path, ["EEG", *wanted])
        else:
            fields = loadmat(path, variable_names=["EEG", *wanted], simplify_cells=True)
    except Exception:  # gone or damaged since it was read
        return {}
    fields = fields.get("EEG", fields)
    found = {name: fields[name] for name in wanted if fields.get(name) is not None}
    return {name: value for name, value in found.items() if np.size(value) and str(value).strip()}


def unread(fields: dict[str, Any], *, copied: bool) -> list[str]:
    """What an output lacks of these fields, as phrases. A .set file has the study's `copied`."""
    events = fields.get("event", [])
    if isinstance(events, dict):  # a single event, or in version 7.3 a list for each field
        events = [events] * np.size(events.get("latency", []))
    names = sorted({name for event in events for name in event} - EVENT_FIELDS)
    # "common" is what EEGLAB says of a reference that it does not know.
    study = [n for n in STUDY_FIELDS[:-2] if str(fields.get(n, "common")) != "common"]
    lost = {
        f"the events' fields {listing(names, most=4)}": names,
        "the times of all but one event in each epoch": 1 < fields.get("trials", 1) < len(events),
        f"the fields {listing(study)}": study and not copied,
        "the ICA weights": "icaweights" in fields,
    }
    return [phrase for phrase, applies in lost.items() if applies]


def write_eeglab(inst: Instance, path: Path, source: dict[str, Any] | None = None) -> None:
    """`source` is `read_fields` of the dataset that `inst` came from."""
    right, front, up = sensor_positions(inst).T
    positions = np.c_[front, -right, up]
    positions[~positions.any(axis=1)] = np.nan
    common = {
        "sfreq": inst.info["sfreq"],
        "ch_names": inst.ch_names,
        "ch_locs": positions if np.isfinite(positions).any() else None,
    }
    added = (_write_epochs if is_epochs(inst) else _write_raw)(inst, path, common)
    if date := inst.info["meas_date"]:
        seconds = date.second + date.microsecond / 1e6
        added.setdefault("etc", {})["T0"] = [*date.timetuple()[:5], seconds]
    kept = {name: value for name, value in (source or {}).items() if name in STUDY_FIELDS}
    if str(inst.info["description"]).startswith("Anonymized"):  # as MNE's `anonymize` leaves it
        kept = {name: value for name, value in kept.items() if name == "ref"}
    if inst.info["custom_ref_applied"]:  # re-referenced since it was read
        kept.pop("ref", None)
    if added := added | kept:
        written = {name: value for name, value in loadmat(path).items() if name[0] != "_"}
        savemat(path, written | added)


def _write_epochs(epochs: Instance, path: Path, common: dict[str, Any]) -> dict[str, Any]:
    data = _with_safe_codes(epochs, epochs.get_data(verbose="error"))
    timing = {"events": epochs.events, "tmin": epochs.tmin, "tmax": epochs.tmax}
    eeglabio.epochs.export_set(str(path), data, event_id=epochs.event_id, **timing, **common)
    name_of = {code: name for name, code in epochs.event_id.items()}
    codes = dict.fromkeys(epochs.events[:, 2])
    if changes := [f"{name_of[c]}: {k} for {c}" for k, c in enumerate(codes, 1) if k != c]:
        warn(
            "events-renumbered",
            f"{path.name} knows its conditions by name. bsstoolkit reads their event codes back, "
            f"but MNE numbers them afresh ({listing(changes, most=4)}).",
        )
    conditions = np.array([name_of[code] for code in epochs.events[:, 2]], object)
    return {"etc": {"mne_events": epochs.events.astype(float), "mne_conditions": conditions}}


def _write_raw(raw: Instance, path: Path, common: dict[str, Any]) -> dict[str, Any]:
    samples = from_mne(raw)
    is_long = 8 * samples.n_channels * samples.n_samples > ONE_FILE_BYTES
    data = _with_safe_codes(raw, samples.window(0, 2 if is_long else samples.n_samples))
    types = [kind.upper() for kind in samples.channel_types]
    eeglabio.raw.export_set(str(path), data, annotations=_events(raw), ch_types=types, **common)
    if not is_long:
        return {}
    with path.with_suffix(".fdt").open("wb") as file:
        for window in windows(samples):
            microvolts = 1e6 * _with_safe_codes(raw, samples.window(*window))
            file.write(microvolts.astype("<f4").T.tobytes())
    length = {"pnts": float(raw.n_times), "xmax": (raw.n_times - 1) / raw.info["sfreq"]}
    return length | dict.fromkeys(("data", "datfile"), path.with_suffix(".fdt").name)


def _events(raw: Instance) -> list[Any] | None:
    """Types, onsets and durations. EEGLAB knows a join only as a "boundary" between two samples."""
    notes, rate = raw.annotations, raw.info["sfreq"]
    events = list(zip(notes.onset - raw.first_time, notes.duration, notes.description, strict=True))
    joins = [(sample_at(m.onset, rate), m.text) for m in marks(raw) if JOIN.match(m.text)]
    known = {0} | {sample for sample, text in joins if text.startswith("boundary")}
    events += [((sample - 0.5) / rate, 0.0, "boundary") for sample in dict(joins).keys() - known]
    if not events:
        return None
    onsets, durations, types = zip(*sorted(events, key=lambda event: event[0]), strict=True)
    return [list(map(str, types)), np.array(onsets), np.array(durations)]


def _with_safe_codes(inst: Instance, data: Array) -> Array:
    """Stored as float32 microvolts, a large code could come back just too low, and be cut down."""
    is_stim = np.array(inst.get_channel_types()) == "stim"
    return np.where(is_stim[:, None] & (data > 1024), data * (1 + 2.0**-23), data)
