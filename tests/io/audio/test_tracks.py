"""Broadcast WAV's time reference, iXML's track names, and copies in the input's format."""

import os
import struct
import sys

import av
import numpy as np
import pytest
import soundfile

import bsstoolkit as bss
from bsstoolkit.io.audio import write_like
from bsstoolkit.io.labels import write_rttm

TEN_O_CLOCK = 10 * 3600 * 8000
IXML = (
    "<BWFXML><NOTE>R&D</NOTE><TRACK_LIST><TRACK_COUNT>2</TRACK_COUNT>"
    "<TRACK><CHANNEL_INDEX>1</CHANNEL_INDEX><INTERLEAVE_INDEX>2</INTERLEAVE_INDEX>"
    "<NAME>Zoë &amp; Al</NAME></TRACK>"
    "<TRACK><CHANNEL_INDEX>5</CHANNEL_INDEX><INTERLEAVE_INDEX>1</INTERLEAVE_INDEX>"
    "<NAME>Host</NAME></TRACK></TRACK_LIST></BWFXML>"
).encode()


def broadcast(path, samples, start=TEN_O_CLOCK, ixml=b"", subtype="PCM_24", **form):
    """With `bext` before the samples, and iXML after them."""

    def chunk(name, content):
        return name + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)

    soundfile.write(path, samples.T, 8000, subtype, **form)
    bext = chunk(b"bext", struct.pack("<338xQ256x", start))
    body = b"WAVE" + bext + path.read_bytes()[12:] + (ixml and chunk(b"iXML", ixml))
    path.write_bytes(chunk(b"RIFF", body))
    return path


def time_reference(path):
    with av.open(path) as file:
        return int(file.metadata["time_reference"])


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_a_copy_has_the_same_bits_time_and_names(tmp_path, rng, subtype):
    samples = rng.uniform(-1, 1, (3, 1001))
    path = broadcast(tmp_path / "a.wav", samples, ixml=IXML, subtype=subtype, format="WAVEX")
    original = bss.read(path)
    assert original.channel_names == ("Host", "Zoë & Al", "3")
    write_like(copy := tmp_path / "b.wav", np.array_split(original.data, [7, 8], axis=1), original)
    np.testing.assert_array_equal(soundfile.read(copy)[0].T, original.data)
    assert (soundfile.info(copy).format, soundfile.info(copy).subtype) == ("WAVEX", subtype)
    assert (time_reference(copy), IXML in copy.read_bytes()) == (TEN_O_CLOCK, True)
    assert bss.read(path, channels=["2", "host"]).channel_names == ("Zoë & Al", "Host")


@pytest.mark.parametrize(
    ("name", "subtype", "expected"),
    [
        ("a.flac", "PCM_24", (".flac", "PCM_24")),
        ("a.aiff", "PCM_16", (".aiff", "PCM_16")),
        ("a.caf", "FLOAT", (".caf", "FLOAT")),
        ("a.ogg", "VORBIS", (".wav", "FLOAT")),
        ("a.wav", "ULAW", (".wav", "FLOAT")),
    ],
)
def test_only_a_lossless_format_is_kept(tmp_path, rng, name, subtype, expected):
    soundfile.write(tmp_path / name, rng.uniform(-0.5, 0.5, (1001, 2)), 8000, subtype)
    original = bss.read(tmp_path / name)
    write_like(copy := tmp_path / f"b{original.tracks[0].suffix}", [original.data], original)
    assert (copy.suffix, soundfile.info(copy).subtype) == expected
    np.testing.assert_array_equal(bss.read(copy).data, original.data)


def test_integers_clip_with_a_warning_and_never_wrap(tmp_path):
    original = bss.read(broadcast(tmp_path / "a.wav", np.zeros((1, 3))))
    with pytest.warns(bss.ResultWarning, match="2 of its samples were clipped"):
        write_like(tmp_path / "b.wav", [np.array([[1.5, 0.5, -2]])], original)
    np.testing.assert_allclose(bss.read(tmp_path / "b.wav").data, [[1, 0.5, -1]], atol=1e-6)


def test_sources_keep_the_time_reference_and_are_named_after_tracks(
    tmp_path, mixtures, separations
):
    path = broadcast(tmp_path / "a.wav", mixtures["room"], ixml=IXML)
    written = separations["room"].on(path).write(tmp_path / "out")
    assert [time_reference(file) for file in written] == [TEN_O_CLOCK] * 2
    result = bss.separate(path, model="room", n_sources=2, microphone="nearest")
    names = ["Host", "Zoë & Al"]
    assert [name.split("_")[0] for name in result.names] == [names[k] for k in result.microphones]


@pytest.mark.skipif(sys.platform != "linux", reason="needs names that are not UTF-8")
def test_labels_take_a_name_that_is_not_utf8(tmp_path):
    write_rttm(tmp_path / "a.rttm", [("Zoë", 0, 1)], os.fsdecode(b"caf\xe9"))
    assert (tmp_path / "a.rttm").read_text(encoding="utf-8").startswith("SPEAKER caf? 1 0.000")


def test_the_parts_of_a_take_lie_end_to_end(tmp_path, rng):
    samples = rng.uniform(-1, 1, (2, 900)).astype("f4")
    paths = [
        broadcast(tmp_path / f"{name}{a}.wav", row[a:b], TEN_O_CLOCK + a, subtype="FLOAT")
        for a, b in [(500, 900), (0, 500)]
        for name, row in zip("ab", samples, strict=True)
    ]
    take = bss.read(paths)
    np.testing.assert_array_equal(take.data, samples)
    assert (take.channel_names, take.tracks[0].start) == (("a0", "b0"), 36_000)
    later = broadcast(tmp_path / "c.wav", samples[0, :500], TEN_O_CLOCK + 8500)
    with pytest.warns(bss.ResultWarning, match="c starts 1 s after a0 ends"):
        bss.read([paths[2], later])
