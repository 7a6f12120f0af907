import numpy as np
import pytest
import soundfile
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter, resample_poly

import bsstoolkit as bss
from bsstoolkit.algorithms.farrow import interpolate
from bsstoolkit.api.channels import usable_channels
from bsstoolkit.sound.clocks import find_clocks

RATE = 8000


def recorded(signal, offset, drift):
    """By a recorder that starts `offset` seconds later, with a clock `drift` ppm fast."""
    fine = resample_poly(signal, 4, 1)
    times = 4 * (offset * RATE + np.arange(len(signal)) / (1 + 1e-6 * drift))
    return np.nan_to_num(CubicSpline(np.arange(len(fine)), fine, extrapolate=False)(times))


def two_recorders(mixture, offset, drift):
    return np.array([mixture[0], recorded(mixture[1], offset, drift)])


@pytest.fixture(scope="module")
def aligned(mixtures):
    return bss.separate(two_recorders(mixtures["room"], 0.5, 150), RATE, n_sources=2)


def test_the_interpolator_agrees_with_a_sine():
    times = 40.3 + 0.9993 * np.arange(900)
    found = interpolate(np.sin(2.5 * np.arange(1000))[None], times)[0]
    np.testing.assert_allclose(found, np.sin(2.5 * times), atol=1e-3)


def test_two_recorders_are_aligned_and_the_result_says_so(aligned, separations):
    (clock,) = aligned.clocks
    assert (aligned.model, clock.channels, aligned.warnings) == ("room", (1,), ())
    assert clock.offset == pytest.approx(0.5, abs=1e-3)
    assert clock.drift == pytest.approx(150, abs=3)
    assert "channel 2: its recorder started 0.500 s later" in repr(aligned)
    scores = bss.compare(aligned.sources[:, RATE:], separations["room"].sources[:, RATE:])
    assert scores.si_sdr.min() > 15
    assert not scores.delays.any()


def test_a_saved_fit_aligns_another_take_anew(aligned, mixtures, tmp_path):
    aligned.save(tmp_path / "fit")
    later = bss.load(tmp_path / "fit").on(two_recorders(mixtures["room"], -0.30004, -60))
    assert later.clocks[0].drift == pytest.approx(-60, abs=3)
    inner = slice(RATE, -RATE)
    assert bss.compare(later.sources[:, inner], aligned.sources[:, inner]).si_sdr.min() > 20
    with pytest.raises(bss.InputError, match="no alignment"):
        aligned.apply([mixtures["room"][0], mixtures["room"][1, ::-1]])


@pytest.mark.parametrize(("offset", "drift"), [(-70.0, 200), (0.0, -5)])
def test_long_offsets_and_slow_drifts_are_found(offset, drift, rng):
    levels = np.repeat(rng.exponential(size=1500) ** 2, RATE // 10)
    sound = levels * rng.standard_normal(len(levels))
    heard = lfilter([1, 0, 0.5, 0, 0, -0.4], 1, sound)
    late = interpolate(heard[None], offset * RATE + np.arange(len(sound)) / (1 + 1e-6 * drift))
    (clock,), rows = find_clocks(bss.Recording(np.vstack([sound, late]), RATE), [0, 1])
    assert rows == [0, 1]
    assert (clock.offset, clock.drift) == pytest.approx((offset, drift), abs=0.02)


def test_talkers_who_take_turns_are_no_drift(talkers):
    first = np.arange(talkers.shape[1]) < talkers.shape[1] // 2
    delays = np.zeros((5, 2, 2))
    delays[[0, 4, 4, 0], [0, 1, 0, 1], [0, 0, 1, 1]] = 1
    mixture = bss.simulate.mix(talkers * [first, ~first], delays, snr=40)
    assert find_clocks(bss.Recording(mixture, RATE), [0, 1]) == ((), [0, 1])


@pytest.mark.parametrize("start", range(0, 96_001, 16_000))
def test_short_filters_are_no_drift(start):
    voices = bss.datasets.voices().data[:, start : start + 32_000]
    swelling = voices * np.linspace([1, 0.2, 0.5], [0.2, 1, 0.5], 32_000).T
    mixture = bss.simulate.mix(swelling, bss.simulate.PAPER_FILTERS, snr=40)
    assert find_clocks(bss.Recording(mixture, RATE), list(range(6)))[0] == ()


def test_a_missing_start_is_predicted_from_the_other_recorder(talkers):
    filters = bss.simulate.random_filters(4, (8, 8))
    whole = bss.simulate.mix(talkers, filters, snr=50)
    late = np.vstack([whole[:3], recorded(whole[3], 1.5, 0)])
    with pytest.warns(bss.ResultWarning, match="1.5 s, channel 4 did not record"):
        result = bss.separate(late, RATE, n_sources=2, model="room")
    start = result.without([])[3:, : 3 * RATE // 2]
    assert bss.compare(start, whole[3:, : 3 * RATE // 2]).sdr[0] > 15


@pytest.mark.parametrize("place", [0, 1])
def test_a_crackling_microphone_is_left_out_and_named(place, mixtures, separations, rng):
    pops = rng.standard_normal(48_000) * (rng.random(48_000) < 0.002)
    mixture = np.insert(mixtures["room"], place, lfilter([1], [1, -0.9], pops), axis=0)
    with pytest.warns(bss.ResultWarning) as caught:
        result = bss.separate(mixture, RATE, n_sources=2)
    assert f"at any offset: channel {place + 1}." in str(caught[0].message)
    np.testing.assert_allclose(result.sources, separations["room"].sources, atol=1e-6)


def test_channels_that_share_nothing_are_not_in_phase(talkers):
    with pytest.warns(bss.ResultWarning, match="no alignment"):
        result = bss.separate(talkers, RATE)
    assert "incoherent" in result.reason
    assert bss.compare(result, talkers).correlation.min() > 0.999


def test_a_recorder_at_a_low_gain_is_not_dead(mixtures):
    mixture = two_recorders(mixtures["room"], 1.0, 0) * [[1], [0.01]]
    assert usable_channels(bss.Recording(mixture, RATE))[0] == [0, 1]


def test_rotated_white_sources_do_share_sound(rng):
    sources = rng.laplace(size=(2, 4 * RATE))
    assert find_clocks(bss.Recording([[1, 1], [1, -1]] @ sources, RATE), [0, 1])[1] == [0, 1]


def test_files_of_other_rates_and_lengths_follow_the_first(mixtures, separations, tmp_path):
    paths = [tmp_path / "phone.wav", tmp_path / "zoom.wav"]
    first, second = mixtures["room"]
    soundfile.write(paths[0], first[2000:], RATE, "FLOAT")
    soundfile.write(paths[1], resample_poly(second, 3, 2), 12_000, "FLOAT")
    result = bss.separate(paths, n_sources=2)
    assert result.clocks[0].offset == pytest.approx(-0.25, abs=1e-3)
    assert result.sources.shape == (2, len(first) - 2000)
    assert bss.compare(result, separations["room"].sources[:, 2000:]).si_sdr.min() > 15


@pytest.fixture(scope="module")
def dialogue(talkers):
    """Two people who take turns for 36 s, each near one of two microphones."""
    rng = np.random.default_rng(2)
    voices = np.hstack([resample_poly(talkers, k, 20, axis=1) for k in range(18, 24)])
    turns = np.arange(36 * RATE) // (4 * RATE) % 2 == [[0], [1]]
    filters = 0.02 * rng.standard_normal((600, 2, 2)) * np.exp(-np.arange(600) / 150)[:, None, None]
    filters[[0, 25, 25, 0], [0, 1, 0, 1], [0, 0, 1, 1]] = 1, 0.3, 0.3, 1
    return bss.simulate.mix(voices[:, : 36 * RATE] * turns, filters, snr=45)


def joined(*tracks):
    lengths = tuple(map(len, tracks))
    data = np.array([np.pad(track, (0, max(lengths) - len(track))) for track in tracks])
    return bss.Recording(data, RATE, channel_files=(0, 1), channel_lengths=lengths)


@pytest.mark.parametrize(("row", "time", "lost"), [(1, 26, 3), (1, 9, 0.016), (0, 19, 0.5)])
def test_pauses_and_dropped_buffers_are_followed(dialogue, row, time, lost):
    tracks = list(dialogue)
    tracks[row] = np.delete(tracks[row], np.s_[time * RATE : int((time + lost) * RATE)])
    recording = joined(*tracks)
    (clock,), _ = find_clocks(recording, [0, 1])
    ((found_time, found_lost),) = clock.jumps
    assert (clock.offset, clock.drift) == (0, 0)
    assert found_time == pytest.approx(time, abs=0.4)
    assert found_lost == pytest.approx(lost if row else -lost, abs=1e-4)
    back = clock.restored(clock.corrected(recording)).window(0, recording.n_samples)
    for part in (np.s_[RATE : 8 * RATE], np.s_[28 * RATE : 32 * RATE]):
        assert (back - recording.data)[1, part].std() < 0.05 * dialogue[1].std()


def test_a_paused_recorder_is_separated_afterwards_too(dialogue):
    paused = joined(dialogue[0], np.delete(dialogue[1], np.s_[20 * RATE : 22 * RATE]))
    result, end = bss.debleed(paused), np.s_[30 * RATE : 31 * RATE]
    assert "2.000 s missing at" in result.notes[0]
    assert result.sources[0, end].std() < 0.05 * dialogue[0, end].std()


def test_a_hum_does_not_hide_an_offset(dialogue):
    hum = 0.03 * dialogue.std() * np.sign(np.sin(2 * np.pi * 50.3 * np.arange(12 * RATE) / RATE))
    first, second = dialogue[:, : 12 * RATE] + hum
    (clock,), _ = find_clocks(bss.Recording([first[:-2400], second[2400:]], RATE), [0, 1])
    assert clock.offset == pytest.approx(0.3, abs=0.005)
    assert find_clocks(joined(first, second[:-2400]), [0, 1]) == ((), [0, 1])
