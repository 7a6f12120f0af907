"""A cleaning as a file: a NumPy archive with a JSON header.

The header holds `format`, `version`, `verdicts`, `channel_verdicts`, `kinds`, `warnings`,
`settings`, `scale`, and `steps`: for each its `type` and its plain fields. Step k's arrays are
named "k.field". The array `separation` is the bytes of a saved separation, with its own version.
"""

import zipfile
from dataclasses import asdict, fields
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from bsstoolkit.api.saved import load_fit
from bsstoolkit.api.separation import Separation
from bsstoolkit.eeg.electrode import Pops
from bsstoolkit.eeg.gate import Gate
from bsstoolkit.eeg.heart import Beats
from bsstoolkit.eeg.mains import Mains
from bsstoolkit.eeg.steps import Whole, run
from bsstoolkit.eeg.verdicts import ChannelVerdict, Verdict
from bsstoolkit.io.archive import read_archive, write_archive

FORMAT = "bsstoolkit cleaning"
VERSION = 1  # raise it when a field of a step or a verdict changes, and migrate in `_rebuilt`
STEPS: dict[str, Any] = {kind.__name__: kind for kind in (Mains, Pops, Whole, Gate, Beats)}
TRIAL_SAMPLES = 64


def write_cleaning(cleaning: Any, path: Path, *, force: bool, inputs: tuple[Path, ...]) -> None:
    arrays: dict[str, Any] = {}
    steps = [{"type": type(step).__name__} for step in cleaning._steps]
    for k, step in enumerate(cleaning._steps):
        for name in (field.name for field in fields(step)):
            if isinstance(value := getattr(step, name), np.ndarray):
                arrays[f"{k}.{name}"] = value
            else:
                steps[k][name] = value
    header = {"format": FORMAT, "version": VERSION, "steps": steps, "scale": cleaning._scale}
    header |= {name: getattr(cleaning, name) for name in ("kinds", "warnings", "settings")}
    for name in ("verdicts", "channel_verdicts"):
        header[name] = [asdict(verdict) for verdict in getattr(cleaning, name)]
    with TemporaryDirectory() as folder:
        cleaning.separation.save(inner := Path(folder, "separation.npz"))
        arrays["separation"] = np.fromfile(inner, np.uint8)
    write_archive(path, header, arrays, force=force, inputs=inputs)


def is_cleaning(path: Path) -> bool:
    """Whether the file claims to be a saved cleaning, whole or not."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "separation.npy" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def read_cleaning(path: Path) -> dict[str, Any]:
    """The fields of the `Cleaning`."""
    refusal = "a saved cleaning. Give one written by `cleaning.save()` or `bsstoolkit clean`."
    return read_archive(path, FORMAT, VERSION, _rebuilt, refusal)


def _rebuilt(header: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    with TemporaryDirectory() as folder:
        arrays.pop("separation").tofile(inner := Path(folder, "separation.npz"))
        fit = load_fit(inner)
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("an array is not finite")
    steps = []
    for k, plain in enumerate(header["steps"]):
        own = {name.split(".")[1]: x for name, x in arrays.items() if name.startswith(f"{k}.")}
        steps.append(STEPS[plain.pop("type")](**plain, **own))
    # Parts that do not fit together must fail now, not halfway through a recording.
    run(steps, slice(None), np.zeros((len(fit.rows), TRIAL_SAMPLES)))
    return {
        "separation": Separation(fit),
        "verdicts": tuple(Verdict(**values) for values in header["verdicts"]),
        "channel_verdicts": tuple(
            ChannelVerdict(**{**values, "channels": tuple(values["channels"])})
            for values in header["channel_verdicts"]
        ),
        "kinds": tuple(header["kinds"]),
        "warnings": tuple(header["warnings"]),
        "settings": dict(header["settings"]),
        "_steps": tuple(steps),
        "_scale": float(header["scale"]),
    }
