import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter

import bsstoolkit as bss
from bsstoolkit.api import choice
from bsstoolkit.api.choice import choose_model
from bsstoolkit.signals.recording import Recording
from bsstoolkit.simulate import PAPER_FILTERS, mix, random_filters

PANS = np.array([[[0.95, 0.7, 0.3], [0.3, 0.7, 0.95]]])


@pytest.fixture(scope="module")
def voices():
    return bss.datasets.voices().data[:, :64_000]


def chosen(data, rate=None, n_sources=None, **details):
    return choose_model(Recording(data, rate, **details), n_sources=n_sources)[0]


@pytest.mark.parametrize("rate", [8000, 44_100, None])
def test_each_kind_of_mixture_gets_its_model(mixtures, model, rate):
    assert chosen(mixtures[model], rate) == model


@pytest.mark.parametrize("suffix", ["wav", "ogg", "mp3"])
@pytest.mark.parametrize("count", [2, 3])
def test_panned_voices_stay_instantaneous_in_a_file(voices, tmp_path, suffix, count):
    path = tmp_path / f"room.{suffix}"
    soundfile.write(path, mix(voices[:count], PANS[..., :count]).T / 3, 16_000)
    assert choose_model(bss.read(path), n_sources=None)[0] == "instantaneous"


def test_pure_delays_go_to_the_room_model(voices):
    delays = np.zeros((5, 3, 2))
    delays[[0, 1, 2, 4, 2, 0], [0, 1, 2, 0, 1, 2], [0, 0, 0, 1, 1, 1]] = 1
    assert chosen(mix(voices[:2], delays, snr=40), 16_000) == "room"


def test_a_noisy_room_is_still_a_room(mixtures, rng):
    room = mixtures["room"]
    assert chosen(room + 0.3 * room.std() * rng.standard_normal(room.shape), 8000) == "room"


def test_voices_deep_in_a_rumble_are_still_sound(voices, rng):
    rumbles = lfilter([1], [1, -0.9], rng.standard_normal((3, voices.shape[1])))
    sources = np.vstack([voices[:2] / voices.std(), rumbles / rumbles.std()])
    echoes = rng.standard_normal((800, 2, 5)) * np.geomspace(1, 0.01, 800)[:, None, None]
    assert chosen(mix(sources, echoes), 16_000) == "room"


def test_many_microphones_do_not_pass_for_short_filters(voices, rng):
    echoes = 0.03 * rng.standard_normal((1500, 8, 2)) * np.geomspace(1, 0.01, 1500)[:, None, None]
    echoes[range(8), range(8), 0] = echoes[range(8)[::-1], range(8), 1] = 1
    assert chosen(mix(voices[:2], echoes, snr=20), 16_000) == "room"


def test_short_filters_in_one_second_or_of_many_taps(voices):
    for samples, taps in ((8000, 12), (64_000, 24)):
        mixture = mix(voices[:2, -samples:], random_filters(4, (taps, taps)), snr=40)
        assert chosen(mixture, 16_000) == "convolutive"


def test_short_filters_need_a_sensor_to_spare(voices):
    assert chosen(mix(voices, random_filters(3, (4, 4, 4)), snr=40), 16_000) == "room"
    assert chosen(mix(voices, PAPER_FILTERS, snr=40), 16_000, n_sources=6) == "room"


def test_a_room_model_that_stands_in_for_filters_says_so(voices):
    filters = np.array([[[1, 0.5], [1, 0.5]], [[0.9, 0.4], [-0.9, -0.6]], [[0, 0.2], [0, -0.1]]])
    with pytest.warns(bss.ResultWarning, match="keeps the filter"):
        bss.separate(mix(voices[:2], filters, snr=40), 16_000, n_sources=2)


def test_short_filters_on_signals_that_are_not_sound(rng):
    assert chosen(mix(rng.laplace(size=(3, 20_000)), PAPER_FILTERS, snr=30)) == "convolutive"


def test_typed_channels_are_not_examined(mixtures):
    assert chosen(mixtures["convolutive"], 8000, channel_types=4 * ("eeg",)) == "instantaneous"


def test_slow_signals_with_lags_between_them_are_not_a_room(rng):
    rhythms = lfilter([1], [1, -1.6, 0.8], rng.standard_normal((8, 20_000)))
    with pytest.warns(bss.ResultWarning):  # with no sensor to spare, no model can undo these
        assert bss.separate(mix(rhythms[:3], random_filters(3, 3 * [3])), 250).model != "room"


@pytest.mark.parametrize("name", ["eeglab_data.set", "S001R03.edf", "Subject01_2.edf"])
def test_real_eeg_as_a_bare_array(real_data, name):
    data = bss.read(real_data / "eeg" / name).data
    assert chosen(data - data.mean(axis=1, keepdims=True)) == "instantaneous"


def test_a_recording_too_short_to_judge(mixtures):
    model, reason = choose_model(Recording(mixtures["room"][:, 8000:8300]), n_sources=None)
    assert model == "instantaneous"
    assert "too short" in reason


@pytest.mark.parametrize(
    ("filters", "snr", "model", "least"),
    [(PANS[..., :2], 70, "instantaneous", 0.9995), (PAPER_FILTERS, 40, "convolutive", 0.995)],
)
def test_with_nothing_given_every_source_is_found(voices, filters, snr, model, least):
    sources = voices[: filters.shape[2]]
    result = bss.separate(mix(sources, filters, snr=snr), 16_000)
    assert (result.model, len(result.sources)) == (model, len(sources))
    assert bss.compare(result, sources).correlation.min() > least


@pytest.mark.filterwarnings("ignore:Counted:bsstoolkit.ResultWarning")
@pytest.mark.parametrize("n_sources", [3, None])
def test_more_panned_voices_than_channels_go_to_the_room_model(voices, n_sources):
    result = bss.separate(mix(voices, PANS), 16_000, n_sources=n_sources)
    assert result.model == "room"
    assert ("more sources than channels" in result.reason) == bool(n_sources)
    assert not n_sources or bss.compare(result, voices).sdr.min() > 3


def test_a_model_that_was_asked_for_stays_and_warns(voices):
    with pytest.warns(bss.ResultWarning, match="still mixed"):
        assert bss.separate(mix(voices, PANS), 16_000, model="instantaneous").n_sources == 2


def test_a_model_that_fails_its_check_gives_way_and_takes_its_warning_along(mixtures, monkeypatch):
    monkeypatch.setattr(choice, "choose_model", lambda *_, **__: ("convolutive", "Short filters."))
    mixture = np.vstack([mixtures["room"], np.roll(mixtures["room"][0], 300) + mixtures["room"][1]])
    result = bss.separate(mixture, 8000, n_sources=1)
    assert (result.model, result.warnings) == ("room", ())
    assert "convolutive model was tried first" in result.reason


@pytest.mark.parametrize("name", ["two_talkers_7.wav", "talker_in_noise_5.wav", "one_talker_8"])
def test_real_arrays_are_rooms(real_data, name):
    path = real_data / "arrays" / name
    recording = bss.read(sorted(path.glob("*.wav")) or path)
    assert choose_model(recording.minus(recording.data.mean(axis=1)), n_sources=None)[0] == "room"
