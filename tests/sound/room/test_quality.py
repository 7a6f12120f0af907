"""The estimate of quality follows what spoils a separation, and nothing else."""

import numpy as np
import pytest
from scipy.fft import irfft, rfft

from bsstoolkit.sound.quality import STILL_MIXED, estimated_gains


@pytest.fixture
def estimate(result):
    return lambda sources: np.mean(estimated_gains(result.mixing_model, sources, 8000))


def test_it_falls_as_the_talkers_leak_into_each_other(estimate, pair):
    clean, some, much = (estimate(pair[:, 0] + leak * pair[::-1, 0]) for leak in (0, 0.2, 0.7))
    assert clean > some > STILL_MIXED > much


def test_talkers_swapped_in_some_bands_lower_it(estimate, pair):
    spectra = rfft(pair[:, 0])
    swapped = np.sin(np.sqrt(np.linspace(0, 500, spectra.shape[1]))) > 0
    assert estimate(irfft(np.where(swapped, spectra[::-1], spectra))) < estimate(pair[:, 0]) - 6


def test_a_long_pause_does_not_change_it(estimate, result, rng):
    pause = 0.01 * result.sources.std() * rng.standard_normal((2, 80_000))
    paused = estimate(np.hstack([result.sources, pause]))
    assert paused == pytest.approx(estimate(result.sources), abs=1.5)


def test_a_click_in_silence_gives_a_number(estimate):
    assert np.isfinite(estimate(np.eye(2, 16_000, 4000)))
