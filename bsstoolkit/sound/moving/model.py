"""A room in which somebody moved: one fit after another, each fading into the next."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from bsstoolkit.display import counted
from bsstoolkit.errors import warn
from bsstoolkit.signals.model import Groups, Model
from bsstoolkit.signals.recording import Array, Recording, Span
from bsstoolkit.sound.room import Room

PROBES, PROBE_LENGTH = 8, 2048  # stretches whose levels tell one recording from another
LEVEL_TOLERANCE = 0.05  # by which those levels may differ, as in a compressed copy


@dataclass(frozen=True, eq=False, repr=False)
class Moving:
    """A `Room` for each stretch of the recording in which the sources keep still.

    Attributes
    ----------
    rooms
        In order of time. All have the same sources in the same order, at the same microphones.
    fades
        The samples over which each room but the last gives way to the next.
    movements
        When somebody moved, as `(start, stop)` in seconds. For a jump, the two are equal.
    latest
        The index of the last room in which the most sources were heard.
    fingerprint
        Of the recording whose times these are.
    """

    name: ClassVar[str] = "room"
    projects_back: ClassVar[bool] = True
    step: ClassVar[int] = 1

    rooms: tuple[Room, ...]
    fades: tuple[Span, ...]
    movements: tuple[tuple[float, float], ...]
    latest: int
    fingerprint: tuple[float, ...]

    @property
    def room(self) -> Room:
        """Where the sources were last."""
        return self.rooms[self.latest]

    @property
    def groups(self) -> Groups:
        return self.room.groups

    @property
    def microphones(self) -> tuple[int, ...]:
        return self.room.microphones

    @property
    def demixing(self) -> Array:
        return self.room.demixing

    @property
    def context(self) -> int:
        return max(room.context for room in self.rooms)

    @property
    def has_noise(self) -> bool:
        return self.room.has_noise

    @property
    def delays(self) -> Array:
        return self.room.delays

    def responses(self, reach: int) -> tuple[Array, Array]:
        return self.room.responses(reach)

    def on(self, sensors: Recording) -> Self | Room:
        """The model for a recording: the movements belong to the one that was fitted."""
        if is_same_recording(sensors, self.fingerprint):
            return self
        warn(
            "other-places",
            "The sources moved in the recording that was fitted, and this is another one. Their "
            "last places are used throughout. If they are not there, separate this one afresh.",
        )
        return self.room

    def sources(self, chunk: Array, start: int = 0) -> Array:
        return self._blend(Room.sources, chunk, start, (len(self.groups),))

    def image(self, chunk: Array, group: int, start: int = 0) -> Array:
        return self._blend(partial(Room.image, group=group), chunk, start, (len(chunk),))

    def noise(self, chunk: Array, start: int = 0) -> Array:
        return self._blend(Room.noise, chunk, start, ())

    def _blend(
        self, method: Callable[..., Array], chunk: Array, start: int, rows: tuple[int, ...]
    ) -> Array:
        output, stop = np.zeros((*rows, chunk.shape[1])), start + chunk.shape[1]
        never = max(stop, self.fades[-1][1])
        fades = [(-2, -1), *self.fades, (never, never + 1)]
        for room, rise, fall in zip(self.rooms, fades, fades[1:], strict=False):
            first, last = max(rise[0], start), min(fall[1], stop)
            if first >= last:
                continue
            # Each room's frames lie on its own grid, wherever the chunk begins.
            origin = (first - room.context) // room.step * room.step
            part = chunk[:, max(origin - start, 0) : last + room.context - start]
            part = np.pad(part, ((0, 0), (max(start - origin, 0), 0)))
            # A copy, so that the tables that a room caches do not pile up over an hour.
            signals = method(replace(room), part)[..., first - origin : last - origin]
            times = np.arange(first, last)
            weights = np.interp(times, rise, (0, 1)) - np.interp(times, fall, (0, 1))
            output[..., first - start : last - start] += weights * signals
        return output

    def __repr__(self) -> str:
        return (
            f"<Moving: {counted(len(self.groups), 'source')}, "
            f"{counted(len(self.movements), 'movement')}, {len(self.rooms)} fits>"
        )


def last_room(model: Model) -> Room | None:
    """Where the sources of a room model were last. Other models have no room."""
    still = getattr(model, "room", model)
    return still if isinstance(still, Room) else None


def is_same_recording(recording: Recording, known: tuple[float, ...]) -> bool:
    length, *levels = fingerprint(recording)
    return (length,) == known[:1] and np.allclose(levels, known[1:], rtol=0, atol=LEVEL_TOLERANCE)


def fingerprint(recording: Recording) -> tuple[float, ...]:
    """Its length, and its relative level at a few times."""
    starts = [k * recording.n_samples // PROBES for k in range(PROBES)]
    levels = np.array([np.nan_to_num(recording.window(k, k + PROBE_LENGTH)).std() for k in starts])
    return (recording.n_samples, *(levels / (levels.max() or 1)).tolist())
