import gc
import struct
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from bsstoolkit.errors import InputError, ResultWarning, collect_warnings
from bsstoolkit.io import reading, spool
from bsstoolkit.io.audio.joining import cut_to_shortest
from bsstoolkit.io.reading import open_recording, read

FORMS = [
    *[("wav", subtype) for subtype in ("PCM_16", "PCM_24", "FLOAT", "ULAW", "IMA_ADPCM")],
    *[
        (extension, None)
        for extension in ("flac", "ogg", "mp3", "aiff", "rf64", "w64", "caf", "au")
    ],
]


@pytest.fixture
def sound(rng):
    return 0.1 * rng.normal(size=(24_000, 2))


@pytest.fixture
def all_long(monkeypatch):
    monkeypatch.setattr(reading, "LONG_BYTES", 1000)
    monkeypatch.setattr(spool, "LONG_BYTES", 1000)


def saved(path, sound, rate=16000, **options):
    soundfile.write(path, sound, rate, **options)
    return path


@pytest.mark.parametrize(("extension", "subtype"), FORMS)
def test_windows_are_exact_in_every_format(tmp_path, rng, sound, all_long, extension, subtype):
    path = saved(tmp_path / f"a.{extension.upper()}", sound, subtype=subtype)
    with soundfile.SoundFile(path) as file:
        truth = file.read(file.frames).T
    with collect_warnings() as doubts:
        recording = open_recording(path)
    assert (recording.is_lazy, recording.is_audio, recording.rate) == (True, True, 16000)
    assert (recording.n_samples, doubts) == (truth.shape[1], [])
    for start in [0, *rng.integers(24_000, size=8), 24_000]:
        np.testing.assert_array_equal(
            recording.window(start, start + 999), truth[:, start : start + 999]
        )


@pytest.mark.filterwarnings("ignore:.*skipped 1 packet")  # PyAV 14 also tells of the half packet
@pytest.mark.parametrize(("extension", "subtype"), [*FORMS, ("nist", None)])
def test_truncation_never_passes_in_silence(tmp_path, sound, extension, subtype):
    path = saved(tmp_path / f"a.{extension}", sound, subtype=subtype)
    whole = read(path).data
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 5])
    if extension == "ogg":
        with pytest.raises(InputError, match="truncated"):
            read(path)
        return
    with pytest.warns(ResultWarning, match=r"truncated: .*\([345]\d.*%\) are missing"):
        part = read(path).data
    np.testing.assert_array_equal(part[:, :8000], whole[:, :8000])


def patched(path, offset, content):
    whole = path.read_bytes()
    path.write_bytes(whole[:offset] + content + whole[offset + len(content) :])
    return path


def test_sizes_in_a_wav_header(tmp_path, sound):
    path = saved(tmp_path / "a.wav", sound)
    with collect_warnings() as doubts:
        assert read(patched(path, 40, b"\xff" * 4)).n_samples == 24_000  # written to a pipe
    assert not doubts
    with pytest.warns(ResultWarning, match="92,000 bytes after the end"):
        read(patched(path, 40, struct.pack("<I", 4000)))
    with pytest.raises(InputError, match="60000 channels, and the limit"):
        read(patched(path, 22, struct.pack("<H", 60000)))
    with pytest.raises(InputError, match="no samples"):
        read(saved(path, sound[:0]))


def test_impossible_sizes_are_refused(tmp_path, sound):
    with pytest.raises(InputError, match="impossible"):
        read(patched(saved(tmp_path / "a.rf64", sound), 28, struct.pack("<Q", 2**60)))
    with pytest.raises(InputError, match="impossible"):
        read(patched(saved(tmp_path / "a.flac", sound), 21, b"\xff" * 5))


def test_a_change_to_a_file_on_disk_is_noticed(tmp_path, sound, all_long):
    recording = open_recording(saved(tmp_path / "a.wav", sound))
    saved(tmp_path / "a.wav", sound[:-1])
    with pytest.raises(InputError, match="changed or removed"):
        recording.window(0, 10)


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="counts handles as Linux lists them")
def test_no_handle_stays_open(tmp_path, sound, all_long):
    paths = [saved(tmp_path / name, sound) for name in ("a.wav", "a.ogg")]
    gc.collect()
    before = len(list(Path("/proc/self/fd").iterdir()))
    kept = open_recording(paths[0])
    kept.window(0, 10)
    open_recording(paths[1]).window(0, 10)
    assert len(list(Path("/proc/self/fd").iterdir())) == before


def test_mono_files_join_into_one_recording(tmp_path, sound):
    left = saved(tmp_path / "mic.wav", sound[:, 0], subtype="DOUBLE")
    right = saved(tmp_path / "mic.aiff", sound[:-5, 1], subtype="DOUBLE")
    with pytest.warns(ResultWarning, match=r"left out: 5 of .*mic.wav"):
        recording = read([left, right])
    np.testing.assert_array_equal(recording.data, sound[:-5].T)
    assert (recording.channel_names, recording.files) == (("mic", "mic (2)"), (left, right))


@pytest.mark.parametrize("rate", [8000, 44100])
def test_recorders_join_at_the_first_rate_and_lose_nothing(tmp_path, rng, all_long, rate):
    def tones(rate, seconds):
        times = np.arange(rate * seconds)[:, None] / rate
        return 0.5 * np.sin(2 * np.pi * times * [440, 3300])

    phone = saved(tmp_path / "phone.wav", tones(16000, 1)[:, 0], subtype="DOUBLE")
    desk = saved(tmp_path / "desk.wav", tones(rate, 2), rate, subtype="DOUBLE")
    with collect_warnings() as doubts:
        recording = open_recording([phone, desk])
    assert (recording.is_lazy, recording.rate, doubts) == (True, 16000, [])
    assert recording.channel_names == ("phone", "desk_1", "desk_2")
    assert recording.channel_files == (0, 1, 1)
    assert recording.channel_lengths == (16000, 32000, 32000)
    whole = recording.window(0, 32000)
    assert not whole[0, 16000:].any()
    np.testing.assert_allclose(whole[1:, 200:-200], tones(16000, 2).T[:, 200:-200], atol=1e-3)
    for start in rng.integers(32000, size=5):
        part = recording.window(start, start + 777)
        np.testing.assert_allclose(part, whole[:, start : start + 777], atol=1e-12)


@pytest.mark.parametrize("stated", [0x7FFFF000, 0x7FFFEFFC, 2**31, 2**32 - 1, 4000])
def test_a_wav_is_read_past_a_placeholder_or_an_overflow(tmp_path, sound, stated):
    path = saved(tmp_path / "a.wav", sound)
    truth, samples = read(path).data, path.read_bytes()[44:]
    with patched(path, 40, struct.pack("<I", stated)).open("r+b") as file:
        file.seek(44 + 2**32 + 4000 - len(samples))  # the hole takes no room on disk
        file.write(samples)
    recording = open_recording(path)
    assert recording.n_samples == 2**30 + 1000
    np.testing.assert_array_equal(recording.window(2**30 - 23_000, 2**31), truth)
    path.unlink()


def test_a_wav_that_states_no_length_is_read_to_its_end(tmp_path, sound):
    truth = read(path := saved(tmp_path / "a.wav", sound)).data
    with pytest.warns(ResultWarning, match="read to its end"):
        np.testing.assert_array_equal(read(patched(path, 40, bytes(4))).data, truth)


def scipy_samples(path):
    with warnings.catch_warnings(action="ignore"):
        rate, samples = wavfile.read(path)
    full_scale = 1 if samples.dtype.kind == "f" else 2.0 ** (8 * samples.itemsize - 1)
    return rate, np.atleast_2d(samples.T) / full_scale - (samples.dtype.kind == "u")


def mu_law_samples(path):
    """G.711, which SciPy does not decode."""
    content = path.read_bytes()
    codes = ~np.frombuffer(content, np.uint8, 9, content.index(b"data") + 8).astype(int)
    size = ((8 * (codes & 15) + 132) << (codes >> 4 & 7)) - 132
    return 8000, np.where(codes & 128, -size, size)[None] / 32768


def test_real_wav_files_agree_with_scipy_or_get_a_message(real_data):
    refusals = {
        "no-data": "truncated",
        "incomplete": "truncated",
        "inconsistent": "inconsistent header",
        **dict.fromkeys(["5S-36", "5S-45", "5S-53"], "cannot decode"),
    }
    paths = sorted((real_data / "formats/wav").glob("*.wav"))
    assert len(paths) == 22
    for path in paths:
        if message := next((text for key, text in refusals.items() if key in path.name), None):
            with pytest.raises(InputError, match=message):
                read(path)
            continue
        with collect_warnings(silent=True) as doubts:
            recording = read(path)
        rate, truth = (mu_law_samples if "ulaw" in path.name else scipy_samples)(path)
        np.testing.assert_array_equal(recording.data, truth, err_msg=path.name)
        assert recording.rate == rate
        assert ["94.6%" in text for text in doubts] == [True] * ("early-eof" in path.name)


def test_an_mp3_without_a_frame_count_is_read_whole(tmp_path, sound):
    sound[4000:] = 0  # silence takes few bits, so the first frame is a bad guide to the length
    content = saved(tmp_path / "a.mp3", sound, bitrate_mode="VARIABLE", compression_level=0.3)
    content = content.read_bytes()
    (tmp_path / "a.mp3").write_bytes(content[content.index(b"\xff\xf3", 100) :])
    assert 24_000 <= read(tmp_path / "a.mp3").n_samples < 26_000


@pytest.mark.parametrize(
    ("name", "subtype", "between"),
    [
        ("a.mp3", None, b""),
        ("a.mp3", None, b"TAG" + bytes(125) + b"ID3\4\0\0\0\0\0\x20" + bytes(32)),
        ("a.ogg", "VORBIS", b""),
        ("a.ogg", "OPUS", b""),
    ],
    ids=["mp3", "tagged mp3", "vorbis", "opus"],
)
def test_files_joined_end_to_end_are_read_whole(tmp_path, name, subtype, between):
    path, times = tmp_path / name, np.arange(48_000) / 48_000
    tones = [0.3 * np.sin(2 * np.pi * pitch * times) for pitch in (300, 700)]
    parts = [saved(path, tone, 48_000, subtype=subtype).read_bytes() for tone in tones]
    path.write_bytes(between.join(parts))
    with collect_warnings(silent=True) as doubts:
        (samples,) = read(path).data
    assert (len(samples), doubts) == (pytest.approx(96_000, abs=5000), [])
    ends = samples[:24_000], samples[-24_000:]
    assert [2 * np.abs(np.fft.rfft(end)).argmax() for end in ends] == [300, 700]


@pytest.mark.parametrize("length", [500, 3000])
def test_joined_files_can_be_given_other_samples(tmp_path, rng, length):
    files = [saved(tmp_path / f"{name}.wav", rng.uniform(-1, 1, 1000)) for name in "ab"]
    recording = replace(read(files), data=rng.uniform(-1, 1, (2, length)), spans=())
    assert cut_to_shortest(recording).n_samples == length
