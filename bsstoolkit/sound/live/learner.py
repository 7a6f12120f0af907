"""Keep a room up to date: refit it again and again to the frames in memory, a step at a time.

The steps are paced by the samples heard, never by a clock, so the output is the same on any machine
and for any size of block.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from bsstoolkit.errors import InputError
from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.stft import transform
from bsstoolkit.sound.live.memory import Frame, Memory
from bsstoolkit.sound.live.refit import refit
from bsstoolkit.sound.moving.jumps import Neighbours
from bsstoolkit.sound.moving.places import Census, heard_channels, places
from bsstoolkit.sound.moving.spatial_change import band_powers, voice_band
from bsstoolkit.sound.room import Room
from bsstoolkit.sound.room.spectra import white_spectra

MIN_VALID_SHARE = 0.995  # a frame is learnt from if this share of a channel's samples is valid
# A channel under this share of the median power is unplugged, and only hisses.
UNPLUGGED_POWER = 1e-4
FLOOR_FRAMES = 32  # within so many frames, speech always falls back to the noise floor
MIN_POWER_OVER_FLOOR = 3.0  # a frame needs this to be learnt from; steady noise stays under 2
MIN_RELATIVE_POWER = 0.01  # a frame under this share of the usual power is a rustle in a pause
USUAL_FRAMES = 500  # the usual power is averaged over so many frames, so a loud spell hardly counts
# That limit shrinks by this factor per frame, so that softer talkers are learnt after a few
# minutes.
LIMIT_DECAY = 0.998
MAX_RELATIVE_POWER = 30.0  # a frame is limited to this multiple of the median power
RECENT_FRAMES = 8  # a channel that is missing from so many frames counts as dead
MIN_WORKING_SHARE = 0.7  # a channel is used if it works in this share of the frames
MIN_FRAMES = 12  # a refit waits for so many frames
FRAMES, FRAMES_A_SOURCE = 32, 16  # a refit takes at most the first plus the second per source
MIN_NEW_SHARE = 0.25  # a refit waits until this share of the frames is new
# Between two steps of a refit lie PACE × (frames + OVERHEAD) × (rows + sources) seconds of sound.
PACE, OVERHEAD = 0.9e-4, 80
# In ordering a refit's sources, the weight of their positions before a movement against those in
# the last refit.
OLD_POSITION_WEIGHT = 2.0


class Learner:
    """`room` is the latest fit, each source in its place. A given one stays while it suits."""

    def __init__(self, room: Room, rate: float, *, fitted: bool) -> None:
        self.room, self._rate = room, rate
        self._warm = self._content = fitted
        self._microphones, self._rng = room.microphone, np.random.default_rng(0)
        self._memory = Memory(len(room.groups), rate)
        self._census: Census | None = None
        self._samples = np.empty((room.demixing.shape[1], 0))
        self._valid = self._samples.astype(bool)
        self._powers = deque[Array](maxlen=FLOOR_FRAMES)  # of the last frames, at each frequency
        self._faintest, self._count = 0.0, 0
        self._channels = heard_channels(room)
        self._steps, self._wait = self._refits(), 0.0

    def hear(self, samples: Array, valid: Array) -> None:
        """Take in the next samples, and do the steps that are due."""
        self._samples = np.hstack([self._samples, samples])
        self._valid = np.hstack([self._valid, valid])
        length, hop = self.room.frame_length, self.room.step
        while self._samples.shape[1] >= length:
            if frame := self._judge(self._samples[:, :length], self._valid[:, :length]):
                self._keep(frame)
            self._samples, self._valid = self._samples[:, hop:], self._valid[:, hop:]
        self._wait -= samples.shape[1] / self._rate
        while self._wait < 0:
            self._wait += next(self._steps)

    def _judge(self, samples: Array, valid: Array) -> Frame | None:
        """The frame with each source's share, unless it is faulty or nobody sounds in it."""
        levels = samples.var(axis=1)
        working = (valid.mean(axis=1) >= MIN_VALID_SHARE) & (
            levels > UNPLUGGED_POWER * np.median(levels)
        )
        channels = working & self._channels
        if channels.sum() < 2:
            return None
        samples = (samples - samples.mean(axis=1, keepdims=True)) * working[:, None]
        spectra, power = transform(samples[:, None]), float(levels[working].mean())
        self._powers.append(np.sum(abs(spectra[channels, :, 0]) ** 2, axis=0) + 1e-300)
        powers = np.array(self._powers)
        bands = band_powers(powers[:, voice_band(samples.shape[1], self._rate)])
        if np.mean(bands[-1] / bands.min(axis=0)) < MIN_POWER_OVER_FLOOR or power <= self._faintest:
            self._faintest *= LIMIT_DECAY
            return None

        if self._census is None or (self._census.channels != channels).any():
            self._census = Census(self.room, samples.shape[1], self._rate, channels)
        shares, unknown, _ = self._census.take(
            spectra, powers[-2, :, None], powers.mean(0)[:, None]
        )
        if not self._warm:  # nobody is known yet, so all get frames in turn
            shares, unknown = np.eye(len(shares))[:, [self._count % len(shares)]], np.ones(1)
        scaled = (samples / np.sqrt(power)).astype(np.float32)
        return Frame(self._count, scaled, power, working, shares[:, 0], unknown[0])

    def _keep(self, frame: Frame) -> None:
        self._count += 1
        if self._memory.add(frame, self.room):
            self._steps, self._wait, self._content = self._refits(), 0.0, False
        weight = 1 / min(self._count, USUAL_FRAMES)
        self._faintest = (
            self._faintest ** (1 - weight) * (MIN_RELATIVE_POWER * frame.power) ** weight
        )

    def _refits(self) -> Iterator[float]:
        """For ever: do a step, and give the seconds until the next one."""
        fitted_at, count = 0, len(self.room.groups)
        while True:
            yield self.room.step / self._rate
            frames = self._memory.frames
            if len(frames) < MIN_FRAMES or self._count - fitted_at < MIN_NEW_SHARE * len(frames):
                continue
            channels = _usable_channels(frames)
            frames = [frame for frame in frames if frame.working[channels].all()]
            if len(frames) < MIN_FRAMES:
                continue
            fitted_at, most = self._count, min(len(frames), FRAMES + FRAMES_A_SOURCE * count)
            chosen = [frames[k] for k in np.linspace(0, len(frames) - 1, most).round().astype(int)]
            try:
                for spectra in white_spectra(_stack(chosen) * channels[:, None, None], self._rate):
                    if spectra is None:
                        yield self.room.step / self._rate
            except InputError:  # the channels are copies of one, for now
                continue
            assert spectra is not None
            interval = PACE * (most + OVERHEAD) * (len(spectra.white) + count)
            yield interval
            for room in refit(self.room, spectra, self._rng, warm=self._warm):
                if not room:
                    yield interval
                elif not self._content or self._outdone(room, channels, fitted_at):
                    self._adopt(room, channels)

    def _outdone(self, room: Room, channels: Array, fitted_at: int) -> bool:
        """Whether the given fit lacks a channel, or suits new frames worse than a refit."""
        if not channels[self._channels].all():
            return True
        unseen = [frame for frame in self._memory.frames if frame.number >= fitted_at]
        # A refit that lacks somebody would win by splitting the others.
        if len(unseen) < RECENT_FRAMES or not self._memory.holds_all:
            return False
        return Neighbours(room, self.room, self._rate).leads(transform(_stack(unseen))).mean() > 0

    def _adopt(self, room: Room, channels: Array) -> None:
        """Put the sources of a refit in their places, and use it from now on."""
        alike = np.inner(*places([self.room, room], self._rate))
        if movement := self._memory.movement:
            settled = np.inner(*places([movement.room, room], self._rate))
            settled[movement.mover] = 0
            alike += OLD_POSITION_WEIGHT * settled
        wanted = np.broadcast_to(self._microphones, len(alike))
        microphones = tuple(np.where(channels[wanted], wanted, channels.argmax()).tolist())
        room = room.reordered(linear_sum_assignment(-alike)[1].tolist())
        self.room, self._channels = replace(room, microphone=microphones), channels
        self._warm, self._content, self._census = True, False, None


def _usable_channels(frames: list[Frame]) -> Array:
    """Those that work. One that came back is used once the frames that lack it are forgotten."""
    working = np.array([frame.working for frame in frames])
    channels = (working.mean(axis=0) >= MIN_WORKING_SHARE) & working[-RECENT_FRAMES:].any(axis=0)
    return channels if channels.sum() >= 2 else working[-1]


def _stack(frames: list[Frame]) -> Array:
    """`(channels, frames, length)`, at a scale near 1."""
    powers = np.array([frame.power for frame in frames])
    levels = np.sqrt(np.minimum(powers / np.median(powers), MAX_RELATIVE_POWER), dtype=np.float32)
    return np.stack([frame.samples for frame in frames], axis=1) * levels[:, None]
