"""Muscle activity: broadband noise, in bursts (a clenched jaw) or sustained (a tense neck).

The brain's spectrum falls with frequency, and its fast rhythms are narrow. Muscle's is about flat.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import minimum_filter1d

from bsstoolkit.algorithms.spectral_subtraction import quiet_frames
from bsstoolkit.eeg.evidence import Finding, Observation, SourceDetection
from bsstoolkit.eeg.gate import Gate
from bsstoolkit.signals.high_pass import smooth, tick
from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.stft import transform

FRAME = 8  # ticks: a quarter of a second
FAST = (28.0, 100.0)  # Hz: where muscle shows; less of it if the recording was low-passed
ONSET = 14.0  # Hz, at which muscle has half its power
BURST = 6  # times the quiet level, for three frames: longer than a spike or a join
EVIDENCE = 8  # such frames, each counted by how far it passes: one alone may be chance
TILT = 4  # how much more a burst lifts the fast end than the slow
FLAT = -0.5  # slope of log power over log frequency; the brain has -1 or less
# Shares of a channel's variance. Below them, removal is not worth the risk of error.
NOTICEABLE_BURST, NOTICEABLE_TENSION, OWN_PART = 0.5, 0.2, 0.02
NOISE = 3  # times the sensors' own noise, which is flat too
MOSTLY = 0.35  # of the typical channel's variance: no EEG amplifier is so noisy
TRIGGER = 3.0  # times the floor


class _Spectra:
    """Each source's spectrum in its quiet frames and in its bursts, as `(sources, frequencies)`."""

    def __init__(self, seen: Observation) -> None:
        self.frame = FRAME * tick(seen.rate)
        self.hertz = hertz = np.fft.rfftfreq(self.frame, 1 / seen.rate)
        self.mean = np.array([self._power(source).mean(axis=1) for source in seen.sources])
        # The band ends where a low-pass filter has left every source weak.
        levels = np.max(self.mean / self.between(self.mean, 18, 30)[:, None], axis=0)
        self.top = min(hertz[levels > 0.25].max(), 0.45 * seen.rate, FAST[1])
        self.band = (hertz >= min(FAST[0], 0.7 * self.top)) & (hertz <= self.top)

        self.quiet, self.burst = np.zeros((2, *self.mean.shape))
        for k, source in enumerate(seen.sources):
            power = self._power(source)
            level = np.median(power[self.band], axis=0)
            calm = quiet_frames(level)
            self.quiet[k] = power[:, calm].mean(axis=1)
            lasting = minimum_filter1d(level, 3) / (BURST * level[calm].mean() + 1e-12)
            if lasting[loud := lasting > 1].sum() > EVIDENCE:
                self.burst[k] = np.maximum(power[:, loud].mean(axis=1) - self.quiet[k], 0)

    def _power(self, source: Array) -> Array:
        frames = sliding_window_view(source, self.frame)[None, :: self.frame // 2]
        return np.abs(transform(frames)[0]) ** 2

    def between(self, spectra: Array, low: float, high: float) -> Array:
        return np.median(spectra[:, (self.hertz >= low) & (self.hertz <= high)], axis=1)

    def as_muscle(self, spectra: Array) -> Array:
        """As much of each spectrum as muscle can account for."""
        level = np.median(spectra[:, self.band], axis=1, keepdims=True)
        rising = self.hertz**6 / (self.hertz**6 + ONSET**6) * (np.arange(len(self.hertz)) > 1)
        return np.minimum(spectra, 2 * level * rising)

    def sustained(self) -> Array:
        """What the quiet frames hold beyond a brain spectrum that falls from the alpha band on."""
        brain = self.between(self.quiet, 3, 13)[:, None] * (10 / np.maximum(self.hertz, 10)) ** 3
        return self.as_muscle(np.maximum(self.quiet - brain, 0))

    def bursts_are_flat(self) -> Array:
        """A brain source that waxes keeps its falling spectrum; muscle lifts the fast end."""
        fast, slow = (
            np.median(self.burst[:, self.band], axis=1),
            (self.hertz > 3) & (self.hertz < 15),
        )
        rises = self.burst / (self.quiet + 1e-12)
        tilts = np.median(rises[:, self.band], axis=1) > TILT * (1 + rises[:, slow].mean(axis=1))
        flat = fast > self.burst[:, slow].mean(axis=1)
        return (tilts | flat) & (fast > self.between(self.burst, 10, 25) / 4)

    def is_flat(self) -> Array:
        flat, middle = np.zeros(len(self.quiet), bool), np.sqrt(FAST[0] * self.top)
        for low, high in ((14, 25), (FAST[0], self.top)), ((FAST[0], middle), (middle, self.top)):
            if self.top > 1.2 * FAST[0] and (ratio := sum(high) / sum(low)) > 1.5:
                flat |= self.between(self.quiet, *high) > ratio**FLAT * self.between(
                    self.quiet, *low
                )
        return flat


def detect(seen: Observation) -> SourceDetection | None:
    """Sources with a flat spectrum at high frequencies, for a while or throughout."""
    if 0.45 * seen.rate <= FAST[0]:
        return None
    spectra = _Spectra(seen)
    found = _find(seen, spectra)
    return (found, _learn(seen, spectra, found)) if found else None


def _find(seen: Observation, spectra: _Spectra) -> dict[int, Finding]:
    weights = seen.patterns**2
    usual = weights @ spectra.quiet.sum(axis=1)  # of each channel
    bursts = spectra.bursts_are_flat() * spectra.as_muscle(spectra.burst).sum(axis=1)
    steady = spectra.is_flat() * spectra.sustained().sum(axis=1)
    needed = NOTICEABLE_TENSION * usual
    if steady.any():
        tilts = spectra.between(spectra.quiet, 3, 13) / spectra.between(spectra.quiet, *FAST)
        everywhere = "eeg" in seen.types and tilts.max() > TILT * tilts.min()  # not all just noise
        everywhere = everywhere and np.median(weights @ steady / usual) > MOSTLY
        steady *= everywhere or np.any(weights @ (steady * _beyond_sensor_noise(seen)) > needed)

    def holds(power: Array, least: Array) -> Array:
        shows = weights @ power > least
        return np.any(weights[shows] * power > OWN_PART * usual[shows, None], axis=0)

    found, tense = {}, holds(steady, needed)
    for k in np.flatnonzero(tense | holds(bursts, NOTICEABLE_BURST * usual)).tolist():
        how = "sustained" if tense[k] else "bursts of"
        reason = f"{how} fast, broadband activity, strongest at {seen.names[seen.peak(k)]}"
        share = spectra.as_muscle(spectra.mean)[k].sum() / spectra.mean[k].sum()
        found[k] = Finding(reason, pure=share > 0.5, steady=bool(tense[k]))
    return found


def _beyond_sensor_noise(seen: Observation) -> Array:
    """For each source, whether it has more fast activity than is common to all dimensions."""
    middle = seen.sources.shape[1] // 2
    fast = seen.band(seen.sources[:, max(middle - 2**13, 0) : middle + 2**13], *FAST)
    products = fast @ fast.T
    noise = np.median(np.linalg.eigvalsh(seen.patterns @ products @ seen.patterns.T)[-len(fast) :])
    return np.diag(products) > NOISE * noise * np.sum(np.linalg.pinv(seen.patterns) ** 2, axis=1)


def emg_envelope(seen: Observation) -> Array:
    """`(samples,)`: the fast activity of a typical channel, over its usual level."""
    assert seen.with_muscle is not None
    some = seen.patterns[:: 1 + len(seen.names) // 8].astype(np.float32) @ seen.with_muscle
    power = smooth(seen.band(some, *FAST) ** 2, round(0.1 * seen.rate))
    return np.median(power / (np.median(power, axis=1, keepdims=True) + 1e-12), axis=0)


def _learn(seen: Observation, spectra: _Spectra, found: dict[int, Finding]) -> Gate:
    rows = list(found)
    steady = np.array([[finding.steady] for finding in found.values()])
    floor = (spectra.quiet[rows] - steady * spectra.sustained()[rows]).clip(0)
    shape = spectra.as_muscle(
        np.maximum(spectra.mean[rows] - floor, 0) + 0.01 * spectra.burst[rows]
    )
    first, last = np.flatnonzero(spectra.band)[[0, -1]].tolist()
    filters, patterns = seen.model.demixing[:, rows], seen.model.mixing[:, rows]
    band = (first, last + 1)
    return Gate(
        "muscle",
        filters,
        patterns,
        seen.rate,
        spectra.frame,
        floor,
        shape,
        band,
        np.full(len(rows), TRIGGER),
    )
