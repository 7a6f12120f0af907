"""What is kept of a fit: the filters and their equaliser."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from bsstoolkit.algorithms.equaliser import apply_equaliser, convolve
from bsstoolkit.jbd import BlockDiagonalization
from bsstoolkit.signals.filters import split
from bsstoolkit.signals.model import Groups, LinearModel
from bsstoolkit.signals.recording import Array


@dataclass(frozen=True, eq=False, repr=False)
class Convolutive(LinearModel):
    """Sources behind short filters, loudest first.

    A source has the mean power of its images at the sensors, and its largest tap is positive.

    Attributes
    ----------
    filters
        `(taps, sensors, sources)`, from lag zero, with zeros after a source's last tap.
    equaliser
        `(taps, sensors, sources)`, their regularised inverse, centred on lag zero.
    blocks
        The R_Y and the B of the paper's steps, if they were run. They are not saved.
    """

    name: ClassVar[str] = "convolutive"

    filters: Array
    equaliser: Array
    blocks: BlockDiagonalization | None = field(default=None, metadata={"saved": False})

    @property
    def taps(self) -> tuple[int, ...]:
        """The length of each source's filters."""
        return tuple(map(len, split(self.filters)))

    @property
    def groups(self) -> Groups:
        return tuple((k,) for k in range(self.filters.shape[2]))

    @property
    def demixing(self) -> Array:
        """B, `(taps × sensors, sources)`: Bᵀ [x(t + r); …; x(t − r)] for r half the taps."""
        return self.equaliser.reshape(-1, self.equaliser.shape[2])

    @property
    def context(self) -> int:
        return len(self.equaliser) // 2 + len(self.filters)

    def sources(self, chunk: Array, start: int = 0) -> Array:
        return apply_equaliser(chunk, self.equaliser)

    def image(self, chunk: Array, group: int, start: int = 0) -> Array:
        source = apply_equaliser(chunk, self.equaliser[..., [group]])
        return convolve(source, self.filters[..., [group]])

    def responses(self, reach: int = 0) -> tuple[Array, Array]:
        return np.arange(len(self.filters)), self.filters

    def __repr__(self) -> str:
        return f"<Convolutive: {self.filters.shape[1]} sensors, filters of {self.taps} taps>"
