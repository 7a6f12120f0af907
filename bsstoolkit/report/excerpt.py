"""Short stretches of a separation, so that no picture costs more for a longer recording."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np

from bsstoolkit.api.separation import Separation
from bsstoolkit.errors import InputError
from bsstoolkit.signals.recording import Array, Recording, Span

SECONDS = 20  # a few sentences, or a few blinks
PLAIN_SAMPLES = 4000  # where the rate is unknown
FEWEST_SAMPLES = 400  # where it is very low
MOST_VALUES = 2**24  # over all channels: 128 MB
CANDIDATES = 12
LIVELY = 0.75  # among windows of EEG the strongest holds a movement, so take this quantile


@dataclass(frozen=True)
class Excerpt:
    """The samples `start` to `stop` of a separation."""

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
        """Of each sample: in seconds, or in samples if there is no rate."""
        return np.arange(self.start, self.stop) / (self.result.rate or 1)

    @property
    def time_label(self) -> str:
        return "Time (s)" if self.result.rate else "Time (samples)"

    def _through(self, operation: Callable[..., Array]) -> Array:
        return self.result.window(operation, self.start, self.stop)


def choose_excerpt(
    result: Separation,
    start: float | None = None,
    duration: float | None = None,
    *,
    showing: tuple[int, ...] = (),
) -> Excerpt:
    """The stretch asked for, in seconds (or samples, with no rate); by default a lively one.

    If that is to be `showing` some groups, it is where they stand out most.
    """
    total, rate = result.recording.n_samples, result.rate or 1
    unit = "s" if result.rate else "samples"
    if start is not None and not (isinstance(start, Real) and 0 <= start * rate <= total - 2):
        raise InputError(f"The start is {start!r}. Give one from 0 to {total / rate:g} {unit}.")
    if duration is None:
        length = _usual_length(result)
    elif isinstance(duration, Real) and duration * rate >= 2:
        length = round(min(duration * rate, total))
    else:
        raise InputError(f"The duration is {duration!r}. Give {2 / rate:g} {unit} or more.")
    first = _lively_start(result, length, showing) if start is None else round(start * rate)
    return Excerpt(result, first, min(first + length, total))


def _usual_length(result: Separation) -> int:
    usual = max(round(SECONDS * result.rate), FEWEST_SAMPLES) if result.rate else PLAIN_SAMPLES
    return min(usual, MOST_VALUES // len(result.rows), result.recording.n_samples)


def spread_excerpts(result: Separation, length: int, most: int) -> list[Excerpt]:
    """Up to `most` stretches of one length, `length` at most, from all over the good spans."""
    spans = _spans(result.recording)
    length = min(length, max(stop - start for start, stop in spans))
    starts = [k for start, stop in spans for k in range(start, stop - length + 1, length)]
    return [Excerpt(result, start, start + length) for start in starts[:: -(-len(starts) // most)]]


def mixture_row(result: Separation) -> int:
    """The channel that stands for the mixture: in a room, where the first source is heard."""
    return result.microphones[0] if result.mixing_model.projects_back else result.rows[0]


def joined(windows: list[Span]) -> list[Span]:
    """In order of time, with those that touch made one."""
    starts, stops = map(set, zip(*windows, strict=True))
    return list(zip(sorted(starts - stops), sorted(stops - starts), strict=True))


def _lively_start(result: Separation, length: int, showing: tuple[int, ...]) -> int:
    """Of some windows that hold the least of the BAD spans, a strong one."""
    recording = result.recording
    if length == recording.n_samples:
        return 0
    spans = np.array(_spans(recording))
    longest = spans[np.argmax(spans[:, 1] - spans[:, 0]), 0]
    starts = np.append(np.linspace(0, recording.n_samples, CANDIDATES, endpoint=False), longest)
    starts = np.unique(np.minimum(starts, recording.n_samples - length).astype(int))
    overlaps = np.diff(np.clip(spans, starts[:, None, None], starts[:, None, None] + length))
    good = overlaps.sum(axis=(1, 2))
    starts = starts[good == good.max()]
    strengths = [_strength(Excerpt(result, start, start + length), showing) for start in starts]
    rank = -1 if recording.is_sound or showing else int(LIVELY * len(starts))
    return int(starts[np.argsort(strengths)[rank]])


def _strength(excerpt: Excerpt, showing: tuple[int, ...]) -> float:
    result = excerpt.result  # as recorded, for dereverberation would cost more than all the rest
    recorded = result.recording.window(excerpt.start, excerpt.stop)[result.rows]
    recorded = recorded[:, np.isfinite(recorded).all(axis=0)]
    whole = recorded.var(axis=1).sum() if recorded.size else 0
    return excerpt.images(showing).var(axis=1).sum() / (whole or 1) if showing else whole


def _spans(recording: Recording) -> list[Span]:
    """A separation may be applied to a recording that is BAD throughout."""
    return [(a, b) for a, b in recording.spans if b - a > 1] or [(0, recording.n_samples)]
