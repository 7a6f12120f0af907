"""Channels from several recorders, brought onto the clock of the first."""

from bsstoolkit.sound.clocks.clock import Clock
from bsstoolkit.sound.clocks.gaps import filled
from bsstoolkit.sound.clocks.pair import search
from bsstoolkit.sound.clocks.recorders import find_again, find_clocks

__all__ = ["Clock", "filled", "find_again", "find_clocks", "search"]
