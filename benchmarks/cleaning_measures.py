"""The recordings on which `clean` is scored, and the scores."""

import mne
import numpy as np
from scipy.io import loadmat
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.signal import find_peaks, welch

import bsstoolkit as bss
from benchmarks.common import data_folder
from benchmarks.planted import OCULAR, band
from bsstoolkit.signals.recording import Array, Recording


def meg(seconds: float, every: int = 1, seed: int = 0) -> tuple[mne.io.BaseRaw, dict[str, Array]]:
    """Dipoles in a sphere, through MNE's forward model to a Neuromag helmet; and the parts.

    The time courses are those of `simulate_eeg`. `every` thins the helmet's 102 places.
    """
    rng, rate = np.random.default_rng(seed), 250.0
    helmet = mne.channels.read_meg_canonical_info("neuromag")
    helmet = mne.pick_info(helmet, [k for k in range(306) if k // 3 % every == 0])
    helmet["dev_head_t"] = mne.transforms.Transform(
        "meg", "head", mne.transforms.translation(0, 0, 0.04)
    )
    types = np.array(helmet.get_channel_types())
    unit = np.where(types == "mag", 1e-13, 25e-13)[:, None]  # the brain's size in each
    sphere = mne.make_sphere_model((0, 0, 0.04), None)

    def field(places: Array, courses: Array, size: float) -> Array:
        zeros, ways = np.zeros(len(places)), rng.normal(size=places.shape)
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        dipoles = mne.Dipole(np.arange(len(places)), places, zeros + 1, ways, zeros)
        signals = mne.make_forward_dipole(dipoles, sphere, helmet)[0]["sol"]["data"] @ courses
        return signals * size / np.sqrt(np.mean((signals / unit) ** 2))

    eeg = bss.simulate.simulate_eeg(
        seconds, rate, muscle=True, mains=True, electrode=True, random_state=seed
    )
    inside = rng.normal(size=(19, 3))
    inside *= 0.06 / np.linalg.norm(inside, axis=1, keepdims=True)
    inside[:, 2] = np.abs(inside[:, 2]) + 0.04
    parts = {
        "brain": field(inside, eeg.brain, 1)
        + 0.2 * unit * rng.normal(size=(len(unit), eeg.brain.shape[1])),
        "eye": field(np.array([[-0.03, 0.085, 0], [0.03, 0.085, 0]]), eeg.eyes[:2], 0.6),
        "heart": field(
            np.array([[-0.03, 0.03, -0.25], [-0.02, 0.05, -0.26]]), eeg.heart[[2, 15]], 0.5
        ),
        "muscle": field(
            np.array([[x, y, 0] for x in (-0.07, 0.07) for y in (-0.03, 0.03)]),
            eeg.muscle[[7, 12, 11, 16]],
            0.6,
        ),
        "mains": unit * rng.normal(size=(len(unit), 2)) @ eeg.mains[:2] / eeg.mains[:2].std() / 2,
        "electrode": unit * np.eye(len(unit))[:, [10]] * eeg.electrode[8] / 1e-5,
    }
    with helmet._unlock():  # MNE has no public way to give an Info another rate
        helmet["sfreq"], helmet["lowpass"] = rate, rate / 2
    return mne.io.RawArray(sum(parts.values()), helmet), {**parts, "unit": unit}


def ocular_scene() -> tuple[Recording, Array]:
    file = loadmat(data_folder() / "eeg" / "sub10.mat")
    return Recording(file["sim10_con"], 200.0, tuple(OCULAR)), file["sim10_resampled"]


def error(cleaned: Array, brain: Array) -> float:
    return float(np.linalg.norm(cleaned - brain) / np.linalg.norm(brain))


def kept(after: Array, part: Array) -> float:
    """How much of `part` is in `after`."""
    return float(np.vdot(after, part) / np.vdot(part, part))


def mean_wave(signals: Array, times: Array, first: int, last: int) -> Array:
    times = times[(times + first >= 0) & (times + last <= signals.shape[-1])]
    return signals[..., times[:, None] + np.arange(first, last)].mean(axis=-2)


def blink_times(trace: Array, rate: float, height: float = 80e-6) -> Array:
    return find_peaks(band(trace, rate, 1, 10), height=height, distance=rate / 2)[0]


def blink_left(before: Array, after: Array, times: Array, rate: float) -> float:
    """The size of the mean blink, after over before, from 0.1 to 30 Hz."""
    half = round(rate / 2)
    waves = [mean_wave(band(x, rate, 0.1, 30, 2), times, -half, half) for x in (before, after)]
    return float(np.ptp(waves[1]) / np.ptp(waves[0]))


def alpha_power(signals: Array, rate: float) -> float:
    hertz, power = welch(signals, rate, nperseg=round(2 * rate))
    return float(power[:, (hertz >= 8) & (hertz <= 13)].sum())


def headband(whole: bool) -> tuple[float, float]:
    """At TP9 and TP10: the share kept of the N170's difference wave, and left of the mean blink."""
    waves, blinks = [], []
    for path in sorted((data_folder() / "eeg" / "headband_n170").glob("*.csv")):
        recording, rate = bss.read(path), 256
        markers = np.loadtxt(path, delimiter=",", skiprows=1, usecols=-1)
        both = np.array([recording.data, bss.clean(recording, whole=whole).cleaned])[:, [0, 3]]
        times = blink_times(-both[0].mean(axis=0), rate)
        blinks.append(mean_wave(both, times, -128, 128))
        both = band(both, rate, 1, 30)
        # A trial is free of blinks if it lies a second from any, and spans under 100 µV.
        spoilt = maximum_filter1d(
            np.isin(np.arange(len(markers)), times), 3 * rate, origin=-rate // 3
        )
        spans = maximum_filter1d(both[0], 231, origin=-89) - minimum_filter1d(
            both[0], 231, origin=-89
        )
        calm = [
            np.flatnonzero((markers == k) & ~spoilt & (spans.max(axis=0) < 100e-6)) for k in (1, 2)
        ]
        waves.append(mean_wave(both, calm[1], 0, 205) - mean_wave(both, calm[0], 0, 205))
    before, after = np.mean(waves, axis=0)
    sizes = np.ptp(np.mean(blinks, axis=0), axis=-1).mean(axis=1)
    return kept(after, before), float(sizes[1] / sizes[0])
