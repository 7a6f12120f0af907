"""The number of sources and the noise, from the spectral covariances alone."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import polar

from bsstoolkit.convolutive.subspace import FilterSpace, Subspace, find_subspace
from bsstoolkit.display import counted
from bsstoolkit.signals.frames import LENGTH, SHORTEST, Frames
from bsstoolkit.signals.recording import Array

MAX_SENSORS = 16  # used in the fit, whose cost is cubic in them; the equaliser uses all
MAX_SOURCES = 8  # the likelihood inverts a matrix of this order in every time-frequency bin
FRAMES_PER_SENSOR = 4  # with fewer, noise eigenvalues spread too widely to count sources
SOURCE_PROMINENCE = 2.0  # an eigenvalue this many times the noise edge is surely a source
WEAK_PROMINENCE = 0.9  # the same for a weak source, if leaving it out raises the residual ratio
MAX_NOISE_TILT = 3.0  # white noise's power at its strong frequencies over that at its weak ones
MAX_RESIDUAL_RATIO = 1.35  # residual power in loud over quiet frames; more means a missed source
SUBSPACE_LEAKAGE = 1e-3  # share of a frame's power that falls outside even the true subspace
MAX_FLUCTUATION = 6.0  # normalised variance of the noise's level over frames; steady noise gives 2
MAX_NOISE_SPREAD = 1.5  # ratio of the sensors' noise powers above which the noise is whitened
WHITENING_ROUNDS = 8  # of estimating the noise's covariance and whitening by it in turn
MAX_NOISE_CONDITION = 300  # of its correlation matrix; more is a white source with plain gains


@dataclass(frozen=True, eq=False, repr=False)
class ArrayAnalysis:
    """The signal and noise subspaces of the sensors in use, for `count` sources.

    Attributes
    ----------
    sensors
        The rows of the recording that are in use.
    whitener
        The Hermitian matrix that makes their noise spatially white.
    frames
        Of those sensors, after that matrix.
    """

    sensors: list[int]
    whitener: Array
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

    def shows_more_than(self, count: int) -> bool:
        """Whether there is surely a further source. Short frames leak too much to tell."""
        further = self.subspace.prominence[count : self.count]
        return self.frames.length >= LENGTH // 2 and bool(np.any(further > 10 * SOURCE_PROMINENCE))

    @property
    def misses_a_source(self) -> bool:
        return self.residual_ratio > MAX_RESIDUAL_RATIO

    @cached_property
    def noise_share(self) -> float:
        """The noise's share of the power at the sensors as they were recorded."""
        colouring, subspace = np.linalg.inv(self.whitener), self.subspace
        total = colouring @ subspace.matrices(subspace.powers).mean(axis=0) @ colouring
        noise = subspace.noise(self.count).mean() * np.sum(abs(colouring) ** 2)
        return float(noise / np.trace(total).real)

    @cached_property
    def noise_fluctuates(self) -> bool:
        """Whether its level changes from frame to frame, as that of a weak source would."""
        outside = self.subspace.axes[..., self.count :].conj().mT @ self.subspace.spectra
        power = abs(outside) ** 2 + 1e-30
        levels = np.mean(power / power.mean(axis=2, keepdims=True), axis=(0, 1))
        is_measurable = self.noise_share > SUBSPACE_LEAKAGE
        return is_measurable and bool(levels.var() * power[..., 0].size > MAX_FLUCTUATION)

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


def frames_needed(n_sensors: int) -> int:
    return FRAMES_PER_SENSOR * int(np.clip(n_sensors, 4, MAX_SOURCES + 1))


def refusal(frames: Frames, n_sources: int | None) -> str | None:
    """Why the convolutive model cannot be fitted to these frames, if it cannot."""
    n_sensors = len(frames.samples)
    most = min(n_sensors - 1, MAX_SOURCES)
    if (n_sources or 1) > most:
        return (
            f"The convolutive model gives at most {counted(most, 'source')} from {n_sensors} "
            f"channels, not {n_sources}. Ask for fewer, or use the room or the instantaneous model."
        )
    needed = frames_needed(min(n_sensors, (n_sources or 3) + 1))
    if len(frames) < needed:
        return (
            "The recording is too short for the convolutive model, which needs "
            f"{(needed + 1) * SHORTEST // 8} samples that are not silent, in stretches of "
            f"{SHORTEST // 4} or more. Give a longer recording, or use the instantaneous model."
        )
    return None


def analyse_array(frames: Frames, n_sources: int | None) -> ArrayAnalysis:
    """Analyse for `n_sources`, or else count the sources, up to one fewer than the sensors."""
    most = min(MAX_SENSORS, len(frames) // FRAMES_PER_SENSOR)
    sensors = frames.distinct_sensors(most)
    spare = [row for row in range(len(frames.samples)) if row not in sensors]
    found = None
    if len(sensors) > (n_sources or 1):
        found = _noise_whitened(_counted(frames, sensors), n_sources)
    if found is None or (spare and found.misses_a_source and not found.noise_is_white):
        # In a noise-free instantaneous mixture, only the redundant sensors give a noise subspace.
        found = _counted(frames, sorted((sensors + spare)[:most]))
    return replace(found, count=n_sources or min(found.count, MAX_SOURCES))


def _counted(frames: Frames, sensors: list[int]) -> ArrayAnalysis:
    if len(sensors) < len(frames.samples):
        frames = Frames(frames.samples[sensors])
    subspace = find_subspace(frames)
    count = max(int(np.sum(subspace.prominence[:-1] > SOURCE_PROMINENCE)), 1)
    analysis = ArrayAnalysis(sensors, np.eye(len(sensors)), frames, subspace, count)
    for prominence in subspace.prominence[count:-1]:
        if prominence < WEAK_PROMINENCE or not (
            analysis.misses_a_source or analysis.noise_fluctuates
        ):
            break
        analysis = replace(analysis, count=analysis.count + 1)
    return analysis


def _noise_whitened(plain: ArrayAnalysis, n_sources: int | None) -> ArrayAnalysis:
    """The fewest sources that leave only noise, if it may be uneven and correlated between sensors.

    Until it is whitened, the strong directions of such noise pass for further sources.
    """
    for count in [n_sources] if n_sources else range(1, plain.count + 1):
        if replace(plain, count=count).residual_ratio > 3 * MAX_RESIDUAL_RATIO:
            continue  # no whitening makes that noise
        whitener, subspace = plain.whitener, plain.subspace
        for done in range(WHITENING_ROUNDS):
            if done > 1 and subspace.prominence[count] > SOURCE_PROMINENCE:
                break  # that is a source
            variances, axes = np.linalg.eigh(subspace.noise_covariance(count))
            variances = np.clip(variances, 0.3, 10)  # the estimate holds only near the identity
            # Nearly white noise is left alone; but once begun, the whitening goes to the end.
            if variances[-1] < (1.04 if done else MAX_NOISE_SPREAD) * variances[0]:
                break
            whitener = polar((axes / np.sqrt(variances)).conj().T @ whitener)[1]
            subspace = plain.subspace.transformed(whitener)
        found = replace(plain, whitener=whitener, subspace=subspace, count=count)
        if subspace is plain.subspace or found.margins[1] > WEAK_PROMINENCE:
            continue
        covariance = np.linalg.inv(whitener @ whitener)
        deviations = np.sqrt(covariance.diagonal().real)
        spread = np.linalg.cond(covariance / np.outer(deviations, deviations))
        if found.noise_is_white and not found.misses_a_source and spread < MAX_NOISE_CONDITION:
            return replace(found, frames=Frames(np.tensordot(whitener, plain.frames.samples, 1)))
    return plain
