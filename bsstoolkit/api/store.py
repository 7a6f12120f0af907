"""The store of saved separations and cleanings. docs/saved.md describes both formats.

Each is a NumPy archive with a JSON header. A part of a fit is a frozen dataclass: its plain fields
go to the header under its tag, and its arrays to the archive under their paths.
"""

import zipfile
from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from bsstoolkit.api.fit import Fit
from bsstoolkit.convolutive import Convolutive
from bsstoolkit.eeg.detection import Artefacts, SourceArtefact
from bsstoolkit.eeg.electrode import Pops
from bsstoolkit.eeg.evidence import Finding
from bsstoolkit.eeg.evoked import Evoked
from bsstoolkit.eeg.eye_filter import EyeFilter
from bsstoolkit.eeg.gate import Gate
from bsstoolkit.eeg.heart import Beats
from bsstoolkit.eeg.mains import Mains
from bsstoolkit.eeg.steps import Spared, Whole, run
from bsstoolkit.eeg.verdicts import ChannelVerdict, Verdict
from bsstoolkit.errors import Doubt
from bsstoolkit.instantaneous import Instantaneous
from bsstoolkit.io.archive import read_archive, write_archive
from bsstoolkit.io.atomic import PathLike
from bsstoolkit.sound.clocks import Clock
from bsstoolkit.sound.conversation import Conversation
from bsstoolkit.sound.dereverberation import Dereverberation
from bsstoolkit.sound.moving import Moving
from bsstoolkit.sound.room import Room

TRIAL_SAMPLES = 64  # of silence, on which a loaded fit is tried
# Files before separation version 3 hold no codes, and this is the one warning that a result reads.
OLD_CODES = {"No speech was found: the sound is a steady noise. Check the recording.": "no-speech"}

Arrays = dict[str, Any]


@dataclass(frozen=True)
class Format:
    """One kind of saved file.

    Raise `version` when a saved field changes. A new field needs a default that gives older files
    their old result; for any other change, migrate them as they are read.

    Attributes
    ----------
    key
        The entry of a part's header that holds its tag.
    tags
        The class of each tag. A tag never changes, whatever becomes of the class's name.
    """

    name: str
    version: int
    key: str
    tags: dict[str, type]

    def pack(self, value: Any, path: str, arrays: Arrays) -> Any:
        """`value` for JSON. The arrays of the parts in it go to `arrays`, under their paths."""
        if isinstance(value, tuple):
            return [self.pack(item, f"{path}{k}.", arrays) for k, item in enumerate(value)]
        tag = next((tag for tag, part in self.tags.items() if type(value) is part), None)
        if tag is None:
            return value
        packed = {self.key: tag}
        for name in (field.name for field in fields(value) if field.metadata.get("saved", True)):
            if isinstance(item := getattr(value, name), np.ndarray):
                arrays[path + name] = item
            else:
                packed[name] = self.pack(item, f"{path}{name}.", arrays)
        return packed

    def unpack(self, value: Any, path: str, arrays: Arrays) -> Any:
        """The inverse of `pack`."""
        if isinstance(value, list):
            return tuple(self.unpack(item, f"{path}{k}.", arrays) for k, item in enumerate(value))
        if not isinstance(value, dict):
            return value
        items = {name: self.unpack(item, f"{path}{name}.", arrays) for name, item in value.items()}
        if self.key not in items:
            return items
        part = self.tags[items.pop(self.key)]
        own = [field.name for field in fields(part) if path + field.name in arrays]
        return part(**items, **{name: arrays[path + name] for name in own})

    def header(self, warnings: Iterable[str]) -> dict[str, Any]:
        """The entries that every saved file has."""
        codes = [getattr(warning, "code", "") for warning in warnings]
        return {"format": self.name, "version": self.version, "warnings": warnings, "codes": codes}


SEPARATION = Format(
    "bsstoolkit separation",
    version=3,
    key="kind",
    tags={
        "instantaneous": Instantaneous,
        "convolutive": Convolutive,
        "room": Room,
        "moving": Moving,
        "conversation": Conversation,
        "clock": Clock,
        "dereverberation": Dereverberation,
    },
)
CLEANING = Format(
    "bsstoolkit cleaning",
    version=2,
    key="type",
    tags={
        "Mains": Mains,
        "Pops": Pops,
        "Whole": Whole,
        "Gate": Gate,
        "Beats": Beats,
        "EyeFilter": EyeFilter,
        "Spared": Spared,
        "Artefacts": Artefacts,
        "SourceArtefact": SourceArtefact,
        "Finding": Finding,
        "ChannelVerdict": ChannelVerdict,
        "Evoked": Evoked,
    },
)


def save_fit(fit: Fit, path: PathLike, *, force: bool, inputs: tuple[Path, ...]) -> None:
    arrays: Arrays = {}
    parameters = SEPARATION.pack(fit.model, "", arrays)
    header = SEPARATION.header(fit.warnings) | {"model": parameters.pop("kind")}
    for name in (field.name for field in fields(fit) if field.name not in header):
        header[name] = SEPARATION.pack(getattr(fit, name), f"{name}.", arrays)
    write_archive(path, header | {"parameters": parameters}, arrays, force=force, inputs=inputs)


def load_fit(path: PathLike) -> Fit:
    refusal = "a saved separation. Give one written by `result.save()` or `bsstoolkit separate`."
    return read_archive(path, SEPARATION.name, SEPARATION.version, _fit, refusal)


def _fit(header: dict[str, Any], arrays: Arrays) -> Fit:
    if not all(array.size and np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("an array is empty or not finite")
    model = SEPARATION.unpack({"kind": header.pop("model"), **header.pop("parameters")}, "", arrays)
    fit = Fit(model, warnings=_pop_warnings(header), **SEPARATION.unpack(header, "", arrays))
    # Parts that do not fit together must fail now, not halfway through a recording.
    trial = np.zeros((len(fit.fitted_names), TRIAL_SAMPLES))
    late = fit.dereverberation
    sources = model.sources(late.stage.operation(trial) if late else trial)
    if sorted(row for group in model.groups for row in group) != list(range(len(sources))):
        raise ValueError("the groups do not match the sources")
    if not all({*clock.channels, *clock.pair} <= set(fit.rows) for clock in fit.clocks):
        raise ValueError("a clock is of no channel")
    return fit


def _pop_warnings(header: dict[str, Any]) -> tuple[Doubt, ...]:
    texts = header.pop("warnings")
    codes = header.pop("codes", None) or [OLD_CODES.get(text, "") for text in texts]
    return tuple(Doubt(*pair) for pair in zip(texts, codes, strict=True))


def write_cleaning(cleaning: Any, path: Path, *, force: bool, inputs: tuple[Path, ...]) -> None:
    """The array `separation` holds the bytes of a saved separation, which has its own version."""
    arrays: Arrays = {}
    header = CLEANING.header(cleaning.warnings)
    header |= {"steps": CLEANING.pack(cleaning._steps, "", arrays), "scale": cleaning._scale}
    header |= {"kinds": cleaning.kinds, "settings": cleaning.settings}
    header["artefacts"] = CLEANING.pack(cleaning._artefacts, "artefacts.", arrays)
    header["evoked"] = CLEANING.pack(cleaning.evoked, "evoked.", arrays)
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


def read_cleaning(path: Path) -> tuple[Fit, dict[str, Any]]:
    """The fit of the `Cleaning`'s separation, and its other fields."""
    refusal = "a saved cleaning. Give one written by `cleaning.save()` or `bsstoolkit clean`."
    return read_archive(path, CLEANING.name, CLEANING.version, _cleaning, refusal)


def _cleaning(header: dict[str, Any], arrays: Arrays) -> tuple[Fit, dict[str, Any]]:
    with TemporaryDirectory() as folder:
        arrays.pop("separation").tofile(inner := Path(folder, "separation.npz"))
        fit = load_fit(inner)
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("an array is not finite")
    steps = CLEANING.unpack(header["steps"], "", arrays)
    artefacts = CLEANING.unpack(header.get("artefacts"), "artefacts.", arrays)
    others = (
        [*artefacts.channel_steps, *(a.step for a in artefacts.in_sources)] if artefacts else []
    )
    run([*steps, *others], np.zeros((len(fit.rows), TRIAL_SAMPLES)))  # as in `_fit`
    return fit, {
        "verdicts": tuple(  # version 1 has no confidence
            Verdict(**{"confidence": float(bool(v["kind"]) and v["removed"]), **v})
            for v in header["verdicts"]
        ),
        "channel_verdicts": tuple(
            ChannelVerdict(**CLEANING.unpack(values, "", {}))
            for values in header["channel_verdicts"]
        ),
        "kinds": tuple(header["kinds"]),
        "warnings": _pop_warnings(header),
        "settings": dict(header["settings"]),
        "evoked": CLEANING.unpack(header.get("evoked", []), "evoked.", arrays),
        "_steps": steps,
        "_artefacts": artefacts,
        "_scale": float(header["scale"]),
    }
