import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from bsstoolkit.errors import InputError


def to_16_bits(data):
    step = np.ptp(data) / 2**16
    return np.round(data / step) * step


ROUNDINGS = {
    "float64": lambda data: data,
    "float32": lambda data: (data + 100).astype(np.float32),
    "16 bits": to_16_bits,
    "then filtered": lambda data: sosfiltfilt(butter(4, 0.3, output="sos"), to_16_bits(data)),
}
LOSSES = {
    "average reference": lambda data: data - data.mean(axis=0),
    "interpolation": lambda data: np.vstack([data[:-1], data[:3].mean(axis=0)]),
    "duplicate": lambda data: np.vstack([data[:-1], data[0]]),
    "flat": lambda data: np.vstack([data[:-1], np.full(data.shape[1], 5.1)]),
}


@pytest.mark.parametrize("rounding", list(ROUNDINGS))
@pytest.mark.parametrize("loss", list(LOSSES)[:3])
def test_lost_rank_gives_no_ghost(fitted, make_sources, rng, loss, rounding):
    data = ROUNDINGS[rounding](LOSSES[loss](rng.normal(size=(6, 6)) @ make_sources(6)))
    assert fitted(data).demixing.shape == (6, 5)


def test_a_flat_channel_gives_no_ghost(fitted, mixture):
    assert fitted(LOSSES["flat"](mixture)).demixing.shape == (4, 3)


@pytest.mark.parametrize(("sensors", "snr"), [(5, 50), (8, 30), (32, 20)])
def test_sources_are_counted_above_white_noise(fitted, worst, sources, rng, sensors, snr):
    clean = rng.normal(size=(sensors, 4)) @ sources
    mixture = clean + rng.normal(0, clean.std() * 10 ** (-snr / 20), clean.shape)
    model = fitted(mixture)
    assert model.demixing.shape == (sensors, 4)
    assert worst(model.sources(mixture), sources) > 0.99
    assert 1 - model.explained.sum() == pytest.approx((1 - 4 / sensors) / 10 ** (snr / 10), rel=0.1)


def test_a_faint_source_is_not_taken_for_noise(fitted, worst, sources, rng):
    mixture = rng.normal(size=(4, 4)) * [1, 1, 1, 1e-4] @ sources
    assert worst(fitted(mixture).sources(mixture), sources) > 0.99


@pytest.mark.parametrize("types", [("eeg", "eeg", "mag", "grad"), ()])
def test_channels_in_other_units_all_count(fitted, worst, mixture, sources, types):
    mixture = mixture * [[1e-5], [1e-5], [1e-13], [1e-11]]
    assert worst(fitted(mixture, channel_types=types).sources(mixture), sources) > 0.99


def test_a_given_count_keeps_the_strongest_sources(fitted, worst, sources, rng):
    mixture = rng.normal(size=(4, 4)) * [1, 1, 0.01, 0.01] @ sources
    model = fitted(mixture, n_sources=2)
    assert model.demixing.shape == (4, 2)
    assert worst(model.sources(mixture), sources[:2]) > 0.99
    assert fitted(mixture, n_sources=1).groups == ((0,),)


def test_more_sources_than_the_rank_are_refused(fitted, mixture):
    with pytest.raises(InputError, match=r"of rank 3.*at most 3"):
        fitted(to_16_bits(mixture - mixture.mean(axis=0)), n_sources=4)
    with pytest.raises(InputError, match='model="room"'):
        fitted(mixture, 16_000, n_sources=5)
