"""EEG-like recordings whose brain activity and artefacts are known."""

from dataclasses import dataclass, field

import numpy as np
from scipy.fft import irfft, rfft, rfftfreq

from bsstoolkit.errors import InputError
from bsstoolkit.signals.recording import Array, Recording

# The 10-20 system: degrees down from the vertex, and round from the nose to the right.
ELECTRODES = {
    "Fp1": (90, -18), "Fp2": (90, 18),
    "F7": (90, -54), "F3": (60, -39), "Fz": (45, 0), "F4": (60, 39), "F8": (90, 54),
    "T7": (90, -90), "C3": (45, -90), "Cz": (0, 0), "C4": (45, 90), "T8": (90, 90),
    "P7": (90, -126), "P3": (60, -141), "Pz": (45, 180), "P4": (60, 141), "P8": (90, 126),
    "O1": (90, -162), "O2": (90, 162),
}  # fmt: skip
REFERENCES = {"VEOG": "eog", "HEOG": "eog", "ECG": "ecg"}
N_RHYTHMS = 14  # with two sources for the eyes and two for the heart, fewer than the electrodes
N_MUSCLES = 12  # independent EMG sources along the rim of the cap
MICROVOLT = 1e-6


@dataclass(frozen=True, eq=False)
class SimulatedEEG:
    """A recording in volts. Its 19 scalp channels are the sum of the parts, each that shape."""

    recording: Recording
    brain: Array
    eyes: Array
    heart: Array
    muscle: Array = field(default_factory=lambda: np.zeros(()))
    mains: Array = field(default_factory=lambda: np.zeros(()))
    electrode: Array = field(default_factory=lambda: np.zeros(()))

    def __repr__(self) -> str:
        return f"<SimulatedEEG of {self.recording!r}>"


def simulate_eeg(
    seconds: float = 60.0,
    rate: float = 128.0,
    *,
    eyes: bool = True,
    heart: bool = True,
    muscle: bool | str = False,
    mains: bool | float = False,
    electrode: bool = False,
    references: bool = False,
    random_state: int = 0,
) -> SimulatedEEG:
    """Waxing and waning rhythms from dipoles in a sphere, with artefacts of up to five kinds.

    The brain activity stays the same whichever artefacts are added.

    Parameters
    ----------
    seconds, rate
        The length, and the sampling rate in Hz.
    eyes, heart
        Whether blinks and glances, and a heartbeat, reach the scalp.
    muscle
        True for a jaw that clenches now and then; "sustained" for a tense jaw and neck.
    mains
        True for 50 Hz, or its frequency. It wanders a little, and has harmonics that may alias.
    electrode
        Whether C3 and P4 pop.
    references
        Whether the channels VEOG, HEOG and ECG follow the scalp channels.
    random_state
        The seed.

    Returns
    -------
    SimulatedEEG
        The `recording`, and its parts `brain`, `eyes`, `heart`, `muscle`, `mains` and `electrode`.

    Raises
    ------
    InputError
        For another word than "sustained".

    Examples
    --------
    >>> eeg = simulate_eeg(10, 200, heart=False, mains=60)
    >>> np.allclose(eeg.recording.data, eeg.brain + eeg.eyes + eeg.mains)
    True
    """
    if muscle not in (False, True, "sustained"):
        raise InputError(f'Got muscle={muscle!r}. Give True, False or "sustained".')
    rng = np.random.default_rng(random_state)
    times = np.arange(round(seconds * rate)) / rate
    down, around = np.radians(list(ELECTRODES.values())).T
    places = np.c_[np.sin(down) * np.sin(around), np.sin(down) * np.cos(around), np.cos(down)]

    brain = _brain(places, len(times), rate, rng)
    movements, beats = eyes * _eye_movements(times, rng), _heartbeats(times, rng)
    eye_part = _eye_patterns(places) @ movements
    heart_part = (
        heart * 0.05 * np.c_[places @ [-0.8, -0.5, -0.2], places @ [0.3, -0.3, -0.6]] @ beats
    )

    streams, absent = np.random.default_rng([random_state, 1]).spawn(3), np.zeros_like(brain)
    others = (
        _muscles(places, times, muscle == "sustained", streams[0]) if muscle else absent,
        _mains(times, 50 if mains is True else mains, streams[1]) if mains else absent,
        _pops(times, streams[2]) if electrode else absent,
    )

    data, types = brain + eye_part + heart_part + sum(others), dict.fromkeys(ELECTRODES, "eeg")
    if references:
        leads = np.vstack([2 * movements, beats[:1]])
        data = np.vstack([data, leads + 5 * MICROVOLT * rng.standard_normal(leads.shape)])
        types |= REFERENCES
    recording = Recording(data, rate, tuple(types), channel_types=tuple(types.values()))
    return SimulatedEEG(recording, brain, eye_part, heart_part, *others)


def _brain(places: Array, length: int, rate: float, rng: np.random.Generator) -> Array:
    """Each dipole has a 1/f background, a peak (alpha at the back) and its own changes of power."""
    centres = 0.6 * places[::-1][:N_RHYTHMS] + 0.12 * rng.standard_normal((N_RHYTHMS, 3))
    centres[-3:, 1] += 0.25
    moments = centres + 0.3 * rng.standard_normal((N_RHYTHMS, 3))
    patterns = np.array([_dipole(places, *pair) for pair in zip(centres, moments, strict=True)]).T

    hertz = rfftfreq(length, 1 / rate)
    peaks = np.r_[rng.uniform(9, 11, 5), rng.uniform(5, 25, N_RHYTHMS - 5)][:, None]
    spectra = 1 / np.sqrt(1 + hertz) + np.exp(-(((hertz - peaks) / 1.5) ** 2))

    def noise(spectrum: Array) -> Array:
        shaped = irfft(rfft(rng.standard_normal((N_RHYTHMS, length))) * spectrum, length)
        return shaped / shaped.std(axis=1, keepdims=True)

    sources = noise(spectra) * np.exp(0.4 * noise(1 / (1 + (hertz / 0.5) ** 4)))
    sensor_noise = 0.3 * rng.standard_normal((len(places), length))
    return MICROVOLT * (10 * patterns @ sources + sensor_noise)


def _dipole(places: Array, centre: Array, moment: Array) -> Array:
    """The potential at each place, scaled to a peak of one."""
    offsets = places - centre
    potential = offsets @ moment / np.linalg.norm(offsets, axis=1) ** 3
    return potential / np.abs(potential).max()


def _eye_patterns(places: Array) -> Array:
    """`(channels, 2)`: both eyes turning up, and both turning right."""
    sockets = np.array([[-0.35, 0.85, -0.5], [0.35, 0.85, -0.5]])
    moments = np.array([[0, 0.2, 1], [1, 0, 0]])
    return np.transpose([sum(_dipole(places, eye, way) for eye in sockets) for way in moments])


def _eye_movements(times: Array, rng: np.random.Generator) -> Array:
    """`(2, samples)`: a blink about every four seconds, and a glance aside about every six."""
    count = int(times[-1]) + 1
    blinks, glances = np.cumsum(rng.uniform([[1], [2]], [[6], [10]], (2, count)), axis=1)
    nearest, offset = _nearest(times, blinks)
    vertical = rng.uniform(100, 180, count)[nearest] * np.exp(-((offset / 0.09) ** 2))
    nearest, offset = _nearest(times, glances)
    held = (1 - np.tanh((np.abs(offset) - 0.4) / 0.02)) / 2
    horizontal = (rng.choice([-1, 1], count) * rng.uniform(40, 80, count))[nearest] * held
    return MICROVOLT * np.array([vertical, horizontal])


def _heartbeats(times: Array, rng: np.random.Generator) -> Array:
    """`(2, samples)`: two views of one heart at about 70 beats a minute."""
    _, offset = _nearest(times, np.cumsum(rng.normal(0.85, 0.03, int(2 * times[-1]) + 2)))
    spike, wave = np.exp(-((offset / 0.018) ** 2)), np.exp(-(((offset - 0.25) / 0.06) ** 2))
    return 1000 * MICROVOLT * np.array([spike + 0.2 * wave, offset / 0.018 * spike - 0.1 * wave])


def _muscles(places: Array, times: Array, sustained: bool, rng: np.random.Generator) -> Array:
    """Broadband sources just under the rim of the cap, from the temples to the neck."""
    around = rng.choice([-1, 1], N_MUSCLES) * rng.uniform(0.8, np.pi, N_MUSCLES)
    centres = np.c_[np.sin(around), np.cos(around), rng.uniform(-0.5, 0.1, N_MUSCLES)]
    patterns = 1 / (1 + 10 * np.sum((places[:, None] - centres) ** 2, axis=2))
    hertz = rfftfreq(len(times), times[1])
    spectrum = hertz**3 / (hertz**3 + 20**3) / (1 + (hertz / 120) ** 2)
    noise = irfft(rfft(rng.standard_normal((N_MUSCLES, len(times)))) * spectrum, len(times))
    _, offset = _nearest(times, np.cumsum(rng.uniform(4, 12, int(times[-1]) + 1)))
    effort = 30 if sustained else 90 * np.exp(-((offset / 0.7) ** 6))
    return MICROVOLT * patterns @ (effort * noise / noise.std())


def _mains(times: Array, hertz: float, rng: np.random.Generator) -> Array:
    """Each electrode picks it up with its own strength and phase."""
    phase = 2 * np.pi * (hertz * times + 0.2 * np.sin(0.3 * times))
    pickup = rng.lognormal(0, 0.6, (len(ELECTRODES), 1)) * np.exp(
        1j * rng.normal(0, 0.3, (len(ELECTRODES), 1))
    )
    wave = sum(size * np.exp(1j * order * phase) for order, size in ((1, 15), (2, 2), (3, 3)))
    return MICROVOLT * np.real(pickup * wave)


def _pops(times: Array, rng: np.random.Generator) -> Array:
    """Sudden jumps that die away, about every ten seconds on each of two electrodes."""
    pops = np.zeros((len(ELECTRODES), len(times)))
    for name in ("C3", "P4"):
        starts = np.cumsum(rng.uniform(4, 16, int(times[-1]) // 4 + 1))
        latest = np.searchsorted(starts, times) - 1
        sizes = rng.choice([-1, 1], len(starts)) * rng.uniform(150, 300, len(starts))
        decay = np.exp(-np.abs(times - starts[latest]) / 0.2) * (latest >= 0)
        pops[list(ELECTRODES).index(name)] = MICROVOLT * sizes[latest] * decay
    return pops


def _nearest(times: Array, events: Array) -> tuple[Array, Array]:
    """For each time, the index of the nearest event and the time since it."""
    nearest = np.searchsorted((events[1:] + events[:-1]) / 2, times)
    return nearest, times - events[nearest]
