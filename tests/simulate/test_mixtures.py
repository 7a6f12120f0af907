import numpy as np
import pytest
from scipy.signal import lfilter

import bsstoolkit as bss
from bsstoolkit.simulate import PAPER_FILTERS, filter_error, mix, random_filters


def test_mix_is_a_sum_of_filtered_sources(rng):
    sources, filters = rng.standard_normal((2, 500)), bss.simulate.random_filters(3, (5, 2))
    expected = [sum(lfilter(filters[:, m, k], 1, sources[k]) for k in (0, 1)) for m in range(3)]
    np.testing.assert_allclose(bss.simulate.mix(sources, filters), expected, atol=1e-12)
    assert np.count_nonzero(filters, axis=0).tolist() == [[5, 2]] * 3


def test_noise_lies_at_the_chosen_snr(rng):
    sources = rng.standard_normal((3, 20_000))
    clean = bss.simulate.mix(sources, bss.simulate.PAPER_FILTERS)
    noisy = bss.simulate.mix(sources, bss.simulate.PAPER_FILTERS, snr=20)
    assert (noisy - clean).std() / clean.std() == pytest.approx(0.1, rel=0.02)


def test_filters_must_fit_the_sources(rng):
    with pytest.raises(bss.InputError, match="taps, sensors, sources"):
        bss.simulate.mix(rng.standard_normal((2, 50)), bss.simulate.PAPER_FILTERS)


def test_the_filter_error_ignores_order_gain_and_delay(rng):
    true = random_filters(4, (5, 5, 5), random_state=1) * 1j
    noisy = true + 0.01 * rng.standard_normal(true.shape) * [1, 10, 0]
    estimated = np.pad(noisy, ((2, 1), (0, 0), (0, 0)))[..., [1, 0]] * [-3, 2j]
    assert filter_error(true, estimated) == pytest.approx([-40, -20, 0], abs=3)


def test_complex_mixtures_get_circular_noise_of_the_stated_power():
    sources = np.exp(1j * np.arange(20_000.0) ** 2)
    clean = mix(sources, PAPER_FILTERS[..., :1])
    noise = mix(sources, PAPER_FILTERS[..., :1], snr=20) - clean
    assert [noise.real.var(), noise.imag.var()] == pytest.approx(2 * [clean.var() / 200], rel=0.03)
