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

SLOW_FRAME = 16  # ticks: half a second holds a blink
SLOW_BINS = (0, 4)  # 0 to 6 Hz: below alpha, whose bursts must not open the gate
ROLL_OFF = 8  # Hz, above which a blink has little
DENSE = 20  # channels, from which on the separation leaves ever less brain in an eye source
DWARFED = 4  # lowers the trigger that the largest bursts set; small blinks must still pass it
HELD = 12  # frames: 1.5 s to each side, as far as the drift does not follow a glance
LEVEL = 96  # ticks: 3 s, over which a high-passed signal has a mean of about zero
WANDER = 128  # ticks: 4 s, so that eye movements go down to 0.1 Hz
SHORTEST = 2 * WANDER  # ticks; an epoch, or what a stream remembers, cannot show either
FEWEST_MAPPED = 8  # channels; among fewer, the slow waves of the brain have the same map
UNEXPLAINED = 0.3  # of the slow activity, at most, where it is the eyes'
SLOW_TRIGGER = 3.0  # times the floor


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
        if self.kind == "eye" and chunk.shape[1] > SHORTEST * tick(self.rate):
            if len(chunk) >= FEWEST_MAPPED:
                found = found + self._wandering(chunk, sources - found)
            found = found + _undershoot(sources, found, tick(self.rate))
        return self.patterns @ found

    def _wandering(self, chunk: Array, left: Array) -> Array:
        """Eye movements as slow as drift, told from it by having the eyes' map over the scalp."""
        unit = tick(self.rate)
        coarse = smooth(chunk, unit)[:, ::unit]
        slow = smooth(coarse - smooth(coarse, WANDER), SLOW_FRAME)
        other = slow - self.patterns @ (self.filters.T @ slow)
        total, unexplained = (smooth(np.sum(x**2, axis=0), 2 * SLOW_FRAME) for x in (slow, other))
        # The least that the maps leave of one electrode's drift sets the bar, if channels are few.
        leverage = np.sum(np.linalg.qr(self.patterns)[0] ** 2, axis=1).max()
        sure = soft_decision(min(UNEXPLAINED, 1 - leverage) * total, abs(unexplained) + 1e-300)
        course = smooth(left, SLOW_FRAME // 2 * unit)
        weights = np.interp(np.arange(chunk.shape[1]) / unit, np.arange(len(sure)), sure)
        return (course - smooth(course, WANDER * unit)) * weights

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
            # A held glance lies below 1 Hz, as drift does, but it starts and ends above.
            starts = self._bursts(_slow_power(padded, frame))
            bursts = np.maximum(starts, bursts * maximum_filter1d(starts, 2 * HELD + 1))
        spectra *= interference_gains(power, self.floor, self.shape, slice(*self.band), bursts)
        return istft(spectra, padded.shape[1])[:, margin:-margin]

    def _bursts(self, power: Array) -> Array:
        """Each source shows its own bursts, and those of the stronger sources before it."""
        ratio = excess(power, self.floor, self.shape, slice(*self.band))[0]
        return np.maximum.accumulate(soft_decision(ratio, self.triggers[:, None]))


def slow_gate(kind: str, seen: Observation, found: dict[int, Finding]) -> Gate:
    """The gate for an artefact that comes in slow bursts, as blinks do."""
    frame, rows = SLOW_FRAME * tick(seen.rate), list(found)
    quiet, mean, most = np.zeros((3, len(seen.sources), frame // 2 + 1))
    for k, source in enumerate(seen.sources):
        power = _slow_power(source[None], frame)[0, :, OVERLAP:-OVERLAP]
        calm = quiet_frames(power[slice(*SLOW_BINS)].sum(axis=0))
        quiet[k], mean[k] = power[:, calm].mean(axis=1), power.mean(axis=1)
        most[k] = np.quantile(power, 0.995, axis=1)
    # One who blinks all the time has no quiet moments. But a source holds no more brain than a
    # typical channel does, and the more channels there are, the less.
    typical = np.quantile(seen.patterns**2 @ quiet, 0.5, axis=0, method="higher")
    typical = typical / np.max(seen.patterns[:, rows] ** 2, axis=0)[:, None]
    floor, leak = np.minimum(quiet[rows], typical), min(1, DENSE / len(seen.names))

    # Muscle and rhythms raise the mean too, but a slow burst's spectrum only falls.
    shape, hertz = np.maximum(mean[rows] - floor, 0), np.fft.rfftfreq(frame, 1 / seen.rate)
    shape[:, 2:] = np.minimum.accumulate(shape[:, 2:], axis=1)
    shape = np.minimum(shape, shape.max(axis=1, keepdims=True) / (1 + (hertz / ROLL_OFF) ** 4))

    # A burst must stand out in its source, count in the channels, and not be dwarfed by the others.
    own, channel, largest = (
        x[:, slice(*SLOW_BINS)].sum(axis=1) + 1e-12 for x in (floor, typical, most[rows])
    )
    triggers = SLOW_TRIGGER * np.maximum(leak * channel / own, 1)
    triggers = np.maximum(triggers, np.sqrt(largest / own) / DWARFED)
    filters, patterns = seen.model.demixing[:, rows], seen.model.mixing[:, rows]
    return Gate(kind, filters, patterns, seen.rate, frame, leak * floor, shape, SLOW_BINS, triggers)


def _undershoot(sources: Array, found: Array, unit: int) -> Array:
    """After a high-pass, each blink has a long dip around it, which is artefact too.

    It shows as a local mean that is zero with the blinks, and not without them. An offset or an
    electrode's drift gives one in both.
    """
    before, after = smooth(sources, LEVEL * unit), smooth(sources - found, LEVEL * unit)
    power_before, power_after = (smooth(x**2, LEVEL // 2 * unit) for x in (before, after))
    return (after - before) * soft_decision(power_after / (abs(power_before) + 1e-12), 2)


def _slow_power(signals: Array, frame: int) -> Array:
    """The spectrogram above about 1 Hz, as the fit saw it."""
    return np.abs(stft(signals - smooth(signals, frame), frame)) ** 2
