"""What the subspaces say before any filter is fitted: how many sources, and whether any fits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bsstoolkit.convolutive.subspace import FilterSpace, Subspace, find_subspace
from bsstoolkit.display import counted
from bsstoolkit.signals.frames import SHORTEST, Frames
from bsstoolkit.signals.recording import Array

MOST_SENSORS = 16  # in the fit, which costs their cube; the equaliser uses all
MOST_SOURCES = 8  # it costs their cube at every frequency and frame
FRAMES_PER_SENSOR = 4  # fewer leave noise components of any size
CLEAR = 2.0  # prominence of a component that is surely a source; noise stays below 1
WEAK = 0.9  # that of one which is, if the noise also swells without it
WHITE = 3.0  # the noise's power at its stronger frequencies over that at its weaker ones
SWELLING = 1.35  # its power under loud passages over that under quiet ones
MISSED = 1e-3  # share of a loud passage that lies outside a true subspace anyway
UNEVEN = 1.5  # the noisiest sensor's noise over the cleanest's, past which they are levelled
LEVELLINGS = 5  # rounds: a noisy sensor passes for a source in the first


@dataclass(frozen=True, eq=False, repr=False)
class Evidence:
    """The subspaces of the sensors in use, for a given number of sources.

    Attributes
    ----------
    sensors
        The rows of the recording that are in use.
    gains
        What each was multiplied by to make the sensors equally noisy.
    frames
        Of those sensors, after those gains.
    """

    sensors: list[int]
    gains: Array
    frames: Frames
    subspace: Subspace
    count: int

    @cached_property
    def filter_space(self) -> FilterSpace:
        return FilterSpace(self.subspace, self.count)

    @property
    def margins(self) -> Array:
        """The prominence of the weakest source, and of the strongest component left as noise."""
        return self.subspace.prominence[self.count - 1 : self.count + 1]

    @cached_property
    def swell(self) -> float:
        """How much the part outside the subspace grows when the sources do. Noise gives 1."""
        x = self.subspace.spectra[self._clearest]
        outside = self.subspace.axes[self._clearest][..., self.count :].conj().mT @ x
        total, rest = (np.mean(np.abs(part) ** 2, axis=1) for part in (x, outside))
        middle, high = np.quantile(total, [0.5, 0.85], axis=1, keepdims=True)
        loud = np.mean(rest - MISSED * total, axis=1, where=total >= high)
        return float(np.median(loud / (np.mean(rest, axis=1, where=total <= middle) + 1e-30)))

    @cached_property
    def white(self) -> bool:
        """Whether the part outside the subspace has a flat spectrum, or is too weak to tell."""
        noise = self.subspace.noise(self.count)[self._clearest]
        measurable = noise - 10 * self.subspace.floor[self._clearest]
        return bool(np.quantile(measurable, 0.9) <= WHITE * np.quantile(noise, 0.1))

    @cached_property
    def _clearest(self) -> Array:
        """The frequencies at which even the weakest source stands out."""
        errors = self.subspace.errors(self.count)[:, -1]
        return errors <= max(2 / self.subspace.freedom, np.quantile(errors, 0.05))


def refusal(frames: Frames, n_sources: int | None) -> str | None:
    """Why the convolutive model cannot be fitted to these frames, if it cannot."""
    n_sensors = len(frames.samples)
    most = min(n_sensors - 1, MOST_SOURCES)
    if (n_sources or 1) > most:
        return (
            f"The convolutive model gives at most {counted(most, 'source')} from {n_sensors} "
            f"channels, not {n_sources}. Ask for fewer, or use the room or the instantaneous model."
        )
    needed = FRAMES_PER_SENSOR * int(np.clip(n_sensors, 4, MOST_SOURCES + 1))
    if len(frames) < needed:
        return (
            "The recording is too short for the convolutive model, which needs "
            f"{(needed + 1) * SHORTEST // 2} samples that are not silent, in stretches of "
            f"{SHORTEST} or more. Give a longer recording, or use the instantaneous model."
        )
    return None


def find_evidence(frames: Frames, n_sources: int | None) -> Evidence:
    """The evidence for `n_sources`, or for as many as there seem to be: fewer than the sensors."""
    most = min(MOST_SENSORS, len(frames) // FRAMES_PER_SENSOR)
    sensors = frames.distinct_sensors(most)
    spare = [row for row in range(len(frames.samples)) if row not in sensors]
    evidence = None
    if len(sensors) > (n_sources or 1):
        evidence = _levelled(_counted(frames, sensors, np.ones(len(sensors))))
    if evidence is None or (spare and evidence.swell > SWELLING and not evidence.white):
        # Without noise, plain gains leave no sensor to spare but the redundant ones.
        sensors = sorted((sensors + spare)[:most])
        evidence = _counted(frames, sensors, np.ones(len(sensors)))
    return replace(evidence, count=n_sources or min(evidence.count, MOST_SOURCES))


def _counted(frames: Frames, sensors: list[int], gains: Array) -> Evidence:
    if len(sensors) < len(frames.samples) or np.ptp(gains):
        frames = Frames(frames.samples[sensors] * gains[:, None, None])
    subspace = find_subspace(frames)
    count = max(int(np.sum(subspace.prominence[:-1] > CLEAR)), 1)
    evidence = Evidence(sensors, gains, frames, subspace, count)
    for prominence in subspace.prominence[count:-1]:
        if prominence < WEAK or evidence.swell < SWELLING:
            break
        evidence = replace(evidence, count=evidence.count + 1)
    return evidence


def _levelled(evidence: Evidence) -> Evidence:
    """The same with equally noisy sensors, if they are far from that and it leaves plain noise."""
    level, rows = evidence, list(range(len(evidence.sensors)))
    for _ in range(LEVELLINGS):
        noise = np.clip(level.subspace.sensor_noise(level.count), 0.3, 30)
        if noise.max() < UNEVEN * noise.min() or level.swell > SWELLING:
            break
        level = _counted(evidence.frames, rows, level.gains / np.sqrt(noise))
    if level is evidence or level.swell > SWELLING or not level.white:
        return evidence
    return replace(level, sensors=evidence.sensors)
