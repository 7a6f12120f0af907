"""Phone recordings and videos, written by FFmpeg and read by us."""

import av
import numpy as np
import pytest
import soundfile

from bsstoolkit.errors import InputError, ResultWarning
from bsstoolkit.io.reading import read

RATE = 48_000
LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 6: "5.1", 8: "7.1"}


def tones(*pitches, seconds=0.5):
    return 0.3 * np.sin(2 * np.pi * np.outer(pitches, np.arange(RATE * seconds)) / RATE)


def pitches(recording):
    spectra = np.abs(np.fft.rfft(recording.data[:, : RATE // 4]))
    return (4 * spectra.argmax(axis=1)).tolist()


def media(path, codec, *tracks, starts=(0,), video=False, **options):
    """Each track is written once from each of the `starts`, in seconds."""
    with av.open(path, "w", **options) as file:
        film = file.add_stream("mpeg4", rate=1, width=16, height=16) if video else None
        streams = [file.add_stream(codec, rate=RATE, layout=LAYOUTS[len(t)]) for t in tracks]
        if film:
            file.mux([*film.encode(av.VideoFrame(16, 16, "yuv420p")), *film.encode()])
        for stream, samples in zip(streams, tracks, strict=True):
            for start in starts:
                packed = samples.T.reshape(1, -1).astype("f4")
                frame = av.AudioFrame.from_ndarray(packed, "flt", LAYOUTS[len(samples)])
                frame.sample_rate, frame.pts = RATE, round(start * RATE)
                file.mux(stream.encode(frame))
            file.mux(stream.encode())
    return path


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        *[(name, "aac") for name in ("a.m4a", "a.mp4", "a.MOV")],
        *[("a.m4a", "alac"), ("a.webm", "libopus"), ("a.mkv", "flac"), ("a.mov", "pcm_s24be")],
    ],
)
def test_the_sound_comes_back_on_time(tmp_path, name, codec):
    truth = tones(440, 1000) * np.linspace(0, 1, RATE // 2)
    path = media(tmp_path / name, codec, truth, video=name[-3:] in ("mp4", "mkv"))
    recording = read(path)
    assert (recording.rate, recording.is_audio) == (RATE, True)
    assert recording.n_samples == truth.shape[1]
    assert np.std(recording.data[:, :23_000] - truth[:, :23_000]) < 0.05 * truth.std()


@pytest.mark.parametrize("name", ["memo.wav", "memo.mp3", "memo", "memo.upload"])
def test_the_contents_count_and_not_the_name(tmp_path, name):
    path = media(tmp_path / "a.m4a", "aac", tones(440)).rename(tmp_path / name)
    assert pitches(read(path)) == [440]


def test_a_choice_among_tracks(tmp_path):
    path = media(tmp_path / "a.mkv", "flac", tones(200, 400), tones(600), video=True)
    with pytest.warns(ResultWarning, match=r"1 \(2 channels of flac\), 2 .*Only 1 .*--track"):
        assert pitches(read(path)) == [200, 400]
    assert pitches(read(path, track=2)) == pitches(read(path, track="2")) == [600]
    both = read(path, track="all")
    assert pitches(both) == [200, 400, 600]
    assert both.channel_names == ("track1_1", "track1_2", "track2")
    for track in (0, 3, True, "left"):
        with pytest.raises(InputError, match=f"no audio track {track!r}, only 1 "):
            read(path, track=track)


def test_a_silent_film_and_a_cut_recording_get_their_true_causes(tmp_path):
    with pytest.raises(InputError, match="has no audio track"):
        read(media(tmp_path / "a.mp4", "aac", video=True))
    phone = media(tmp_path / "a.m4a", "aac", tones(440))
    screen = media(tmp_path / "a.mkv", "flac", tones(440, seconds=3))
    for path in (phone, screen):
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="as when a recording is cut off"):
        read(phone)
    with pytest.warns(ResultWarning, match=r"truncated: 1\.\d of its 3 s"):
        read(screen)


def test_a_dropout_becomes_silence_so_that_the_rest_stays_on_time(tmp_path):
    path = media(tmp_path / "a.mkv", "pcm_s16le", tones(440), starts=(0, 1))
    with pytest.warns(ResultWarning, match="lacks 0.5 s"):
        (samples,) = read(path).data
    np.testing.assert_allclose(
        samples, np.r_[tones(440)[0], [0] * 24_000, tones(440)[0]], atol=1e-4
    )


def test_a_playlist_is_not_followed(tmp_path):
    soundfile.write(tmp_path / "other.wav", tones(440).T, RATE)
    (tmp_path / "a.mp4").write_text("ffconcat version 1.0\nfile other.wav\n")
    with pytest.raises(InputError, match="not audio"):
        read(tmp_path / "a.mp4")


@pytest.mark.parametrize("name", ["a.opus", "a.webm"])
@pytest.mark.parametrize("count", [3, 6, 8])
def test_surround_channels_come_in_the_order_of_wav(tmp_path, name, count):
    truth = [200, 300, 400, 60, 500, 600, 700, 800][:count]  # the fourth is the subwoofer
    assert pitches(read(media(tmp_path / name, "libopus", tones(*truth)))) == truth


def test_vorbis_is_reordered_unless_libsndfile_wrote_it(tmp_path):
    stored = [200, 400, 300, 500, 600, 60]
    soundfile.write(path := tmp_path / "a.ogg", tones(*stored).T, RATE)
    assert pitches(read(path)) == stored
    with av.open(path) as source, av.open(tmp_path / "b.ogg", "w") as copy:
        stream = copy.add_stream_from_template(source.streams.audio[0])
        for packet in filter(lambda packet: packet.size, source.demux()):
            packet.stream = stream
            copy.mux(packet)
    assert pitches(read(tmp_path / "b.ogg")) == [200, 300, 400, 60, 500, 600]


def test_a_tag_that_is_not_utf8_does_not_stop_the_reading(tmp_path):
    path = media(tmp_path / "a.m4a", "aac", tones(400, 800))
    content = path.read_bytes()
    assert b"SoundHandler" in content
    path.write_bytes(content.replace(b"SoundHandler", b"S\xf6undHandler"))
    assert pitches(read(path)) == [400, 800]
