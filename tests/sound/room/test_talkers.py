"""The fit with a noise class, which `enhance` uses."""

import numpy as np
import pytest

from bsstoolkit.signals import stages
from bsstoolkit.signals.recording import Recording
from bsstoolkit.sound import room

pytestmark = pytest.mark.filterwarnings("error")


def fit(mixture, n_sources, microphone=0, noise=True):
    options = {"solver": "fast", "random_state": 0, "microphone": microphone, "noise": noise}
    return room.fit(Recording(mixture, 8000), n_sources=n_sources, **options)


@pytest.fixture(scope="module")
def noisy(pair):
    """The mixture, its noise, and the fit."""
    noise = np.random.default_rng(0).standard_normal(pair.shape[1:]) * pair.std() * 0.7
    mixture = pair.sum(axis=0) + noise
    return mixture, noise, fit(mixture, 2)


def test_noise_is_left_out(noisy, pair, snr):
    mixture, noise, found = noisy
    shared_out = fit(mixture, 2, noise=False).sources(mixture)
    assert snr(found.sources(mixture), pair[:, 0]) > snr(shared_out, pair[:, 0]) + 2
    assert snr(found.noise(mixture)[None], noise[:1]) > 4


def test_talkers_and_noise_add_up(noisy):
    mixture, _, found = noisy
    sources = found.sources(mixture)
    np.testing.assert_allclose(sources.sum(axis=0) + found.noise(mixture), mixture[0], atol=1e-9)
    np.testing.assert_allclose(found.image(mixture, 1)[0], sources[1], atol=1e-6)


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_a_fit_suits_a_recording_at_another_level(scale, noisy, pair, snr):
    mixture, _, found = noisy
    best = snr(found.sources(mixture), pair[:, 0])
    assert snr(found.sources(scale * mixture) / scale, pair[:, 0]) > best - 2.5


def test_chunks_equal_the_whole_and_silence_stays(noisy):
    mixture, _, found = noisy
    mixture = np.pad(mixture, ((0, 0), (0, 20_000)))
    stage, whole = stages.Stage(found.sources, found.context, found.step), found.sources(mixture)
    window = stage.window(Recording(mixture), 20 * found.step, 24 * found.step)
    np.testing.assert_allclose(window, whole[:, 20 * found.step : 24 * found.step], atol=1e-6)
    assert not whole[:, -10_000:].any()


@pytest.mark.parametrize("steady", [True, False], ids=["fan", "drill"])
def test_a_louder_noise_from_one_place_is_no_talker(steady, hear, voices, snr, rng):
    on = steady | (np.arange(voices.shape[1]) % 16_000 < 8000)
    images = hear(np.array([voices[0], 1.5 * on * rng.standard_normal(len(on))]))
    mixture = images.sum(axis=0)
    assert snr(fit(mixture, 1).sources(mixture), images[:1, 0]) > 10


def test_one_talker_in_a_quiet_room_stays_whole(pair, snr):
    assert snr(fit(pair[0], 1).sources(pair[0]), pair[:1, 0]) > 20


def test_a_soft_talker_is_not_taken_for_noise(hear, voices, snr):
    images = hear(voices[:2] * [[1], [0.18]])
    assert snr(fit(images.sum(axis=0), 2).sources(images.sum(axis=0)), images[:, 0]) > 6


def test_each_talker_is_heard_at_their_own_microphone(pair, snr):
    """With no bleed there are no delays, so the levels must align the frequencies."""
    images = pair * np.array([[0, 1], [1, 0]])[..., None]
    found = fit(images.sum(axis=0), 2, "nearest")
    assert found.microphones == (0, 1)
    assert snr(found.sources(images.sum(axis=0)), images[[1, 0], [0, 1]]) > 22
    assert found.reordered([1, 0]).microphones == (1, 0)


def test_the_middle_one_of_three_panned_voices(voices, snr):
    images = voices[:, None] * np.array([[0.95, 0.3], [0.7, 0.7], [0.3, 0.95]])[..., None]
    mixture = images.sum(axis=0)
    sources = fit(mixture, 3, noise=False).sources(mixture)
    assert snr(sources, images[[1], 0].repeat(3, axis=0)) > 5
    np.testing.assert_allclose(sources.sum(axis=0), mixture[0], atol=1e-9)


def test_a_very_short_clip_gives_numbers(pair):
    mixture = pair.sum(axis=0)[:, 8000:8800]
    assert np.isfinite(fit(mixture, 2).sources(mixture)).all()


def test_delays_are_those_of_the_direct_sound(result):
    np.testing.assert_allclose(result.mixing_model.delays, [[0, -3.2], [0, 3.6]], atol=0.2)


def test_a_large_array_is_reduced_and_still_adds_up(hear, voices, snr):
    images = hear(voices[:2, :24_000], 12)
    mixture = images.sum(axis=0)
    found = fit(mixture, 2, noise=False)
    sources = found.sources(mixture)
    assert found.demixing.shape[1:] == (12, 8)
    assert snr(sources, images[:, 0]) > 13
    np.testing.assert_allclose(sources.sum(axis=0), mixture[0], atol=1e-9)
