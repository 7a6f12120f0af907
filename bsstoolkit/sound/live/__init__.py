"""The models at work on a live input."""

from bsstoolkit.sound.live.engines import FixedFilter, LiveRoom

__all__ = ["FixedFilter", "LiveRoom"]
