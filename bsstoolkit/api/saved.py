"""A fit as a file: a NumPy archive with a JSON header. docs/saved.md describes the format."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from bsstoolkit.api.fit import Fit
from bsstoolkit.convolutive import Convolutive
from bsstoolkit.instantaneous import Instantaneous
from bsstoolkit.io.archive import read_archive, write_archive
from bsstoolkit.io.atomic import PathLike
from bsstoolkit.sound.clocks import Clock
from bsstoolkit.sound.dereverberation import Dereverberation
from bsstoolkit.sound.moving import Moving
from bsstoolkit.sound.room import Room

FORMAT = "bsstoolkit separation"
# Raise it when a field of Fit or of its parts changes. A new field needs a default that gives
# older files their old sources; for any other change, migrate them in `load_fit`.
VERSION = 2
PARTS = (Instantaneous, Convolutive, Room, Moving, Clock, Dereverberation)
KINDS: dict[str, Any] = {kind.__name__.lower(): kind for kind in PARTS}
TRIAL_SAMPLES = 64


def save_fit(fit: Fit, path: PathLike, *, force: bool, inputs: tuple[Path, ...]) -> None:
    arrays: dict[str, Any] = {}
    parameters = _packed(fit.model, "", arrays)
    header = {"format": FORMAT, "version": VERSION, "model": parameters.pop("kind")}
    for name in (field.name for field in fields(fit) if field.name != "model"):
        header[name] = _packed(getattr(fit, name), f"{name}.", arrays)
    write_archive(path, header | {"parameters": parameters}, arrays, force=force, inputs=inputs)


def load_fit(path: PathLike) -> Fit:
    refusal = "a saved separation. Give one written by `result.save()` or `bsstoolkit separate`."
    return read_archive(path, FORMAT, VERSION, _rebuilt, refusal)


def _rebuilt(header: dict[str, Any], arrays: dict[str, Any]) -> Fit:
    if not all(array.size and np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("an array is empty or not finite")
    model = _unpacked({"kind": header.pop("model"), **header.pop("parameters")}, "", arrays)
    fit = Fit(model, **_unpacked(header, "", arrays))
    # Parts that do not fit together must fail now, not halfway through a recording.
    trial = np.zeros((len(fit.fitted_names), TRIAL_SAMPLES))
    late = fit.dereverberation
    sources = model.sources(late.stage.operation(trial) if late else trial)
    if sorted(row for group in model.groups for row in group) != list(range(len(sources))):
        raise ValueError("the groups do not match the sources")
    if not all({*clock.channels, *clock.pair} <= set(fit.rows) for clock in fit.clocks):
        raise ValueError("a clock is of no channel")
    return fit


def _packed(value: Any, path: str, arrays: dict[str, Any]) -> Any:
    """`value` for JSON. The arrays of the parts in it go to `arrays`, under their paths."""
    if isinstance(value, tuple):
        return [_packed(item, f"{path}{k}.", arrays) for k, item in enumerate(value)]
    if not isinstance(value, PARTS):
        return value
    packed = {"kind": type(value).__name__.lower()}
    for name in (field.name for field in fields(value)):
        if isinstance(item := getattr(value, name), np.ndarray):
            arrays[path + name] = item
        else:
            packed[name] = _packed(item, f"{path}{name}.", arrays)
    return packed


def _unpacked(value: Any, path: str, arrays: dict[str, Any]) -> Any:
    if isinstance(value, list):
        return tuple(_unpacked(item, f"{path}{k}.", arrays) for k, item in enumerate(value))
    if not isinstance(value, dict):
        return value
    items = {name: _unpacked(item, f"{path}{name}.", arrays) for name, item in value.items()}
    if "kind" not in items:
        return items
    kind = KINDS[items.pop("kind")]
    own = [field.name for field in fields(kind) if path + field.name in arrays]
    return kind(**items, **{name: arrays[path + name] for name in own})
