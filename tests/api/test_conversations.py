"""`enhance` on people who take turns. Every turn has echoes of its own, as if the heads swayed."""

import subprocess
from pathlib import Path
from shutil import which
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from scipy.signal import fftconvolve, resample_poly

import bsstoolkit as bss
from bsstoolkit.io.labels import read_labels
from bsstoolkit.signals import stages
from bsstoolkit.sound import enhancement
from bsstoolkit.sound.conversation import masks, places
from bsstoolkit.sound.conversation.wiener import solve_mixture

RATE = 8000
PLAIN = {"dereverb": False, "microphone": 0}
DELAYS = np.array([[0, -3, -1], [0, 3, 1], [0, 0.5, -4], [0, -1, 4]]) / RATE  # of each seat
# A talker, a seat, a start and a stop. The third talker is brief, and the first changes seats.
TURNS = [(0, 0, 0, 5), (1, 1, 4.3, 9), (2, 2, 9, 12), (1, 1, 11.5, 15), (0, 3, 14.5, 21)]


def hear(dry, seat, rng, rate=RATE):
    time = np.arange(rate // 10) / rate
    echoes = rng.standard_normal((3, len(time))) * np.exp(-time / 0.025) * (time > 8e-3)
    responses = np.sinc((time - 4e-3 - DELAYS[seat, :, None]) * rate) + 4 / rate**0.5 * echoes
    return fftconvolve(dry[None], responses, axes=1)[:, : len(dry)]


def converse(turns, rate=RATE):
    """The mixture, and each talker at the first microphone."""
    voices = resample_poly(bss.datasets.voices().data, rate, 16_000, axis=1)
    rng, seconds = np.random.default_rng(0), max(turn[3] for turn in turns) + 1
    images = np.zeros((1 + max(turn[0] for turn in turns), 3, int(seconds * rate)))
    for who, seat, start, stop in turns:
        times = np.arange(int(start * rate), int(stop * rate))
        dry = voices[who].take(times, mode="wrap") / voices[who].std() / 30
        images[who][:, times] += hear(dry, seat, rng, rate)
    return images.sum(axis=0) + 2e-4 * rng.standard_normal(images.shape[1:]), images[:, 0]


def worst_snr(tracks, wanted):
    assert tracks.shape == wanted.shape
    errors = np.sum((tracks[:, None] - wanted) ** 2, axis=2).min(axis=0)
    return 10 * np.log10(np.min(np.sum(wanted**2, axis=1) / errors))


@pytest.fixture(scope="module")
def meeting():
    return converse(TURNS)


@pytest.fixture(scope="module")
def result(meeting):
    return bss.enhance(meeting[0], RATE, **PLAIN)


def test_swaying_brief_and_moving_talkers_get_one_track_each(meeting, result):
    assert worst_snr(result.sources, meeting[1]) > 11
    np.testing.assert_allclose(result.movements, [(14.5, 14.5)], atol=0.7)
    tracks = bss.compare(result, meeting[1]).matches
    expected = [(tracks[who], start, stop) for who, _, start, stop in TURNS]
    np.testing.assert_allclose(result.activity, expected, atol=0.6)
    assert len(result.verdicts) == 3
    assert "not separated" not in result.verdicts
    np.testing.assert_allclose(result.mixing_model.delays[tracks[1]], [0, 3, 1], atol=0.3)


def test_results_depend_on_no_block_size_and_survive_saving(meeting, result, tmp_path, monkeypatch):
    result.save(tmp_path / "fit")
    monkeypatch.setattr(stages, "CHUNK_VALUES", 150_000)
    monkeypatch.setattr(masks, "BLOCK_POINTS", 3000)
    loaded = bss.load(tmp_path / "fit")
    assert (loaded.verdicts, loaded.model) == (result.verdicts, "room")
    np.testing.assert_allclose(loaded.apply(meeting[0]), result.sources, atol=2e-5)


def test_a_fit_serves_another_take_and_a_stream(meeting, result):
    mixture, wanted = (x[:, 9 * RATE : 18 * RATE] for x in meeting)
    assert worst_snr(result.apply(mixture / 10), wanted / 10) > 10
    stream = result.stream()
    live = np.hstack([stream.process(mixture), stream.flush()])
    assert bss.compare(live[:, -mixture.shape[1] :], wanted).sdr.min() > 3


def test_a_saved_conversation_of_version_3_gives_its_sources():
    folder = Path(__file__).parent / "version_3"
    with np.load(folder / "conversation_signals.npz") as signals:
        sources = bss.load(folder / "conversation.npz").apply(signals["mixture"] / 2**7)
        np.testing.assert_allclose(sources[:, ::16], signals["sources"], atol=2e-3)


def test_sections_of_a_long_recording_agree(meeting, monkeypatch):
    monkeypatch.setattr(places, "SECTION_BLOCKS", 110)
    mixture, wanted = (np.pad(x, ((0, 0), (8 * RATE, 0))) for x in meeting)  # the first is silent
    assert worst_snr(bss.enhance(mixture, RATE, **PLAIN).sources, wanted) > 11


def test_a_newcomer_in_a_vacated_chair_is_a_new_talker():
    mixture, wanted = converse([(0, 0, 0, 11), (2, 1, 11, 15), (1, 0, 15, 26)])
    assert worst_snr(bss.enhance(mixture, RATE, **PLAIN).sources, wanted) > 15


@pytest.mark.parametrize("kind", ["clatter", "jingle"])
def test_noises_from_one_place_are_no_talkers(kind, rng):
    mixture, wanted = converse([(0, 0, 4, 10), (1, 1, 10, 16)])
    time = np.arange(mixture.shape[1]) / RATE
    if kind == "clatter":
        noise = rng.standard_normal(len(time)) * np.exp(-(time % 2.7) / 0.01) / 8
    else:
        pitch = rng.choice([196, 220, 262, 294, 330], 99)[(time * 3).astype(int)]
        notes = sum(np.sin(2 * np.pi * k * pitch * time + k) / k for k in range(1, 12))
        noise = notes * np.exp(-(time * 3 % 1) * 2) * (time < 4) / 20
    assert worst_snr(bss.enhance(mixture + hear(noise, 2, rng), RATE, **PLAIN).sources, wanted) > 10


def test_two_voices_in_one_seat_pass_through_as_one():
    mixture, wanted = converse([(0, 0, 0, 3), (1, 0, 3.5, 6), (0, 0, 6.5, 9)])
    tracks = bss.enhance(mixture, RATE, **PLAIN).sources
    assert worst_snr(tracks, wanted.sum(axis=0, keepdims=True)) > 25


@pytest.mark.skipif(not which("ffmpeg"), reason="needs ffmpeg")
def test_one_voice_saved_as_stereo_is_one_talker(talkers, tmp_path):
    soundfile.write(tmp_path / "mono.wav", talkers[0], RATE)
    line = "ffmpeg -v error -i mono.wav -ac 2 -ar 22050 -b:a 48k stereo.m4a"
    subprocess.run(line.split(), cwd=tmp_path, check=True)
    with pytest.warns(bss.ResultWarning, match="duplicates channel 1"):
        assert len(bss.enhance(tmp_path / "stereo.m4a").sources) == 1


def test_above_8_khz_the_sound_follows_its_talker(rng):
    mixture, wanted = converse([(0, 0, 0, 4), (1, 1, 4, 8)], 24_000)
    carrier = np.cos(2 * np.pi * 10_000 / 24_000 * np.arange(mixture.shape[1]))
    highs = 0.5 * resample_poly(resample_poly(wanted, 1, 8, axis=1), 8, 1, axis=1) * carrier
    voices = bss.enhance(mixture + highs.sum(axis=0), 24_000, **PLAIN)
    assert worst_snr(voices.sources, wanted + highs) > 15


@pytest.mark.parametrize("scale", [1e-25, 1e20])
def test_any_scale_gives_the_same(scale, meeting, result):
    scaled = bss.enhance(meeting[0] * scale, RATE, **PLAIN)
    assert worst_snr(scaled.sources / scale, result.sources) > 40


def test_kept_noise_is_shared_so_that_the_tracks_add_up(meeting):
    kept = bss.enhance(meeting[0], RATE, denoise=False, **PLAIN)
    np.testing.assert_allclose(kept.sources.sum(0), meeting[0][0] - meeting[0][0].mean(), atol=1e-9)
    assert worst_snr(kept.sources, meeting[1]) > 11


def test_given_turns_guide_the_fit_and_name_the_files(meeting, cli, user_folder):
    soundfile.write("meeting.wav", meeting[0].T, RATE, "FLOAT")
    names = ["Zoë", "Bob B", "../c"]
    lines = [f"{start}\t{stop}\t{names[who]}\n" for who, _, start, stop in TURNS]
    Path("turns.txt").write_text("".join(lines), encoding="utf-8")
    options = "--activity turns.txt --no-align --keep-reverb --microphone 1"
    assert cli(f"enhance meeting.wav -o out {options}")[::2] == (0, "")
    tracks = [soundfile.read(f"out/{name}.wav")[0] for name in ("Zoë", "Bob B", "_c")]
    assert min(map(worst_snr, np.array(tracks)[:, None], meeting[1][:, None])) > 11


def test_talkers_who_cannot_be_told_apart_are_not_called_clean():
    mixture, _ = converse([(0, 0, 0, 8), (1, 0, 0, 8)])
    with pytest.warns(bss.ResultWarning, match="still mixed"):
        voices = bss.enhance(mixture, RATE, activity=[("a", 0, 8), ("b", 0, 7.5)], **PLAIN)
    assert len(voices.verdicts) == 2
    assert "clean" not in voices.verdicts


def test_alignment_can_be_turned_off(meeting):
    late = np.vstack([meeting[0][0, :64_000], meeting[0][1, 2400:66_400]])
    options = {"activity": [("a", 0, 8)], **PLAIN}
    assert len(bss.enhance(late, RATE, **options).clocks) == 1
    assert bss.enhance(late, RATE, align=False, **options).clocks == ()


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff0,5\t2,0\tAnn\r\n\\\t100.0\t900.0\r\n3\t3\tpoint\r\n\r\n1.5 4 Bo\r\n",
        ";; note\nSPKR-INFO talk 1 <NA> <NA> <NA> unknown Ann\nSPEAKER talk 1 0.5 1.5 <NA> <NA> Ann"
        "\nSPEAKER other 1 0 9 <NA> <NA> Cy <NA>\nSPEAKER talk 1 1.5 2.5 <NA> <NA> Bo <NA> <NA>",
    ],
)
def test_labels_are_read(text, tmp_path):
    (tmp_path / "turns").write_bytes(text.encode())
    assert read_labels(tmp_path / "turns", ["talk"]) == (("Ann", 0.5, 2), ("Bo", 1.5, 4))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"activity": "absent.rttm"}, "Cannot read the turns"),
        ({"activity": __file__}, "Line 1 .* is not a turn"),
        ({"activity": [(k, 0, 1) for k in range(40)]}, "40 different names"),
        ({"activity": []}, "no turns"),
        ({"activity": [(0, 1)]}, r"\(who, start, stop\)"),
        ({"activity": [("a", 2, 1)]}, "later stop"),
        ({"activity": [("a", 0, 1), ("b", 8000, 16_000)]}, "b speaks only after"),
        ({"activity": [("a", 0, 1)], "n_sources": 2}, "name 1 talker"),
    ],
)
def test_bad_turns_are_refused(options, message, meeting):
    with pytest.raises(bss.InputError, match=message):
        bss.enhance(meeting[0], RATE, align=False, **options)


def test_the_solver_agrees_with_lapack(rng):
    roots = rng.standard_normal((3, 5, 4, 4)) + 1j * rng.standard_normal((3, 5, 4, 4))
    covariances, powers = roots @ roots.conj().mT, rng.uniform(0.1, 1, (3, 5, 7))
    x = rng.standard_normal((4, 5, 7)).astype(np.complex64)
    sums = np.einsum("kfmn,kft->tfmn", covariances, powers)
    solved = solve_mixture(x, np.moveaxis(covariances, 1, 3).astype(np.complex64), powers)
    np.testing.assert_allclose(solved, np.linalg.solve(sums, x.T[..., None])[..., 0].T, atol=1e-5)


def test_close_microphones_give_no_turns_where_all_talk_at_once(talkers, mixtures, monkeypatch):
    """Levels find only the stretches in which one talker leads; the others must not be muted."""
    owners = SimpleNamespace(close=True, microphones=(0, 1), turns=((0, 0, 1), (1, 3, 4)))
    monkeypatch.setattr(enhancement, "find_owners", lambda _: owners)
    result = bss.enhance(mixtures["room"], 8000, dereverb=False)
    assert bss.compare(result, talkers).sdr.min() > 8
