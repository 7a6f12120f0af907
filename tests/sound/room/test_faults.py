"""What goes wrong in real recordings gives a good answer, a warning or a refusal."""

import numpy as np
import pytest
import soundfile
from scipy.signal import butter, sosfiltfilt

import bsstoolkit as bss

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("factor", [1, -0.3])
def test_twin_channels_are_refused(factor, separate, pair):
    with pytest.raises(bss.InputError, match="one channel of information"):
        separate(pair.sum(axis=0)[0] * [[1], [factor]])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: 0 * x[2], "Dead"),
        (lambda x: x[1], "duplicates"),
        (lambda x: np.clip(x[2], -0.15, 0.15), "Clipped"),
    ],
)
def test_a_bad_microphone_among_good_ones(spoil, message, separate, hear, voices, snr):
    images = hear(voices[:2], 3)
    mixture = images.sum(axis=0)
    mixture[2] = spoil(mixture)
    with pytest.warns(bss.ResultWarning, match=message):
        assert snr(separate(mixture).sources, images[:, 0]) > 11


@pytest.mark.parametrize("start", [0, 20_000])
def test_digital_silence_stays_silent(start, separate, pair, snr):
    images = np.insert(pair, [start] * 60_000, 0, axis=2)
    sources = separate(images.sum(axis=0)).sources
    assert snr(sources, images[:, 0]) > 12
    assert abs(sources[:, start + 5000 : start + 55_000]).max() < 1e-3


@pytest.mark.parametrize("band", [(1500, "lowpass"), ((700, 1800), "bandstop")])
def test_empty_bands(band, separate, pair, snr):
    images = sosfiltfilt(butter(12, *band, fs=8000, output="sos"), pair)
    assert snr(separate(images.sum(axis=0)).sources, images[:, 0]) > 12


@pytest.mark.filterwarnings("ignore:The sources are probably still mixed")
def test_lossy_coding(separate, pair, snr, tmp_path):
    soundfile.write(tmp_path / "talk.ogg", pair.sum(axis=0).T, 8000)
    assert snr(separate(tmp_path / "talk.ogg").sources, pair[:, 0]) > 8


@pytest.mark.parametrize(
    ("store", "scale"),
    [
        (lambda x: x + np.array([[3], [-0.5]]), 1),
        (lambda x: x * 1e-12, 1e-12),
        (lambda x: x * 1e12, 1e12),
        (lambda x: np.round(x * 2**15).astype(np.int16), 2**15),
        (lambda x: np.round(x * 2**7 + 2**7).astype(np.uint8), 2**7),
    ],
    ids=["offset", "quiet", "loud", "int16", "uint8"],
)
def test_offsets_levels_and_integers(store, scale, separate, pair, snr):
    assert snr(separate(store(pair.sum(axis=0))).sources / scale, pair[:, 0]) > 11


@pytest.mark.parametrize("first_stops", [False, True], ids=["cuts in", "takes over"])
def test_a_talker_who_speaks_part_of_the_time(first_stops, separate, hear, voices, snr):
    late = np.arange(voices.shape[1]) > 28_000
    images = hear(voices[:2] * [~(late & first_stops), late])
    mixture = images.sum(axis=0)
    assert snr(separate(mixture).sources, images[:, 0]) > snr(mixture[[0, 0]], images[:, 0]) + 10


@pytest.mark.parametrize("n_samples", [1, 100, 12_345])
def test_the_output_is_as_long_as_the_input(n_samples, result, pair):
    assert result.apply(pair.sum(axis=0)[:, :n_samples]).shape == (2, n_samples)


def test_loud_sources_are_written_unclipped(result, pair, tmp_path):
    loud = result.on(10 * pair.sum(axis=0))
    written = np.array([soundfile.read(path)[0] for path in loud.write(tmp_path)])
    gain = abs(written).max() / abs(loud.sources).max()
    assert abs(written).max() <= 1
    np.testing.assert_allclose(written, gain * loud.sources, atol=1e-6)


def test_too_little_sound_is_refused(separate, pair):
    with pytest.raises(bss.InputError, match="longer recording"):
        separate(np.pad(pair.sum(axis=0)[:, 9000:9400], ((0, 0), (0, 40_000))))


def test_the_rate_is_needed(separate, pair):
    with pytest.raises(bss.InputError, match="sample rate"):
        separate(pair.sum(axis=0), None)


def test_too_many_sources_are_refused(separate, pair):
    with pytest.raises(bss.InputError, match="at most 16 sources"):
        separate(pair.sum(axis=0), n_sources=100)


def test_a_fit_warns_where_the_places_changed_but_not_where_the_voices_did(result, hear, voices):
    others = hear(voices[:0:-1]).sum(axis=0)
    for same_places in (others, 1e-9 * others, np.pad(others, ((0, 0), (0, 80_000)))):
        result.on(same_places)
    with pytest.warns(bss.ResultWarning, match="places that the fit does not know"):
        result.on(np.array([others[0], np.roll(others[1], 9)]))
