"""A microphone for each source: whose each one is, and how to remove the others from it."""

from bsstoolkit.sound.bleed.fitting import fit_bleed
from bsstoolkit.sound.bleed.owners import Owners, find_owners

__all__ = ["Owners", "find_owners", "fit_bleed"]
