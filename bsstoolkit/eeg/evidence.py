"""What the detectors are given, what they return, and the measures that they share."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from scipy.signal import butter, sosfilt

from bsstoolkit.eeg.steps import Step
from bsstoolkit.eeg.verdicts import ChannelVerdict
from bsstoolkit.instantaneous import Instantaneous
from bsstoolkit.signals.recording import Array, Recording

MIN_SECONDS = 5  # of signal for any detection; in less, slow signals correlate by chance
MIN_CHANNELS = 6  # to compare one with the others; with fewer, each sees its own part of the head
MAD_TO_STD = 1.4826  # a Gaussian's standard deviation over its median absolute deviation


@dataclass(frozen=True)
class FitOptions:
    """The options that shape the fit. See `bsstoolkit.clean` for the fields."""

    mains: float | None = None
    protect: tuple[float, ...] = ()
    random_state: int = 0


@dataclass(frozen=True, eq=False)
class Observation:
    """High-passed excerpts of the sources and of the reference channels, end to end."""

    sources: Array  # (sources, samples), each of about unit variance
    model: Instantaneous
    rate: float
    names: tuple[str, ...]  # of the fitted channels
    types: tuple[str, ...]
    frontal: Array  # (channels,): whether each lies near the eyes
    eog: dict[str, Array]
    ecg: dict[str, Array]
    positions: Array  # (channels, 3): right, front and up, in metres; zero where unknown
    earlier: dict[str, dict[int, "Finding"]] = field(default_factory=dict)  # findings, by kind

    @cached_property
    def patterns(self) -> Array:
        """`(channels, sources)`: the mixing, with each channel type at the same level."""
        mixing = self.model.mixing
        return mixing / by_type(np.linalg.norm(mixing, axis=1), self.types)[:, None]

    def peak(self, source: int) -> int:
        """The channel at which a source is strongest."""
        return int(np.argmax(np.abs(self.patterns[:, source])))

    def band(self, signals: Array, low: float, high: float) -> Array:
        return band(signals, self.rate, low, high)


@dataclass(frozen=True)
class Finding:
    """Why a source is taken to hold an artefact."""

    reason: str
    pure: bool = True  # whether removing the whole source would do more good than harm
    confidence: float = 1.0  # from 0 to 1, that it is this artefact and not brain

    @property
    def sure(self) -> bool:
        """If not, it could be brain, and is kept unless the user asks for its kind."""
        return self.confidence >= 0.5


# The sources that hold an artefact, and the step that subtracts it.
SourceDetection = tuple[dict[int, Finding], Step]
# The verdicts, whose variance is filled in later, and the step that subtracts them.
ChannelDetection = tuple[list[ChannelVerdict], Step | None]


def following(leads: dict[str, Array], value: float) -> Finding:
    return Finding(f"follows {', '.join(leads)} (correlation {value:.2f})")


def band(signals: Array, rate: float, low: float, high: float) -> Array:
    """A zero-phase band-pass. `sosfiltfilt` takes longer to set up than to run on EEG."""
    sections = _band_pass(rate, low, min(high, 0.45 * rate))
    forward = sosfilt(sections, signals - signals[..., :1])
    return sosfilt(sections, forward[..., ::-1])[..., ::-1]


def moments(trace: Array) -> tuple[float, float]:
    """The skewness and excess kurtosis of a trace about zero."""
    squares = trace * trace
    variance = squares.mean() + 1e-30
    return float(np.mean(squares * trace) / variance**1.5), float(
        np.mean(squares**2) / variance**2 - 3
    )


@lru_cache
def _band_pass(rate: float, low: float, high: float) -> Array:
    return butter(3, (low, high), "bandpass", fs=rate, output="sos")


def robust_std(signals: Array) -> Array:
    """The standard deviation of zero-mean signals, from their median, which ignores bursts."""
    step = 1 + signals.shape[-1] // 2**14
    return MAD_TO_STD * np.median(np.abs(signals[..., ::step]), axis=-1) + np.finfo(np.float32).tiny


def by_type(sizes: Array, types: tuple[str, ...]) -> Array:
    """For each channel, the median size among the channels of its type."""
    kinds = np.array(types)
    medians = {kind: np.median(sizes[kinds == kind], axis=0) for kind in set(types)}
    return np.array([medians[kind] for kind in types])


def units(recording: Recording) -> Array:
    """For each channel of a high-passed recording, a unit in which volts and teslas compare."""
    sizes = np.array([robust_std(row) for row in recording.data], float)
    return by_type(sizes, recording.channel_types)


def data_span(recording: Recording, scale: Array) -> Array:
    """An orthonormal basis, `(channels, rank)`, of the channels divided by `scale`."""
    covariance = sum(x @ x.T for x in recording.excerpts(2**13)) / (scale * scale.T)
    variances, basis = np.linalg.eigh(covariance)
    return basis[:, variances > 1e-10 * variances.mean()]
