"""The room model for sources that move: a fit for each stretch in which they are about still."""

from bsstoolkit.sound.moving.fitting import fit
from bsstoolkit.sound.moving.model import Moving
from bsstoolkit.sound.moving.strangers import check_places

__all__ = ["Moving", "check_places", "fit"]
