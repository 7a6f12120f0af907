"""Short stretches of a separation, so that no picture costs more for a longer recording."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np

from bsstoolkit.api.separation import Separation
from bsstoolkit.errors import InputError
from bsstoolkit.signals.recording import Array, Recording, Span

EXCERPT_SECONDS = 20  # holds a few sentences, or a few blinks
UNTIMED_EXCERPT_SAMPLES = 4000  # the length if the sampling rate is unknown
MIN_EXCERPT_SAMPLES = 400  # the length if the sampling rate is very low
MAX_EXCERPT_VALUES = 2**24  # samples times channels, which is 128 MB
N_CANDIDATES = 12  # evenly spaced windows, among which the default excerpt is chosen
EEG_POWER_QUANTILE = 0.75  # picks the window of EEG, since the strongest is often a movement


@dataclass(frozen=True)
class Excerpt:
    """The samples `start` to `stop` of a separation; of complex signals, the real part."""

    result: Separation
    start: int
    stop: int

    def sensors(self) -> Array:
        """`(fitted channels, samples)`."""
        return self._through(lambda chunk, **_: chunk)

    def sources(self) -> Array:
        """`(sources, samples)`, as in `result.sources`."""
        return self._through(self.result.mixing_model.sources)

    def images(self, groups: tuple[int, ...]) -> Array:
        """`(fitted channels, samples)`: the sum of these groups, as the sensors receive it."""
        image = self.result.mixing_model.image
        return self._through(lambda x, **when: sum((image(x, g, **when) for g in groups), 0 * x))

    @property
    def times(self) -> Array:
        """The time of each sample in seconds, or in samples if there is no rate."""
        return np.arange(self.start, self.stop) / (self.result.rate or 1)

    @property
    def time_label(self) -> str:
        return "Time (s)" if self.result.rate else "Time (samples)"

    def _through(self, operation: Callable[..., Array]) -> Array:
        return self.result.window(operation, self.start, self.stop).real


def choose_excerpt(
    result: Separation,
    start: float | None = None,
    duration: float | None = None,
    *,
    showing: tuple[int, ...] = (),
) -> Excerpt:
    """The stretch asked for, in seconds (or samples, with no rate); by default an active one.

    With `showing`, the default is where those groups have the largest share of the power.
    """
    total, rate = result.recording.n_samples, result.rate or 1
    unit = "s" if result.rate else "samples"
    if start is not None and not (isinstance(start, Real) and 0 <= start * rate <= total - 2):
        raise InputError(f"The start is {start!r}. Give one from 0 to {total / rate:g} {unit}.")
    if duration is None:
        length = _default_length(result)
    elif isinstance(duration, Real) and duration * rate >= 2:
        length = round(min(duration * rate, total))
    else:
        raise InputError(f"The duration is {duration!r}. Give {2 / rate:g} {unit} or more.")
    first = _active_start(result, length, showing) if start is None else round(start * rate)
    return Excerpt(result, first, min(first + length, total))


def samples_in(seconds: float, rate: float | None) -> int:
    """The length of an excerpt that should last this long."""
    return max(round(seconds * rate), MIN_EXCERPT_SAMPLES) if rate else UNTIMED_EXCERPT_SAMPLES


def _default_length(result: Separation) -> int:
    usual = samples_in(EXCERPT_SECONDS, result.rate)
    return min(usual, MAX_EXCERPT_VALUES // len(result.rows), result.recording.n_samples)


def spread_excerpts(result: Separation, length: int, limit: int) -> list[Excerpt]:
    """Up to `limit` equal stretches, no longer than `length`, spread over the good spans."""
    spans = _spans(result.recording)
    length = min(length, max(stop - start for start, stop in spans))
    starts = [k for start, stop in spans for k in range(start, stop - length + 1, length)]
    return [Excerpt(result, start, start + length) for start in starts[:: -(-len(starts) // limit)]]


def mixture_row(result: Separation) -> int:
    """The channel that stands for the mixture: in a room, the first source's microphone."""
    return result.microphones[0] if result.mixing_model.projects_back else result.rows[0]


def joined(windows: list[Span]) -> list[Span]:
    """The windows in order of time, with adjacent ones merged."""
    starts, stops = map(set, zip(*windows, strict=True))
    return list(zip(sorted(starts - stops), sorted(stops - starts), strict=True))


def _active_start(result: Separation, length: int, showing: tuple[int, ...]) -> int:
    """The start of a powerful window, among those that overlap the BAD spans least."""
    recording = result.recording
    if length == recording.n_samples:
        return 0
    spans = np.array(_spans(recording))
    longest = spans[np.argmax(spans[:, 1] - spans[:, 0]), 0]
    starts = np.append(np.linspace(0, recording.n_samples, N_CANDIDATES, endpoint=False), longest)
    starts = np.unique(np.minimum(starts, recording.n_samples - length).astype(int))
    overlaps = np.diff(np.clip(spans, starts[:, None, None], starts[:, None, None] + length))
    good = overlaps.sum(axis=(1, 2))
    starts = starts[good == good.max()]
    powers = [_power(Excerpt(result, start, start + length), showing) for start in starts]
    rank = -1 if recording.is_sound or showing else int(EEG_POWER_QUANTILE * len(starts))
    return int(starts[np.argsort(powers)[rank]])


def _power(excerpt: Excerpt, showing: tuple[int, ...]) -> float:
    result = excerpt.result  # use the recording itself, since dereverberation is costly
    recorded = result.recording.window(excerpt.start, excerpt.stop)[result.rows]
    recorded = recorded[:, np.isfinite(recorded).all(axis=0)]
    whole = recorded.var(axis=1).sum() if recorded.size else 0
    return excerpt.images(showing).var(axis=1).sum() / (whole or 1) if showing else whole


def _spans(recording: Recording) -> list[Span]:
    """The good spans, or the whole recording if it is BAD throughout."""
    return [(a, b) for a, b in recording.spans if b - a > 1] or [(0, recording.n_samples)]
