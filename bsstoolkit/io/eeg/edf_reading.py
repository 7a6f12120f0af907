"""EDF and BDF files by MNE's reader, with its mistakes corrected.

It knows few spellings of a unit, drops the fraction of the starting second, ignores
pauses, and resamples slow channels window by window, which leaves discontinuities.
"""

import shutil
import tempfile
from datetime import timedelta
from pathlib import Path

import mne
import numpy as np

from bsstoolkit.errors import warn
from bsstoolkit.io.checks import JUDGED_SAMPLES
from bsstoolkit.io.eeg.edf import EdfFile, read_header
from bsstoolkit.io.eeg.objects import Instance, Mark
from bsstoolkit.io.eeg.streaming import lazy_raw
from bsstoolkit.io.eeg.units import UNSTATED, guess_volts, volts_in
from bsstoolkit.io.electrodes import electrodes, is_trigger
from bsstoolkit.io.spool import LONG_BYTES, Spool
from bsstoolkit.signals.recording import Array


def open_edf(path: Path) -> tuple[Instance, EdfFile, Array]:
    """The `Raw`, the file's layout, and for each channel the factor from the file's unit."""
    edf = read_header(path)
    raw = _open_as(edf.path, ".bdf" if edf.width == 3 else ".edf")
    units = [edf.signals[k].unit.strip(" ") for k in edf.channels]
    raw.set_channel_types(_not_voltages(raw, units), on_unit_change="ignore", verbose="error")
    raw._orig_units = dict(zip(raw.ch_names, units, strict=True))  # MNE drops those it lacks
    gains = _set_gains(raw, edf.path, units)
    if raw.info["meas_date"] and edf.start:
        raw.set_meas_date(raw.info["meas_date"] + timedelta(seconds=edf.start))
    if edf.head.reserved[1:5] == "DF+D":
        _join_at_pauses(raw, edf, edf.stamps(edf.n_records))
    return _with_slow_channels_resampled(raw, edf, gains), edf, gains


def _open_as(path: Path, extension: str) -> Instance:
    """MNE goes by the extension, so a file with another one is opened through a link."""
    if path.suffix.lower() != extension:
        with tempfile.TemporaryDirectory() as folder:
            link = Path(folder, f"link{extension}")
            try:
                link.symlink_to(path.absolute())
            except OSError:  # on Windows, making links needs a privilege
                shutil.copyfile(path, link)
            raw = _open_as(link, extension)
        raw.filenames = [path.absolute()]
        return raw
    try:
        return mne.io.read_raw(path, verbose="error")
    except Exception as error:  # older recorders annotate in a code page
        if "encoding='latin1'" not in str(error):
            raise
        return mne.io.read_raw(path, encoding="latin1", verbose="error")


def _not_voltages(raw: Instance, units: list[str]) -> dict[str, str]:
    """Channels such as breathing or oxygen. None if the EEG itself has no stated unit."""
    volts = np.array([volts_in(unit) is not None for unit in units])
    placed = np.array([bool(electrodes(name)) for name in raw.ch_names])
    if volts.mean() <= 0.5 and not any(volts & placed):
        return {}
    others = ~volts & ~placed & (np.array(raw.get_channel_types()) == "eeg")
    return {raw.ch_names[row]: "misc" for row in np.flatnonzero(others)}


def _set_gains(raw: Instance, path: Path, units: list[str]) -> Array:
    kinds = raw.get_channel_types()
    gains = raw._raw_extras[0]["units"]  # MNE's `units` option reaches only the blank ones
    gains[:] = [k == "stim" or volts_in(unit) or 1 for unit, k in zip(units, kinds, strict=True)]
    blank = [
        row
        for row, (name, kind) in enumerate(zip(raw.ch_names, kinds, strict=True))
        if kind == "eeg" and UNSTATED.fullmatch(units[row]) and not is_trigger(name, kind)
    ]
    if blank:
        start = max(raw.n_times - JUDGED_SAMPLES, 0) // 2
        samples = raw.get_data(blank, start, start + JUDGED_SAMPLES, verbose="error")
        gains[blank] = guess_volts(path, [raw.ch_names[row] for row in blank], samples)
    return gains


def _join_at_pauses(raw: Instance, edf: EdfFile, stamps: Array) -> None:
    """Move the annotations from the clock to the samples, which follow each other unbroken."""
    known = np.flatnonzero(np.isfinite(stamps))
    clock, elapsed = stamps[known], known * edf.seconds
    pauses = np.diff(clock - elapsed)
    after = np.flatnonzero(pauses > 0.5 / raw.info["sfreq"]) + 1
    if not after.size:
        return
    warn(
        "paused",
        f"{edf.path} pauses for {pauses[after - 1].sum():g} s in all, first at "
        f"{elapsed[after[0]]:g} s. The samples are joined up, and the annotations moved with them.",
    )
    starts, ends = np.r_[0, after], np.r_[elapsed[after], edf.n_records * edf.seconds]

    def moved(time: float) -> float:
        """A time within a pause comes to lie at the join."""
        part = max(np.searchsorted(clock[starts], time, "right") - 1, 0)
        return min(max(time - clock[starts[part]] + elapsed[starts[part]], 0), ends[part])

    notes = [Mark(time, 0.0, "EDGE boundary") for time in elapsed[after]]
    for onset, duration, text in edf.annotations():
        words, _, channel = text.partition("@@")  # MNE's way to name an annotation's channel
        mark = Mark(moved(onset), moved(onset + duration) - moved(onset), text)
        named = channel in raw.ch_names
        notes.append(mark._replace(text=words, channels=(channel,)) if named else mark)
    onsets, durations, texts, channels = zip(*notes, strict=True)
    raw.set_annotations(mne.Annotations(onsets, durations, texts, ch_names=channels), False)


def _with_slow_channels_resampled(raw: Instance, edf: EdfFile, gains: Array) -> Instance:
    """Resample each slow channel in one piece."""
    length, sizes = int(raw.n_times), np.array([edf.signals[k].size for k in edf.channels])
    is_slow = (sizes < sizes.max()) & (np.array(raw.get_channel_types()) != "stim")
    if not is_slow.any():
        return raw
    if 8 * len(sizes) * length <= LONG_BYTES:
        return raw.load_data(verbose="error")
    slow, fast, spool = np.flatnonzero(is_slow), np.flatnonzero(~is_slow), Spool(1)
    for row in slow:
        values = edf.physical(edf.channels[row]) * gains[row]
        spool.append(mne.filter.resample(values, length, len(values), npad=0, verbose="error"))

    def fetch(start: int, stop: int) -> Array:
        samples = np.empty((len(sizes), stop - start))
        samples[fast] = raw.get_data(fast, start, stop, verbose="error")
        for k, row in enumerate(slow):
            samples[row] = spool.fetch(k * length + start, k * length + stop)
        return samples

    return lazy_raw(raw.info, length, fetch, like=raw)
