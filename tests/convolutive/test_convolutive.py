"""Sources go through known filters; the fit sees the mixture alone."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter, resample_poly

import bsstoolkit as bss
from bsstoolkit.convolutive import fit
from bsstoolkit.errors import collect_warnings
from bsstoolkit.metrics.correlation import correlations
from bsstoolkit.signals.recording import Recording
from bsstoolkit.simulate import PAPER_FILTERS, mix, random_filters


@pytest.fixture(scope="module")
def voices():
    """Three talkers: three seconds at 8 kHz."""
    dry = resample_poly(bss.datasets.voices().data[:, :48_000], 1, 2, axis=1)
    return dry / dry.std(axis=1, keepdims=True)


def fitted(
    mixture, *, n_sources=None, solver="fast", refine=True, warning=None, doubts_count=False
):
    """Fit, and insist on exactly the warning that is expected."""
    with collect_warnings(silent=True) as warnings:
        model = fit(
            Recording(mixture), n_sources=n_sources, solver=solver, random_state=0, refine=refine
        )
    assert len(warnings) == bool(warning) + doubts_count, warnings
    assert not warning or warning in warnings[-1]
    return model


def worst(model, mixture, sources):
    """The lowest correlation of a source with its own estimate."""
    table = correlations(model.sources(mixture), sources)[0]
    assert table.shape == (len(sources), len(sources))
    return table[linear_sum_assignment(table, maximize=True)].min()


@pytest.mark.parametrize(("snr", "least"), [(np.inf, 0.9999), (40, 0.999), (20, 0.99), (10, 0.94)])
def test_the_papers_channel(voices, snr, least):
    mixture = mix(voices, PAPER_FILTERS, snr=snr)
    model = fitted(mixture)
    assert model.taps == (4, 4, 4)
    assert worst(model, mixture, voices) > least


def test_the_refinement_mends_the_exact_solvers_start(voices):
    mixture = mix(voices, PAPER_FILTERS, snr=40)
    assert worst(fitted(mixture, solver="exact"), mixture, voices) > 0.999


@pytest.mark.parametrize("solver", ["fast", "greedy", "conservative"])
@pytest.mark.parametrize(("snr", "least"), [(40, 0.998), (20, 0.99)])
def test_the_papers_steps_alone(voices, solver, snr, least):
    mixture = mix(voices, PAPER_FILTERS, snr=snr)
    assert worst(fitted(mixture, solver=solver, refine=False), mixture, voices) > least


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_steps_fail_with_a_random_b_and_say_so(voices, seed):
    def at_random(matrices, partition):
        return np.random.default_rng(seed).standard_normal(matrices.shape[1:]), partition

    mixture = mix(voices, PAPER_FILTERS, snr=40)
    model = fitted(mixture, solver=at_random, refine=False, warning="steps alone do not explain")
    assert worst(model, mixture, voices) < 0.9


def test_the_papers_steps_warn_of_sources_that_they_cannot_part(rng):
    mixture = mix(rng.laplace(size=(3, 20_000)), PAPER_FILTERS, snr=40)
    fitted(mixture, refine=False, warning="may stay mixed")


def smooth_pulses(rng, n_sensors, count):
    """Action potentials: the first two derivatives of a Gaussian, each with its delay and width."""
    delays, widths, first, second = rng.uniform(-1, 1, (4, n_sensors, count))
    u = (np.arange(24)[:, None, None] - 12 - 3 * delays) / (2 + widths / 2)
    return (first * u + second * (1 - u**2)) * np.exp(-(u**2) / 2)


@pytest.mark.parametrize(("n_sensors", "count"), [(4, 2), (8, 3), (20, 4)])
def test_spike_trains_behind_smooth_filters(rng, n_sensors, count):
    trains, pulses = np.zeros((count, 12_000)), smooth_pulses(rng, n_sensors, count)
    for train in trains:
        times = np.cumsum(rng.integers(80, 200, 150))
        train[times[times < len(train)]] = rng.uniform(0.8, 1.2, np.sum(times < len(train)))
    mixture = mix(trains, pulses, snr=30)
    model = fitted(mixture)
    images = np.array([model.image(mixture, group) for group in range(count)])
    for k in range(count):
        true = mix(trains[[k]], pulses[..., [k]])
        assert np.std(images - true, axis=(1, 2)).min() < 0.1 * true.std()


def test_sparse_sources_that_are_no_spike_trains_lose_nothing(rng):
    sources = (rng.random((3, 20_000)) < 0.01) * rng.exponential(size=(3, 20_000))
    mixture = mix(sources, PAPER_FILTERS, snr=40)
    assert worst(fitted(mixture), mixture, sources) > 0.999


def test_white_noises_behind_smooth_filters_bring_a_warning(rng):
    mixture = mix(rng.laplace(size=(2, 8000)), smooth_pulses(rng, 4, 2), snr=30)
    fitted(mixture, warning="may stay mixed")


@pytest.mark.parametrize(
    ("n_sensors", "taps"), [(2, (5,)), (3, (3, 12)), (4, (7, 7, 7)), (8, (1, 4, 9)), (20, (3, 4))]
)
def test_the_count_and_each_length_come_from_the_data(voices, n_sensors, taps):
    sources = voices[: len(taps)]
    mixture = mix(sources, random_filters(n_sensors, taps), snr=40)
    model = fitted(mixture)
    assert tuple(sorted(model.taps)) == taps
    assert worst(model, mixture, sources) > 0.998


def test_filters_that_are_all_low_pass_gain_no_taps_to_flatten_them(voices, rng):
    filters = rng.uniform(size=(6, 6, 3)) * 0.7 ** np.arange(6)[:, None, None]
    mixture = mix(voices, filters, snr=40)
    model = fitted(mixture)
    assert max(model.taps) <= 6
    assert worst(model, mixture, voices) > 0.99


def test_sources_come_loudest_first_with_their_true_images(voices):
    sources, filters = voices * [[1], [4], [2]], random_filters(5, (4, 4, 4))
    mixture = mix(sources, filters, snr=50)
    model = fitted(mixture)
    for group, k in enumerate((1, 2, 0)):
        true = mix(sources[[k]], filters[..., [k]])
        assert np.std(model.image(mixture, group) - true) < 0.05 * true.std()
        assert model.sources(mixture)[group].std() == pytest.approx(true.std(), rel=0.05)
    assert np.all(model.filters.max(axis=(0, 1)) > -model.filters.min(axis=(0, 1)))


def test_white_sources_behind_equally_long_filters(rng):
    sources = rng.laplace(size=(3, 20_000))
    mixture = mix(sources, PAPER_FILTERS, snr=40)
    assert worst(fitted(mixture), mixture, sources) > 0.99


@pytest.mark.parametrize("seed", range(4))
def test_two_white_sources(seed):
    sources = np.random.default_rng(seed).choice([-1.0, 1.0], (2, 10_000))
    mixture = mix(sources, random_filters(4, (5, 5), random_state=seed), snr=40)
    assert worst(fitted(mixture), mixture, sources) > 0.998


def test_steady_gaussian_sources_that_differ_in_spectrum(rng):
    sources = np.array([lfilter([1], [1, a], rng.standard_normal(20_000)) for a in (-0.8, 0, 0.7)])
    mixture = mix(sources, PAPER_FILTERS, snr=40, random_state=1)
    assert worst(fitted(mixture), mixture, sources) > 0.99


def test_white_gaussian_sources_bring_a_warning(rng):
    mixture = mix(rng.standard_normal((3, 20_000)), PAPER_FILTERS, snr=40, random_state=1)
    fitted(mixture, warning="may stay mixed")


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda x, rng: np.round(x / np.abs(x).max() * 32_767), id="16 bits"),
        pytest.param(lambda x, rng: 1e-9 * x, id="very quiet"),
        pytest.param(lambda x, rng: np.vstack([x, x[:1]]), id="a copied sensor"),
        pytest.param(
            lambda x, rng: x + np.geomspace(0.003, 0.1, 6)[:, None] * rng.standard_normal(x.shape),
            id="unequal noise",
        ),
    ],
)
def test_imperfect_sensors(voices, rng, spoil):
    mixture = spoil(mix(voices, PAPER_FILTERS), rng)
    assert worst(fitted(mixture), mixture, voices) > 0.999


@pytest.mark.parametrize(("snr", "n_sources", "least"), [(30, None, 0.99), (10, 3, 0.9)])
def test_noise_that_is_correlated_between_sensors(voices, rng, snr, n_sources, least):
    clean = mix(voices, PAPER_FILTERS)
    noise = np.linalg.cholesky(toeplitz(0.7 ** np.arange(6))) @ rng.standard_normal(clean.shape)
    result = bss.separate(
        clean + noise * clean.std() * 10 ** (-snr / 20), 8000, n_sources=n_sources
    )
    assert bss.compare(result, voices).correlation.min() > least


@pytest.mark.parametrize(("n_sensors", "taps", "model"), [(4, 32, "auto"), (6, 64, "convolutive")])
def test_long_filters(voices, n_sensors, taps, model):
    filters = random_filters(n_sensors, (taps, taps))
    result = bss.separate(mix(voices[:2], filters, snr=30), 8000, model=model)
    assert bss.simulate.filter_error(filters, result.filters).max() < -20


def test_tones_beside_knocks_keep_their_images_and_bring_a_warning(rng):
    gear = sum(np.sin(0.22 * k * np.arange(24_000) + k) / k for k in range(1, 5))
    knocks = np.zeros(len(gear))
    knocks[np.cumsum(rng.integers(108, 118, 200))] = 4
    sources = np.array([gear, lfilter([1], [1, 0.25, 0.9], knocks)])
    filters = random_filters(4, (6, 6))
    mixture = mix(sources, filters, snr=30)
    with collect_warnings(silent=True) as doubts:
        result = bss.separate(mixture, model="convolutive", n_sources=2)
    assert [doubt.code for doubt in doubts] == ["unsure-count", "tonal-source"]
    true = mix(sources[:1], filters[..., :1])
    assert min(np.std(image - true) for image in result.images()) < 0.1 * true.std()


def test_a_source_that_the_noise_drowns_brings_a_warning(rng):
    mixture = mix(rng.standard_normal((1, 20_000)), random_filters(3, [3]), snr=-3, random_state=1)
    with pytest.warns(bss.ResultWarning) as caught:
        bss.separate(mixture, model="convolutive", n_sources=1)
    assert "noisy-source" in [each.message.code for each in caught]


def test_a_given_count_overrides_the_data(voices):
    mixture = mix(voices * [[1], [1], [0.1]], PAPER_FILTERS, snr=40)
    with collect_warnings(silent=True) as warnings:
        model = fit(Recording(mixture), n_sources=2, solver="fast", random_state=0)
    assert "2 sources" in warnings[0]
    assert worst(model, mixture, voices[:2]) > 0.95


def test_too_high_a_count_without_noise_is_doubted(rng):
    mixture = mix(rng.laplace(size=(2, 6000)), random_filters(5, (1, 1)))
    with pytest.warns(bss.ResultWarning):
        model = fit(Recording(mixture), n_sources=4, solver="fast", random_state=0)
    assert np.isfinite(model.sources(mixture)).all()


def test_a_room_brings_a_warning(talkers):
    echoes = random_filters(3, (800, 800)) * np.exp(-np.arange(800) / 200)[:, None, None]
    fitted(mix(talkers[:, :16_000], echoes, snr=40), warning="use the room model")


def test_as_many_sources_as_sensors_are_refused(voices):
    with pytest.raises(bss.InputError, match="at most 5 sources from 6 channels, not 6"):
        fitted(mix(voices, PAPER_FILTERS), n_sources=6)


def test_too_few_samples_are_refused(voices):
    with pytest.raises(bss.InputError, match=r"too short .* needs 136 samples"):
        fitted(mix(voices[:, 8000:8100], PAPER_FILTERS))
    fitted(mix(voices[:, 8000:8500], PAPER_FILTERS, snr=40), warning="too short to tell")


def test_thousands_of_channels_are_refused_before_a_sample_is_read(monkeypatch):
    monkeypatch.setattr("bsstoolkit.memory.available_memory", lambda: 4e9)
    recording = Recording.lazy(lambda *_: pytest.fail("read"), (2000, 100_000))
    with pytest.raises(bss.InputError, match=r"2,000 channels needs about 10\.5 GB"):
        fit(recording, n_sources=None, solver="fast", random_state=0)
