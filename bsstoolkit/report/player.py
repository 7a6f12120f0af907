"""The page's player: lanes of compressed sound, with their waveforms and turns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from bsstoolkit.io.audio.mp3 import encode_mp3
from bsstoolkit.report.embedding import clock_time, to_base64
from bsstoolkit.report.excerpt import EXCERPT_SECONDS, joined
from bsstoolkit.report.plot import canvas
from bsstoolkit.signals.recording import Array, Recording, Span, spread, tile
from bsstoolkit.signals.stages import chunk_length

MAX_LANES = 24  # sources that get a player
MAX_AUDIO_KILOBITS = 44_000  # over all the players, which is 7.3 MB in base64
# MP3 bit rates in kbit/s, each with the highest sampling rate that it can carry; best first.
MP3_QUALITIES = ((96, 48_000), (64, 32_000), (48, 24_000), (32, 16_000), (24, 16_000))
MAX_TURNS = 30_000  # over all the lanes, which is 0.5 MB of the page
ENVELOPE_POINTS = 6000  # of each lane's waveform; enough to zoom in a few times
PEAK_LEVEL = 0.8  # of full scale, which leaves headroom for the overshoot of MP3


@dataclass(frozen=True)
class Lane:
    title: str
    colour: str
    turns: Sequence[Sequence[float]] = ()  # `(start, stop)` in seconds


def player_view(
    lanes: list[Lane],
    audio: Callable[[list[Span]], Iterator[Array]],
    recording: Recording,
    *,
    versions: int = 1,
    movements: Sequence[tuple[float, float]] = (),
) -> dict[str, Any]:
    """What the player of `sound.html` needs.

    `audio(windows)` gives each window's sound within ±1, with `versions` rows for each lane.
    """
    rate, total, n_clips = recording.rate or 1, recording.n_samples, versions * len(lanes)
    budget = MAX_AUDIO_KILOBITS / n_clips
    fitting = [q for q in MP3_QUALITIES if q[0] * total / rate <= budget and q[0] <= rate / 250]
    kilobits, highest_rate = (fitting or MP3_QUALITIES[-1:])[0]
    turns = [np.reshape(lane.turns, (-1, 2)) for lane in lanes]
    spans = _spans(recording, turns, movements, int(budget / kilobits * rate))
    played = sum(stop - start for start, stop in spans)
    step = -(-played // ENVELOPE_POINTS)
    levels = np.zeros((n_clips, -(-played // step)))
    windows = tile(spans, chunk_length(recording.n_channels))
    pieces: Iterator[Array] = (np.nan_to_num(PEAK_LEVEL * x).clip(-1, 1) for x in audio(windows))
    pieces = _with_envelope(pieces, levels, step)
    clips = iter(encode_mp3(pieces, n_clips, rate, kilobits=kilobits, highest_rate=highest_rate))

    limits = f"The sound is compressed to {kilobits} kbit/s."
    if played < total:
        limits += (
            f" To keep the page small, only the white parts play: {clock_time(played / rate)} of "
            f"{clock_time(total / rate)}."
        )
    heights = np.round(255 * canvas.to_peak(levels, None) ** 0.6).astype("u1")  # so soft parts show
    return {
        "lanes": [(lane, list(map(to_base64, islice(clips, versions)))) for lane in lanes],
        "limits": limits,
        "data": {
            "duration": total / rate,
            "spans": np.divide(spans, rate).tolist(),
            "turns": [_merged_turns(own, MAX_TURNS // len(lanes)) for own in turns],
            "movements": movements,
            "levels": [to_base64(row.tobytes()) for row in heights],
            "levelSeconds": step / rate,
        },
    }


def peak(pieces: Iterator[Array]) -> Array:
    """The peak of each row over all the pieces, with a tiny one for silence."""
    peaks = [np.abs(np.nan_to_num(piece)).max(axis=-1, keepdims=True) for piece in pieces]
    return np.max(peaks, axis=0).clip(np.finfo("f4").tiny)


def _spans(
    recording: Recording, turns: list[Array], movements: Sequence[tuple[float, float]], limit: int
) -> list[Span]:
    """Up to `limit` samples to play: where each source is busiest, any movement, and the rest."""
    rate, total = recording.rate or 1, recording.n_samples
    if total <= limit:
        return [(0, total)]
    length = min(round(EXCERPT_SECONDS * rate), limit // max(sum(own.size > 0 for own in turns), 1))
    slots = tile([(0, total)], length)
    edges = np.append(np.arange(0, total, length), total) / rate
    wanted = []
    for own in filter(len, turns):
        spoken = np.repeat(np.append(0, np.diff(own).cumsum()), 2)[1:-1]  # cumulative time
        wanted.append(slots[np.diff(np.interp(edges, own.ravel(), spoken)).argmax()])
    wanted += [slots[min(int(start * rate), total - 1) // length] for start, _ in movements]
    wanted = list(dict.fromkeys(wanted))[: limit // length]
    others = [slot for slot in slots if slot not in wanted]
    return joined([*wanted, *spread(others, limit // length - len(wanted))])


def _with_envelope(pieces: Iterator[Array], levels: Array, step: int) -> Iterator[Array]:
    """Pass the pieces through, and note in `levels` the peak of every `step` samples."""
    done = 0
    for piece in pieces:
        edges = np.arange(-(done % step), piece.shape[1], step).clip(0)
        part = levels[:, done // step : done // step + len(edges)]
        part[:] = np.maximum(part, np.maximum.reduceat(np.abs(piece), edges, axis=1))
        done += piece.shape[1]
        yield piece


def _merged_turns(turns: Array, limit: int) -> list[list[float]]:
    """At most `limit` turns, made by closing the shortest pauses."""
    pauses = turns[1:, 0] - turns[:-1, 1]
    closed = np.argsort(pauses)[: max(len(turns) - limit, 0)]
    return (
        np.c_[np.delete(turns[:, 0], closed + 1), np.delete(turns[:, 1], closed)].round(2).tolist()
    )
