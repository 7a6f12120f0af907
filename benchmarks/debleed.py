"""`debleed` beside two baselines, on podcasts and bands, and on long and wide takes.

`python -m benchmarks.debleed PART...`, with podcasts, bands, full-band, guest, speed or memory.
"""

import contextlib
import io
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal
from scipy.ndimage import uniform_filter1d

import bsstoolkit as bss
from benchmarks import draws
from benchmarks.common import data_folder, print_table, timed
from benchmarks.draws import Draw
from benchmarks.scale import MEASURED
from bsstoolkit.sound.bleed import find_owners

FIRST_SEED = 1000  # the method was developed on seeds under 12
FULL_RATE = 48_000


def even_gains(mixture: np.ndarray, rate: int) -> np.ndarray:
    """The baselines get our own gains. From the tracks' levels they would do far worse."""
    return find_owners(bss.Recording(mixture, rate)).gains[:, None]


def automixer(draw: Draw, knee: float = 0.25, seconds: float = 0.1) -> np.ndarray:
    """Gain sharing: a track's gain follows its share of the power, and is 1 from `knee` up."""
    even = draw.mixture / even_gains(draw.mixture, draw.rate)
    powers = uniform_filter1d(even**2, int(seconds * draw.rate)).clip(1e-20)
    return draw.mixture * np.minimum(powers / powers.sum(axis=0) / knee, 1) ** 2


def leakage_wiener(draw: Draw, iterations: int = 5) -> np.ndarray:
    """Wiener masks from a leakage matrix at each frequency, after KAMIR (Prätzlich and others).

    The sources' powers and the matrix are estimated in turn, by multiplicative updates.
    """
    gains, frames = even_gains(draw.mixture, draw.rate), {"nperseg": 4 * round(0.032 * draw.rate)}
    spectra = signal.stft((draw.mixture / gains).astype("f4"), **frames)[2].swapaxes(0, 1)
    powers, own = abs(spectra) ** 2 + 1e-20, np.eye(len(gains), dtype="f4")
    leakage, sources = np.tile(np.maximum(own, 0.1), (len(powers), 1, 1)), powers
    for _ in range(iterations):
        sources = powers * (sources / (leakage @ sources)) ** 2 + 1e-20
        leakage *= (powers / (leakage @ sources)) @ sources.mT / sources.sum(axis=2)[:, None]
        leakage = np.where(own, 1, leakage.clip(1e-3, 0.5))
    masked = (spectra * sources / (leakage @ sources)).swapaxes(0, 1)
    return gains * signal.istft(masked, **frames)[1][:, : draw.mixture.shape[1]]


def ours(draw: Draw) -> np.ndarray:
    return bss.debleed(draw.mixture, draw.rate).sources


METHODS = {"`debleed`": ours, "Automixer": automixer, "Leakage-matrix Wiener": leakage_wiener}


def compare(make, count: int, methods: dict = METHODS) -> None:
    rows = []
    for name, method in methods.items():
        with contextlib.redirect_stdout(io.StringIO()):
            found = draws.judge_tracks(map(make, range(FIRST_SEED, FIRST_SEED + count)), method)
        rows.append(
            [name, *(f"{v:.1%}" if k == "harmed" else f"{v:.1f}" for k, v in found.items())]
        )
    print_table(["", *found], rows)


def full_band() -> None:
    """The same rooms and turns at 48 kHz, and resampled to 16 kHz."""
    takes = {
        seed: draws.podcast(seed, "voices_full_band", 45, FULL_RATE, 2 + seed % 2)
        for seed in range(FIRST_SEED, FIRST_SEED + 6)
    }

    def narrow(seed: int) -> Draw:
        take = takes[seed]
        mixture, wanted = (
            signal.resample_poly(x, 1, 3, axis=1) for x in (take.mixture, take.wanted)
        )
        return Draw(take.name, FULL_RATE // 3, mixture, wanted, take.active)

    compare(takes.get, len(takes), {"48 kHz": ours})
    compare(narrow, len(takes), {"16 kHz": ours})


def guest(seed: int = FIRST_SEED, rate: int = 16_000) -> None:
    """Ten minutes of two hosts, a guest of 20 s, and a jingle that is mixed into all the tracks."""
    rng = np.random.default_rng(seed)
    parts = [part for part in draws.talk(rng, 2, 600, rate, "voices", False) if part[1] > 15]
    parts = [part for part in parts if not 296 < part[1] < 321]
    parts += [(2, 300 + at, x) for _, at, x in draws.talk(rng, 1, 24, rate, "voices", False)]
    take = draws.close_miked(rng, "guest", parts, 3, False, 0.01, 600, rate)
    jingle = np.resize(draws.load(data_folder() / "music/sax-phrase.wav", rate), 12 * rate)
    for track, wanted in zip(take.mixture, take.wanted, strict=True):
        for x in (track, wanted):
            x[: len(jingle)] += jingle * take.mixture.std()
    before, after = (draws.score_tracks(take, x)[:, 0] for x in (take.mixture, ours(take)))
    rows = zip(("Host", "Host", "Guest"), before.round(1), after.round(1), strict=True)
    print_table(("Track", "Before, dB", "After, dB"), rows)


def speed() -> None:
    take = draws.podcast(FIRST_SEED, "voices_full_band", 60, FULL_RATE, 3)
    tracks, frames = np.tile(take.mixture, 5), {"nperseg": 4096, "noverlap": 3072}
    single = tracks.astype("f4")
    _, trip = timed(lambda: signal.istft(signal.stft(single, **frames)[2], **frames), 2)
    _, seconds = timed(lambda: bss.debleed(tracks, FULL_RATE).sources, 2)
    print(f"Five minutes of three tracks: {seconds:.1f} s, or {seconds / trip:.1f} round trips")


def memory(count: int, minutes: float, rate: int) -> None:
    """Of the command, on a looped conversation."""
    rng = np.random.default_rng(FIRST_SEED)
    parts = draws.talk(rng, count, 8 * count + 30, 16_000, "voices", False)
    take = draws.close_miked(rng, "", parts, count, False, 0, 8 * count + 30, 16_000)
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{k}.wav") for k in range(count)]
        for file, track in zip(files, take.mixture, strict=True):
            loop = signal.resample_poly(track, rate, 16_000)
            with soundfile.SoundFile(file, "w", rate, 1) as sound:
                for _ in range(round(minutes * 60 * rate / len(loop))):
                    sound.write(loop)
        command = [sys.executable, "-c", MEASURED, "debleed", *files, "-o", f"{folder}/out"]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    table, status = printed.split("Wrote")[0], printed.split("VmHWM:")[1]
    print(f"{table}{count} tracks, {minutes} minutes: {int(status.split()[0]) / 1024:.0f} MB")


PARTS = {
    "podcasts": lambda: compare(draws.podcast, 50),
    "bands": lambda: compare(draws.band, 30),
    "full-band": full_band,
    "guest": guest,
    "speed": speed,
    "memory": lambda: (memory(16, 2.6, FULL_RATE), memory(4, 120, 16_000)),
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
