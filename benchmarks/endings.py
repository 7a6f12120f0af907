"""How much of a live take is lost when `stream -o` ends at a random moment.

    python -m benchmarks.endings [ENDING...]

Sound is piped in at its real pace. The loss is what had been sent, or for a full disk what would
have fitted, less what the shorter output plays. A limit on the files' size stands in for the disk.
Leave a core free: a stream that falls behind loses the input that waits in its pipe.
"""

import resource
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import soundfile

import bsstoolkit as bss

RATE, BLOCK, TRIALS = 16_000, 320, 20
ENDINGS = {"kill": signal.SIGKILL, "hang-up": signal.SIGHUP, "full disk": None}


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
    print("| Ending | Median loss, s | Worst, s |\n|---|---|---|")
    for ending in endings or ENDINGS:
        rng = np.random.default_rng(list(ENDINGS).index(ending))
        with tempfile.TemporaryDirectory() as folder:
            moments = enumerate(rng.uniform(1.5, 5, TRIALS))
            losses = [seconds_lost(ending, moment, Path(folder, str(k))) for k, moment in moments]
        print(f"| {ending} | {np.median(losses):.2f} | {max(losses):.2f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
