"""A fitted conversation: a spatial covariance matrix for each seat, and who sits there when."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from bsstoolkit.algorithms.cacgmm import likelihoods
from bsstoolkit.display import counted
from bsstoolkit.signals.batched import combine, sweep
from bsstoolkit.signals.model import Groups
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.stft import OVERLAP, istft, stft
from bsstoolkit.sound.conversation import masks
from bsstoolkit.sound.conversation.masks import GROUP, bands, blurred, pooled
from bsstoolkit.sound.conversation.places import NOBODY
from bsstoolkit.sound.conversation.wiener import solve_mixture
from bsstoolkit.sound.moving.model import is_same_recording
from bsstoolkit.sound.room import Room

NOISE_RANGE = (0.05, 4.0)  # times a frame's faint points: the noise may change, or the gain
SWEEPS = 8  # of the joint diagonalization for `room`


@dataclass(frozen=True, eq=False, repr=False)
class Conversation:
    """Each class is a seat, or a noise from one place. The last is the steady noise.

    Attributes
    ----------
    whitening, colouring
        `(frequencies, rows, channels)` and its inverse, for spectra of the samples over `scale`.
    covariances
        `(classes, rows, rows, frequencies)`, of the white spectra, with a mean diagonal of 1.
    powers
        `(classes, frequencies)`: each class's mean power, as a multiple of its covariance matrix.
    n_filtered
        The frequencies that get a Wiener filter. Higher ones follow the gain of the octave below.
    presence
        `(classes - 1, blocks)`: 1 where a class was heard, 0 where it cannot sound, or between.
    block
        The samples in each of those blocks.
    owners
        The talker of each class but the last, or −1 for a noise.
    microphone
        The reference microphone, or one for each talker.
    has_noise
        Whether noise is left out. If not, the talkers share it.
    fingerprint
        Of the recording whose times `presence` holds.
    names
        Of the talkers, if they were given.
    """

    name: ClassVar[str] = "room"
    projects_back: ClassVar[bool] = True

    whitening: Array
    colouring: Array
    scale: float
    covariances: Array
    powers: Array
    n_filtered: int
    presence: Array
    block: int
    owners: tuple[int, ...]
    microphone: int | tuple[int, ...] = 0
    has_noise: bool = True
    fingerprint: tuple[float, ...] = ()
    movements: tuple[tuple[float, float], ...] = ()
    names: tuple[str, ...] = ()

    @property
    def groups(self) -> Groups:
        return tuple((k,) for k in range(max(self.owners) + 1))

    @property
    def microphones(self) -> tuple[int, ...]:
        return tuple(np.broadcast_to(self.microphone, len(self.groups)).tolist())

    @property
    def frame_length(self) -> int:
        return 2 * (len(self.whitening) - 1)

    @property
    def step(self) -> int:
        return self.frame_length // OVERLAP

    @property
    def context(self) -> int:
        return self.frame_length + 2 * self.step

    @property
    def levels(self) -> Array:
        """`(talkers, channels)`: each talker's mean power at each microphone, up to one factor."""
        spatial = self._by_talker()[:-1]
        return np.vecdot(self.colouring, self.colouring @ spatial).real.sum(axis=1)

    @cached_property
    def room(self) -> Room:
        """The nearest model with one diagonalizer a frequency, as a stream starts from."""
        spatial = self._by_talker()
        shapes = spatial / np.trace(spatial, axis1=2, axis2=3).real[..., None, None]
        columns = np.linalg.eigh(shapes[0])[1].astype(np.complex64)
        diagonalizer, inverse = (np.moveaxis(w, 0, 2).copy() for w in (columns, columns.conj().mT))
        for _ in range(SWEEPS):
            columns = np.moveaxis(diagonalizer, 2, 0)
            diagonals = np.vecdot(columns.mT, (shapes @ columns).mT).real
            means = np.einsum("kfj,kfmn->jmnf", 1 / diagonals, shapes, order="C") / len(shapes)
            sweep(diagonalizer, inverse, means)
        columns = np.moveaxis(diagonalizer, 2, 0)
        gains = np.vecdot(columns.mT, (spatial @ columns).mT).real.swapaxes(0, 1)
        demixing = self.whitening.mT.astype(complex) @ columns.conj() / self.scale
        if not self.has_noise:
            gains = gains[:, :-1]
        reduced = demixing.shape[2] < demixing.shape[1]
        return Room(demixing, gains, self.microphone, int(self.has_noise), reduced)

    @property
    def demixing(self) -> Array:
        return self.room.demixing

    @property
    def delays(self) -> Array:
        return self.room.delays

    def responses(self, reach: int) -> tuple[Array, Array]:
        return self.room.responses(reach)

    def on(self, sensors: Recording) -> Self:
        """In another recording, whoever had each seat last may speak from it at any time."""
        if is_same_recording(sensors, self.fingerprint):
            return self
        self.room.on(sensors)
        owners, present = np.array(self.owners), self.presence[:, -1] > 0
        present |= ~np.isin(owners, owners[present])
        return replace(self, presence=present[:, None].astype(np.float16), fingerprint=())

    def sources(self, chunk: Array, start: int = 0) -> Array:
        return self._signals(chunk, start, range(len(self.groups)), self.microphones)

    def image(self, chunk: Array, group: int, start: int = 0) -> Array:
        return self._signals(chunk, start, [group] * len(chunk), range(len(chunk)))

    def noise(self, chunk: Array, start: int = 0) -> Array:
        if not self.has_noise:
            return np.zeros(chunk.shape[1])
        channel = 0 if isinstance(self.microphone, tuple) else self.microphone
        count = len(self.groups)
        return chunk[channel] - self._signals(chunk, start, range(count), [channel] * count).sum(0)

    def _signals(
        self, chunk: Array, start: int, talkers: Sequence[int], channels: Sequence[int]
    ) -> Array:
        """Each of these talkers, at the channel that goes with it."""
        if self.has_noise:
            return self._filter(chunk, start, talkers, channels)[0]
        count, signals = len(self.groups), np.empty((len(talkers), chunk.shape[1]))
        for channel in set(channels):
            parts, activity = self._filter(chunk, start, range(count), [channel] * count)
            # The noise goes to whoever speaks, and to all alike in a pause.
            frames = np.arange(chunk.shape[1]) / self.step + 1
            shares = np.array([np.interp(frames, range(len(a)), a + 1e-3) for a in activity])
            parts += shares / shares.sum(axis=0) * (chunk[channel] - parts.sum(axis=0))
            outputs = np.equal(channels, channel)
            signals[outputs] = parts[np.array(talkers)[outputs]]
        return signals

    def _filter(
        self, chunk: Array, start: int, talkers: Sequence[int], channels: Sequence[int]
    ) -> tuple[Array, Array]:
        """The Wiener filter's estimates of these talkers, and their activity in each frame."""
        spectra, top = (
            stft((chunk / self.scale).astype(np.float32), self.frame_length),
            self.n_filtered,
        )
        white = combine(self.whitening[:top], spectra[:, :top])
        centres = start + self.step * (np.arange(white.shape[2]) - 1)
        presence = self.presence.take(centres // self.block, axis=1, mode="clip")
        classes = np.r_[np.flatnonzero(presence.any(axis=1) | (np.arange(len(presence)) == 0)), -1]
        powers, activity = self._infer(white, classes, presence[classes[:-1]].astype(np.float32))

        owned = np.equal.outer(talkers, np.take(self.owners, classes[:-1]))
        outputs, own = np.nonzero(owned)
        covariances = self.covariances[classes, ..., :top]
        colouring = self.colouring[:top, np.take(channels, outputs)]
        rows = np.einsum("fpm,pmnf->fpn", colouring, covariances[own], order="C")
        estimates = np.zeros((len(talkers), *spectra.shape[1:]), np.complex64)
        for band in bands(white.shape):
            variances = powers[:, band.start // GROUP : band.stop // GROUP].repeat(GROUP, axis=1)
            solved = solve_mixture(white[:, band], covariances[..., band], variances)
            for output, k, part in zip(outputs, own, combine(rows[band], solved), strict=True):
                estimates[output, band] += part * variances[k]

        for estimate, channel in zip(estimates, channels, strict=True):
            octave = spectra[channel, top // 2 : top].T
            kept = np.vecdot(octave, estimate[top // 2 : top].T).real
            gains = np.clip(kept / (np.vecdot(octave, octave).real + 1e-20), 0, 1)
            np.multiply(spectra[channel, top:], gains, out=estimate[top:])
        return istft(estimates, chunk.shape[1]) * np.float64(self.scale), owned @ activity

    def _infer(self, white: Array, classes: Array, presence: Array) -> tuple[Array, Array]:
        """These classes' powers, `(classes, groups of frequencies, frames)`, and their activity."""
        inverses, sizes = (values[classes] for values in self._precisions)
        variances = masks.class_variances(white, inverses)
        likelihood = likelihoods(variances * sizes, len(white))
        floor = self.powers[-1, : self.n_filtered, None]
        over_floor = variances[-1] / floor
        faint = np.quantile(over_floor[:: 4 * GROUP], 0.25, axis=0)
        level = np.clip(1, *np.outer(NOISE_RANGE, faint)).astype(np.float32)
        noise = masks.noise_share(over_floor / level)
        activity = masks.find_activity(likelihood, noise, presence)
        shares = masks.find_masks(likelihood, noise, activity)
        powers = blurred(blurred(pooled(shares * shares * variances)), axis=2)
        powers[-1] += pooled(floor) * level  # the noise goes on beneath the talkers
        return powers, activity

    @cached_property
    def _precisions(self) -> tuple[Array, Array]:
        return masks.precisions(self.covariances[..., : self.n_filtered])

    def _by_talker(self) -> Array:
        """`(talkers + 1, frequencies, rows, rows)`: the covariances of each, and of the noise."""
        members = np.equal.outer([*range(len(self.groups)), NOBODY], [*self.owners, NOBODY])
        spatial = np.moveaxis(self.covariances * self.powers[:, None, None], 3, 1)
        return np.tensordot(members.astype(np.complex64), spatial, 1)

    def __repr__(self) -> str:
        return (
            f"<Conversation: {counted(len(self.groups), 'talker')}{' and noise' * self.has_noise}, "
            f"{self.colouring.shape[1]} microphones, frames of {self.frame_length} samples>"
        )
