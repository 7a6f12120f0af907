"""What a cleaning does to real brain signal: seizures, a newborn's bursts and evoked responses.

`python -m benchmarks.harm [METHOD...]`, with methods from: clean, picard and asr.
Each measure takes `clean`, from a Raw to a Raw. A share that is kept should be 1.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np
from mne.io import BaseRaw
from numpy.linalg import norm
from scipy.io import loadmat
from scipy.signal import find_peaks, welch

import bsstoolkit as bss
from benchmarks import cleaning_peers as peers
from benchmarks.common import data_folder, print_table
from benchmarks.planted import NAMES, WARD, people
from bsstoolkit.signals.recording import Array

Clean = Callable[[BaseRaw], BaseRaw]

CHAINS = ("Fp1 F7 T7 P7 O1", "Fp2 F8 T8 P8 O2", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fz Cz Pz")
PAIRS = [pair for chain in CHAINS for pair in pairwise(chain.split())]
BLINKING = ("LPD_sample3", "LRDA_sample3", "LRDA_sample4")  # model-labelled: they hold real blinks


def as_raw(volts: Array, names: list[str], rate: float, types: str | list[str] = "eeg") -> BaseRaw:
    return mne.io.RawArray(np.array(volts, float), mne.create_info(names, rate, types))


def ward(path: Path) -> BaseRaw:
    return as_raw(loadmat(path)["seg"] * 1e-6, [*WARD, "EKG"], 200, ["eeg"] * 19 + ["ecg"])


def cap(path: Path) -> BaseRaw:
    raw = mne.io.read_raw(path, preload=True)
    mne.datasets.eegbci.standardize(raw)
    return raw.set_montage("standard_1005")


def bipolar(raw: BaseRaw) -> BaseRaw:
    rows = [np.subtract(*raw.get_data(list(pair))) for pair in PAIRS]
    return as_raw(np.array(rows), ["-".join(pair) for pair in PAIRS], raw.info["sfreq"])


def band(raw: BaseRaw, low: float, high: float) -> Array:
    return raw.copy().filter(low, high).get_data("eeg")


def discharges(clean: Clean, path: Path, as_bipolar: bool = False) -> float:
    """The power kept of the labelled ten seconds, from 0.5 to 20 Hz in the double banana."""
    raw = ward(path)
    cleaned = clean(bipolar(raw)) if as_bipolar else bipolar(clean(raw))
    before, after = (np.sum(band(r, 0.5, 20)[:, 4000:6000] ** 2) for r in (bipolar(raw), cleaned))
    return after / before


def blinks_on_discharges(clean: Clean, path: Path, blinks: Array) -> float:
    """The error that added blinks cause, over their own size. Doing nothing gives 1."""
    raw = ward(path)
    added = as_raw(2 * blinks[[NAMES.index(name) for name in WARD], : raw.n_times], WARD, 200)
    both = raw.copy()
    both[:19] = raw.get_data("eeg") + added.get_data()
    return norm(band(clean(both), 1, 10) - band(clean(raw), 1, 10)) / norm(band(added, 1, 10))


def bursts(clean: Clean, path: Path) -> float:
    """The power kept of a newborn's median burst."""
    raw = mne.io.read_raw(path, preload=True)
    modern = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}

    def power(r: BaseRaw) -> Array:
        r = r.copy().pick(range(19)).rename_channels(lambda name: name[4:-4])
        squares = band(bipolar(r.rename_channels(modern)), 0.5, 30) ** 2
        return np.convolve(squares.sum(axis=0), np.ones(768), "same")

    before, after = power(raw), power(clean(raw))
    peaks = find_peaks(before, height=10 * np.median(before), distance=1280)[0]
    return np.median(after[peaks] / before[peaks])


def frontal_response(clean: Clean, path: Path) -> float:
    """The share kept at Fz of a 5 µV response, added each second from a dipole beneath it."""
    raw = cap(path)
    fz, sphere = raw.ch_names.index("Fz"), mne.make_sphere_model("auto", "auto", raw.info)
    outward = raw.info["chs"][fz]["loc"][:3] - sphere["r0"]
    outward /= norm(outward)
    dipole = mne.Dipole([0], [sphere["r0"] + 0.055 * outward], [1], [outward], [1])
    field = mne.make_forward_dipole(dipole, sphere, raw.info)[0]["sol"]["data"][:, 0].astype(float)
    field -= field[[raw.ch_names.index(name) for name in ("T9", "T10")]].mean()
    wave = np.resize(np.r_[np.hanning(48), np.zeros(112)], raw.n_times) * 5e-6
    kept = []
    for sign in (1, -1):  # the brain and the blinks cancel between the two
        both = raw.copy()
        both[:] = raw.get_data() + sign * np.outer(field / field[fz], wave)
        kept.append(clean(both).set_eeg_reference().get_data()[fz])
    wave -= wave.mean()
    return (kept[0] - kept[1]) @ wave / 2 / (wave @ wave) / (1 - field.mean() / field[fz])


def p300(clean: Clean, path: Path) -> float:
    """The share kept of a real response at Fz, peak to peak, in trials with no blink."""
    content, names = loadmat(path), ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]
    raw, marks = as_raw(content["y"].T * 1e-6, names, 250), content["trig"].ravel()
    onsets = np.flatnonzero(marks[:-250])
    times = onsets[:, None] + np.arange(-75, 250)
    trials = [band(r, 0.5, 20)[0, times] for r in (raw, clean(raw))]
    trials = [x - x[:, 50:75].mean(axis=1, keepdims=True) for x in trials]
    calm, target = np.abs(trials[0]).max(axis=1) < 50e-6, marks[onsets] == 1
    before, after = (x[calm & target].mean(0) - x[calm & ~target].mean(0) for x in trials)
    return np.ptp(after[112:225]) / np.ptp(before[112:225])


def tone(clean: Clean, path: Path) -> float:
    """The power kept of the response to a tone that is modulated at 45 Hz."""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    raw = as_raw(table[:, 1:5].T * 1e-6, ["TP9", "AF7", "AF8", "TP10"], 256)
    times = np.flatnonzero(table[:-800, -1] == 1)[:, None] + np.arange(128, 768)
    trials = (r.get_data([0, 3])[:, times] for r in (raw, clean(raw)))
    before, after = (welch(x, 256, nperseg=512)[1][..., 90].mean() for x in trials)
    return after / before


def gaze(clean: Clean, path: Path) -> float:
    """The share left at F7 - F8 of looking toward a cue on the left or right. It should be 0."""
    raw = cap(path)
    times, _, sides = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})[0].T

    def contrast(r: BaseRaw) -> float:
        trace = np.subtract(*r.copy().filter(0.1, 20).get_data(["F7", "F8"]))
        shifts = np.array(
            [trace[t + 48 : t + 160].mean() - trace[t - 48 : t].mean() for t in times]
        )
        return shifts[sides == 1].mean() - shifts[sides == 2].mean()

    return abs(contrast(clean(raw)) / contrast(raw))


def blink_bias(clean: Clean, person: dict[str, Array]) -> float:
    """The false difference in dB of Fp1's delta power, in one brain with and without blinks."""
    both = np.hstack([person["brain"], person["brain"] + person["blinks"]])
    halves = np.split(clean(as_raw(both, NAMES, 200)).get_data()[0], 2)
    calm, blinking = (welch(x, 200, nperseg=400)[1][2:8].sum() for x in halves)
    return 10 * np.log10(blinking / calm)


def rows(method: Callable[..., BaseRaw], takes_bipolar: bool) -> Iterator[list[str]]:
    def files(pattern: str) -> list[Path]:
        return sorted((data_folder() / "eeg").glob(pattern))

    wards = [path for path in files("intensive_care/*") if path.stem not in BLINKING]
    with_blinks = partial(blinks_on_discharges, blinks=people()[0]["blinks"])
    # Each with its cases, and the frequency of their mains
    for name, measure, cases, mains in (
        ("Discharges kept", discharges, wards, 60),
        ("The same, bipolar", partial(discharges, as_bipolar=True), wards * takes_bipolar, 60),
        ("Blinks left on discharges", with_blinks, wards, 60),
        ("Bursts kept", bursts, files("newborn_bursts.edf"), 50),
        ("Frontal response kept", frontal_response, files("S001R0?.edf"), 60),
        ("P300 kept", p300, files("p300/*"), 50),
        ("Tone kept", tone, files("headband_tones/*"), 60),
        ("Gaze left", gaze, files("S001R0?.edf"), 60),
        ("Blink bias, dB", blink_bias, people(), None),
    ):
        if values := [measure(partial(method, mains=mains), case) for case in cases]:
            yield [name, f"{np.median(values):.2f}", " ".join(f"{x:.2f}" for x in values)]


METHODS: dict[str, Callable[..., BaseRaw]] = {
    "clean": lambda raw, mains: bss.clean(raw).cleaned,
    "picard": peers.picard_as_recorded,
    "asr": partial(peers.asr_as_recorded, cutoff=20),
}


def main() -> None:
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or METHODS:
        # ICLabel needs the scalp maps of an average reference.
        print_table([name, "Median", "Each case"], rows(METHODS[name], name != "picard"))


if __name__ == "__main__":
    main()
