"""A fitted room: where its sources are, as spatial covariance matrices at each frequency."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from bsstoolkit.algorithms.gcc_phat import peak_delays
from bsstoolkit.algorithms.postfilter import postfilter
from bsstoolkit.display import counted
from bsstoolkit.signals.bands import split
from bsstoolkit.signals.batched import combine
from bsstoolkit.signals.model import Groups
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.stft import OVERLAP, istft, stft
from bsstoolkit.signals.threads import each
from bsstoolkit.sound.room.spectra import Spectra
from bsstoolkit.sound.room.wiener import PASSES, WienerFilter, precision

LEAKAGE = 0.4  # share of the noise's power that the post-filter assumes to have passed


@dataclass(frozen=True, eq=False, repr=False)
class Room:
    """At each frequency, the rows of Bᵀx are taken as uncorrelated, whichever sources sound.

    Attributes
    ----------
    demixing
        B, complex `(frequencies, channels, rows)`, from zero to half the sample rate.
    gains
        `(frequencies, classes, rows)`: the mean power in each row of each source, then of noise.
    microphone
        The reference microphone of all `sources`, or one for each source.
    n_noise
        How many of the classes are noise. With none, the sources add up to the microphone.
    reduced
        Whether the rows leave out weak components of a large array, which the sources then share.
    """

    name: ClassVar[str] = "room"
    projects_back: ClassVar[bool] = True
    movements: ClassVar[tuple[tuple[float, float], ...]] = ()

    demixing: Array
    gains: Array
    microphone: int | tuple[int, ...]
    n_noise: int = 0
    reduced: bool = False

    @property
    def groups(self) -> Groups:
        return tuple((k,) for k in range(self.gains.shape[1] - self.n_noise))

    @property
    def microphones(self) -> tuple[int, ...]:
        """Each source's reference microphone."""
        return tuple(np.broadcast_to(self.microphone, len(self.groups)).tolist())

    @property
    def has_noise(self) -> bool:
        return self.n_noise > 0

    @property
    def frame_length(self) -> int:
        return 2 * (len(self.demixing) - 1)

    @property
    def step(self) -> int:
        return self.frame_length // OVERLAP

    @property
    def context(self) -> int:
        # With noise, the second Wiener filter and the post-filter each reach one step further.
        return self.frame_length + (PASSES + 2 * bool(self.n_noise)) * self.step

    @cached_property
    def mixing(self) -> Array:
        """`(frequencies, channels, rows)`: the inverse of Bᵀ."""
        square = self.demixing.shape[1] == self.demixing.shape[2]
        return (np.linalg.inv if square else np.linalg.pinv)(self.demixing.mT.astype(complex))

    @property
    def levels(self) -> Array:
        """`(sources, channels)`: each source's mean power at each microphone, up to one factor."""
        return np.einsum("fsr,fcr->sc", self.gains[:, : len(self.groups)], abs(self.mixing) ** 2)

    @property
    def delays(self) -> Array:
        """`(sources, channels)`: the samples by which each channel lags the source's microphone."""
        return np.array([
            peak_delays(np.vecdot(self.mixing[:, [own]] * self.gains[:, [k]], self.mixing))
            for k, own in enumerate(self.microphones)
        ])  # fmt: skip

    def responses(self, reach: int) -> tuple[Array, Array]:
        """The relative impulse responses, from each source's reference microphone to the others."""
        # One column of each source's spatial covariance matrix A diag(gains) Aᴴ.
        microphones, sources = list(self.microphones), range(len(self.groups))
        column = self.mixing @ (self.mixing[:, microphones].conj() * self.gains[:, sources]).mT
        own = column[:, microphones, sources].real[:, None]
        responses = np.fft.irfft(column / np.where(own > 0, own, np.inf), axis=0)
        reach = min(reach, len(responses) // 2 - 1)
        lags = np.arange(-reach, reach + 1)
        return lags, responses[lags]

    def on(self, sensors: Recording) -> Self:
        # Imported here, because the check is built on this class.
        from bsstoolkit.sound.moving.position_check import check_positions

        if sensors.rate and sensors.is_sound:
            check_positions(self, sensors, sensors.rate)
        return self

    def spatial(self, whitening: Array) -> Array:
        """`(classes, frequencies, n, n)`: the classes' covariance matrices behind `whitening`."""
        mixing = whitening @ self.mixing
        return mixing * self.gains.swapaxes(0, 1)[:, :, None] @ mixing.conj().mT

    def at(self, bins: slice | Array) -> Self:
        """The same room at these frequencies alone."""
        return replace(self, demixing=self.demixing[bins], gains=self.gains[bins])

    def reordered(self, order: Sequence[int]) -> Self:
        """The same room with its sources in this order."""
        gains = self.gains[:, [*order, *range(-self.n_noise, 0)]]
        own = tuple(self.microphones[k] for k in order)
        return replace(self, gains=gains, microphone=own if self._nearest else self.microphone)

    def sources(self, chunk: Array, start: int = 0) -> Array:
        return self._signals(chunk, range(len(self.groups)), self.microphones)

    def image(self, chunk: Array, group: int, start: int = 0) -> Array:
        return self._signals(chunk, [group] * len(chunk), range(len(chunk)))

    def noise(self, chunk: Array, start: int = 0) -> Array:
        """`(samples,)`: what belongs to no source, at `microphone` or else at the first channel."""
        channel, count = 0 if self._nearest else self.microphones[0], len(self.groups)
        if not self.n_noise:
            return np.zeros(chunk.shape[1])
        return chunk[channel] - self._signals(chunk, range(count), [channel] * count).sum(axis=0)

    def filter_spectra(self, spectra: Array) -> Array:
        """The sources' spectra from the channels', for any number of frames and on one thread."""
        return self._filter(spectra, range(len(self.groups)), self.microphones, map)

    def masks(self, spectra: Spectra) -> Array:
        """Each class's share of the power at each point, for frames of any length."""
        nearest = np.linspace(0, len(self.gains) - 1, len(spectra.frequencies)).round().astype(int)
        room = self.at(nearest)

        def masks(band: slice, wiener: WienerFilter) -> Array:
            rows = room._rows[band] @ spectra.colouring[band] * spectra.scale
            powers = wiener.powers(combine(rows.astype(np.complex64), spectra.white[:, band]))
            return (powers / powers.sum(axis=0)).astype(np.float32)

        return np.concatenate(each(masks, split(len(nearest)), room._filters), axis=1)

    @property
    def _nearest(self) -> bool:
        return isinstance(self.microphone, tuple)

    @cached_property
    def _rows(self) -> Array:
        return self.demixing.mT.astype(np.promote_types(precision(self.n_noise), np.complex64))

    @cached_property
    def _filters(self) -> list[WienerFilter]:
        weights = np.sum(abs(self.mixing) ** 2, axis=1)
        return [WienerFilter(self.gains[k], self.n_noise, weights[k]) for k in split(len(weights))]

    def _leakage(self, source: int, channel: int) -> Array:
        """Other talkers can be cancelled and noise cannot, so it is their ratio that counts."""
        others = np.delete(self.gains @ abs(self.mixing[:, channel, :, None]) ** 2, source, axis=1)
        shares = others[:, -self.n_noise :].sum(axis=1) / others.sum(axis=1)
        return LEAKAGE * uniform_filter1d(shares[:, 0], 4 * OVERLAP)[::OVERLAP]

    def _signals(self, chunk: Array, sources: Sequence[int], channels: Sequence[int]) -> Array:
        """Each of these sources, at the channel that goes with it."""

        def synthesize(spectra: Array, source: int, channel: int) -> Array:
            signal = istft(spectra[None], chunk.shape[1])
            if not self.n_noise:
                return signal
            return postfilter(signal, chunk[[channel]], self._leakage(source, channel))

        chunk = chunk.astype(precision(self.n_noise), copy=False)
        heard = self._filter(stft(chunk, self.frame_length), sources, channels, each)
        return np.concatenate(each(synthesize, heard, sources, channels), dtype=float)

    def _filter(
        self,
        spectra: Array,
        sources: Sequence[int],
        channels: Sequence[int],
        mapper: Callable[..., Iterable[None]],
    ) -> Array:
        heard = np.empty((len(sources), *spectra.shape[1:]), spectra.dtype)

        def filter_band(band: slice, wiener: WienerFilter) -> None:
            rows, distinct = combine(self._rows[band], spectra[:, band]), sorted(set(sources))
            for source, gains in zip(distinct, wiener.gains(rows, distinct), strict=True):
                outputs = np.flatnonzero(np.equal(sources, source))
                own = np.take(channels, outputs)
                mixing = self.mixing[band, own].astype(rows.dtype)
                heard[outputs, band] = combine(mixing, gains * rows)
                if self.reduced:
                    rest = spectra[own, band] - combine(mixing, rows)
                    heard[outputs, band] += gains.mean(axis=0) * rest

        list(mapper(filter_band, split(len(self.gains)), self._filters))
        return heard

    def __repr__(self) -> str:
        return (
            f"<Room: {counted(len(self.groups), 'source')}{' and noise' * bool(self.n_noise)}, "
            f"{self.demixing.shape[1]} microphones, frames of {self.frame_length} samples>"
        )
