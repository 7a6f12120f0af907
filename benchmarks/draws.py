"""Random recordings, as many as wanted: conversations at an array, and a microphone each.

A seed fixes the room, the microphones, the talkers, their turns, their swaying and the noise. So a
method can be developed on some seeds and judged on others, and by its worst draws.
`python -m benchmarks.draws KIND FIRST LAST` scores the toolkit, told nothing, on those seeds.
"""

import sys
import warnings
from copy import deepcopy
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import fast_bss_eval
import numpy as np
import pyroomacoustics
import soundfile
from scipy.ndimage import binary_closing, binary_dilation, binary_opening
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter, oaconvolve, resample_poly, windows

import bsstoolkit as bss
from benchmarks.common import data_folder
from benchmarks.scenes import RATE, head, line

TICKS = 100  # a second, in `active`
POSES = 6  # of a talker who sways: each phrase comes from one of them
CEILING = 25  # dB: a better ratio counts as this one

Part = tuple[int, float, np.ndarray]  # who, from which second, and the dry sound


@dataclass(frozen=True)
class Draw:
    name: str
    rate: int
    mixture: np.ndarray  # (channels, samples)
    wanted: np.ndarray  # (sources, samples): each alone, at the first microphone or at its own
    active: np.ndarray  # (sources, ticks)


def load(path: Path, rate: int) -> np.ndarray:
    samples, own = soundfile.read(path, always_2d=True)
    x = resample_poly(samples[:, 0] - samples[:, 0].mean(), rate, own)
    return x / x.std()


def phrases(files: list[Path], rate: int) -> list[np.ndarray]:
    """One talker's speech, cut at its pauses."""
    x, tick = np.concatenate([load(file, rate) for file in files]), rate // TICKS
    power = np.mean(x[: len(x) // tick * tick].reshape(-1, tick) ** 2, axis=1)
    loud = binary_closing(power > np.quantile(power, 0.95) / 200, np.ones(20))
    loud = binary_dilation(binary_opening(loud, np.ones(35)), np.ones(7))
    cuts = [
        x[a * tick : b * tick] for a, b in np.flatnonzero(np.diff(np.r_[0, loud, 0])).reshape(-1, 2)
    ]
    pieces = [piece for cut in cuts for piece in np.array_split(cut, 1 + len(cut) // (4 * rate))]
    return [piece * windows.tukey(len(piece), 0.04 * rate / len(piece)) for piece in pieces]


def talk(rng, count: int, seconds: float, rate: int, folder: str, brief: bool) -> list[Part]:
    """Turns of unequal length that often overlap, with short interjections.

    Everybody has a turn of 6 s or more. With `brief`, the last talker has only that.
    """
    files = sorted(p for p in (data_folder() / folder).iterdir() if p.is_file())
    people = [list(own) for _, own in groupby(files, lambda p: p.name.split("-")[0])]
    voices = [phrases(people[k], rate) for k in rng.choice(len(people), count, replace=False)]
    regulars, spoken = count - brief, [0] * count
    talkative = rng.dirichlet(np.full(regulars, 3.0))
    due = [(rng.uniform(0, 0.8 * seconds - 6 * count), k) for k in range(count)]

    def phrase(k: int) -> np.ndarray:
        spoken[k] += 1
        return resample_poly(voices[k][spoken[k] % len(voices[k])], rng.integers(97, 104), 100)

    parts, now, last = [], 0.5, -1
    while now < seconds - 4:
        if due and min(due)[0] <= now:
            who, length = due.pop(due.index(min(due)))[1], 6.0
        else:
            chances = talkative * np.where(np.arange(regulars) == last, 1e-3, 1)
            who, length = (
                rng.choice(regulars, p=chances / chances.sum()),
                min(rng.lognormal(1.2, 0.7), 10),
            )
        start, level = now, 10 ** (rng.normal(0, 2) / 20)
        while now < min(start + length, seconds - 4):
            parts.append((who, now, level * phrase(who)))
            now += len(parts[-1][2]) / rate + rng.uniform(0.05, 0.4)
        if (other := rng.integers(regulars)) != who and now - start > 2:
            word = phrase(other)[: rate // 2]
            parts.append(
                (other, rng.uniform(start, now - 1), word * windows.tukey(len(word), 0.3) / 2)
            )
        now, last = max(now + rng.normal(-0.2, 0.7), start + 0.3), who
    return parts


def shoebox(rng, rt60: float, microphones: np.ndarray, places: np.ndarray, rate: int) -> np.ndarray:
    """`(*places, microphones, taps)` in a random room. Positions are from a table's foot."""
    size = rng.uniform([5.5, 5.5, 2.5], [9, 7, 3.5])
    absorption, order = pyroomacoustics.inverse_sabine(rt60, size)
    material = pyroomacoustics.Material(absorption)
    room = pyroomacoustics.ShoeBox(size, rate, materials=material, max_order=min(order, 40))
    table = np.r_[size[:2] / 2 + rng.uniform(-0.4, 0.4, 2), 0]
    room.add_microphone_array((microphones + table).T)
    for place in places.reshape(-1, 3):
        room.add_source(place + table)
    room.compute_rir()
    taps = int(rt60 * rate)
    cut = [[np.pad(h[:taps], (0, max(taps - len(h), 0))) for h in row] for row in room.rir]
    return np.swapaxes(cut, 0, 1).reshape(*places.shape[:-1], len(microphones), taps)


def around(angles: np.ndarray, radius: np.ndarray | float, height: float) -> np.ndarray:
    return np.c_[radius * np.cos(angles), radius * np.sin(angles), np.full(len(angles), height)]


def swaying(rng, count: int, sway: float) -> np.ndarray:
    """Each head's offsets, `sway` metres from its seat on average."""
    return rng.normal(0, sway / np.sqrt(3), (count, POSES if sway else 1, 3))


def render(rng, parts: list[Part], response, count: int, seconds: float, rate: int):
    """Each source's image, and when it sounds. `response(who, second)` offers several poses."""
    images = np.zeros((count, response(0, 0).shape[1], int(seconds * rate)), np.float32)
    active = np.zeros((count, int(seconds * TICKS)), bool)
    for who, start, dry in parts:
        place = images[who, :, int(start * rate) :]
        heard = oaconvolve(dry[None], rng.choice(response(who, start)), axes=1)[:, : place.shape[1]]
        place[:, : heard.shape[1]] += heard
        active[who, int(start * TICKS) : int((start + len(dry) / rate) * TICKS)] = True
    return images, active


def conversation(
    seed: int, folder: str = "voices", seconds: float = 0, early: bool = False
) -> Draw:
    """One to five people at a small array. Some are brief, sway or change seats, some in noise.

    With `early`, `wanted` has each talker at every microphone, with 50 ms of echoes.
    """
    rng = np.random.default_rng([1, seed])
    channels = int(rng.choice([2, 2, 4, 4, 6]))
    count = int(rng.choice([1, 2, 2, 2, 3, 3] if channels == 2 else [1, 2, 2, 3, 3, 4, 5]))
    seconds = seconds or 30 + 15 * count
    brief, moves = count > 2 and rng.random() < 0.4, count < 4 and rng.random() < 0.25
    seats = count + 2  # one to move to, and one for the noise
    if rng.random() < 0.25 and seats <= 5:
        sway, room = 0, "office"
        spots = rng.permutation(5)[:seats]
        four = [0, 2, 3, 5] if channels == 4 else list(range(6))
        measured = head(*(35 * spots - 70)) if channels == 2 else line(four, *(2 * spots + 1))
        responses = np.array([h.T[None] for h in measured])
    else:
        sway, rt60 = rng.choice([0, 0.02, 0.05]), rng.uniform(0.2, 0.55)
        room, arc = f"{rt60:.2f}s", np.pi if channels == 2 else 2 * np.pi
        angles = arc * (rng.permutation(seats) + rng.uniform(0.35, 0.65, seats)) / seats
        places = around(angles, rng.uniform(0.7, 1.8, seats), 1.2)[:, None]
        array = around(2 * np.pi * np.arange(channels) / channels, rng.uniform(0.035, 0.09), 0.8)
        responses = shoebox(rng, rt60, array, places + swaying(rng, seats, sway), RATE)
    responses = responses * 10 ** (rng.uniform(-3, 3, (seats, 1, 1, 1)) / 20)
    parts, moved = talk(rng, count, seconds, RATE, folder, brief), rng.uniform(0.35, 0.65) * seconds

    def seat(who: int, second: float) -> np.ndarray:
        return responses[count if moves and who == 0 and second > moved else who]

    poses, noise_response = deepcopy(rng), responses[-1, 0]
    images, active = render(rng, parts, seat, count, seconds, RATE)
    wanted = images[:, 0]
    if early:
        arrivals = abs(responses).argmax(axis=3, keepdims=True)
        responses = np.where(np.arange(responses.shape[3]) < arrivals + RATE // 20, responses, 0)
        wanted = render(poses, parts, seat, count, seconds, RATE)[0]

    speech, length = images.sum(axis=0), images.shape[2]
    kind, snr = rng.choice(["quiet", "quiet", "rumble", "dishes"]), rng.uniform(10, 25)
    noise = rng.standard_normal(speech.shape) / 100
    if kind != "quiet":
        dishes = np.roll(
            load(data_folder() / "noise/doing_the_dishes.wav", RATE), rng.integers(90 * RATE)
        )
        dry = (
            np.resize(dishes, length)
            if kind == "dishes"
            else lfilter([1], [1, -0.9], rng.standard_normal(length))
        )
        heard = oaconvolve(dry[None], noise_response, axes=1)[:, :length]
        noise += heard / heard.std() * 10 ** (-snr / 20)
    mixture = speech + noise * speech.std()
    gain = 0.8 / np.abs(mixture).max()
    name = f"{count}x{channels} {room} {kind} sway {100 * sway:g} cm"
    name += " brief" * brief + " moves" * moves
    return Draw(name, RATE, mixture * gain, wanted * gain, active)


def close_miked(
    rng,
    name: str,
    parts: list[Part],
    count: int,
    spare: bool,
    sway: float,
    seconds: float,
    rate: int,
) -> Draw:
    """Source k has channel k, at a gain of its own. A spare microphone is last."""
    channels = count + spare
    angles = 2 * np.pi * (np.arange(channels) + rng.uniform(-0.15, 0.15, channels)) / channels
    radius, reach = rng.uniform(0.7, 1.2), rng.uniform(0.1, 0.3, channels)
    places = around(angles, radius, 1.2)[:count, None] + swaying(rng, count, sway)
    responses = shoebox(
        rng, rng.uniform(0.2, 0.5), around(angles, radius - reach, 1.15), places, rate
    )
    responses = responses * 10 ** (rng.uniform(-3, 3, (count, 1, 1, 1)) / 20)
    images, active = render(rng, parts, lambda who, _: responses[who], count, seconds, rate)
    sound, gains = images.sum(axis=0), 10 ** (rng.uniform(-6, 6, (channels, 1)) / 20)
    mixture = gains * (sound + rng.standard_normal(sound.shape) * sound.std() / 300)
    peak = np.abs(mixture).max() / 0.8
    own = images[range(count), range(count)] * gains[:count]
    return Draw(
        f"{name} {count}x{channels} sway {100 * sway:g} cm",
        rate,
        mixture / peak,
        own / peak,
        active,
    )


def podcast(
    seed: int, folder: str = "voices", seconds: float = 0, rate: int = RATE, count: int = 0
) -> Draw:
    """Two to five people with a microphone each. For 48 kHz, give full-band voices and a count."""
    rng = np.random.default_rng([2, seed])
    count = count or int(rng.choice([2, 2, 3, 3, 4, 5]))
    seconds, brief = seconds or 30 + 15 * count, count > 2 and rng.random() < 0.5
    parts = talk(rng, count, seconds, rate, folder, brief)
    spare, sway = rng.random() < 0.2, rng.choice([0, 0.01, 0.03])
    return close_miked(rng, "podcast" + " brief" * brief, parts, count, spare, sway, seconds, rate)


def band(seed: int, seconds: float = 20, rate: int = RATE) -> Draw:
    """Three to five instruments with a microphone each, which all play all the time."""
    rng = np.random.default_rng([3, seed])
    files = sorted([*data_folder().glob("instruments/*.wav"), *data_folder().glob("music/*.wav")])
    players = [load(files[k], rate) for k in rng.choice(5, rng.integers(3, 6), replace=False)]
    loops = [np.resize(np.roll(x, rng.integers(len(x))), int(seconds * rate)) for x in players]
    return close_miked(
        rng, "band", [(k, 0, x) for k, x in enumerate(loops)], len(loops), False, 0, seconds, rate
    )


def decibels(signal: np.ndarray, error: np.ndarray) -> float:
    return 10 * np.log10(np.mean(signal**2) / (np.mean(error**2) + 1e-20))


def sdr(reference: np.ndarray, x: np.ndarray) -> float:
    return fast_bss_eval.sdr(reference[None].astype(float), x[None].astype(float))[0]


def score_talkers(draw: Draw, estimates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each talker's SDR in the mixture, and in the estimate that matches, if there is one."""
    signals = np.vstack([draw.mixture[:1], estimates]) + 1e-12
    table = np.minimum([[sdr(reference, x) for x in signals] for reference in draw.wanted], CEILING)
    rows, columns = linear_sum_assignment(table[:, 1:], maximize=True)
    after = table[:, 0].copy()
    after[rows] = table[rows, columns + 1]
    return table[:, 0], after


def diarization_error(draw: Draw, turns) -> float:
    """Overlaps count. Pauses under half a second do not, nor 0.25 s around each change."""
    truth = binary_closing(draw.active, np.ones((1, TICKS // 2)))
    found = np.zeros((1 + max([turn[0] for turn in turns], default=0), truth.shape[1]), bool)
    for who, start, stop in turns:
        found[who, int(start * TICKS) : int(stop * TICKS)] = True
    scored = ~binary_dilation(np.diff(truth, prepend=False).any(axis=0), np.ones(TICKS // 2 + 1))
    truth, found = truth[:, scored], found[:, scored]
    common = truth.astype(float) @ found.T
    right = common[linear_sum_assignment(common, maximize=True)].sum()
    return (np.maximum(truth.sum(axis=0), found.sum(axis=0)).sum() - right) / truth.sum()


def score_tracks(draw: Draw, tracks: np.ndarray) -> np.ndarray:
    """A row for each source, in dB, with no filter, delay or gain forgiven.

    The columns are its ratio to the error overall, the same while it sounds alone, and its ratio to
    what its track holds while only others sound. The last two are NaN where that never happens.
    """
    near = binary_dilation(draw.active, np.ones((1, 61)))
    rows = []
    for k, (own, track) in enumerate(zip(draw.wanted, tracks, strict=False)):
        alone = draw.active[k] & ~np.delete(near, k, axis=0).any(axis=0)
        silent = ~near[k] & draw.active.any(axis=0)
        alone, silent, on = (
            np.repeat(x, draw.rate // TICKS) for x in (alone, silent, draw.active[k])
        )
        solo = decibels(own[alone], (track - own)[alone]) if alone.any() else np.nan
        rows.append(
            [
                decibels(own, track - own),
                solo,
                decibels(own[on], track[silent]) if silent.any() else np.nan,
            ]
        )
    return np.array(rows)


def judge_conversations(seeds, folder: str = "voices") -> dict[str, float]:
    """A draw fails if its count is wrong, or a talker ends under 5 dB or more than 1 dB worse."""
    rows, talkers = [], []
    for seed in seeds:
        draw = conversation(seed, folder)
        result = bss.enhance(draw.mixture, draw.rate, dereverb=False, microphone=0)
        before, after = score_talkers(draw, result.sources)
        counted, error = len(result.sources) == len(after), diarization_error(draw, result.activity)
        fails, warned = (
            not counted or bool(np.any(after < np.maximum(before - 1, 5))),
            bool(result.warnings),
        )
        print(
            seed,
            draw.name,
            "| found",
            len(result.sources),
            before.round(),
            after.round(),
            f"{error:.0%}",
            "warned" * warned,
            flush=True,
        )
        rows.append([counted, error, fails, fails and not warned, warned and not fails])
        talkers += after.tolist()
    means = dict(
        zip(
            ("counted", "diarization error", "fail", "fail in silence", "needless warning"),
            np.mean(rows, axis=0),
            strict=True,
        )
    )
    return means | {"median SDR": np.median(talkers), "worst tenth": np.quantile(talkers, 0.1)}


def judge_tracks(draws, process) -> dict[str, float]:
    """`process(draw)` gives a track for each channel. One is harmed if it ends over 1 dB worse."""
    before, after = [], []
    for draw in draws:
        before.append(score_tracks(draw, draw.mixture))
        after.append(score_tracks(draw, process(draw)))
        print(draw.name, before[-1][:, 0].round(), after[-1][:, 0].round(), flush=True)
    before, after = np.vstack(before), np.vstack(after)
    gain = after[:, 0] - before[:, 0]
    found = {
        "median gain": np.median(gain),
        "worst tenth": np.quantile(gain, 0.1),
        "harmed": np.mean(gain < -1),
    }
    if np.isnan(after[:, 1:]).all():
        return found
    return found | {
        "alone, worst tenth": np.nanquantile(after[:, 1], 0.1),
        "bleed removed": np.nanmedian((after - before)[:, 2]),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seeds = range(int(sys.argv[2]), int(sys.argv[3]) + 1)
    if sys.argv[1] == "conversation":
        figures = judge_conversations(seeds)
    else:
        make = {"podcast": podcast, "band": band}[sys.argv[1]]
        figures = judge_tracks(
            map(make, seeds), lambda draw: bss.debleed(draw.mixture, draw.rate).sources
        )
    print({name: round(float(value), 2) for name, value in figures.items()})
