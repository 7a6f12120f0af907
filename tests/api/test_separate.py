import numpy as np
import pytest

import bsstoolkit as bss
from bsstoolkit.signals import stages


def test_each_model_recovers_the_talkers(model, separations, talkers):
    result = separations[model]
    assert (result.model, result.groups) == (model, ((0,), (1,)))
    assert result.sources.shape == talkers.shape
    assert bss.compare(result, talkers).sir.min() > 15


def test_images_add_up_and_without_removes_them(model, separations, mixtures):
    result, mixture = separations[model], mixtures[model]
    images = result.images()
    assert (images.sum(axis=0) - mixture).std() < 0.01 * mixture.std()
    np.testing.assert_array_equal(result.without([]), mixture)
    for groups in (1, [1], [result.groups[1]], result.groups[1]):
        np.testing.assert_allclose(result.without(groups), mixture - images[1], atol=1e-12)


def test_chunks_join_without_a_seam(model, separations, mixtures, monkeypatch):
    whole = separations[model]
    sources, images = whole.sources, whole.images()
    monkeypatch.setattr(stages, "CHUNK_VALUES", 20_000)
    monkeypatch.setattr(stages, "OVERLAP_RATIO", 1)
    chunked = whole.on(mixtures[model])
    assert len(list(chunked._run(lambda chunk, start: chunk))) > 2
    np.testing.assert_allclose(chunked.sources, sources, atol=1e-5 * np.abs(sources).max())
    np.testing.assert_allclose(chunked.images(), images, atol=1e-5 * np.abs(images).max())


def test_the_result_does_not_follow_later_changes_to_the_input(mixtures, separations):
    mixture = mixtures["instantaneous"].copy()
    result = bss.separate(mixture, 8000, model="instantaneous", n_sources=2)
    np.testing.assert_array_equal(mixture, mixtures["instantaneous"])
    mixture[:] = 0
    np.testing.assert_array_equal(result.sources, separations["instantaneous"].sources)


def test_demixing_covers_channels_that_stayed_out(mixtures):
    data = np.insert(mixtures["instantaneous"], 1, 7.0, axis=0)
    with pytest.warns(bss.ResultWarning, match="flat.*channel 2"):
        result = bss.separate(data, 250, model="instantaneous")
    np.testing.assert_allclose(result.demixing.T @ data, result.sources, atol=1e-9)
    np.testing.assert_array_equal(result.without([0])[1], data[1])
    assert "channel 2" in result.warnings[0]
    assert result.warnings[0] in repr(result)


def test_apply_matches_channels_by_name(mixtures):
    data = mixtures["instantaneous"]
    result = bss.separate(bss.Recording(data, 8000, ("a", "b")), model="instantaneous")
    swapped = bss.Recording(data[::-1], 8000, ("b", "a"))
    np.testing.assert_allclose(result.apply(swapped), result.sources, atol=1e-12)
    with pytest.raises(bss.InputError, match="lacks channel b"):
        result.apply(bss.Recording(data, 8000, ("a", "c")))
    with pytest.raises(bss.InputError, match="fitted to 2 channels"):
        result.apply(data[:1])


def test_filters_refuse_another_rate(separations, mixtures):
    with pytest.raises(bss.InputError, match="fitted at 8000 Hz"):
        separations["room"].apply(bss.Recording(mixtures["room"], 16_000))


def test_an_unknown_group_is_refused(separations):
    with pytest.raises(bss.InputError, match="no group 2"):
        separations["instantaneous"].without([2])


def with_value(x, value):
    x = x.copy()
    x[1, 4000] = value
    return x


def in_16_bits(x):
    return np.round(x * 32768)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: with_value(x, np.nan), r"Channel 2 holds NaN at 0\.500 s"),
        (lambda x: with_value(x, -np.inf), "infinity"),
        (lambda x: x[0], "only one channel"),
        (lambda x: 0 * x, "silent"),
        (lambda x: x[:, :8], "too short"),
        (lambda x: x[:, :0], "too short"),
        (lambda x: x.T, "transpose"),
        (lambda x: x[:, :500].T, "transpose"),
        (lambda x: x[[0, 0]], "one channel of information"),
        (lambda x: x * [[1], [0]], "one channel of information"),
        (lambda x: in_16_bits(x[0] * [[0.1], [-0.037]]), "one channel of information"),
    ],
)
def test_bad_recordings(spoil, message, mixtures):
    with pytest.raises(bss.InputError, match=message):
        bss.separate(spoil(mixtures["instantaneous"]), 8000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "ica"}, "no model 'ica'"),
        ({"solver": "quick"}, "no solver"),
        ({"n_sources": 0}, "whole number"),
        ({"n_sources": 1.5}, "whole number"),
        ({"n_sources": 3, "model": "instantaneous"}, "3"),
        ({"model": "room", "microphone": 2}, "dead or absent"),
    ],
)
def test_bad_options(options, message, mixtures):
    with pytest.raises(bss.InputError, match=message):
        bss.separate(mixtures["instantaneous"], 8000, **options)


@pytest.mark.parametrize(
    ("third", "message"),
    [
        (lambda x, rng: 0.5 * x[0], "Channel 3 duplicates channel 1"),
        (lambda x, rng: 1e-5 * rng.standard_normal(x.shape[1]), "Dead.*channel 3"),
        (lambda x, rng: np.clip(x[0] + x[1], -0.05, 0.05), "Clipped.*channel 3"),
    ],
)
def test_a_faulty_microphone_is_named(third, message, mixtures, rng):
    pair = mixtures["instantaneous"]
    with pytest.warns(bss.ResultWarning, match=message):
        bss.separate(np.vstack([pair, third(pair, rng)]), 8000, model="instantaneous", n_sources=2)


def test_mistaken_arguments_are_refused_in_words(separations, mixtures):
    mixture = mixtures["instantaneous"]
    with pytest.raises(bss.InputError, match="no group True"):
        separations["instantaneous"].without([True, False])
    with pytest.raises(bss.InputError, match="The rate is '8000'"):
        bss.separate(mixture, "8000")
    with pytest.raises(bss.InputError, match="NaN"):
        bss.separate(np.ma.masked_equal(mixture, mixture[0, 99]), 8000)


def test_a_little_sound_is_found_in_much_silence(model, mixtures, talkers):
    mixture = np.pad(mixtures[model], ((0, 0), (1_500_000, 500_000)))
    result = bss.separate(mixture, 8000, n_sources=2)
    assert result.model == model
    assert bss.compare(result.apply(mixtures[model]), talkers).sdr.min() > 12


def test_talkers_in_one_place_are_said_to_be_still_mixed(separations, talkers):
    echoes = bss.simulate.random_filters(2, (600,)) * np.geomspace(0.04, 3e-4, 600)[:, None, None]
    echoes[[0, 3], [0, 1]] = 1
    mixture = bss.simulate.mix(talkers, np.tile(echoes, 2), snr=40)
    with pytest.warns(bss.ResultWarning, match="still mixed"):
        result = bss.separate(mixture, 8000, n_sources=2, model="room")
    apart = separations["room"]
    assert (np.mean(result.quality) < 7, min(apart.quality) > 10, apart.warnings) == (
        True,
        True,
        (),
    )
