"""Tell a few voices apart, by their mean mel cepstrum and the pitches that they use.

S. Davis and P. Mermelstein, "Comparison of parametric representations for monosyllabic word
recognition in continuously spoken sentences", IEEE Trans. ASSP 28(4), 1980.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.stft import transform

MEL_RANGE, MEL_KNEE, MEL_BANDS = (80.0, 7600.0), 700.0, 32  # Hz, Hz, and their number
CEPSTRA = slice(1, 20)  # the first is the loudness, and later ones the pitch
PITCHES = np.geomspace(70, 350, 64)  # Hz
HARMONICS = (60.0, 1500.0)  # Hz: higher, a changing pitch smears them
RIPPLE = 270.0  # Hz: wider features of a spectrum are formants, not harmonics
INTONATION = 2.5  # steps of PITCHES, or a semitone, by which a talker's pitch wanders anyway
PAUSE = 0.03  # of a loud frame's power: softer frames hold more of the others than of this voice
CEPSTRAL_WEIGHT = 1 / 8  # brings the cepstra's distance to the scale of the pitches'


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


def voiceprint(frames: Array, rate: float) -> Voiceprint:
    """The print of `(frames, length)` stretches of one voice, each about 64 ms long."""
    powers = abs(transform(frames[None].astype(float))[0]) ** 2
    powers = powers / (powers.mean() or 1) + 1e-6
    frequencies, levels = np.fft.rfftfreq(frames.shape[1], 1 / rate), powers.sum(axis=0)
    weights = levels / (levels + np.median(levels)) * (levels > PAUSE * np.quantile(levels, 0.9))

    low, high = np.log1p(np.minimum(MEL_RANGE, rate / 2) / MEL_KNEE)
    centres = np.linspace(low, high, MEL_BANDS)
    offsets = (np.log1p(frequencies / MEL_KNEE) - centres[:, None]) / (centres[1] - centres[0])
    mel = np.maximum(1 - abs(offsets), 0) @ powers + 1e-6
    cepstra = dct(np.log(mel), axis=0, norm="ortho")[CEPSTRA]

    logs = np.log(powers + 1e-4 * powers.max(axis=0))
    ripple = logs - uniform_filter1d(logs, int(RIPPLE / frequencies[1]) | 1, axis=0)
    voiced = slice(*np.searchsorted(frequencies, HARMONICS))
    salience = np.cos(2 * np.pi * frequencies[voiced] / PITCHES[:, None]) @ ripple[voiced]
    votes = weights * np.maximum(salience.max(axis=0), 0) ** 2
    pitches = gaussian_filter1d(
        np.bincount(salience.argmax(axis=0), votes, len(PITCHES)), INTONATION
    )
    return Voiceprint(weights.sum(), cepstra @ weights, cepstra**2 @ weights, pitches + 1e-9)
