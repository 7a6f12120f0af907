import numpy as np
import pytest
from scipy.signal import fftconvolve, resample_poly

import bsstoolkit as bss

RATE = 4000  # the lowest for sound, since the work grows with it


@pytest.fixture(scope="session")
def speech():
    """Two voices of equal power for 16 s."""
    dry = resample_poly(bss.datasets.voices().data[:2], RATE, 16_000, axis=1)
    dry = np.array([np.resize(voice, 16 * RATE) for voice in dry])
    return dry / dry.std(axis=1, keepdims=True)


@pytest.fixture(scope="session")
def seat():
    """A voice's image from a seat, which is the delay in ms from one microphone to the next."""

    def image(dry, delay, n_microphones=2):
        time = np.arange(RATE // 10) / RATE
        echoes = np.random.default_rng(round(100 * delay) % 997).normal(size=(4, len(time)))
        responses = np.sinc((time - 6e-3 - 1e-3 * delay * np.arange(4)[:, None]) * RATE)
        responses += 0.04 * echoes * np.exp(-time / 0.025) * (time > 0.01)
        return 0.05 * fftconvolve(dry[None], responses[:n_microphones], axes=1)[:, : len(dry)]

    return image


@pytest.fixture(scope="session")
def jump(seat):
    def image(dry, before, after, when):
        early = np.arange(len(dry)) < when * RATE
        return seat(dry * early, before) + seat(dry * ~early, after)

    return image


@pytest.fixture(scope="session")
def snr():
    """dB between these seconds, with the sources in the order that suits `start` to `stop`."""

    def measure(sources, images, start=0, stop=None, order=None):
        part = slice(start * RATE, stop and stop * RATE)
        sources, truths = sources[:, part], images[:, 0, part]
        order = np.argmax(truths @ sources.T, axis=1) if order is None else order
        return 10 * np.log10(np.sum(truths**2) / np.sum((sources[order] - truths) ** 2))

    return measure
