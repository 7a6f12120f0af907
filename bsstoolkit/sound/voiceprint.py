"""Tell voices from other sounds and from each other, by their mel cepstra and their pitch.

S. Davis and P. Mermelstein, "Comparison of parametric representations for monosyllabic word
recognition in continuously spoken sentences", IEEE Trans. ASSP 28(4), 1980.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.stft import transform

MEL_RANGE_HZ, MEL_KNEE_HZ, MEL_BANDS = (80.0, 7600.0), 700.0, 32
N_CEPSTRA = 19  # after the first, which is the loudness; later ones describe the pitch
PITCHES_HZ = np.geomspace(70, 350, 64)
HARMONICS_HZ = (60.0, 1500.0)  # above this band, a changing pitch smears the harmonics
FORMANT_WIDTH_HZ = 270.0  # wider features of a spectrum are formants, not harmonics
PITCH_BLUR = 2.5  # steps of PITCHES_HZ, or a semitone, by which a talker's pitch wanders anyway
MIN_LEVEL = 0.03  # of a loud frame's power: softer frames hold more of the others than of a voice
CEPSTRAL_WEIGHT = 1 / 8  # brings the cepstra's distance to the scale of the pitches'

# What is kept of a frame. `pitch` is an index of PITCHES_HZ, `voicing` the strength of its
# harmonics, and `sustain` the correlation of the harmonics with those of two frames before.
FEATURES = np.dtype(
    [(name, "f4") for name in ("level", "voicing", "sustain")]
    + [("pitch", "u1"), ("cepstra", "f4", N_CEPSTRA)]
)


@dataclass(frozen=True, eq=False)
class Voiceprint:
    """Weighted sums over frames, so that the prints of one voice add up."""

    weight: float
    cepstra: Array
    squares: Array
    pitches: Array

    def __add__(self, other: "Voiceprint") -> "Voiceprint":
        return Voiceprint(*(a + vars(other)[name] for name, a in vars(self).items()))

    def distance(self, other: "Voiceprint") -> float:
        """Under 1 for a few seconds of the same voice, and about 2 for another."""
        means = [voice.cepstra / voice.weight for voice in (self, other)]
        squares = self.squares / self.weight + other.squares / other.weight
        variances = np.maximum(squares - means[0] ** 2 - means[1] ** 2, 1e-3) / 2
        shared = np.sqrt(self.pitches * other.pitches / self.pitches.sum() / other.pitches.sum())
        timbre = CEPSTRAL_WEIGHT * np.sum((means[0] - means[1]) ** 2 / variances)
        return float(timbre - np.log(shared.sum() + 0.05))


def voice_features(powers: Array, frequencies: Array) -> Array:
    """The `FEATURES` of `(frames, frequencies)` power spectra, of consecutive 64 ms frames."""
    features = np.zeros(len(powers), FEATURES)
    powers = (powers / (powers.mean() or 1) + 1e-6).astype(np.float32)
    features["level"] = powers.sum(axis=1)

    low, high = np.log1p(np.minimum(MEL_RANGE_HZ, frequencies[-1]) / MEL_KNEE_HZ)
    centres = np.linspace(low, high, MEL_BANDS)
    offsets = (np.log1p(frequencies / MEL_KNEE_HZ)[:, None] - centres) / (centres[1] - centres[0])
    mel = powers @ np.maximum(1 - abs(offsets), 0).astype(np.float32) + 1e-6
    features["cepstra"] = dct(np.log(mel), norm="ortho")[:, 1 : 1 + N_CEPSTRA]

    first, last = np.searchsorted(frequencies, HARMONICS_HZ)
    width = int(FORMANT_WIDTH_HZ / frequencies[1]) | 1
    logs = np.log(powers[:, : last + width] + 1e-4 * powers.max(axis=1, keepdims=True))
    ripple = (logs - uniform_filter1d(logs, width))[:, first:last]
    salience = ripple @ np.cos(2 * np.pi * frequencies[first:last, None] / PITCHES_HZ)
    features["pitch"] = salience.argmax(axis=1)
    features["voicing"] = np.maximum(salience.max(axis=1), 0) / (last - first)
    units = ripple / (np.linalg.norm(ripple, axis=1, keepdims=True) + 1e-9)
    features["sustain"][2:] = np.vecdot(units[2:], units[:-2])
    return features


def voiceprint(frames: Array, rate: float) -> Voiceprint:
    """The print of `(frames, length)` stretches of one voice, each about 64 ms long."""
    powers = abs(transform(frames[None].astype(float))[0].T) ** 2
    return print_of(voice_features(powers, np.fft.rfftfreq(frames.shape[1], 1 / rate)))


def print_of(features: Array) -> Voiceprint:
    """The print of frames of one voice, from their `voice_features`."""
    levels, cepstra = features["level"].astype(float), features["cepstra"]
    weights = levels / (levels + np.median(levels))
    weights *= levels > MIN_LEVEL * np.quantile(levels, 0.9)
    votes = np.bincount(features["pitch"], weights * features["voicing"] ** 2, len(PITCHES_HZ))
    pitches = gaussian_filter1d(votes, PITCH_BLUR) + 1e-12
    return Voiceprint(weights.sum(), weights @ cepstra, weights @ cepstra**2, pitches)
