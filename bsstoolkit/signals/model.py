"""What a fitted mixing model offers to the rest of the package."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Protocol, Self

import numpy as np

from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.stages import Stage

Groups = tuple[tuple[int, ...], ...]


class Model(Protocol):
    """A small, frozen dataclass of arrays and plain values, which is all that gets saved.

    `sources`, `image` and `noise` are pure functions of a float64 `(channels, samples)` chunk,
    which begins at sample `start` of the recording and is taken to be zero beyond its ends. An
    output sample depends on no input further away than `context` samples, so chunks that overlap
    by that much and start at multiples of `step` join with no seam.
    """

    name: ClassVar[str]
    # Whether each source comes as its reference microphone receives it, at that level.
    projects_back: ClassVar[bool]

    @property
    def groups(self) -> Groups:
        """Rows of the sources that belong together."""

    @property
    def demixing(self) -> Array:
        """B. Its last axis but one runs over the channels, lag after lag if they are stacked."""

    @property
    def microphones(self) -> tuple[int, ...]:
        """Each source's reference microphone, or else the channel where it is loudest."""

    @property
    def movements(self) -> tuple[tuple[float, float], ...]:
        """When a source moved, as `(start, stop)` in seconds."""

    @property
    def has_noise(self) -> bool:
        """Whether the sources leave a residual, which `noise` gives."""

    @property
    def delays(self) -> Array | None:
        """`(sources, channels)`: samples of delay behind the reference microphone, if any."""

    @property
    def context(self) -> int: ...

    @property
    def step(self) -> int: ...

    def sources(self, chunk: Array, start: int = 0) -> Array:
        """`(sources, samples)`, as long as the chunk."""

    def image(self, chunk: Array, group: int, start: int = 0) -> Array:
        """`(channels, samples)`: one group as the sensors receive it."""

    def noise(self, chunk: Array, start: int = 0) -> Array:
        """`(samples,)`: what belongs to no source, at the reference microphone or the first."""

    def responses(self, reach: int) -> tuple[Array, Array]:
        """Lags, and the impulse responses `(lags, channels, sources)` at them.

        Responses that are relative to a reference microphone are cut to `reach` lags either way.
        """

    def on(self, sensors: Recording) -> "Model":
        """The model for another recording, with a warning if it seems not to suit that."""


def stage_of(model: Model, operation: Callable[..., Array]) -> Stage:
    """The stage that runs one of the model's methods over a recording."""
    return Stage(operation, model.context, model.step, timed=True)


class LinearModel(ABC):
    """The part of `Model` that is the same for all fixed linear mixtures."""

    projects_back: ClassVar[bool] = False
    movements: ClassVar[tuple[tuple[float, float], ...]] = ()
    delays: ClassVar[None] = None
    step: ClassVar[int] = 1

    @abstractmethod
    def responses(self, reach: int = 0) -> tuple[Array, Array]: ...

    @property
    def microphones(self) -> tuple[int, ...]:
        return tuple(np.sum(abs(self.responses()[1]) ** 2, axis=0).argmax(axis=0).tolist())

    @property
    def has_noise(self) -> bool:
        _, n_channels, n_sources = self.responses()[1].shape
        return n_sources < n_channels

    def noise(self: Model, chunk: Array, start: int = 0) -> Array:
        return chunk[0] - sum(self.image(chunk, group)[0] for group in range(len(self.groups)))

    def on(self, sensors: Recording) -> Self:
        return self
