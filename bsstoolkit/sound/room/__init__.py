"""The room model: one joint diagonalization a frequency, and a multichannel Wiener filter."""

from bsstoolkit.sound.room.fitting import fit
from bsstoolkit.sound.room.model import Room

__all__ = ["Room", "fit"]
