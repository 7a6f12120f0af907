"""How well sources are separated, judged without references."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from bsstoolkit.algorithms.permutation_alignment import standardize
from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.stft import transform
from bsstoolkit.sound.room import Room

VOICE_HZ = (100.0, 4000.0)  # the band that holds most of speech
HOP_SECONDS = 0.032
CONTRAST_BINS = 200  # of a room's frequencies, which is enough for an average
MAX_STEADY_RANGE = 4.0  # of a band's loud frames over its quiet ones; noise gives 2
MIN_SECONDS = 1.0  # a shorter clip is not judged
PAUSE_POWER = 0.01  # share of the mean frame's power, under which a frame is a pause
COHERENCE_FRAMES = 16  # over which a phase is taken to be steady
BANDS = 8
MOST_SOURCES, MOST_MICROPHONES = 5, 4  # in the calibration
# Decibels of gain for each of the `features`: `python -m benchmarks.recordings calibration`.
WEIGHTS = {
    "constant": -22.14,
    "count": 9.04,
    "microphones": -5.83,
    "underdetermined": 5.57,
    "denoised": -5.28,
    "softness": 0.39,
    "imbalance": -0.18,
    "sparseness": 2.08,
    "agreement": 15.91,
    "envelopes": -8.77,
    "onsets": -0.85,
    "coherence": -3.76,
    "contrast": 0.45,
}
# Decibels of SDR for each of the `turn_features`: `python -m benchmarks.conversations weights`.
TURN_WEIGHTS = {"constant": -0.85, "microphones": 0.88, "overlap": 0.29, "shared": 0.73}
STILL_MIXED = 7.0  # dB: of those scenes, this best parts true gains under 3 from those over 10


def shared_sound(spectra: Array) -> float:
    """How much two of `(frequencies, sources, frames)` keep in phase or antiphase at loud points.

    Independent sources give zero. A sound that is in both, with real gains, gives up to 1/4.
    """
    powers = abs(spectra) ** 2
    levels = powers.mean(axis=(0, 2), keepdims=True) + 1e-300
    total = np.sum(powers / levels, axis=1, keepdims=True) + 1e-300
    # Well above each frequency's floor, since demixing makes the sensors' noise common to all.
    loud = total > 30 * np.quantile(total, 0.3, axis=2, keepdims=True) + 0.1 * total.mean()
    squares = spectra**2 / (levels * total)
    products = ((squares * loud) @ squares.conj().mT).real.sum(axis=0)
    return float(abs(np.triu(products, 1)).max() / (loud.sum() + 100))


def is_steady(spectra: Array) -> bool:
    """Whether no band of `(frequencies, channels, frames)` comes and goes, as a voice would."""
    powers = np.sum(abs(spectra[1:]) ** 2, axis=1)
    quiet, loud = np.quantile(np.add.reduceat(powers, range(0, len(powers), 16)), [0.2, 0.95], 1)
    return bool(np.all(loud < MAX_STEADY_RANGE * quiet))


def estimated_gains(room: Room, sources: Array, rate: float) -> Array | None:
    """Each source's SDR over that of the mixture, in dB; None if there is nothing to compare."""
    if len(sources) < 2 or sources.shape[1] < MIN_SECONDS * rate:
        return None
    gains = sum(WEIGHTS[name] * value for name, value in features(room, sources, rate).items())
    return np.maximum(gains, 0)


def estimated_sdrs(tracks: Array, rest: Array, rate: float, n_channels: int) -> Array:
    """The SDR in dB of talkers who take turns. `rest` is what each left of their microphone."""
    features = turn_features(tracks, rest, rate, n_channels)
    return np.asarray(sum(TURN_WEIGHTS[name] * value for name, value in features.items()))


def turn_features(tracks: Array, rest: Array, rate: float, n_channels: int) -> dict[str, Any]:
    """What predicts that SDR: a value for each track, or one for all."""
    length = 2 * fft.next_fast_len(round(HOP_SECONDS * rate), real=True)
    high = round(VOICE_HZ[1] * length / rate)
    end, scale = tracks.shape[1] // length * length, abs(tracks).max() or 1
    frames = ((x[:, :end] / scale).astype(np.float32) for x in (tracks, rest))
    own, other = (transform(x.reshape(len(x), -1, length))[:, :high] for x in frames)
    power, rest_power = abs(own) ** 2 + 1e-12, abs(other) ** 2 + 1e-12
    total = power.sum(axis=(1, 2))

    def below_total(part: Array) -> Array:
        return _decibels(total / (abs(part.sum(axis=(1, 2))) + 1e-3 * total))

    return {
        "constant": 1.0,
        "microphones": np.log(min(n_channels, MOST_MICROPHONES)),
        # The error of a single-channel Wiener filter with these powers.
        "overlap": below_total(power * rest_power / (power + rest_power)),
        # Where the filter was unsure, it split a sound between the track and the remainder.
        "shared": below_total((own * other.conj()).real),
    }


def features(room: Room, sources: Array, rate: float) -> dict[str, Any]:
    """What goes with a good or a poor separation: a value for each source, or one for all."""
    spectra, levels = _spectrograms(sources, rate), sources.var(axis=1) + 1e-300
    powers = abs(spectra) ** 2 + 1e-6
    return {
        "constant": 1.0,
        "count": np.log(min(len(sources), MOST_SOURCES)),
        "microphones": np.log(min(room.demixing.shape[1], MOST_MICROPHONES)),
        "underdetermined": float(len(sources) > room.demixing.shape[1]),
        "denoised": float(room.n_noise > 0),  # its post-filter hides what is left of the others
        "softness": _decibels(levels.sum() / levels - 1 + 0.03, most=15),  # more to gain
        "imbalance": _decibels(levels.mean() / levels.min(), most=17) ** 2 / 10,  # a leftover
        "sparseness": _sparseness(powers.sum(axis=0)),
        "agreement": _agreement(powers),
        "envelopes": np.sqrt(_likeness(np.sqrt(powers), powers)),
        "onsets": np.log(_likeness(_rises(_logs(powers)), powers) + 0.05),
        "coherence": np.log(_coherence(spectra, powers.sum(axis=0)) + 1e-3),
        "contrast": _contrast(room, rate),
    }


def _spectrograms(sources: Array, rate: float) -> Array:
    """`(sources, frequencies, frames)` without the pauses, whose length says nothing."""
    length = 2 * fft.next_fast_len(round(HOP_SECONDS * rate), real=True)
    scaled = (sources / (sources.std() + 1e-300)).astype(np.float32)
    frames = sliding_window_view(scaled, length, axis=1)[:, :: length // 2]
    low, high = (round(hertz * length / rate) for hertz in VOICE_HZ)
    spectra = transform(frames)[:, low:high]
    levels = np.sum(abs(spectra) ** 2, axis=(0, 1))
    return spectra[
        ..., levels >= min(PAUSE_POWER * levels.mean(), np.sort(levels)[-COHERENCE_FRAMES])
    ]


def _sparseness(powers: Array) -> float:
    """Noise and reverberation, which no filter parts, fill the gaps between the words."""
    means = powers.mean(axis=1)
    return np.vecdot(_weights(means), np.log(means) - _logs(powers).mean(axis=1))


def _agreement(powers: Array) -> Array:
    """A talker takes over in neighbouring bands at once. Parts of several talkers do not."""
    edges = (np.linspace(0, 1, BANDS, endpoint=False) ** 1.5 * powers.shape[1]).astype(int)
    bands = np.add.reduceat(np.sqrt(powers), edges, axis=1)
    return np.diagonal(_correlations(_rises(bands / bands.sum(axis=0))), 1, 1, 2).mean(axis=1)


def _likeness(series: Array, powers: Array) -> Array:
    """Tracks that hold the same voice swell together."""
    weights = _weights(powers.mean(axis=2))
    return _nearest(np.einsum("fsk,sf->sk", _correlations(series.swapaxes(0, 1)), weights))


def _coherence(spectra: Array, total: Array) -> Array:
    """They also keep in phase: within short blocks, even if the talker moves."""
    even = spectra / np.sqrt(total + 0.1 * total.mean(axis=1, keepdims=True))
    blocks = sliding_window_view(even, COHERENCE_FRAMES, axis=2)[
        :, :, ::COHERENCE_FRAMES
    ].transpose(1, 2, 0, 3)
    products = (blocks @ blocks.conj().mT).reshape(-1, len(spectra), len(spectra))
    own = np.diagonal(products, 0, 1, 2).real
    return _nearest(np.sum(abs(products) ** 2, axis=0) / (own.T @ own + 1e-20))


def _contrast(room: Room, rate: float) -> Array:
    """Each source's power over the Wiener filter's error, as the model has them, in dB."""
    hertz = np.linspace(VOICE_HZ[0], min(VOICE_HZ[1], rate / 2), CONTRAST_BINS)
    bins = (hertz * room.frame_length / rate).astype(int)
    gains = room.gains[bins].astype(float).swapaxes(0, 1)
    own = gains[: len(room.groups)]
    heard = own * np.sum(abs(room.mixing[bins]) ** 2, axis=1)  # (sources, frequencies, rows)
    powers = heard.sum(axis=2)
    # Against each other class in turn; a class against itself gives 1/2.
    errors = np.vecdot(heard, sum(other / (other + own) for other in gains) - 1 / 2)
    return np.vecdot(_weights(powers), _decibels(powers / (errors + 1e-9 * powers), most=30))


def _nearest(pairs: Array) -> Array:
    """For each source, the largest of its values with another, or zero."""
    return np.max(pairs * (1 - np.eye(len(pairs))), axis=1)


def _correlations(series: Array) -> Array:
    units = standardize(series)
    return units @ units.mT


def _logs(powers: Array) -> Array:
    return np.log(powers + 1e-3 * powers.mean(axis=-1, keepdims=True))


def _rises(series: Array) -> Array:
    """Between frames that do not overlap."""
    return series[..., 2:] - series[..., :-2]


def _weights(powers: Array) -> Array:
    """Of the frequencies: between equal, and by power, which only the lowest have."""
    return np.sqrt(powers) / np.sqrt(powers).sum(axis=-1, keepdims=True)


def _decibels(ratio: Array, most: float = np.inf) -> Array:
    return np.minimum(10 * np.log10(ratio), most)
