"""The fitted instantaneous model."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bsstoolkit.display import counted
from bsstoolkit.signals.model import Groups, LinearModel
from bsstoolkit.signals.recording import Array


@dataclass(frozen=True, eq=False, repr=False)
class Instantaneous(LinearModel):
    """Sources BᵀX, which reach the sensors as X = AS. No mean is removed.

    Attributes
    ----------
    demixing
        B, `(channels, sources)`.
    mixing
        A, `(channels, sources)`, with BᵀA = I.
    groups
        Rows of the sources that belong together.
    explained
        Each source's share of the recording's variance, `(sources,)`.
    """

    name: ClassVar[str] = "instantaneous"
    context: ClassVar[int] = 0

    demixing: Array
    mixing: Array
    groups: Groups
    explained: Array

    def sources(self, chunk: Array, start: int = 0) -> Array:
        """`(sources, samples)`, as long as the chunk."""
        return self.demixing.T @ chunk

    def image(self, chunk: Array, group: int, start: int = 0) -> Array:
        """`(channels, samples)`: one group as the sensors receive it."""
        rows = list(self.groups[group])
        return self.mixing[:, rows] @ (self.demixing[:, rows].T @ chunk)

    def responses(self, reach: int = 0) -> tuple[Array, Array]:
        return np.arange(1), self.mixing[None]

    def __repr__(self) -> str:
        channels, sources = self.demixing.shape
        return (
            f"<Instantaneous: {counted(channels, 'channel')}, {counted(sources, 'source')} "
            f"in {counted(len(self.groups), 'group')}>"
        )
