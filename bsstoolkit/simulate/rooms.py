"""Talkers around a small array in a noisy room, for the demo."""

import numpy as np
from scipy.signal import lfilter

from bsstoolkit.signals.recording import Array
from bsstoolkit.simulate.mixtures import mix

SOUND_SPEED = 343.0  # m/s
MICROPHONES = 0.06 * np.exp(0.5j * np.pi * np.arange(4))  # m, in the plane
REVERBERATION_TIME = 0.4  # s
REVERBERANT_LEVEL = 0.6  # of the direct sound's amplitude
EARLY = 0.05  # seconds of early reflections that count as part of the voice
DIRECTIONS = 24  # plane waves from which the echoes and the noise are built
SNR = 10.0  # dB of the voices over the diffuse noise


def noisy_room(voices: Array, rate: float, random_state: int = 0) -> tuple[Array, Array]:
    """What the microphones hear, and each voice at the first with only its early echoes.

    The echoes follow Polack's model: Gaussian noise that decays exponentially.
    """
    rng, taps = np.random.default_rng(random_state), round(REVERBERATION_TIME * rate)
    around = _plane_waves(rng.uniform(0, 2 * np.pi, DIRECTIONS), rate) / np.sqrt(DIRECTIONS)
    direct = _plane_waves(0.4 + 2 * np.pi * np.arange(len(voices)) / len(voices), rate)
    decay = 1e-3 ** np.linspace(0, 1, taps)
    decay *= REVERBERANT_LEVEL / np.linalg.norm(decay)
    tails = [mix(rng.standard_normal((DIRECTIONS, taps)) * decay, around) for _ in voices]
    filters = np.array(tails).T
    filters[: len(direct)] += direct

    heard = mix(voices, filters)
    rumble = mix(lfilter([1], [1, -0.9], rng.standard_normal((DIRECTIONS, heard.shape[1]))), around)
    early = filters[: round(EARLY * rate), :1]
    wanted = np.vstack([mix(voice, early[..., [k]]) for k, voice in enumerate(voices)])
    return heard + rumble * heard.std() / rumble.std() * 10 ** (-SNR / 20), wanted


def _plane_waves(azimuths: Array, rate: float) -> Array:
    """`(taps, microphones, directions)`: fractional delays."""
    delays = -rate / SOUND_SPEED * np.outer(MICROPHONES, np.exp(-1j * azimuths)).real
    taps = np.arange(-16, 17)[:, None, None]
    return np.sinc(taps - delays) * np.hanning(len(taps))[:, None, None]
