"""A microphone for each source: whose each one is, and how to remove the others from it."""

from bsstoolkit.sound.bleed.fitting import bleed_pieces
from bsstoolkit.sound.bleed.owners import Owners, find_owners

__all__ = ["Owners", "bleed_pieces", "find_owners"]
