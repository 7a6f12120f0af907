"""Take an artefact out of a source where it stands above the brain activity in that source."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from bsstoolkit.algorithms.spectral_subtraction import (
    excess,
    interference_gains,
    quiet_frames,
    soft_decision,
)
from bsstoolkit.eeg.evidence import Finding, Observation
from bsstoolkit.eeg.steps import SourceStep
from bsstoolkit.signals.high_pass import drift, smooth, tick
from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.stft import OVERLAP, istft, stft

SLOW_FRAME = 16  # ticks: half a second, which holds one swing of an electrode
SLOW_BINS = (0, 4)  # 0 to 6 Hz: below alpha, whose bursts must not open the gate
ROLL_OFF = 8  # Hz, above which a slow artefact has little power
SLOW_TRIGGER = 3.0  # times the floor: the least power that counts as a burst
TRIGGER_DIVISOR = 4  # the trigger is at least the largest bursts' amplitude ratio over this
HOLD_FRAMES = 12  # 1.5 s to each side of a burst's onset, in which its slowest part goes too
# Only saved cleanings of version 1 have a gate for the eyes. These keep their results as they were.
MEAN_TICKS, DRIFT_TICKS = 96, 128  # the moving averages for the local mean, and for drift
MIN_MAP_CHANNELS = 8  # among fewer, the slow waves of the brain have the eyes' map
MAX_UNEXPLAINED = 0.3  # the share of the slow activity that the eyes' maps may leave


@dataclass(frozen=True, eq=False)
class Gate(SourceStep):
    """Spectral subtraction in each source. See `interference_gains` for the fields."""

    rate: float
    frame: int
    floor: Array
    shape: Array
    band: tuple[int, int]
    triggers: Array
    padding: int = 1  # frames that are mirrored at both ends

    def part(self, chunk: Array) -> Array:
        sources = self.filters.T @ chunk
        found = self.estimate(sources)
        if self.kind == "eye" and chunk.shape[1] > 2 * DRIFT_TICKS * tick(self.rate):
            if len(chunk) >= MIN_MAP_CHANNELS:
                found = found + self._wandering(chunk, sources - found)
            found = found + _undershoot(sources, found, tick(self.rate))
        return self.patterns @ found

    def _wandering(self, chunk: Array, left: Array) -> Array:
        """Eye movements as slow as drift, told from it by having the eyes' map over the scalp."""
        unit = tick(self.rate)
        coarse = smooth(chunk, unit)[:, ::unit]
        slow = smooth(coarse - smooth(coarse, DRIFT_TICKS), SLOW_FRAME)
        other = slow - self.patterns @ (self.filters.T @ slow)
        total, unexplained = (smooth(np.sum(x**2, axis=0), 2 * SLOW_FRAME) for x in (slow, other))
        # On few channels the maps explain much of one electrode's drift, so the limit is lower.
        leverage = np.sum(np.linalg.qr(self.patterns)[0] ** 2, axis=1).max()
        sure = soft_decision(min(MAX_UNEXPLAINED, 1 - leverage) * total, abs(unexplained) + 1e-300)
        course = smooth(left, SLOW_FRAME // 2 * unit)
        weights = np.interp(np.arange(chunk.shape[1]) / unit, np.arange(len(sure)), sure)
        return (course - smooth(course, DRIFT_TICKS * unit)) * weights

    def estimate(self, sources: Array) -> Array:
        frame, slow = self.frame, self.band[0] == 0
        # Drift belongs to single electrodes, and must not be spread over the others.
        sources = sources - (drift(sources, self.rate) if slow else sources[:, :1])
        margin = self.padding * frame
        padded = np.pad(sources.astype(np.float32), ((0, 0), (margin, margin)), "symmetric")
        spectra = stft(padded, frame)
        power = np.abs(spectra) ** 2
        bursts = self._bursts(power)
        if slow:
            # A lasting shift lies below 1 Hz, as drift does, but it starts and ends above.
            starts = self._bursts(_slow_power(padded, frame))
            bursts = np.maximum(starts, bursts * maximum_filter1d(starts, 2 * HOLD_FRAMES + 1))
        spectra *= interference_gains(power, self.floor, self.shape, slice(*self.band), bursts)
        return istft(spectra, padded.shape[1])[:, margin:-margin]

    def _bursts(self, power: Array) -> Array:
        """Each source shows its own bursts, and those of the stronger sources before it."""
        ratio = excess(power, self.floor, self.shape, slice(*self.band))[0]
        return np.maximum.accumulate(soft_decision(ratio, self.triggers[:, None]))


def slow_gate(kind: str, seen: Observation, found: dict[int, Finding]) -> Gate:
    """The gate for an artefact that comes in slow bursts, as an electrode's swings do."""
    frame, rows = SLOW_FRAME * tick(seen.rate), list(found)
    quiet, mean, most = np.zeros((3, len(seen.sources), frame // 2 + 1))
    for k, source in enumerate(seen.sources):
        power = _slow_power(source[None], frame)[0, :, OVERLAP:-OVERLAP]
        calm = quiet_frames(power[slice(*SLOW_BINS)].sum(axis=0))
        quiet[k], mean[k] = power[:, calm].mean(axis=1), power.mean(axis=1)
        most[k] = np.quantile(power, 0.995, axis=1)
    # A source may have no quiet moments, but it holds no more brain than a typical channel does.
    typical = np.quantile(seen.patterns**2 @ quiet, 0.5, axis=0, method="higher")
    typical = typical / np.max(seen.patterns[:, rows] ** 2, axis=0)[:, None]
    floor = np.minimum(quiet[rows], typical)

    # Muscle and rhythms raise the mean too, but a slow burst's spectrum only falls.
    shape, hertz = np.maximum(mean[rows] - floor, 0), np.fft.rfftfreq(frame, 1 / seen.rate)
    shape[:, 2:] = np.minimum.accumulate(shape[:, 2:], axis=1)
    shape = np.minimum(shape, shape.max(axis=1, keepdims=True) / (1 + (hertz / ROLL_OFF) ** 4))

    # A burst must stand out in its source and in the channels, and compare with the largest.
    own, channel, largest = (
        x[:, slice(*SLOW_BINS)].sum(axis=1) + 1e-12 for x in (floor, typical, most[rows])
    )
    triggers = SLOW_TRIGGER * np.maximum(channel / own, 1)
    triggers = np.maximum(triggers, np.sqrt(largest / own) / TRIGGER_DIVISOR)
    filters, patterns = seen.model.demixing[:, rows], seen.model.mixing[:, rows]
    return Gate(kind, filters, patterns, seen.rate, frame, floor, shape, SLOW_BINS, triggers)


def _undershoot(sources: Array, found: Array, unit: int) -> Array:
    """After a high-pass, each blink has a long dip around it, which is artefact too.

    It shows as a local mean that is zero with the blinks, and not without them. An offset or an
    electrode's drift gives one in both.
    """
    before, after = smooth(sources, MEAN_TICKS * unit), smooth(sources - found, MEAN_TICKS * unit)
    power_before, power_after = (smooth(x**2, MEAN_TICKS // 2 * unit) for x in (before, after))
    return (after - before) * soft_decision(power_after / (abs(power_before) + 1e-12), 2)


def _slow_power(signals: Array, frame: int) -> Array:
    """The spectrogram above about 1 Hz, as the fit saw it."""
    return np.abs(stft(signals - smooth(signals, frame), frame)) ** 2
