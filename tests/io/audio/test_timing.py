"""Sound stays at its true time, whatever its container has lost."""

import os
import subprocess
import sys

import av
import numpy as np
import pytest

from bsstoolkit.errors import collect_warnings
from bsstoolkit.io.dropouts import find_dropouts
from bsstoolkit.io.reading import read

RATE, SECONDS = 32_000, 6
# MPEG's streams and Ogg stamp only the first frame of a packet, so each gets one frame.
CONTAINERS = {
    "mkv": ("aac", "mpeg4", {}),
    "mp4": ("aac", "mpeg4", {}),
    "mov": ("alac", "mpeg4", {}),
    "mts": ("ac3", "mpeg2video", {"pes_payload_size": "0"}),
    "flv": ("aac", "flv", {}),
    "wmv": ("wmav2", "wmv2", {}),
    "mpg": ("mp2", "mpeg2video", {"packetsize": "256"}),
    "webm": ("libopus", None, {}),
    "opus": ("libopus", None, {"page_duration": "1"}),
}


def write_clicks(path, clicks, offset=0.0, losses=()):
    """Sound that starts `offset` after the picture, less the packets within `losses`."""
    codec, video, options = CONTAINERS[path.suffix[1:]]
    rate = 48_000 if codec == "libopus" else RATE
    samples = np.zeros((1, SECONDS * rate), "f4")
    for click in clicks:
        samples[0, round(click * rate) :][: rate // 1000] = 0.8
    with av.open(path, "w", options=options) as file:
        film = video and file.add_stream(video, rate=25, width=16, height=16)
        stream = file.add_stream(codec, rate=rate, layout="mono", bit_rate=64_000)
        packets = []
        for k in range(25 * SECONDS if film else 0):
            (picture := av.VideoFrame(16, 16, "yuv420p")).pts = k
            packets += film.encode(picture)
        packets += film.encode() if film else []
        for start in range(0, samples.shape[1], 1000):
            frame = av.AudioFrame.from_ndarray(samples[:, start : start + 1000], "flt", "mono")
            frame.sample_rate, frame.pts = rate, round(offset * rate) + start
            for packet in stream.encode(frame):
                time = packet.pts * packet.time_base - offset
                packets += [packet] * all(not a <= time < b for a, b in losses)
        file.mux(sorted([*packets, *stream.encode()], key=lambda p: p.dts * p.time_base))
    return max(stream.codec_context.frame_size, 1000) / rate


def clicks_in(path):
    with collect_warnings(silent=True) as doubts:
        recording = read(path)
    loud = np.flatnonzero(np.abs(recording.data[0]) > 0.3) / recording.rate
    return loud[np.diff(loud, prepend=-1) > 0.2], [doubt.code for doubt in doubts]


@pytest.mark.parametrize("seed", range(int(os.environ.get("BSSTOOLKIT_DRAWS", 1))))
@pytest.mark.parametrize("kind", CONTAINERS)
def test_clicks_stay_within_a_packet_of_their_time(tmp_path, kind, seed):
    rng = np.random.default_rng([seed, *kind.encode()])
    clicks = np.arange(SECONDS) + rng.uniform(0.8, 0.85, SECONDS)
    # From one packet to half a second, in each second but the first.
    starts = np.arange(1, SECONDS) + rng.uniform(0.05, 0.1, SECONDS - 1)
    losses = np.c_[starts, starts + np.exp(rng.uniform(np.log(0.04), np.log(0.4), SECONDS - 1))]
    offset = rng.uniform(0, 2) if CONTAINERS[kind][1] else 0
    packet = write_clicks(path := tmp_path / f"a.{kind}", clicks, offset, losses)
    found, codes = clicks_in(path)
    np.testing.assert_allclose(found, clicks + offset, atol=packet)
    assert codes == ["dropout"]


@pytest.mark.parametrize("kind", CONTAINERS)
def test_a_whole_file_gets_no_silence(tmp_path, kind):
    write_clicks(path := tmp_path / f"a.{kind}", [0.5, 5.5])
    found, codes = clicks_in(path)
    assert (np.diff(found), codes) == (pytest.approx([5], abs=2e-4), [])


def test_jitter_drift_and_stalls_are_no_dropouts(rng):
    lateness = rng.uniform(0, 0.03, 5000) + np.linspace(0, 0.1, 5000)
    lateness[1000:1020] += np.linspace(0.4, 0, 20)
    lateness[3000:] += 0.08
    places, lost = find_dropouts(lateness, 0.01, 0.1)
    assert (list(places), lost) == ([3000], pytest.approx([0.08], abs=0.01))


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_reading_leaves_no_thread_for_a_fork_to_trip_over(tmp_path):
    write_clicks(path := tmp_path / "a.mp4", [])
    script = (
        "import gc, os, sys, bsstoolkit.io.audio.ffmpeg, bsstoolkit as bss; gc.disable()\n"
        "before = os.listdir('/proc/self/task'); bss.read(sys.argv[1])\n"
        "assert os.listdir('/proc/self/task') == before"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)
