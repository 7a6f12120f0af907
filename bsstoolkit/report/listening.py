"""The page for sound: a lane and a player for the mixture, each source and the noise."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bsstoolkit.api.separation import Separation
from bsstoolkit.display import Table
from bsstoolkit.io.audio.mp3 import encode_mp3
from bsstoolkit.io.checks import listing
from bsstoolkit.report.embedding import clock_time, to_base64
from bsstoolkit.report.excerpt import EXCERPT_SECONDS, joined, mixture_row
from bsstoolkit.report.plot import canvas
from bsstoolkit.signals.recording import Array, Span, spread, tile
from bsstoolkit.signals.stages import chunk_length

MAX_LANES = 24  # sources that get a player
MAX_AUDIO_KILOBITS = 44_000  # over all the players, which is 7.3 MB in base64
# MP3 bit rates in kbit/s, each with the highest sampling rate that it can carry; best first.
MP3_QUALITIES = ((96, 48_000), (64, 32_000), (48, 24_000), (32, 16_000), (24, 16_000))
MAX_TURNS = 30_000  # over all the lanes, which is 0.5 MB of the page
ENVELOPE_POINTS = 6000  # of each lane's waveform; enough to zoom in a few times
PEAK_LEVEL = 0.8  # of full scale, which leaves headroom for the overshoot of MP3
MAX_LISTED_DELAYS = 8  # microphones in one cell of the table


def sound_view(result: Separation) -> dict[str, Any]:
    """What `sound.html` shows."""
    rate, total = result.rate, result.recording.n_samples
    assert rate
    count = min(result.n_sources, MAX_LANES)
    turns = [
        np.reshape([t[1:] for t in result.activity if t[0] == k], (-1, 2)) for k in range(count)
    ]
    channel = result.recording.channel_names[mixture_row(result)]
    names = ["Mixture", *(canvas.source_name(result, row) for row in range(count))]
    colours = [canvas.GREY, *(canvas.source_colour(result, row) for row in range(count))]
    if result.mixing_model.has_noise:
        names, colours = [*names, "Noise"], [*colours, canvas.GREY]

    affordable = MAX_AUDIO_KILOBITS / len(names)
    fitting = [g for g in MP3_QUALITIES if g[0] * total / rate <= affordable and g[0] <= rate / 250]
    kilobits, highest_rate = (fitting or MP3_QUALITIES[-1:])[0]
    spans = _spans(result, turns, int(affordable / kilobits * rate))
    played = sum(stop - start for start, stop in spans)
    step = -(-played // ENVELOPE_POINTS)
    levels = np.zeros((len(names), -(-played // step)))
    pieces = _with_envelope(_lane_audio(result, spans, count), levels, step)
    sounds = encode_mp3(pieces, len(names), rate, kilobits=kilobits, highest_rate=highest_rate)

    remarks = [f"The mixture is channel {channel}. The sound is compressed to {kilobits} kbit/s."]
    if played < total:
        remarks.append(
            f"To keep the page small, only the white parts play: {clock_time(played / rate)} of "
            f"{clock_time(total / rate)}."
        )
    if count < result.n_sources:
        remarks.append(f"Only the first {count} of {result.n_sources} sources are shown.")
    heights = np.round(255 * canvas.to_peak(levels, None) ** 0.6).astype("u1")  # so soft parts show
    return {
        "lanes": list(zip(names, colours, map(to_base64, sounds), strict=True)),
        "remarks": remarks,
        "sources": _sources(result, turns),
        "data": {
            "duration": total / rate,
            "spans": np.divide(spans, rate).tolist(),
            "turns": [[], *(_merged_turns(own, MAX_TURNS // count) for own in turns)],
            "movements": result.movements,
            "levels": [to_base64(row.tobytes()) for row in heights],
            "levelSeconds": step / rate,
        },
    }


def _spans(result: Separation, turns: list[Array], limit: int) -> list[Span]:
    """Up to `limit` samples to play: where each source is busiest, any movement, and the rest."""
    rate, total = result.rate or 1, result.recording.n_samples
    if total <= limit:
        return [(0, total)]
    length = min(round(EXCERPT_SECONDS * rate), limit // len(turns))
    slots = tile([(0, total)], length)
    edges = np.append(np.arange(0, total, length), total) / rate
    wanted = []
    for own in filter(len, turns):
        spoken = np.repeat(np.append(0, np.diff(own).cumsum()), 2)[1:-1]  # cumulative time
        wanted.append(slots[np.diff(np.interp(edges, own.ravel(), spoken)).argmax()])
    wanted += [slots[min(int(start * rate), total - 1) // length] for start, _ in result.movements]
    wanted = list(dict.fromkeys(wanted))[: limit // length]
    others = [slot for slot in slots if slot not in wanted]
    return joined([*wanted, *spread(others, limit // length - len(wanted))])


def _lane_audio(result: Separation, spans: list[Span], count: int) -> Iterator[Array]:
    """The lanes' sound, piece by piece. Sources share one gain, so that a faint one stays faint."""
    model, recording, row = result.mixing_model, result.recording, mixture_row(result)
    windows = tile(spans, chunk_length(len(result.rows)))

    def separated(chunk: Array, **when: int) -> Array:
        noise = [model.noise(chunk, **when)] if model.has_noise else []
        return np.vstack([model.sources(chunk, **when)[:count], *noise])

    heard = [row, *result.microphones]
    peaks = np.full(
        1 + count + result.mixing_model.has_noise,
        _peak(recording.window(*w)[heard] for w in windows),
    )
    if not model.projects_back:  # its sources then have a scale of their own
        peaks[1 : 1 + count] = _peak(result.window(model.sources, *w) for w in windows)
    for window in windows:
        piece = np.vstack([recording.window(*window)[row], result.window(separated, *window)])
        yield np.clip(PEAK_LEVEL * np.nan_to_num(piece) / peaks[:, None], -1, 1)


def _peak(pieces: Iterator[Array]) -> float:
    return max(np.abs(np.nan_to_num(piece)).max() for piece in pieces) or 1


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


def _sources(result: Separation, turns: list[Array]) -> Table:
    """A row for each source that has a lane."""
    names, model, rows = result.recording.channel_names, result.mixing_model, range(len(turns))
    columns = {
        "Source": [canvas.source_name(result, row) for row in rows],
        "Microphone": [names[result.microphones[row]] for row in rows],
        "Active for": [clock_time(np.diff(own).sum()) for own in turns],
    }
    notes = []
    if result.quality:
        columns["Estimated gain"] = [f"{round(result.quality[row])}\xa0dB" for row in rows]
        notes.append(
            "The gain is how much cleaner a source seems than in the mixture. It is estimated "
            "without references, and is often off by a few dB."
        )
    if (lags := model.delays) is not None:
        columns["Delays (ms)"] = [
            _delays(1000 * delays / (result.rate or 1), own, result.fitted_names)
            for delays, own in zip(lags[: len(turns)], model.microphones, strict=False)
        ]
        notes.append(
            "A delay is how much later a source reaches another microphone than its own"
            f"{', from its last place' if result.movements else ''}. In 1 ms, sound travels 34 cm."
        )
    return Table(list(columns), list(zip(*columns.values(), strict=True)), after=notes)


def _delays(milliseconds: Array, own: int, names: tuple[str, ...]) -> str:
    others = [k for k in range(len(names)) if k != own]
    return listing(
        [
            f"{milliseconds[k]:+z.2f}\xa0at\xa0{'mic ' * names[k].isdecimal()}{names[k]}"
            for k in others
        ],
        MAX_LISTED_DELAYS,
    )
