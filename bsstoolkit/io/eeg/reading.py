"""EEG and MEG files as MNE objects."""

import re
import shutil
import tempfile
import warnings
from pathlib import Path

import mne
import numpy as np

from bsstoolkit.errors import InputError, ResultWarning, require
from bsstoolkit.io.atomic import PathLike
from bsstoolkit.io.checks import beside, check_loading, damaged
from bsstoolkit.io.eeg.edf import is_edf
from bsstoolkit.io.eeg.edf_reading import open_edf
from bsstoolkit.io.eeg.headers import HEADER_OF, Header, inspect_header
from bsstoolkit.io.eeg.objects import Instance, is_epochs
from bsstoolkit.io.eeg.vendors import find_reader, is_ant

FORMATS_EXTRA = ("antio", "curryreader", "defusedxml", "mffpy", "pymatreader")


def read_eeg(path: PathLike) -> Instance:
    """A `Raw`, or the `Epochs` of an epoched file. The samples stay on disk where MNE allows."""
    path = _header_path(Path(path))
    try:
        inst = open_edf(path)[0] if is_edf(path) else _open_other(path)
        if not is_epochs(inst):  # fail now, not after an hour's work
            inst.get_data(start=inst.n_times - 1, verbose="error")
    except (InputError, MemoryError, PermissionError, ResultWarning):
        raise
    except Exception as error:  # MNE's readers raise every type there is
        raise _refusal(path, error) from error
    return inst


def _refusal(path: Path, error: Exception) -> InputError:
    """A file is called damaged only on evidence: it may be of a kind that MNE does not know."""
    reason = " ".join(str(error).split()).rstrip(".") or type(error).__name__
    if missing := re.search(r"(?:pip install |No module named '|the module )([\w-]+)", reason):
        if missing[1] in FORMATS_EXTRA:
            require(missing[1], "formats")
        return InputError(f"Reading {path} needs {missing[1]}. Run: pip install -U {missing[1]}")
    if "allow_maxshield" in reason:  # MNE's advice names an option of its own
        return InputError(
            f"{path} was recorded with active shielding (MaxShield), which distorts the fields. "
            "Run MaxFilter or MNE's maxwell_filter on it first, and give the file that this writes."
        )
    if isinstance(error, EOFError) or "truncated file" in reason:
        return damaged(path, reason, "truncated")
    return InputError(
        f"{path} cannot be read as EEG or MEG (MNE says: {reason}). Check that all its files are "
        "beside it, or export it as EDF or FIF from the program that made it."
    )


def _open_other(path: Path) -> Instance:
    header = inspect_header(path)
    # MATLAB 7.3 files hold objects of EEGLAB's plug-ins, which have no bearing on the samples.
    warnings.filterwarnings("ignore", "Complex objects", module="pymatreader")
    try:
        inst = _open_renamed(path, header) if _misnamed(path, header) else _open(path, header)
    except FileNotFoundError:
        if path.suffix.lower() != ".vhdr":
            raise
        inst = _open_renamed(path, header)  # MNE 1.10 insists on a marker file
    if len(header.units) == len(inst.ch_names):
        inst._orig_units = dict(zip(inst.ch_names, header.units, strict=True))
    if header.date:
        (inst if inst.annotations is not None else inst.info).set_meas_date(header.date)
    if header.conditions and is_epochs(inst):
        names, events = zip(*header.conditions, strict=True)
        name_of = {code: name for name, code in inst.event_id.items()}
        if names == tuple(name_of[code] for code in inst.events[:, 2]):  # not edited since
            inst.events = np.array(events)
            inst.event_id = {str(name): event[2] for name, event in header.conditions}
    return inst


def _header_path(path: Path) -> Path:
    """The file to open: a data or marker file stands for its header."""
    extension = path.suffix.lower()
    if extension in HEADER_OF:
        name = path.stem + HEADER_OF[extension]
        if header := beside(path, name):
            return header
        if extension != ".eeg":  # Nihon Kohden's .eeg needs no header
            raise InputError(f"{path} cannot be read without its header {name}. Put it beside it.")
    return path


def _open(path: Path, header: Header) -> Instance:
    try:
        inst = find_reader(path)(path, verbose="error")
    except Exception as error:  # MNE tells these cases apart only in words
        if "No raw data" in str(error):
            inst = mne.read_epochs(path, proj=False, preload=False, verbose="error")
        elif "read_epochs_eeglab" in str(error):
            return mne.read_epochs_eeglab(path, verbose="error")
        else:
            raise
    if header.preload:
        length = len(inst.events) * len(inst.times) if is_epochs(inst) else inst.n_times
        remedy = "Save it as an uncompressed .fif, which is read piece by piece."
        check_loading(path, len(inst.ch_names), length, remedy)
        with mne.use_log_level("error"):
            inst.load_data()
    return inst


def _misnamed(path: Path, header: Header) -> bool:
    """Whether MNE would miss a companion file, which it finds only as the header spells it."""
    extensions = [file.suffix for file in (path, *header.companions.values())]
    picky = path.suffix.lower() in (".vhdr", ".set", ".gz") or is_ant(path)
    moved = any(file != path.parent / name for name, file in header.companions.items())
    return moved or (picky and not all(map(str.islower, extensions)))


def _open_renamed(path: Path, header: Header) -> Instance:
    """Read copies that bear the names MNE expects."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name.lower())
        content = path.read_bytes()
        for name, file in header.companions.items():
            renamed = copy.with_suffix(file.suffix.lower())
            shutil.copyfile(file, renamed)
            if copy.suffix == ".vhdr":
                content = content.replace(f"={name}".encode(), f"={renamed.name}".encode())
        if copy.suffix == ".vhdr" and not copy.with_suffix(".vmrk").exists():
            Path(folder, "none.vmrk").write_text("[Marker Infos]\n")
            content = re.sub(rb"(?m)^MarkerFile=.*", b"MarkerFile=none.vmrk", content)
        copy.write_bytes(content)
        inst = _open(copy, Header(preload=True))
    if isinstance(inst, mne.io.BaseRaw):
        inst.filenames = [next(iter(header.companions.values()), path)]
    return inst
