"""Real EEG with artefacts to add to it, built from catalogued recordings.

Every part has the 19 channels of `NAMES`, in volts above 1 Hz at 200 Hz.
"""

from functools import cache

import mne
import numpy as np
from scipy.io import loadmat
from scipy.signal import butter, find_peaks, sosfiltfilt
from scipy.signal.windows import tukey

from benchmarks.common import data_folder
from bsstoolkit.signals.recording import Array

RATE, MAINS = 200, 60  # Hz
NAMES = "Fp1 Fp2 F3 F4 F7 F8 T7 T8 C3 C4 P7 P8 P3 P4 O1 O2 Fz Cz Pz".split()  # noqa: SIM905
# The order of the channels in the files that do not name them
WARD = "Fp1 F3 C3 P3 F7 T7 P7 O1 Fz Cz Pz Fp2 F4 C4 P4 F8 T8 P8 O2".split()  # noqa: SIM905
OCULAR = "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T7 T8 P7 P8 Fz Cz Pz".split()  # noqa: SIM905
RIM = "Fp1 Fp2 F7 F8 T7 T8 P7 P8 O1 O2"  # the electrodes over muscles
N_MUSCLES = 30
MUSCLE_ONSET = 15  # Hz; below it, the recordings of muscle hold mostly brain
# Model-labelled, in s: bursts of muscle in Other_sample2, and the end of that in Other_sample4
BURST_STARTS, TENSE_UNTIL = (17.4, 18.8, 27.3), 42


@cache
def people() -> list[dict[str, Array]]:
    """Two draws for each of two people: `brain`, `spikes` to keep, and artefacts as strong."""
    pure = loadmat(data_folder() / "eeg" / "sub10.mat")["sim10_resampled"][:, : 28 * RATE]
    brains = 2 * [resting("Subject08_2.edf"), reordered(pure, OCULAR)]
    return [person(band(brain, RATE, 1), seed) for seed, brain in enumerate(brains)]


def person(brain: Array, seed: int) -> dict[str, Array]:
    rng, length = np.random.default_rng(seed), brain.shape[1]
    bursts = [muscle(2)[:, round(start * RATE) :][:, :260] for start in BURST_STARTS]
    tense = muscle(4)[:, : TENSE_UNTIL * RATE]
    hum = band(ward("intensive_care/GPD_sample1"), RATE, MAINS - 1, MAINS + 1)[:, RATE:-RATE]
    artefacts = {
        "blinks": scattered(blinks(), length, 4, rng),
        "muscle": scattered(np.array(bursts) * tukey(260, 0.25), length, 10, rng),
        "mains": np.pad(hum, ((0, 0), (0, length)), "wrap")[:, :length],
        "pops": scattered(pops(rng), length, 6, rng),
        "tension": tension(length, rng),
        "real tension": np.pad(tense, ((0, 0), (0, length)), "reflect")[:, :length],
    }
    scaled = {name: x * np.linalg.norm(brain) / np.linalg.norm(x) for name, x in artefacts.items()}
    return {"brain": brain, "spikes": scattered(spike(rng)[None], length, 5, rng), **scaled}


def resting(name: str) -> Array:
    """A minute of eegmat, less the mean heartbeat, so that it can stand for the brain alone."""
    raw = mne.io.read_raw(data_folder() / "eeg" / name, preload=True).resample(RATE)
    data = band(raw.get_data(), RATE, 1)
    ecg = np.abs(band(data[-1], RATE, 10, 30))
    beats = find_peaks(ecg[: 60 * RATE], height=np.quantile(ecg, 0.99) / 2, distance=RATE / 2)[0]
    around = beats[beats > 40, None] + np.arange(-40, 80)
    data[:, around] -= data[:, around].mean(axis=1, keepdims=True) * tukey(120, 0.25)
    return data[: len(NAMES), : 60 * RATE]


def blinks() -> Array:
    """`(blinks, channels, samples)`: real blinks, in the two dimensions that hold most of them."""
    raw = mne.io.read_raw(data_folder() / "eeg" / "S001R03.edf", preload=True)
    mne.datasets.eegbci.standardize(raw)
    data = band(raw.pick(NAMES).resample(RATE).get_data(), RATE, 1, 12)
    peaks = find_peaks(data[0, RATE:-RATE], height=150e-6, distance=RATE)[0] + RATE
    waves = data[:, peaks[:, None] + np.arange(-60, 80)] * tukey(140, 0.5)
    basis = np.linalg.svd(waves.reshape(len(data), -1), full_matrices=False)[0][:, :2]
    return np.einsum("cd,dbt->bct", basis @ basis.T, waves)


def muscle(sample: int) -> Array:
    return band(ward(f"heavy_muscle/Other_sample{sample}"), RATE, MUSCLE_ONSET)


def ward(name: str) -> Array:
    return reordered(loadmat(data_folder() / "eeg" / f"{name}.mat")["seg"], WARD)


def pops(rng: np.random.Generator) -> Array:
    """Jumps of one electrode, up or down, which die away in a fifth of a second."""
    electrode = np.eye(len(NAMES))[rng.integers(len(NAMES))]
    sizes = rng.choice([-1, 1], 8) * rng.uniform(0.4, 1, 8)
    return np.einsum("p,c,t->pct", sizes, electrode, np.exp(-np.arange(RATE) / (0.2 * RATE)))


def spike(rng: np.random.Generator) -> Array:
    """An epileptic spike of 100 µV with its slow wave, under an electrode that is not frontal."""
    times, electrodes = np.arange(-20, 80) / RATE, places(NAMES)
    lobes = ((-100, 0, 0.018), (40, 0.05, 0.03), (-50, 0.2, 0.07))  # µV, delay, width
    wave = sum(size * np.exp(-(((times - delay) / width) ** 2)) for size, delay, width in lobes)
    distances = np.linalg.norm(electrodes - electrodes[rng.integers(6, 16)], axis=1)
    return 1e-6 * np.outer(1 / (1 + (distances / 0.05) ** 2), wave)


def tension(length: int, rng: np.random.Generator) -> Array:
    """Muscles that never rest, more of them than channels, each near an electrode of the rim."""
    muscles = places(rng.choice(RIM.split(), N_MUSCLES)) + rng.normal(0, 0.025, (N_MUSCLES, 3))
    patterns = 1 / (np.sum((places(NAMES)[:, None] - muscles) ** 2, axis=2) + 0.03**2)
    noise = band(rng.normal(size=(N_MUSCLES, length)), RATE, 15, 90, order=2)
    effort = band(rng.normal(size=(N_MUSCLES, 3 * length)), RATE, 0.05, 0.5, order=1)
    effort = effort[:, length : 2 * length]  # so slow a filter swings wide at both ends
    return patterns @ (noise * np.exp(0.25 * effort / np.median(np.abs(effort))))


def scattered(waves: Array, length: int, every: float, rng: np.random.Generator) -> Array:
    """Waves drawn from `(waves, channels, samples)`, one in `every` seconds, never overlapping."""
    signals = np.zeros((waves.shape[1], length))
    slots = np.arange(RATE, length - 3 * RATE, 2 * RATE)
    for slot in rng.choice(slots, round(length / RATE / every), replace=False):
        start = slot + rng.integers(2 * RATE - waves.shape[2])
        signals[:, start : start + waves.shape[2]] = rng.choice(waves)
    return band(signals, RATE, 1)


def places(names: list[str]) -> Array:
    known = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"]
    return np.array([known[name] for name in names])


def reordered(microvolts: Array, order: list[str]) -> Array:
    return 1e-6 * microvolts[[order.index(name) for name in NAMES]].astype(float)


def band(
    signals: Array, rate: float, low: float, high: float | None = None, order: int = 4
) -> Array:
    edges, kind = ((low, high), "bandpass") if high else (low, "highpass")
    return sosfiltfilt(butter(order, edges, kind, fs=rate, output="sos"), signals, padtype="even")
