"""MNE objects as FIF, EDF, BDF, BrainVision or EEGLAB files."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pybv
from mne.io.constants import FIFF

from bsstoolkit.errors import InputError, collect_warnings, warn
from bsstoolkit.io.atomic import PathLike, staged_file
from bsstoolkit.io.checks import distinct, listing
from bsstoolkit.io.eeg.edf_fields import as_ascii
from bsstoolkit.io.eeg.edf_writing import write_edf
from bsstoolkit.io.eeg.eeglab import read_fields, unread, write_eeglab
from bsstoolkit.io.eeg.headers import files_of
from bsstoolkit.io.eeg.losses import channel_details, losses
from bsstoolkit.io.eeg.objects import (
    JOIN,
    Instance,
    bare_info,
    from_mne,
    is_epochs,
    like,
    marks,
    other_units,
)
from bsstoolkit.io.eeg.reading import read_eeg
from bsstoolkit.io.eeg.streaming import lazy_raw
from bsstoolkit.io.spool import Spool, Windows, chunks, loaded
from bsstoolkit.signals.recording import Recording


def write_eeg(source: Recording | Instance, path: PathLike, *, force: bool = False) -> None:
    """Write EEG or MEG in the format that the extension names, whole or not at all.

    The file is read back first, and a warning names whatever the format could not hold.
    """
    path, recording = Path(path), source if isinstance(source, Recording) else from_mne(source)
    extension = eeg_extension(path, recording.origin)
    is_fif = WRITERS[extension] is _write_fif
    inputs = [file for name in recording.files for file in files_of(Path(name))]
    sets = [file for file in recording.files if file.suffix.lower() == ".set"]
    fields = read_fields(sets[0]) if sets else {}
    with collect_warnings(), staged_file(path, force=force, inputs=inputs) as scratch:
        lower_case = scratch.with_name(scratch.name[: -len(extension)] + extension)
        with _as_mne(recording, scratch.parent, once=is_fif) as inst:
            # The libraries' warnings are replaced by the comparison below.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                if extension == ".set":
                    write_eeglab(inst, lower_case, fields)
                else:
                    WRITERS[extension](inst, lower_case)
            if not is_fif:
                _warn_of_losses(inst, lower_case, path.name)
        lower_case.rename(scratch)
    if lost := unread(fields, copied=extension == ".set"):
        warn(
            "fields-unread",
            f"{path.name} lacks what MNE does not read of {sets[0].name}: {'; '.join(lost)}.",
        )
    if (is_fif or extension == ".set") and (units := other_units(inst)):
        named = [
            f"{name} ({unit if size == 1 else 'now S'})" for name, (unit, size) in units.items()
        ]
        warn(
            "units-lost",
            f"{path.name} does not keep the unit of {listing(named, most=4)}. A .vhdr file does.",
        )


def _warn_of_losses(inst: Instance, written: Path, name: str) -> None:
    with collect_warnings(silent=True):  # these were given when the input was read
        back = read_eeg(written)
        lost = losses(inst, back)
    if lost:
        code = "channel-details-lost" if lost == [*channel_details(inst, back)] else "fields-lost"
        warn(code, f"{name} does not keep {'; '.join(lost)}. A .fif file keeps all that.")


@contextmanager
def _as_mne(recording: Recording, folder: Path, *, once: bool) -> Iterator[Instance]:
    """An MNE object that holds the recording's samples, whatever those of its origin.

    Lazy samples may be costly. Unless they are read only `once`, they wait on disk in `folder`.
    """
    origin, fetch = recording.origin, recording.window
    if is_epochs(origin):
        yield like(origin, loaded(recording).data, recording.bads)
        return
    with closing(Spool(recording.n_channels, folder=str(folder))) as spool:
        if recording.is_lazy and once:
            fetch = Windows(chunks(recording), recording.n_channels)
        elif recording.is_lazy:
            for chunk in chunks(recording):
                spool.append(chunk.T)
            fetch = spool.fetch
        channels = recording.channel_names, recording.channel_types, recording.rate or 1.0
        info = bare_info(*channels) if origin is None else origin.info
        raw = lazy_raw(info, recording.n_samples, fetch, like=origin)
        raw.info["bads"] = list(recording.bads)
        yield raw


def eeg_extension(path: Path, inst: Instance | None, *, others: Iterable[str] = ()) -> str:
    """The extension of `path` in lower case, if it is one that can hold such a recording."""
    epoched = is_epochs(inst)
    allowed = [".fif", ".fif.gz", ".set"] if epoched else list(WRITERS)
    for extension in allowed:
        if path.name.lower().endswith(extension):
            return extension
    raise InputError(
        f"{'Epochs' if epoched else 'EEG'} cannot be written as {path.name}. "
        f"End the name in one of {', '.join([*allowed, *others])}."
    )


def _write_fif(inst: Instance, path: Path) -> None:
    odd = [name for name in inst.ch_names if not name.isascii()]
    if odd:
        names = distinct([*filter(str.isascii, inst.ch_names), *map(as_ascii, odd)])[-len(odd) :]
        inst.rename_channels(dict(zip(odd, names, strict=True)), verbose="error")
        warn(
            "names-changed",
            f"{path.name} does not keep every name: FIF has ASCII only ({odd[0]} is {names[0]}).",
        )
    inst.save(path, fmt="double", verbose="error")


def _write_brainvision(raw: Instance, path: Path) -> None:
    stated, channels = other_units(raw), zip(raw.info["chs"], raw.get_channel_types(), strict=True)
    usual = [
        ("µV", 1e-6) if channel["unit"] == FIFF.FIFF_UNIT_V and kind != "stim" else ("n/a", 1.0)
        for channel, kind in channels
    ]
    units, sizes = zip(*map(stated.get, raw.ch_names, usual), strict=True)
    pybv.write_brainvision(
        data=raw.get_data(stop=1, verbose="error"),
        sfreq=raw.info["sfreq"],
        ch_names=raw.ch_names,
        fname_base=path.stem,
        folder_out=path.parent,
        resolution=1.0,
        unit=[unit.replace(",", r"\1") for unit in units],
    )
    # pybv wants all the samples at once, so it has written only the first.
    with path.with_suffix(".eeg").open("wb") as samples:
        for chunk in chunks(from_mne(raw)):
            samples.write((chunk.T * np.reciprocal(sizes)).astype("<f4").tobytes())
    # pybv knows three types of marker and would file the rest, BAD spans too, as comments.
    with path.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
        file.writelines(f"Mk{k + 1}={marker}\n" for k, marker in enumerate(_markers(raw)))


def _markers(raw: Instance) -> Iterable[str]:
    """BrainVision's "type,description,position,length,channel"; MNE reads "type/description"."""
    date, rate = raw.info["meas_date"], raw.info["sfreq"]
    yield "New Segment,,1,1,0" + (f",{date:%Y%m%d%H%M%S%f}" if date else "")
    for onset, duration, words, channels in marks(raw):
        text = " ".join(words.splitlines()).replace(",", r"\1")
        if "/" in text:
            kind, text = text.split("/", 1)
        elif text.lower().startswith("bad"):
            kind = "Bad Interval"
        else:
            kind = "New Segment" if JOIN.match(text) else "Comment"
        start, stop = round(onset * rate), round((onset + duration) * rate)
        for channel in [raw.ch_names.index(name) + 1 for name in channels] or [0]:
            yield f"{kind},{text},{start + 1},{stop - start},{channel}"


WRITERS: dict[str, Callable[[Instance, Path], None]] = {
    ".fif": _write_fif,
    ".fif.gz": _write_fif,
    ".edf": write_edf,
    ".bdf": write_edf,
    ".vhdr": _write_brainvision,
    ".set": write_eeglab,
}
