"""The number of sources and the noise, from the spectral covariances alone."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bsstoolkit.convolutive.subspace import FilterSpace, Subspace, find_subspace
from bsstoolkit.display import counted
from bsstoolkit.signals.frames import SHORTEST, Frames
from bsstoolkit.signals.recording import Array

MAX_SENSORS = 16  # used in the fit, whose cost is cubic in them; the equaliser uses all
MAX_SOURCES = 8  # the likelihood inverts a matrix of this order in every time-frequency bin
FRAMES_PER_SENSOR = 4  # with fewer, noise eigenvalues spread too widely to count sources
SOURCE_PROMINENCE = 2.0  # an eigenvalue this many times the noise edge is surely a source
WEAK_PROMINENCE = 0.9  # the same for a weak source, if leaving it out raises the residual ratio
MAX_NOISE_TILT = 3.0  # white noise's power at its strong frequencies over that at its weak ones
MAX_RESIDUAL_RATIO = 1.35  # residual power in loud over quiet frames; more means a missed source
SUBSPACE_LEAKAGE = 1e-3  # share of a frame's power that falls outside even the true subspace
MAX_NOISE_SPREAD = 1.5  # ratio of the sensors' noise powers above which the noise is whitened
WHITENING_ROUNDS = 5  # in the first round, a noisy sensor is mistaken for a source


@dataclass(frozen=True, eq=False, repr=False)
class ArrayAnalysis:
    """The signal and noise subspaces of the sensors in use, for `count` sources.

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
    def residual_ratio(self) -> float:
        """The noise subspace's power in loud frames over that in quiet ones. Noise gives 1."""
        x = self.subspace.spectra[self._high_snr]
        outside = self.subspace.axes[self._high_snr][..., self.count :].conj().mT @ x
        total, rest = (np.mean(np.abs(part) ** 2, axis=1) for part in (x, outside))
        middle, high = np.quantile(total, [0.5, 0.85], axis=1, keepdims=True)
        loud = np.mean(rest - SUBSPACE_LEAKAGE * total, axis=1, where=total >= high)
        return float(np.median(loud / (np.mean(rest, axis=1, where=total <= middle) + 1e-30)))

    @cached_property
    def noise_is_white(self) -> bool:
        """Whether the noise subspace has a flat spectrum, or is too weak to tell."""
        noise = self.subspace.noise(self.count)[self._high_snr]
        measurable = noise - 10 * self.subspace.floor[self._high_snr]
        return bool(np.quantile(measurable, 0.9) <= MAX_NOISE_TILT * np.quantile(noise, 0.1))

    @cached_property
    def _high_snr(self) -> Array:
        """The frequencies at which even the weakest source stands out."""
        errors = self.subspace.errors(self.count)[:, -1]
        return errors <= max(2 / self.subspace.dof, np.quantile(errors, 0.05))


def refusal(frames: Frames, n_sources: int | None) -> str | None:
    """Why the convolutive model cannot be fitted to these frames, if it cannot."""
    n_sensors = len(frames.samples)
    most = min(n_sensors - 1, MAX_SOURCES)
    if (n_sources or 1) > most:
        return (
            f"The convolutive model gives at most {counted(most, 'source')} from {n_sensors} "
            f"channels, not {n_sources}. Ask for fewer, or use the room or the instantaneous model."
        )
    needed = FRAMES_PER_SENSOR * int(np.clip(n_sensors, 4, MAX_SOURCES + 1))
    if len(frames) < needed:
        return (
            "The recording is too short for the convolutive model, which needs "
            f"{(needed + 1) * SHORTEST // 2} samples that are not silent, in stretches of "
            f"{SHORTEST} or more. Give a longer recording, or use the instantaneous model."
        )
    return None


def analyse_array(frames: Frames, n_sources: int | None) -> ArrayAnalysis:
    """Analyse for `n_sources`, or else count the sources, up to one fewer than the sensors."""
    most = min(MAX_SENSORS, len(frames) // FRAMES_PER_SENSOR)
    sensors = frames.distinct_sensors(most)
    spare = [row for row in range(len(frames.samples)) if row not in sensors]
    analysis = None
    if len(sensors) > (n_sources or 1):
        analysis = _noise_whitened(_counted(frames, sensors, np.ones(len(sensors))))
    if analysis is None or (
        spare and analysis.residual_ratio > MAX_RESIDUAL_RATIO and not analysis.noise_is_white
    ):
        # In a noise-free instantaneous mixture, only the redundant sensors give a noise subspace.
        sensors = sorted((sensors + spare)[:most])
        analysis = _counted(frames, sensors, np.ones(len(sensors)))
    return replace(analysis, count=n_sources or min(analysis.count, MAX_SOURCES))


def _counted(frames: Frames, sensors: list[int], gains: Array) -> ArrayAnalysis:
    if len(sensors) < len(frames.samples) or np.ptp(gains):
        frames = Frames(frames.samples[sensors] * gains[:, None, None])
    subspace = find_subspace(frames)
    count = max(int(np.sum(subspace.prominence[:-1] > SOURCE_PROMINENCE)), 1)
    analysis = ArrayAnalysis(sensors, gains, frames, subspace, count)
    for prominence in subspace.prominence[count:-1]:
        if prominence < WEAK_PROMINENCE or analysis.residual_ratio < MAX_RESIDUAL_RATIO:
            break
        analysis = replace(analysis, count=analysis.count + 1)
    return analysis


def _noise_whitened(analysis: ArrayAnalysis) -> ArrayAnalysis:
    """Scale the sensors to equal noise power, if that leaves a white, stationary residual."""
    level, rows = analysis, list(range(len(analysis.sensors)))
    for _ in range(WHITENING_ROUNDS):
        noise = np.clip(level.subspace.sensor_noise(level.count), 0.3, 30)
        if (
            noise.max() < MAX_NOISE_SPREAD * noise.min()
            or level.residual_ratio > MAX_RESIDUAL_RATIO
        ):
            break
        level = _counted(analysis.frames, rows, level.gains / np.sqrt(noise))
    if level is analysis or level.residual_ratio > MAX_RESIDUAL_RATIO or not level.noise_is_white:
        return analysis
    return replace(level, sensors=analysis.sensors)
