"""Between two fits: whether somebody really moved, and exactly when."""

import numpy as np

from bsstoolkit.signals.recording import Array, Recording, Span
from bsstoolkit.signals.stft import OVERLAP, stft
from bsstoolkit.sound.moving.places import Census, heard_channels
from bsstoolkit.sound.room import Room

SEARCH_SECONDS = 2.5  # either side of a cut, in which the jump is sought
EXCERPT, EXCERPTS = 1.0, 24  # s, and their number
EXCERPT_QUANTILE = 0.9  # a high one, since whoever moved may speak little
MIN_LIKELIHOOD_GAIN = 0.35  # in log: a new seat gives 0.5 and more, a noise under 0.3


class Neighbours:
    """Two consecutive rooms, compared by how well they explain a sound."""

    def __init__(self, first: Room, second: Room, rate: float) -> None:
        self._length, self._rate = first.frame_length, rate
        channels = heard_channels(first) & heard_channels(second)
        channels |= channels.sum() < 2
        self._censuses = [Census(room, self._length, rate, channels) for room in (first, second)]

    def differ(self, before: Recording, after: Recording) -> bool:
        """Whether each room explains its own spans far better than the other does.

        A noise that starts or stops, or a talker who comes late, shows one way only.
        """

        def advantage(part: Recording, sign: int) -> float:
            excerpts = part.excerpts(int(EXCERPT * self._rate), EXCERPTS)
            leads = [self.leads(self._spectra(excerpt)).mean() for excerpt in excerpts]
            return float(np.quantile(sign * np.array(leads), EXCERPT_QUANTILE))

        return (
            advantage(before, 1) > MIN_LIKELIHOOD_GAIN
            and advantage(after, -1) > MIN_LIKELIHOOD_GAIN
        )

    def jump(self, recording: Recording, near: int) -> Span:
        """The hop before which the first room suits the sound best, and the second after."""
        reach, hop = int(SEARCH_SECONDS * self._rate), self._length // OVERLAP
        first = max(near - reach, 0)
        spectra = self._spectra(recording.window(first, near + reach))
        last_frame = int(np.cumsum(self.leads(spectra)).argmax())
        centre = max(first + (last_frame + 1) * hop - self._length // 2, 0)
        return centre, centre + hop

    def leads(self, spectra: Array) -> Array:
        """For each frame, how much better the first room suits it, times a relative loudness."""
        powers = np.sum(abs(spectra) ** 2, axis=0, dtype=float)
        before, usual = np.roll(powers, 1, axis=1), powers.mean(axis=1, keepdims=True)
        first, second = (census.take(spectra, before, usual).fit for census in self._censuses)
        loudness = np.sqrt(powers.sum(axis=0))
        return (first - second) * loudness / (loudness.mean() or 1)

    def _spectra(self, signals: Array) -> Array:
        return stft(np.nan_to_num(signals), self._length)
