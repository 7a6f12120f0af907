"""`enhance` on conversations: `python -m benchmarks.conversations PART...`.

The parts are peer, defaults, hour, moving, respeaker and speed. `weights` fits `TURN_WEIGHTS`.
`python -m benchmarks.draws conversation 1000 1099` gives the main table.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import soundfile
from scipy.ndimage import binary_closing
from scipy.optimize import linear_sum_assignment
from scipy.signal import istft, oaconvolve, stft

import bsstoolkit as bss
from benchmarks import conditions, draws
from benchmarks.common import data_folder, print_table, timed
from benchmarks.draws import TICKS, Draw
from benchmarks.guided_peer import guided_separation
from benchmarks.scale import MEASURED
from benchmarks.scenes import RATE
from bsstoolkit.io.labels import read_labels
from bsstoolkit.sound.quality import turn_features

MEASURING, FITTING = range(1000, 1030), range(24)  # seeds
PLAIN = {"dereverb": False, "microphone": 0}


def true_turns(active: np.ndarray) -> list[tuple[int, float, float]]:
    """As a listener would mark them, with pauses under half a second filled."""
    rows = active | binary_closing(active, np.ones((1, TICKS // 2)))
    edges = [np.flatnonzero(np.diff(np.r_[0, row, 0])).reshape(-1, 2) / TICKS for row in rows]
    return [(who, start, stop) for who, own in enumerate(edges) for start, stop in own]


def sdrs(wanted: np.ndarray, tracks: np.ndarray) -> np.ndarray:
    """Of each track against the talker in the same row."""
    pairs = zip(wanted, tracks, strict=True)
    return np.array([draws.sdr(own, track + 1e-12) for own, track in pairs]).clip(max=draws.CEILING)


def peer() -> None:
    scores = []
    for draw in map(draws.conversation, MEASURING[:5]):
        ours = bss.enhance(draw.mixture, RATE, activity=true_turns(draw.active), **PLAIN).sources
        theirs = guided_separation(draw.mixture, RATE, draw.active)
        scores.append([sdrs(draw.wanted, tracks) for tracks in (ours, *theirs)])
    names = ("`enhance`", "Guided source separation", "The same, with its mask")
    rows = zip(names, np.quantile(np.hstack(scores), [0.5, 0.1], axis=1).T.round(1), strict=True)
    print_table(["Given the true turns", "Median", "Worst tenth"], ([n, *row] for n, row in rows))


def defaults() -> None:
    """Against each talker's first 50 ms at the microphone that was chosen for them."""
    counted, gains = [], []
    for seed in MEASURING:
        draw = draws.conversation(seed, early=True)
        result = bss.enhance(draw.mixture, RATE)
        counted.append(len(result.sources) == len(draw.wanted))
        heard = draw.wanted[:, list(result.microphones)]
        likeness = abs(np.vecdot(heard, result.sources)) / np.linalg.norm(heard, axis=2)
        talkers, tracks = linear_sum_assignment(likeness, maximize=True)
        before = draw.mixture[np.take(result.microphones, tracks)]
        wanted = heard[talkers, tracks]
        gains += (sdrs(wanted, result.sources[tracks]) - sdrs(wanted, before)).tolist()
    row = [f"{sum(counted)} of {len(counted)}", f"{np.median(gains):.1f}", f"{min(gains):.1f}"]
    print_table(["Counted right", "Median gain, dB", "Least"], [row])


def write_hour(path: Path, seed: int) -> np.ndarray:
    """Six people, of whom the last speaks for 20 s and two change seats. Returns who is active."""
    rng, seconds = np.random.default_rng([4, seed]), 3600
    parts = draws.talk(rng, 6, seconds, RATE, "voices", brief=True)
    first = next(k for k, part in enumerate(parts) if part[0] == 5)
    guest, now = [part[2] for part in parts if part[0] == 5], parts[first][1]
    # The guest's turn is drawn out to 20 s, in place of the others'.
    parts = [part for part in parts if not now - 1 < part[1] < now + 21]
    while (spoken := sum(len(part[2]) / RATE for part in parts if part[0] == 5)) < 20:
        parts.append((5, now + spoken, guest[rng.integers(len(guest))]))
    angles = 2 * np.pi * (rng.permutation(8) + rng.uniform(0.35, 0.65, 8)) / 8
    places = draws.around(angles, rng.uniform(0.7, 1.8, 8), 1.2)[:, None]
    array = draws.around(np.pi / 2 * np.arange(4), 0.05, 0.8)
    responses = draws.shoebox(rng, 0.35, array, places + draws.swaying(rng, 8, 0.02), RATE)
    mixture = np.zeros((4, (seconds + 5) * RATE), np.float32)
    active = np.zeros((6, seconds * TICKS), bool)
    for who, start, dry in parts:
        seat = 6 + who if who < 2 and start > seconds * (who + 1) / 3 else who
        heard = oaconvolve(dry[None], rng.choice(responses[seat]), axes=1)
        mixture[:, int(start * RATE) :][:, : heard.shape[1]] += heard
        active[who, int(start * TICKS) : int((start + len(dry) / RATE) * TICKS)] = True
    level, peak = mixture[0].std(), max(mixture.max(), -mixture.min())
    with soundfile.SoundFile(path, "w", RATE, 4) as file:
        for piece in np.split(mixture[:, : seconds * RATE], 60, axis=1):
            file.write((piece + level / 100 * rng.standard_normal(piece.shape)).T * 0.8 / peak)
    return active


def hour(seed: int = 0) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "hour.wav"), Path(folder, "out")
        active = write_hour(path, seed)
        line = [sys.executable, "-c", MEASURED, "enhance", path, "-o", out]
        status = subprocess.check_output(line, text=True)
        labels, tracks = read_labels(out / "activity.rttm"), len(list(out.glob("*.wav")))
    print(status.split("Wrote")[0])
    turns = [(int(name.split("_")[1]) - 1, start, stop) for name, start, stop in labels]
    error = draws.diarization_error(Draw("hour", RATE, active, active, active), turns)
    peak = int(status.split("VmHWM:")[1].split()[0]) // 1024
    print_table(["Tracks", "Diarization error", "Peak MB"], [[tracks, f"{error:.1%}", peak]])


def moving() -> None:
    def row(trial: int) -> list[object]:
        cells: list[object] = [trial]
        for scene in conditions.moving(trial):
            result = bss.enhance(scene.mixture, RATE, n_sources=2, **PLAIN)
            gain = conditions.gains(scene, result.sources).mean()
            cells.append(f"{gain:.1f}{' (warned)' * bool(result.warnings)}")
        return cells

    print_table(["Trial", "Walk", "Turn", "Seats, 2", "Seats, 4"], map(row, range(6)))


def respeaker() -> None:
    files = sorted(data_folder().glob("arrays/respeaker/*.wav"))
    print_table(["Recording", "Talkers"], ([f.stem, len(bss.enhance(f).groups)] for f in files))


def speed() -> None:
    """Five minutes of three tracks at 48 kHz, beside SciPy's STFT and its inverse."""
    draw = draws.podcast(1000, "voices_full_band", seconds=300, rate=48_000, count=3)
    x = draw.mixture.astype(np.float32)
    frames = {"nperseg": 4096, "noverlap": 3072}
    _, yardstick = timed(lambda: [istft(stft(row, **frames)[2], **frames) for row in x], 2)
    _, seconds = timed(lambda: bss.enhance(draw.mixture, draw.rate).sources)
    print_table(["CPU seconds", "Round trips"], [[f"{seconds:.1f}", f"{seconds / yardstick:.1f}"]])


def weights() -> None:
    """Least squares on draws, as they are and in a harder form: laid over themselves, in hiss."""
    rows, true = [], []
    for seed in FITTING:
        draw, rng = draws.conversation(seed), np.random.default_rng(seed)
        for shift in (0, 17) * (len(draw.wanted) > 1):
            mixture, wanted = (
                x + bool(shift) * np.roll(x, shift * RATE, axis=1)
                for x in (draw.mixture, draw.wanted)
            )
            hiss = rng.standard_normal(mixture.shape) * mixture.std() * rng.uniform(0, 0.5)
            mixture = (mixture + hiss)[:2] if shift else mixture
            turns = true_turns(draw.active | np.roll(draw.active, shift * TICKS, axis=1))
            tracks = bss.enhance(mixture, RATE, activity=turns, **PLAIN).sources
            features = turn_features(tracks, mixture[0] - tracks, RATE, len(mixture))
            rows.append(np.transpose(np.broadcast_arrays(*features.values())))
            true.append(sdrs(wanted, tracks))
    best = np.linalg.lstsq(np.vstack(rows), np.hstack(true))[0]
    errors = abs(np.vstack(rows) @ best - np.hstack(true))
    print(dict(zip(features, best.round(2).tolist(), strict=True)))
    print(f"Median error {np.median(errors):.1f} dB, and at most {errors.max():.1f}")


PARTS = {f.__name__: f for f in (peer, defaults, hour, moving, respeaker, speed, weights)}

if __name__ == "__main__":
    if not sys.argv[1:] or set(sys.argv[1:]) - set(PARTS):
        raise SystemExit(__doc__)
    warnings.simplefilter("ignore", bss.ResultWarning)
    for part in sys.argv[1:]:
        PARTS[part]()
