"""What each block of 64 ms of a recording says about who speaks: the direction and the voice.

Directions are taken from onsets alone, where the direct sound arrives before its echoes. Its delays
hardly change when a head moves by a few centimetres, whereas the echoes change entirely.

For diarization by delays, see T. Gburrek, J. Schmalenstroeer and R. Haeb-Umbach, "Spatial
diarization for meeting transcription with ad-hoc acoustic sensor networks", Asilomar 2023.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import uniform_filter1d

from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.stft import hann
from bsstoolkit.sound.room.spectra import MOST_ROWS
from bsstoolkit.sound.voiceprint import voice_features

HOP_SECONDS = 0.016  # frames are two hops long
BLOCK_HOPS = 4  # so short that a block's onsets are one source's, even while several sound
DIRECTION_HZ = (200.0, 7000.0)  # lower, small arrays hear no direction; higher, speech is faint
MIN_RISE = 4.0  # the power of an onset, over both the recent past and the noise floor
FLOOR_QUANTILE = 0.1  # of a frequency's frames, that hold nothing but noise
PARTNERS = 3  # each channel is paired with so many before it: more pairs add little but cost


@dataclass(frozen=True)
class Cues:
    """Sums over the onsets in each block, or in each cluster of blocks.

    Attributes
    ----------
    phases
        `(blocks, pairs, frequencies)`: phase-transformed cross-spectra, as in GCC-PHAT.
    onsets
        `(blocks, frequencies)`: how many points went into those sums.
    """

    phases: Array
    onsets: Array

    def pooled(self, members: Array) -> "Cues":
        """The sums over clusters, for `(clusters, blocks)` memberships."""
        members = members.astype(np.float32)
        phases = (members @ as_real(self.phases)).view(np.complex64)
        return Cues(phases.reshape(-1, *self.phases.shape[1:]), members @ self.onsets)


def as_real(phases: Array) -> Array:
    """A real row for each block, such that dot products are those of the complex values."""
    return phases.reshape(len(phases), np.prod(phases.shape[1:])).view(np.float32)


def block_length(rate: float) -> int:
    return BLOCK_HOPS * fft.next_fast_len(round(HOP_SECONDS * rate), real=True)


def listen(samples: Array, rate: float) -> tuple[Cues, Array]:
    """The cues of each whole block of `(channels, samples)`, and its `voice_features`."""
    samples, length = samples[:: -(-len(samples) // MOST_ROWS)], block_length(rate)
    hop, n_blocks = length // BLOCK_HOPS, samples.shape[1] // length
    signals = np.zeros((len(samples), (n_blocks * BLOCK_HOPS + 1) * hop), np.float32)
    for row, channel in zip(signals, samples[:, : n_blocks * length], strict=True):
        row[hop // 2 :][: len(channel)] = channel / (np.sqrt(channel @ channel / len(channel)) or 1)

    low, high = (round(hertz * 2 * hop / rate) for hertz in DIRECTION_HZ)
    spectra = [_spectra(row, 2 * hop, hop, high) for row in signals]
    magnitudes = [abs(spectrum) + 1e-12 for spectrum in spectra]
    weights = _onsets(np.sum(np.square(magnitudes), axis=0))
    weights[:, :low] = 0
    roots = np.sqrt(weights)
    for spectrum, magnitude in zip(spectra, magnitudes, strict=True):
        spectrum *= roots / magnitude

    blocks = [spectrum.reshape(n_blocks, BLOCK_HOPS, -1) for spectrum in spectra]
    pairs = [(i, j) for i in range(len(blocks)) for j in range(max(i - PARTNERS, 0), i)]
    phases = np.stack([(blocks[i] * blocks[j].conj()).sum(axis=1) for i, j in pairs], axis=1)
    onsets = weights.reshape(n_blocks, BLOCK_HOPS, -1).sum(axis=1)

    powers = sum(abs(_spectra(row, length, length, 2 * high)) ** 2 for row in signals)
    frequencies = np.fft.rfftfreq(length, 1 / rate)[: 2 * high + 1]
    return Cues(phases, onsets), voice_features(np.asarray(powers), frequencies)


def _spectra(signal: Array, length: int, hop: int, highest: int) -> Array:
    frames = sliding_window_view(signal, length)[::hop] * hann(length).astype(np.float32)
    return np.ascontiguousarray(fft.rfft(frames)[:, : highest + 1])


def _onsets(powers: Array) -> Array:
    """`(frames, frequencies)`: the share of each point's power that is new."""
    smooth = uniform_filter1d(powers, 3, axis=1)
    steady = smooth.reshape(-1, BLOCK_HOPS, smooth.shape[1]).mean(axis=1)
    floor = np.quantile(steady, FLOOR_QUANTILE, axis=0).astype(np.float32)
    past = np.maximum(np.roll(smooth, 2, axis=0), np.roll(smooth, 3, axis=0))
    return np.clip(1 - MIN_RISE * (past + floor + 1e-12) / powers, 0, 1)
