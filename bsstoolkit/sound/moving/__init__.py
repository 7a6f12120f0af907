"""The room model for sources that move: a fit for each stretch in which they are about still."""

from bsstoolkit.sound.moving.fitting import fit
from bsstoolkit.sound.moving.model import Moving, last_room

__all__ = ["Moving", "fit", "last_room"]
