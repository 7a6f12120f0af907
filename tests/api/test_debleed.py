import pickle
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import butter, resample_poly, sosfilt

import bsstoolkit as bss
from bsstoolkit.algorithms.farrow import interpolate
from bsstoolkit.cli import main
from bsstoolkit.io.audio import write_like
from bsstoolkit.io.audio.tracks import Track
from bsstoolkit.sound.bleed import find_owners, fitting

RATE = 8000
GAINS = np.array([[1.0], [0.1], [3.0], [6.0]])
# The turns start at 1, 8 and 14.5 s. The second and the third overlap.
ALONE = [np.s_[RATE * start : RATE * stop] for start, stop in [(1, 7), (9, 14), (16, 20)]]


def decibels(signal, error):
    return 10 * np.log10(np.mean(signal**2, axis=-1) / np.mean(error**2, axis=-1))


@pytest.fixture(scope="module")
def filters():
    """Three talkers, each at a microphone, and a fourth microphone with nobody at it."""
    rng = np.random.default_rng(0)
    echoes = 0.012 * rng.standard_normal((900, 4, 3)) * np.exp(-np.arange(900) / 200)[:, None, None]
    echoes[:15] = 0
    for microphone, talker in np.ndindex(4, 3):
        near = microphone == talker
        echoes[0 if near else rng.integers(15, 40), microphone, talker] = 1 if near else 0.2
    return echoes * GAINS / 40


@pytest.fixture(scope="module")
def dry():
    voices = resample_poly(bss.datasets.voices().data[:3], 1, 2, axis=1)[:, : 7 * RATE]
    dry = np.zeros((3, 24 * RATE))
    for row, voice, start in zip(dry, voices, (1, 8, 14.5), strict=True):
        row[int(start * RATE) :][: len(voice)] = voice / voice.std() / 4
    return dry


def record(dry, filters):
    """The tracks, and each owner alone in theirs."""
    images = np.array([
        bss.simulate.mix(dry * np.eye(3)[:, [k]], filters, snr=np.inf) for k in range(3)
    ])  # fmt: skip
    tone = 2e-5 * GAINS * np.random.default_rng(1).standard_normal(images.shape[1:])
    return images.sum(axis=0) + tone, images[range(3), range(3)]


@pytest.fixture(scope="module")
def scene(dry, filters):
    return record(dry, filters)


@pytest.fixture(scope="module")
def result(scene):
    return bss.debleed(scene[0], RATE)


def gains(tracks, scene, rows=(0, 1, 2), during=np.s_[:]):
    before, own = (x[list(rows), during] for x in scene)
    return decibels(before - own, tracks[: len(own), during] - own)


def test_every_track_comes_back_without_the_others(result, scene):
    assert result.sources.shape == scene[0].shape
    assert gains(result.sources, scene).min() > 20
    assert decibels(scene[0][3], result.sources[3]) > 25  # nobody is at this microphone
    assert (result.warnings, result.notes, result.clocks) == ((), (), ())
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).sources, result.sources)


def test_a_track_is_left_as_it_was_while_its_owner_sounds_alone(result, scene):
    for before, after, alone in zip(scene[0], result.sources, ALONE, strict=False):
        assert decibels(before[alone], (after - before)[alone]) > 42


def test_room_tone_stays_under_the_silences(result, scene):
    tone = scene[0][0, -RATE:]
    seconds = result.sources[0, 9 * RATE : 23 * RATE].reshape(-1, RATE // 2)
    assert abs(decibels(seconds, tone)).max() < 4


def test_the_turns_and_the_printed_figures_are_true(result, scene):
    assert [row for row, _, _ in result.activity] == [0, 1, 2]
    np.testing.assert_allclose([turn[1] for turn in result.activity], [1, 8, 14.5], atol=0.6)
    others = np.s_[9 * RATE : 21 * RATE]
    before, after = (x[0, others].reshape(-1, 800).std(axis=1) for x in (scene[0], result.sources))
    fell = 20 * np.log10(np.median(before) / np.median(after))
    assert result.removed[0] == pytest.approx(fell, abs=2)
    assert f" {result.removed[0]:.0f} " in repr(result)


@pytest.mark.parametrize("seed", range(5))
def test_the_owners_are_found_at_any_gains(scene, seed):
    scales = 10 ** np.random.default_rng(seed).uniform(-2, 2, (4, 1))
    owners = find_owners(bss.Recording(scales * scene[0], RATE))
    assert (owners.close, owners.microphones, len(owners.groups)) == (True, (0, 1, 2), 4)


def test_a_breath_and_an_interjection_stay(dry, filters, rng):
    dry, breath, word = dry.copy(), np.s_[11 * RATE : 12 * RATE], np.s_[4 * RATE : 35_000]
    hiss = sosfilt(butter(2, 1000, "high", fs=RATE, output="sos"), rng.standard_normal(RATE))
    dry[0, breath], dry[1, word] = 0.01 * hiss * np.hanning(RATE), dry[1, 72_000:75_000] / 3
    tracks, own = record(dry, filters)
    error = bss.debleed(tracks[:3], RATE).sources - own
    assert decibels(own[0, breath], error[0, breath]) > 8  # it is 20 dB under the bleed
    assert decibels(own[1, word], error[1, word]) > 15


def test_players_who_never_pause_are_not_harmed(dry, filters):
    loops = np.array([np.resize(row[row != 0], 14 * RATE) for row in dry])
    scene = record(loops * [[1], [0.4], [1]], filters)
    result = bss.debleed(scene[0][:3], RATE)
    assert gains(result.sources, scene).min() > 6


def test_a_soft_instrument_is_not_taken_for_bleed(dry, filters, rng):
    loops = np.array([np.resize(row[row != 0], 14 * RATE) for row in dry])
    hiss = sosfilt(butter(4, 3000, "high", fs=RATE, output="sos"), rng.standard_normal(14 * RATE))
    loops[1] = 0.05 * hiss * (np.arange(14 * RATE) % RATE < 0.8 * RATE)
    tracks, own = record(loops, filters)
    assert decibels(own[1], bss.debleed(tracks[:3], RATE).sources[1] - own[1]) > 7


def test_a_gated_track_does_not_upset_the_gains(scene):
    tracks = scene[0][:3].copy()
    tracks[1, : 8 * RATE] = tracks[1, 15 * RATE :] = 0
    assert (
        gains(bss.debleed(tracks, RATE).sources, scene, during=np.s_[: 14 * RATE])[[0, 2]].min()
        > 15
    )


def test_a_sound_that_is_hardly_above_the_room_tone_stays(scene, rng):
    tracks, end = scene[0][:3].copy(), np.s_[23 * RATE :]
    tracks[0, end] += 2.5e-5 * rng.standard_normal(RATE)
    after = bss.debleed(tracks, RATE).sources
    assert decibels(tracks[0, end], (after - tracks)[0, end]) > 20


def test_a_jingle_in_one_track_does_not_spread(scene):
    tracks, end = scene[0][:3].copy(), np.s_[22 * RATE :]
    tracks[0, end] += 0.02 * np.sign(np.sin(0.2 * np.arange(2 * RATE)))
    after = bss.debleed(tracks, RATE).sources[:, -RATE:]
    assert decibels(after[1:], tracks[1:, -RATE:]).max() < 1
    assert decibels(tracks[0, -RATE:], after[0] - tracks[0, -RATE:]) > 40


@pytest.mark.parametrize("other_side", [[1.0], [0.0, 0.5, 0.2]])
def test_both_channels_of_a_stereo_track_keep_their_owner(scene, other_side):
    stereo = [np.vstack([np.convolve(x[0], other_side)[: x.shape[1]], x[:2]]) for x in scene]
    first = np.s_[: 14 * RATE]
    result = bss.debleed(stereo[0][:, first], RATE)
    assert gains(result.sources, stereo, during=first).min() > 20


def test_strength_scales_what_is_subtracted(scene, result):
    np.testing.assert_array_equal(bss.debleed(scene[0], RATE, strength=0).sources, scene[0])
    half = bss.debleed(scene[0] * 1e-12, RATE, strength=0.5).sources * 1e12
    np.testing.assert_allclose(half, (scene[0] + result.sources) / 2, atol=1e-5)


def test_pieces_join_with_no_seam(scene, result, monkeypatch):
    monkeypatch.setattr(fitting, "PIECE_SECONDS", 1.3)
    on_disk = bss.Recording.lazy(lambda a, b: scene[0][:, a:b], scene[0].shape, rate=RATE)
    np.testing.assert_allclose(bss.debleed(on_disk).sources, result.sources, atol=1e-6)


def test_tracks_that_share_no_sound_are_unchanged(dry, scene):
    remote = bss.debleed(dry, RATE)
    np.testing.assert_array_equal(remote.sources, dry)
    assert "sharing no sound" in remote.notes[0]
    guest = np.vstack([scene[0][:3], dry[0, ::-1], np.zeros(24 * RATE)])
    result = bss.debleed(guest, RATE)
    np.testing.assert_array_equal(result.sources[3:], guest[3:])
    assert gains(result.sources, scene).min() > 20


def test_an_array_is_sent_to_enhance(mixtures):
    with pytest.warns(bss.ResultWarning, match="`enhance`") as caught:
        result = bss.debleed(mixtures["room"], RATE)
    assert caught[0].message.code == "no-owners"
    np.testing.assert_array_equal(result.sources, mixtures["room"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"strength": 1.5}, "from 0 to 1"),
        ({"strength": np.nan}, "from 0 to 1"),
        ({"align": "yes"}, '"auto" or False'),
        ({"rate": None}, "sampling rate"),
        ({"rate": 250}, "use `clean`"),
        ({"source": np.ones(5 * RATE)}, "single track"),
        ({"source": np.ones((2, 100))}, "3 s or more"),
        ({"source": np.zeros((2, 5 * RATE))}, "silent"),
        ({"source": np.full((2, 5 * RATE), np.nan)}, "NaN"),
    ],
)
def test_bad_input_is_refused(scene, change, message):
    with pytest.raises(bss.InputError, match=message):
        bss.debleed(**{"source": scene[0], "rate": RATE} | change)


def test_each_file_comes_back_on_its_own_clock_and_in_its_own_format(scene, tmp_path, capsys):
    times = 5000.3 + np.arange(22 * RATE) * (1 + 80e-6)
    late = [interpolate(x[[1]], times)[0] for x in scene]
    files = [tmp_path / name for name in ("ann.wav", "bo.flac", "cy.wav")]
    soundfile.write(files[0], resample_poly(scene[0][0], 3, 2), 12_000, "FLOAT")
    soundfile.write(files[1], late[0], RATE, "PCM_24")
    soundfile.write(files[2], scene[0][2], RATE, "PCM_16")
    command = ["debleed", *map(str, files), "-o"]
    assert main([*command, str(tmp_path / "out")]) == 0
    assert "Aligned channel bo" in capsys.readouterr().out
    owns = resample_poly(scene[1][0], 3, 2), late[1], scene[1][2]
    for file, own in zip(files, owns, strict=True):
        output = tmp_path / "out" / file.name
        for field in ("frames", "samplerate", "format", "subtype"):
            assert getattr(soundfile.info(output), field) == getattr(soundfile.info(file), field)
        assert decibels(soundfile.read(file)[0] - own, soundfile.read(output)[0] - own) > 15
    assert " cy " in (tmp_path / "out/activity.rttm").read_text()
    assert main([*command, str(tmp_path), "--force"]) == 1
    assert "is an input" in capsys.readouterr().err


def test_a_batch_takes_polyphonic_files_and_folders_of_tracks(scene, tmp_path):
    tracks, start = scene[0][:2, : 14 * RATE], (3600 * RATE).to_bytes(8, "little")
    names = b"<TRACK><NAME>Ann</NAME></TRACK><TRACK><NAME>Bo</NAME></TRACK>"
    chunks = {b"bext": (bytes(338) + start).ljust(602, b"\0"), b"iXML": names}
    form = bss.Recording(tracks, RATE, tracks=(Track(RATE, "WAV", "PCM_24", chunks=chunks),) * 2)
    write_like(tmp_path / "poly.wav", [tracks], form)
    Path(tmp_path, "take").mkdir()
    for name, track in zip("ab", tracks, strict=True):
        soundfile.write(tmp_path / f"take/{name}.wav", track, RATE, "PCM_24")
    inputs, folder = [tmp_path / "poly.wav", tmp_path / "take"], tmp_path / "out"
    assert [o.status for o in bss.debleed_files(inputs, folder)] == ["done", "done"]
    assert [o.status for o in bss.debleed_files(inputs, folder)] == ["skipped", "skipped"]
    poly, mono = bss.read(folder / "poly/poly.wav"), bss.read(folder / "take/b.wav")
    assert (poly.channel_names, poly.tracks[0].start) == (("Ann", "Bo"), 3600)
    assert gains(poly.data, scene, (0, 1), np.s_[: 14 * RATE]).min() > 15
    np.testing.assert_allclose(mono.data[0], poly.data[1], atol=1e-5)
