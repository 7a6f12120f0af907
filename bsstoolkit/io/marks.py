"""An annotation, apart from MNE's class for them."""

from typing import NamedTuple


class Mark(NamedTuple):
    """An annotation."""

    onset: float  # seconds from the first sample
    duration: float
    text: str
    channels: tuple[str, ...] = ()
