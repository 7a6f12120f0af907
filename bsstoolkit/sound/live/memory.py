"""The frames that a stream learns from: for each source, the last few in which it was loudest.

So a source is forgotten only as fast as it is heard again, and keeps its place through any pause.
When sound comes from a new place, somebody has moved: then all is forgotten at once, but for a few
clear frames of each of the others.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.stft import OVERLAP
from bsstoolkit.sound.room import Room
from bsstoolkit.sound.voiceprint import Voiceprint, voiceprint

KEPT_FRAMES = 56  # frames per source, or 3.6 s: more would follow a walker too slowly
ANCHOR_FRAMES = 16  # frames kept for a source that has been silent since a movement
NEW_POSITION_SHARE = 0.22  # a frame's share from no known position is 0.3 to 0.6 at a new seat
NEW_POSITION_MARGIN = 0.2  # it must also pass its recent median by this, as a poor fit raises both
MEDIAN_FRAMES = 48  # frames over which that median is taken
CUSUM_THRESHOLD = 1.1  # somebody moved once the summed excess over those limits reaches this
# Bounds on one frame's part in that sum: other talkers hardly clear it, and a bang is too short to
# fill it.
CUSUM_STEPS = (-0.04, 0.2)
# Weight of sound from a source's old position against the distance between voices, in deciding who
# moved.
STAYED_WEIGHT = 4.0
UNKNOWN_VOICE_DISTANCE = 0.9  # for a voice never heard, relative to the others' mean distance


@dataclass(frozen=True, eq=False)
class Frame:
    number: int
    samples: Array  # (channels, length), at a power of 1
    power: float
    working: Array  # whether each channel can be learnt from
    shares: Array  # of each source
    unknown: float  # the share of no source's place


@dataclass
class Movement:
    """What was known before somebody moved, and the evidence of who it was."""

    room: Room
    clearest: list[list[Frame]]  # for each source
    voice_distances: Array  # from each source's voice to the one at the new position
    in_place: Array  # each source's largest share at its old place since

    @property
    def mover(self) -> int:
        return int(np.argmin(self.voice_distances + STAYED_WEIGHT * self.in_place))


class Memory:
    """A bounded set of frames, which a refit takes as `frames`."""

    def __init__(self, n_sources: int, rate: float) -> None:
        self.movement: Movement | None = None  # the last one
        self._rate = rate
        self._kept = [deque[Frame](maxlen=KEPT_FRAMES) for _ in range(n_sources)]
        self._unknown = deque[float]([1.0] * MEDIAN_FRAMES, MEDIAN_FRAMES)
        self._suspects, self._excess = deque[Frame](maxlen=KEPT_FRAMES), 0.0

    @property
    def frames(self) -> list[Frame]:
        frames = [frame for k in range(len(self._kept)) for frame in self._of(k)]
        return sorted(frames, key=lambda frame: frame.number)

    @property
    def holds_all(self) -> bool:
        """Whether every source has been heard for long enough to keep its place."""
        return min(map(len, self._kept)) >= ANCHOR_FRAMES

    def add(self, frame: Frame, room: Room) -> bool:
        """Keep a frame that `room` has judged. Says whether it showed a movement, by CUSUM."""
        self._kept[frame.shares.argmax()].append(frame)
        limit = max(NEW_POSITION_SHARE, float(np.median(self._unknown)) + NEW_POSITION_MARGIN)
        self._unknown.append(frame.unknown)
        self._excess = max(self._excess + float(np.clip(frame.unknown - limit, *CUSUM_STEPS)), 0)
        self._suspects.append(frame)
        moved = self._excess > CUSUM_THRESHOLD
        if moved:
            self._forget(room)
        if self.movement and self.movement.room is room:
            np.maximum(self.movement.in_place, frame.shares, out=self.movement.in_place)
        if moved or not self._excess:
            self._suspects.clear()
            self._excess = 0
        return moved

    def _of(self, source: int) -> list[Frame]:
        kept, movement = list(self._kept[source]), self.movement
        if movement and source != movement.mover and len(kept) < ANCHOR_FRAMES:
            return movement.clearest[source] + kept
        return kept

    def _forget(self, room: Room) -> None:
        first, clearest = self._suspects[0].number, []
        for k in range(len(self._kept)):
            earlier = [frame for frame in self._of(k) if frame.number < first]
            clearest.append(sorted(earlier, key=lambda frame: frame.shares[k])[-ANCHOR_FRAMES:])
        new = self._voice([frame for frame in self._suspects if frame.unknown > NEW_POSITION_SHARE])
        known = np.array([len(old) > 0 for old in clearest])
        distances = np.array([self._voice(old).distance(new) if old else 0 for old in clearest])
        distances = np.where(
            known, distances, UNKNOWN_VOICE_DISTANCE * distances.sum() / max(known.sum(), 1)
        )
        in_place = np.max([frame.shares for frame in self._suspects], axis=0)
        self.movement = Movement(room, clearest, distances, in_place)
        self._kept = [
            deque((f for f in kept if f.number >= first), KEPT_FRAMES) for kept in self._kept
        ]
        self._unknown.extend([1.0] * MEDIAN_FRAMES)

    def _voice(self, frames: list[Frame]) -> Voiceprint:
        heard = np.array([frame.samples[frame.working.argmax()] for frame in frames])
        hop = heard.shape[1] // OVERLAP
        return voiceprint(heard[:, hop : 3 * hop].reshape(-1, hop), self._rate)
