"""`bsstoolkit stream` at its real ends: a pipe with sox, an ALSA device, and an LSL player."""

import io
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
import types
import uuid
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile

import bsstoolkit as bss
from bsstoolkit.io.live import device, pcm
from bsstoolkit.io.live.lsl import _resolve as resolve

STREAM = [sys.executable, "-m", "bsstoolkit", "stream"]
SOUND = "--rate 8000 --channels 2 --sources 2"
# Queries go to 127.0.0.1 alone: no multicast, and no broadcast.
LOOPBACK = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {127.0.0.1}
SessionID = %s
[log]
level = -2
"""


@pytest.fixture(scope="module")
def talk(mixtures):
    """Two seconds as 16-bit PCM, and what the library makes of them."""
    samples = np.round(mixtures["room"][:, :16_000] * 2**15).astype("<i2")
    live = bss.stream(2, 8000, n_sources=2)
    sources = np.hstack([live.process(samples / 2**15), live.flush()])[:, live.latency :]
    return samples.T.tobytes(), sources


def written(folder):
    return np.array([soundfile.read(file)[0] for file in sorted(folder.glob("*.wav"))])


@pytest.mark.skipif(not shutil.which("sox"), reason="needs sox")
def test_it_sits_in_a_pipe_with_sox(talk, tmp_path):
    soundfile.write(tmp_path / "in.wav", np.frombuffer(talk[0], "<i2").reshape(-1, 2), 8000)
    raw = "-t raw -e signed -b 16 -r 8000 -c 2 -"
    line = f"sox in.wav {raw} | {shlex.join(STREAM)} {SOUND} | sox {raw} out.wav"
    subprocess.run(["bash", "-o", "pipefail", "-c", line], cwd=tmp_path, check=True)
    np.testing.assert_allclose(soundfile.read(tmp_path / "out.wav")[0].T, talk[1], atol=1e-4)


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_leaves_complete_files(talk, tmp_path):
    command = [*STREAM, *SOUND.split(), "-o", tmp_path / "out"]
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # even in the background
    ) as process:
        process.stdin.write(talk[0] * 3)  # more than the pipe holds, so the command is under way
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        assert b"Traceback" not in process.stderr.read()
    sources = written(tmp_path / "out")
    assert sources.shape[1] >= 16_000
    np.testing.assert_allclose(sources[:, :12_000], talk[1][:, :12_000], atol=1e-4)


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("ending", ["kill", "hang-up", "full disk"])
def test_a_take_plays_however_it_ends(ending, talk, tmp_path, cli, monkeypatch):
    import resource

    def prepare():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        if ending == "full disk":
            resource.setrlimit(resource.RLIMIT_FSIZE, (60_001, 60_001))

    out, pipes = tmp_path / "out", {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = [sys.executable, "-B", *STREAM[1:], *SOUND.split(), "-o", out]
    with subprocess.Popen(command, bufsize=0, preexec_fn=prepare, **pipes) as process:
        for start in range(0, len(talk[0]), 3200):  # as a sound card would, if faster
            with suppress(BrokenPipeError):
                process.stdin.write(talk[0][start : start + 3200])
        if ending != "full disk":
            last, deadline = out / "source_2.wav", time.monotonic() + 60
            while not last.exists() or last.stat().st_size < 4 * 14_000:
                assert time.monotonic() < deadline
                time.sleep(0.01)
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(talk[0])))
            assert "Another run is writing" in cli(f"stream {SOUND} -o {out} --force")[2]
            process.send_signal(signal.SIGKILL if ending == "kill" else signal.SIGHUP)
            process.wait(60)
        said = process.communicate(timeout=60)[1].decode()
    assert (process.returncode != 0, "Traceback" in said) == (True, False)
    assert ("what was recorded stays" in said) == (ending == "full disk")
    for file, source in zip(sorted(out.glob("*.wav")), talk[1], strict=True):
        np.testing.assert_allclose(bss.read(file).data[0, :8000], source[:8000], atol=1e-4)
    assert "already exists" in cli(f"stream {SOUND} -o {out} --device 0")[2]


def test_a_device_that_windows_lists_for_each_host_api_is_one_device():
    def check(number, *_, samplerate):
        if number == 0 and samplerate != 44_100:
            raise EOFError

    names = ["Microphone (USB Au", "Webcam", "Microphone (USB Audio)", "Line (Webcam)", "Webcam"]
    cards = [
        {"index": k, "name": name, "hostapi": k > 1, "max_input_channels": 2}
        for k, name in enumerate(names)
    ]
    library = types.SimpleNamespace(
        query_devices=lambda: cards, check_input_settings=check, PortAudioError=EOFError
    )
    assert [device._chosen(library, "usb", 2, rate) for rate in (44_100, 8000)] == [0, 2]
    assert device._chosen(library, "webcam", 2, 8000) == "webcam"  # PortAudio names the rivals


def test_two_lsl_streams_of_one_name_are_told_apart_by_their_source():
    def info(source, kind="EEG"):
        fields = {"name": "cap", "hostname": "lab", "dtype": "float32", "sfreq": 250}
        return types.SimpleNamespace(uid=source, source_id=source, stype=kind, **fields)

    streams = [info("motion", "ACC"), info("left"), info("right")]
    library = types.SimpleNamespace(resolve_streams=lambda: streams)
    with pytest.raises(bss.InputError, match=r"2 LSL streams.*'left' on lab, 'right' on lab"):
        resolve(library, "cap")
    assert resolve(library, "right") is streams.pop()
    assert resolve(library, "cap") is streams[1]


def test_it_records_from_an_alsa_device(talk, tmp_path):
    try:
        __import__("sounddevice")
    except (ImportError, OSError):
        pytest.skip("needs sounddevice and PortAudio")
    if sys.platform != "linux":
        pytest.skip("needs ALSA")
    (np.frombuffer(talk[0], "<i2") / 2**15).astype("<f4").tofile(tmp_path / "in.raw")
    (tmp_path / ".asoundrc").write_text(
        f'pcm.planted {{ type file slave.pcm null file "/dev/null" infile "{tmp_path}/in.raw" }}'
    )
    command = [*STREAM, *SOUND.split(), "--device", "planted", "--seconds", "1.5", "-o", "out"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"HOME": str(tmp_path)}, check=True)
    sources = written(tmp_path / "out")
    assert sources.shape == (2, 12_000)
    np.testing.assert_allclose(sources[:, :10_000], talk[1][:, :10_000], atol=1e-4)


@pytest.mark.prints_warnings
def test_a_device_that_drops_input_and_is_lost_leaves_files(cli, tmp_path, monkeypatch, rng):
    class Card(io.IOBase):
        def __init__(self, *_):
            self.overflows = [False, True, False, True, False]

        def read(self, length):
            if not self.overflows:
                raise EOFError("unplugged")
            return rng.standard_normal((length, 2)) / 10, self.overflows.pop()

    library = types.SimpleNamespace(InputStream=Card, PortAudioError=EOFError)
    monkeypatch.setattr(device, "_library", lambda: library)
    status, _, errors = cli(f"stream {SOUND} --device 0 -o {tmp_path}")
    assert status == 1
    assert "was lost" in errors
    assert "dropped 2 times" in errors
    assert written(tmp_path).shape == (2, 5 * 160)


@pytest.mark.parametrize("form", pcm.FORMATS)
def test_pcm_survives_any_cut_of_the_pipe(form, rng, monkeypatch):
    signals, pipe = rng.uniform(-1, 1, (3, 500)), io.BytesIO()
    pcm.write_pcm(pipe, np.array_split(signals, 4, axis=1), form)
    monkeypatch.setattr(pcm, "PIPE_BYTES", 7)
    with pytest.warns(bss.ResultWarning, match="1 byte into a frame"):
        read = list(pcm.read_pcm(io.BytesIO(pipe.getvalue() + b"\0"), 3, form))
    np.testing.assert_allclose(np.hstack(read), signals, atol=2**-15)


@pytest.mark.parametrize(
    ("options", "content", "cause"),
    [
        ("--rate 8000", b"", "Give --channels and --sources"),
        (SOUND, b"RIFF....WAVE", "must be raw PCM"),
        (SOUND, b"", "ended before its first sample"),
        (f"{SOUND} -o .", bytes(400), "already exists"),
        ("--lsl EEG --sources 2", b"", "takes no --sources"),
    ],
)
def test_bad_input_is_named(options, content, cause, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("source_2.wav").touch()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    status, _, errors = cli(f"stream {options}")
    assert status == 1
    assert cause in errors


def test_it_cleans_an_lsl_stream_until_that_is_lost(tmp_path, monkeypatch):
    (tmp_path / "lsl.cfg").write_text(LOOPBACK % uuid.uuid4())
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lsl.cfg"))  # read once, at the first use
    lsl = pytest.importorskip("mne_lsl.lsl")
    import mne
    from mne_lsl.player import PlayerLSL

    eeg = bss.simulate.simulate_eeg(20, eyes=False, heart=False, mains=True)
    names = list(eeg.recording.channel_names)
    bss.clean(eeg.recording).save(tmp_path / "cleaning.npz")
    raw = mne.io.RawArray(eeg.recording.data, mne.create_info(names, 128, "eeg"), verbose="error")
    command = [*STREAM, "--lsl", "head", "--apply", tmp_path / "cleaning.npz"]

    def subscribe(name):
        inlet = lsl.StreamInlet(lsl.resolve_streams(60, name=name)[0], recover=False)
        inlet.open_stream(10)
        return inlet

    player = PlayerLSL(raw, chunk_size=8, name="head").start()
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            inlets = [subscribe("head"), subscribe("head-clean")]
            assert inlets[1].get_sinfo().get_channel_names() == names
            after, times = inlets[1].pull_chunk(60, 4 * 128)
            before, all_times = inlets[0].pull_chunk(0, 120 * 128)
        finally:
            player.stop()
        assert "was lost" in process.communicate(timeout=60)[1]

    same = np.abs(all_times[:, None] - times).argmin(axis=0)
    index = np.abs(raw.get_data()[:, :, None] - before[same].T[:, None]).sum(axis=0).argmin(axis=0)
    left = np.abs(after.T - eeg.brain[:, index])  # small only if the times are right too
    assert np.median(left) < 0.3 * min(np.median(np.abs(x)) for x in (eeg.mains, eeg.brain))
