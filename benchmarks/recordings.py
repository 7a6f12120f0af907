"""`enhance` on sound as people record it: `python -m benchmarks.recordings [PART...] [TRIAL...]`.

The parts are conditions, arrays, quality and long; with none, all run on trial 0.
`calibration` fits the weights behind `quality`.
"""

import resource
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from scipy.ndimage import binary_closing, binary_dilation
from scipy.optimize import linear_sum_assignment, minimize

import bsstoolkit as bss
from benchmarks import conditions
from benchmarks.common import data_folder, print_table
from benchmarks.conditions import gains
from benchmarks.scale import MEASURED
from benchmarks.scenes import Scene
from benchmarks.varied_scenes import varied_scenes
from bsstoolkit.sound.quality import STILL_MIXED, features

KINDS = ("noisy", "soft", "meeting", "echoing", "bleeding", "unsynchronized")
FRAME, PAUSE, COLLAR = 0.01, 0.3, 0.25  # seconds; NIST's evaluations bridge pauses up to 0.3 s
ARRAYS = {
    "two_talkers_7.wav": 2,
    "talker_in_noise_5.wav": 1,
    "one_talker_8": 1,
    "street_5": 1,
    "talker_and_music_2": 1,
}


def enhanced(kind: str, scene: Scene) -> bss.Separation:
    return bss.enhance(
        scene.mixture,
        scene.rate,
        n_sources=None if kind == "meeting" else len(scene.images),
        dereverb=kind == "echoing",
        microphone="nearest" if kind == "bleeding" else 0,
    )


def diarization_error(scene: Scene, turns: Sequence[tuple[int, float, float]]) -> float:
    """Missed, false and confused speech over all speech, with overlaps scored.

    A talker speaks where their dry voice is within 30 dB of its mean while they speak.
    """
    hop = round(FRAME * scene.rate)
    count = scene.sources.shape[1] // hop
    powers = np.mean(scene.sources[:, : count * hop].reshape(-1, count, hop) ** 2, axis=2)
    loud = powers > 1e-3 * powers.mean(axis=1, where=powers > 0, keepdims=True)
    true = loud | binary_closing(loud, np.ones((1, round(PAUSE / FRAME))))
    edges = np.diff(true, prepend=False).any(axis=0)
    scored = ~binary_dilation(edges, iterations=round(COLLAR / FRAME))
    found = np.zeros((1 + max(turn[0] for turn in turns), count), bool)
    for source, start, stop in turns:
        found[source, round(start / FRAME) : round(stop / FRAME)] = True
    true, found = true[:, scored].astype(int), found[:, scored].astype(int)
    overlaps = true @ found.T
    right = overlaps[linear_sum_assignment(overlaps, maximize=True)].sum()
    return (np.maximum(true.sum(axis=0), found.sum(axis=0)).sum() - right) / true.sum()


def condition_rows(trial: int) -> Iterator[list[str]]:
    for kind in KINDS:
        scenes = list(getattr(conditions, kind)(trial))
        results = [enhanced(kind, scene) for scene in scenes]
        pairs = list(zip(scenes, results, strict=True))
        means, remark = [gains(scene, result.sources).mean() for scene, result in pairs], ""
        if kind == "meeting":
            errors = ", ".join(f"{diarization_error(s, r.activity):.1%}" for s, r in pairs)
            remark = f"{[len(r.groups) for r in results]} talkers; diarization error {errors}"
        if kind == "unsynchronized":
            plain = [gains(s, bss.separate(s.mixture, s.rate, n_sources=2).sources) for s in scenes]
            remark = f"{np.mean(plain):.1f} by `separate`"
        yield [kind, f"{np.mean(means):.1f}", f"{min(means):.1f}", remark]


def conditions_table(trial: int) -> None:
    print_table([f"Trial {trial}", "Gain, dB", "Worst scene", ""], condition_rows(trial))


def arrays(_: int) -> None:
    def row(name: str, count: int) -> list[object]:
        path = data_folder() / "arrays" / name
        files = sorted(path.glob("*.wav")) or path
        plain, voices = bss.separate(files), bss.enhance(files)
        return [name, count, plain.model, len(plain.groups), len(voices.groups)]

    header = ["Recording", "Talkers", "Model", "Sources by `separate`", "Talkers by `enhance`"]
    print_table(header, (row(*item) for item in ARRAYS.items()))


def varied_results(counts: dict[int, int]) -> Iterator[tuple[bss.Separation, np.ndarray]]:
    """For so many scenes of each seed, the result and the true gain of each of its sources."""
    for number, scene in (x for item in counts.items() for x in enumerate(varied_scenes(*item))):
        verb = partial(bss.enhance, dereverb=False) if number % 3 == 2 else bss.separate
        result = verb(scene.mixture, scene.rate, n_sources=len(scene.images), microphone=0)
        yield result, gains(scene, result.sources)[_talker_of_each(scene, result.sources)]


def _talker_of_each(scene: Scene, sources: np.ndarray) -> np.ndarray:
    alike = np.corrcoef(sources, scene.images[:, 0])[: len(sources), len(sources) :]
    return linear_sum_assignment(np.nan_to_num(abs(alike)), maximize=True)[1]


def calibration(_: int) -> None:
    """Weights for `sound/quality.py`, from even seeds.

    They minimize the squared error, plus a logistic loss for scenes on the warning's wrong side.
    """
    scenes = []
    for result, true in varied_results({seed: 300 if seed < 8 else 40 for seed in range(0, 22, 2)}):
        if result.quality:
            room = getattr(result.mixing_model, "room", result.mixing_model)
            found = features(room, result.sources, result.rate)
            scenes.append((np.transpose(np.broadcast_arrays(*found.values())), true))

    def loss(weights: np.ndarray, rows: np.ndarray, true: np.ndarray) -> float:
        side, estimates = int(true.mean() > 10) - int(true.mean() < 3), rows @ weights
        wrong = abs(side) * np.logaddexp(0, side * (STILL_MIXED - estimates.mean()))
        return np.mean((estimates - true.clip(-2, 22)) ** 2) + 200 * wrong

    best = minimize(lambda w: np.mean([loss(w, *scene) for scene in scenes]), np.zeros(len(found)))
    print(dict(zip(found, best.x.round(2).tolist(), strict=True)))


def quality(trial: int) -> None:
    """On odd seeds, whose talkers and simulated rooms had no part in the calibration."""
    true, estimated, warned = [], [], []
    for result, own in varied_results({21 + 8 * trial + 2 * k: 60 for k in range(4)}):
        true.append(own.mean())
        estimated.append(np.mean(result.quality or np.nan))
        warned.append(any("still mixed" in text for text in result.warnings))
    gain, fired = np.array(true), np.array(warned)
    classes = {"Under 3": gain < 3, "3 to 10": (gain >= 3) & (gain <= 10), "Over 10": gain > 10}
    rows = [[name, chosen.sum(), fired[chosen].sum()] for name, chosen in classes.items()]
    print_table(["True gain, dB", "Scenes", "Warned"], rows)
    print(f"\nMedian error of `quality`: {np.nanmedian(abs(gain - estimated)):.1f} dB")


def long(trial: int) -> None:
    """The command on half an hour of a meeting, on one thread if the environment says so."""
    scene = list(conditions.meeting(trial))[-1]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "meeting.wav"
        with soundfile.SoundFile(path, "w", scene.rate, len(scene.mixture)) as file:
            while file.frames < 1800 * scene.rate:
                file.write(scene.mixture.T[: 1800 * scene.rate - file.frames])
        line = [sys.executable, "-c", MEASURED, "enhance", path, "-o", Path(folder) / "out"]
        status = subprocess.check_output(line, text=True)
    peak = int(status.split("VmHWM:")[1].split()[0])  # `ru_maxrss` would count this process too
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = used.ru_utime + used.ru_stime
    row = [f"{seconds:.0f}", f"{seconds / 1800:.3f}", f"{peak / 1024:.0f}"]
    print_table(["CPU seconds", "Of real time", "Peak memory, MB"], [row])


PARTS = {"conditions": conditions_table, "arrays": arrays, "quality": quality, "long": long}

if __name__ == "__main__":
    trials = [int(word) for word in sys.argv[1:] if word.isdecimal()]
    parts = [word for word in sys.argv[1:] if not word.isdecimal()]
    known = PARTS | {"calibration": calibration}
    if set(parts) - set(known):
        raise SystemExit(__doc__)
    warnings.simplefilter("ignore", bss.ResultWarning)
    for part in parts or PARTS:
        for trial in trials or [0]:
            known[part](trial)
