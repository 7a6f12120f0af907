"""What is kept of a fit: the filters and their equaliser."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from bsstoolkit.algorithms.equaliser import equalise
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
    """

    name: ClassVar[str] = "convolutive"

    filters: Array
    equaliser: Array

    @property
    def taps(self) -> tuple[int, ...]:
        """The length of each source's filters."""
        return tuple(len(np.trim_zeros(used, "b")) for used in np.abs(self.filters).max(axis=1).T)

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
        return equalise(chunk, self.equaliser)

    def image(self, chunk: Array, group: int, start: int = 0) -> Array:
        source = equalise(chunk, self.equaliser[..., [group]])
        heard = scipy.signal.oaconvolve(source, self.filters[..., group].T, axes=1)
        return heard[:, : chunk.shape[1]]

    def responses(self, reach: int = 0) -> tuple[Array, Array]:
        return np.arange(len(self.filters)), self.filters

    def __repr__(self) -> str:
        return f"<Convolutive: {self.filters.shape[1]} sensors, filters of {self.taps} taps>"
