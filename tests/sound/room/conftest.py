import numpy as np
import pytest
from scipy.signal import fftconvolve, resample_poly

import bsstoolkit as bss

DELAYS = (-0.4e-3, 0.45e-3, 0.0)  # s: from one microphone to the next, for each talker


@pytest.fixture(scope="session")
def voices():
    """Three voices of equal power: five seconds at 8 kHz."""
    dry = resample_poly(bss.datasets.voices().data[:, :80_000], 1, 2, axis=1)
    return dry / dry.std(axis=1, keepdims=True)


@pytest.fixture(scope="session")
def hear():
    """`(sources, microphones, samples)`: images through a direct path and 0.1 s of echoes."""

    def images(dry, n_microphones=2, rate=8000):
        time = np.arange(rate // 10) / rate
        echoes = np.random.default_rng(1).standard_normal((len(dry), n_microphones, len(time)))
        arrivals = 4e-3 + np.outer(DELAYS[: len(dry)], range(n_microphones))
        responses = np.sinc((time - arrivals[..., None]) * rate)
        responses += 5 / rate**0.5 * echoes * np.exp(-time / 0.025) * (time > 8e-3)
        return 0.05 * fftconvolve(dry[:, None], responses, axes=2)[..., : dry.shape[1]]

    return images


@pytest.fixture(scope="session")
def pair(hear, voices):
    """Two talkers at two microphones, the second 3 dB softer."""
    return hear(voices[:2] * [[1], [0.7]])


@pytest.fixture(scope="session")
def separate():
    def run(mixture, rate=8000, n_sources=2, **options):
        return bss.separate(mixture, rate, n_sources=n_sources, model="room", **options)

    return run


@pytest.fixture(scope="session")
def result(separate, pair):
    return separate(pair.sum(axis=0))


@pytest.fixture(scope="session")
def snr():
    """The worst source's dB, with no allowance for a wrong level, delay or filter."""

    def worst(estimates, truths):
        assert estimates.shape == truths.shape
        errors = np.sum((estimates[:, None] - truths) ** 2, axis=2)
        return 10 * np.log10(np.min(np.sum(truths**2, axis=1) / errors.min(axis=0)))

    return worst
