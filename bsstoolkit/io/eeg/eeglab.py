"""An MNE object as an EEGLAB file.

MNE's own export drops stimulus channels and forgets the types of the others. What the format has
no field for goes into `etc`: the date as `T0`, where EEGLAB's importer puts it, and the epochs'
events and conditions.
"""

import os
from pathlib import Path
from typing import Any

import eeglabio.epochs
import eeglabio.raw
import numpy as np
from scipy.io import loadmat, savemat

from bsstoolkit.errors import warn
from bsstoolkit.io.checks import listing
from bsstoolkit.io.eeg.objects import Instance, from_mne, is_epochs, sensor_positions
from bsstoolkit.io.spool import windows
from bsstoolkit.signals.recording import Array

ONE_FILE_BYTES = 2**27  # as float64; more samples go into a .fdt, which need not be held whole


def write_eeglab(inst: Instance, path: Path) -> None:
    right, front, up = sensor_positions(inst).T
    positions = np.c_[front, -right, up]
    positions[~positions.any(axis=1)] = np.nan
    common = {
        "sfreq": inst.info["sfreq"],
        "ch_names": inst.ch_names,
        "ch_locs": positions if np.isfinite(positions).any() else None,
    }
    etc = (_write_epochs if is_epochs(inst) else _write_raw)(inst, path, common)
    if date := inst.info["meas_date"]:
        etc["T0"] = [*date.timetuple()[:5], date.second + date.microsecond / 1e6]
    if etc:
        with path.open("r+b") as file:
            file.seek(0, os.SEEK_END)
            savemat(file, {"etc": etc})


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
    return {"mne_events": epochs.events.astype(float), "mne_conditions": conditions}


def _write_raw(raw: Instance, path: Path, common: dict[str, Any]) -> dict[str, Any]:
    samples, notes = from_mne(raw), raw.annotations
    is_long = 8 * samples.n_channels * samples.n_samples > ONE_FILE_BYTES
    data = _with_safe_codes(raw, samples.window(0, 2 if is_long else samples.n_samples))
    events = [notes.description.tolist(), notes.onset - raw.first_time, notes.duration]
    types = [kind.upper() for kind in samples.channel_types]
    eeglabio.raw.export_set(
        str(path), data, annotations=events if len(notes) else None, ch_types=types, **common
    )
    if is_long:
        with path.with_suffix(".fdt").open("wb") as file:
            for window in windows(samples):
                microvolts = 1e6 * _with_safe_codes(raw, samples.window(*window))
                file.write(microvolts.astype("<f4").T.tobytes())
        fields = {name: value for name, value in loadmat(path).items() if name[0] != "_"}
        fields |= dict.fromkeys(("data", "datfile"), path.with_suffix(".fdt").name)
        fields |= {"pnts": float(raw.n_times), "xmax": (raw.n_times - 1) / raw.info["sfreq"]}
        savemat(path, fields)
    return {}


def _with_safe_codes(inst: Instance, data: Array) -> Array:
    """Stored as float32 microvolts, a large code could come back just too low, and be cut down."""
    is_stim = np.array(inst.get_channel_types()) == "stim"
    return np.where(is_stim[:, None] & (data > 1024), data * (1 + 2.0**-23), data)
