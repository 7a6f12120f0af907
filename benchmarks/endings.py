"""How much of a live take is lost when `stream -o` ends at a random moment.

    python -m benchmarks.endings [ENDING...]

Sound is piped in at its real pace. The loss is what had been sent, or for a full disk what would
have fitted, less what the shorter output plays. A limit on the files' size stands in for the disk.
On a busy machine the stream falls behind, and a kill also loses what waits in the pipe. In the
last row the sender waits for each block to be read, as if the stream kept up.
"""

import fcntl
import resource
import signal
import subprocess
import sys
import tempfile
import termios
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import soundfile

import bsstoolkit as bss

RATE, BLOCK, TRIALS = 16_000, 320, 20
ENDINGS = {"kill": signal.SIGKILL, "hang-up": signal.SIGHUP, "full disk": None}
ENDINGS["kill, keeping up"] = signal.SIGKILL


def _unread(pipe) -> bool:
    return any(fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)))


def seconds_lost(ending: str, moment: float, folder: Path) -> float:
    mixture = np.tile([[0.9, 0.4], [0.3, 0.8]] @ bss.datasets.voices().data[:2], 2)
    pcm = (mixture.T * 2**14).astype("<i2")

    def prepare() -> None:
        signal.signal(signal.SIGHUP, signal.SIG_DFL)  # even under nohup
        if ending == "full disk":
            resource.setrlimit(resource.RLIMIT_FSIZE, (int(4 * RATE * moment),) * 2)

    options = f"--rate {RATE} --channels 2 --sources 2 -o".split()
    command = [sys.executable, "-B", "-m", "bsstoolkit", "stream", *options, folder]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(command, preexec_fn=prepare, **pipes) as process:
        process.stdin.write(pcm[:BLOCK].tobytes())
        while not (folder / "source_2.wav").exists() and process.poll() is None:
            time.sleep(0.01)
        began, stop = time.monotonic(), RATE * (moment + 2 * (ending == "full disk"))
        with suppress(BrokenPipeError):
            for start in range(BLOCK, int(stop), BLOCK):
                time.sleep(max(began + start / RATE - time.monotonic(), 0))
                while ending == "kill, keeping up" and _unread(process.stdin):
                    time.sleep(0.001)
                process.stdin.write(pcm[start : start + BLOCK].tobytes())
        if ENDINGS[ending]:
            process.send_signal(ENDINGS[ending])
            process.wait(60)
        said = process.communicate(timeout=60)[1]
    assert process.returncode != 0
    assert b"Traceback" not in said
    sources = [soundfile.read(folder / f"source_{k}.wav")[0] for k in (1, 2)]
    assert all(np.isfinite(source).all() and source.any() for source in sources)
    return moment - min(map(len, sources)) / RATE


def main(endings: list[str]) -> None:
    rng = np.random.default_rng(0)
    draws = {ending: rng.uniform(1.5, 5, TRIALS) for ending in ENDINGS}
    print("| Ending | Median loss, s | Worst, s |\n|---|---|---|")
    for ending in endings or ENDINGS:
        with tempfile.TemporaryDirectory() as folder:
            moments = enumerate(draws[ending])
            losses = [seconds_lost(ending, moment, Path(folder, str(k))) for k, moment in moments]
        print(f"| {ending} | {np.median(losses):.2f} | {max(losses):.2f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
