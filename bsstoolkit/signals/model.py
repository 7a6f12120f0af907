"""What a fitted mixing model offers to the rest of the pipeline."""

from typing import Any, ClassVar, Protocol

import numpy as np

from bsstoolkit.signals.recording import Array

Groups = tuple[tuple[int, ...], ...]


class Model(Protocol):
    """A small, frozen dataclass of arrays and plain values, which is all that gets saved.

    Its methods are pure functions of a float64 `(channels, samples)` chunk, taken to be zero
    beyond its ends. An output sample depends on no input further away than `context` samples, so
    chunks that overlap by that much and start at multiples of `step` join with no seam.
    """

    name: ClassVar[str]

    @property
    def groups(self) -> Groups:
        """Rows of the sources that belong together."""

    @property
    def demixing(self) -> Array:
        """B. Its last axis but one runs over the channels, lag after lag if they are stacked."""

    @property
    def context(self) -> int: ...

    @property
    def step(self) -> int: ...

    def sources(self, chunk: Array) -> Array:
        """`(sources, samples)`, as long as the chunk."""

    def image(self, chunk: Array, group: int) -> Array:
        """`(channels, samples)`: one group as the sensors receive it."""


def loudest_channels(model: Any) -> tuple[int, ...]:
    """For each source, the channel as which a room gives it, or else where it is loudest."""
    if model.name == "room":
        return model.microphones
    filters = model.filters if model.name == "convolutive" else model.mixing[None]
    return tuple(np.sum(filters**2, axis=0).argmax(axis=0).tolist())


def residual(model: Any, chunk: Array, **when: int) -> Array:
    """`(1, samples)`: what belongs to no source, at the first channel unless a room says which."""
    if model.name == "room":
        return model.noise(chunk, **when)[None]
    return chunk[:1] - sum(model.image(chunk, group)[:1] for group in range(len(model.groups)))
