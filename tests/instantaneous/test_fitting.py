import numpy as np
import pytest
from scipy.signal import lfilter, sawtooth, square
from threadpoolctl import threadpool_limits

from bsstoolkit.datasets import voices
from bsstoolkit.errors import InputError
from bsstoolkit.signals.recording import Recording

TIMES = np.linspace(0, 8, 8000)
KINDS = {
    "spectra": lambda rng: [lfilter([1], [1, a], rng.normal(size=8000)) for a in (-0.9, -0.4, 0.5)],
    "powers": lambda rng: rng.uniform(0.2, 2, (4, 20)).repeat(400, 1) * rng.normal(size=(4, 8000)),
    "slow waves": lambda _: [np.sin(2 * TIMES), square(3 * TIMES), sawtooth(2 * np.pi * TIMES)],
    "close tones": lambda _: np.sin(2 * np.pi * np.outer([40, 41, 200], TIMES)),
    "waves in noise": lambda rng: [np.sin(90 * TIMES), square(37 * TIMES), rng.normal(size=8000)],
    "uniform": lambda rng: rng.uniform(-1, 1, (3, 8000)),
    "laplace": lambda rng: rng.laplace(size=(3, 8000)),
}


@pytest.mark.parametrize("rate", [None, 1000])
@pytest.mark.parametrize("kind", KINDS)
def test_independent_sources_are_recovered_and_stay_apart(fitted, worst, rng, kind, rate):
    sources = np.array(KINDS[kind](rng))
    mixture = rng.normal(size=(len(sources),) * 2) @ sources
    model = fitted(mixture, rate)
    assert worst(model.sources(mixture), sources) > 0.99
    assert model.groups == tuple((k,) for k in range(len(sources)))


@pytest.mark.parametrize("pole", [0, 0.9])
def test_noises_with_one_spectrum_are_said_to_be_alike(fitted, rng, pole):
    sources = lfilter([1], [1, -pole], rng.normal(size=(3, 8000)))
    fitted(rng.normal(size=(3, 3)) @ sources, warning="3 of the 3 sources cannot be told apart")


def test_the_images_add_up_to_the_recording_with_its_offsets(fitted, mixture):
    mixture = mixture + np.array([[100], [-3], [0], [1e4]])
    model = fitted(mixture)
    images = [model.image(mixture, group) for group in range(len(model.groups))]
    np.testing.assert_allclose(sum(images), mixture, atol=1e-8)
    np.testing.assert_allclose(model.demixing.T @ model.mixing, np.eye(4), atol=1e-10)


def test_order_sign_and_scale_follow_their_rules(fitted, mixture):
    model = fitted(mixture)
    np.testing.assert_allclose(model.sources(mixture).std(axis=1), 1, rtol=1e-6)
    variances = [model.image(mixture, k).var(axis=1).sum() for k in range(4)]
    assert variances == sorted(variances, reverse=True)
    np.testing.assert_allclose(model.explained, variances / np.sum(variances), rtol=1e-6)
    assert (model.mixing.max(axis=0) > -0.99 * model.mixing.min(axis=0)).all()


@pytest.mark.parametrize("scale", [1e-15, -1, 1e9])
def test_neither_units_nor_the_order_of_channels_change_the_sources(fitted, mixture, scale):
    other = scale * mixture[::-1]
    expected = np.sign(scale) * fitted(mixture).sources(mixture)
    np.testing.assert_allclose(fitted(other).sources(other), expected, atol=0.02)


def test_the_number_of_threads_changes_nothing(fitted, make_sources, rng):
    mixture = rng.normal(size=(48, 48)) @ make_sources(48)
    with threadpool_limits(1):
        one = fitted(mixture)
    with threadpool_limits(2):
        two = fitted(mixture)
    assert one.groups == two.groups
    np.testing.assert_allclose(one.sources(mixture), two.sources(mixture), atol=1e-9)


def test_panned_talkers_come_apart_at_their_own_level(fitted, worst, rng):
    talkers = np.pad(voices().data[:2], ((0, 0), (32_000, 0)))  # a pause that both share
    stereo = np.array([[1, 0.3], [0.5, -1]]) @ talkers
    stereo += rng.normal(0, stereo.std() * 10 ** (-70 / 20), stereo.shape)
    model = fitted(stereo, 16_000)
    assert model.groups == ((0,), (1,))
    assert worst(model.sources(stereo), talkers) > 0.9995
    levels = np.sort(model.sources(stereo).std(axis=1))
    np.testing.assert_allclose(levels, np.sort(talkers.std(axis=1)), rtol=0.01)


@pytest.mark.parametrize("solver", ["exact", "greedy", "conservative"])
def test_the_papers_solvers_separate(fitted, worst, mixture, sources, solver):
    model = fitted(mixture, solver=solver)
    assert worst(model.sources(mixture), sources) > 0.99


def test_the_papers_solvers_refuse_many_channels(fitted, rng):
    with pytest.raises(InputError, match="fast"):
        fitted(rng.normal(size=(50, 8000)), solver="greedy")


def test_too_little_data_is_refused_or_doubted(fitted, make_sources, rng):
    mixture = rng.normal(size=(20, 20)) @ make_sources(20, 1000)
    with pytest.raises(InputError, match="50 usable samples are too few"):
        fitted(mixture[:, :50])
    fitted(mixture, warning="1000 usable samples are few for 20 sources")


def test_thousands_of_channels_are_refused_before_a_sample_is_read(fitted, monkeypatch):
    monkeypatch.setattr("bsstoolkit.memory.available_memory", lambda: 4e9)
    recording = Recording.lazy(lambda *_: pytest.fail("read"), (2000, 20_000), rate=250)
    with pytest.raises(InputError, match=r"2,000 channels needs about 3\d\.\d GB.*fewer sources"):
        fitted(recording)
