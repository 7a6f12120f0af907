"""Whether another recording still comes from the places that a room was fitted to."""

import numpy as np

from bsstoolkit.errors import warn
from bsstoolkit.signals.recording import Recording
from bsstoolkit.signals.stft import stft
from bsstoolkit.sound.moving.places import Census, heard_channels
from bsstoolkit.sound.room import Room

EXCERPT, EXCERPTS = 2.0, 8  # s, and their number
MIN_SECONDS = 1.0  # a shorter recording is not checked
MOST_CHANNELS = 4  # for which the limit was set
FRAME_QUANTILE = 0.8  # of the louder frames: whoever moved may speak little
MAX_UNKNOWN_SHARE = 0.35  # other voices in the same seats give up to 0.32


def check_positions(room: Room, recording: Recording, rate: float) -> None:
    """Warn if much of the sound comes from elsewhere. A small move may pass."""
    channels = heard_channels(room)
    channels &= (np.cumsum(channels) - 1) % -(-channels.sum() // MOST_CHANNELS) == 0
    sample = np.nan_to_num(np.hstack(list(recording.excerpts(int(EXCERPT * rate), EXCERPTS))))
    if sample.shape[1] < MIN_SECONDS * rate or not sample[channels].any():
        return
    spectra = stft(sample / abs(sample).max(), room.frame_length)[..., ::2]
    powers = np.sum(abs(spectra[channels]) ** 2, axis=0)
    census = Census(room, room.frame_length, rate, channels)
    unknown = census.take(spectra, np.roll(powers, 1, 1), powers.mean(1, keepdims=True)).unknown
    levels = powers.sum(axis=0)
    loud = levels >= max(np.median(levels), 0.01 * levels.mean())
    if np.quantile(unknown[loud], FRAME_QUANTILE) > MAX_UNKNOWN_SHARE:
        warn(
            "other-places",
            "Much of this sound comes from places that the fit does not know, so the sources are "
            "probably still mixed. If a talker or a microphone moved, separate it afresh.",
        )
