"""The pages for sound: a mixture with its sources, or tracks before and after `debleed`."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from bsstoolkit import drawing
from bsstoolkit.api.debleeding import Debleeding
from bsstoolkit.api.separation import Separation
from bsstoolkit.display import Table, counted
from bsstoolkit.io.checks import listing
from bsstoolkit.report.embedding import clock_time
from bsstoolkit.report.excerpt import mixture_row
from bsstoolkit.report.player import MAX_LANES, Lane, peak, player_view
from bsstoolkit.report.plot import canvas
from bsstoolkit.signals.recording import Array, Span

MAX_LISTED_DELAYS = 8  # microphones in one cell of the table


def sound_view(result: Separation, truth: Array | None = None) -> dict[str, Any]:
    """What `sound.html` shows. `truth` has a row for each source, and adds a lane for each."""
    sources = [
        Lane(
            canvas.source_name(result, row),
            canvas.source_colour(result, row),
            [turn[1:] for turn in result.activity if turn[0] == row],
        )
        for row in range(min(result.n_sources, MAX_LANES))
    ]
    lanes = [Lane("Mixture", drawing.GREY), *sources]
    lanes += [Lane("Noise", drawing.GREY)] * result.mixing_model.has_noise
    truth = np.zeros((0, result.recording.n_samples)) if truth is None else canvas.to_peak(truth)
    lanes += [Lane(f"True voice {k + 1}", sources[k].colour) for k in range(len(truth))]
    remarks = [f"The mixture is channel {result.recording.channel_names[mixture_row(result)]}."]
    if len(sources) < result.n_sources:
        remarks.append(f"Only the first {len(sources)} of {result.n_sources} sources are shown.")
    audio = partial(_lane_audio, result, len(sources), truth)
    view = player_view(lanes, audio, result.recording, movements=result.movements)
    return view | {
        "result": result,
        "verdicts": [(canvas.source_name(result, k), v) for k, v in enumerate(result.verdicts)],
        "remarks": remarks,
        "sources": _sources(result, sources),
    }


def tracks_view(result: Debleeding) -> dict[str, Any]:
    """The same for `debleed`. Each track has one gain, before and after."""
    names = [f"Track {name}" if name.isdecimal() else name for name in result.names]
    recording, count = result.recording, min(len(names), MAX_LANES)
    lanes = [
        Lane(name, colour, [turn[1:] for turn in result.activity if turn[0] == row])
        for row, name, colour in zip(range(count), names, cycle(drawing.COLOURS))
    ]

    def audio(windows: list[Span]) -> Iterator[Array]:
        peaks = peak(recording.window(*window)[:count, None] for window in windows)
        for window in windows:
            pairs = np.stack([result.window(*window), recording.window(*window)], axis=1)
            yield (pairs[:count] / peaks).reshape(2 * count, -1)

    return player_view(lanes, audio, recording, versions=2) | {
        "kind": "Bleed removal",
        "headline": f"{counted(len(names), 'track')}, each at its own level and timing.",
        "lines": result.notes,
        "removed": zip(names, result.removed, strict=True),
        "remarks": [f"Only the first {count} tracks are shown."] * (count < len(names)),
        "sources": None,
    }


def _lane_audio(
    result: Separation, count: int, truth: Array, windows: list[Span]
) -> Iterator[Array]:
    """The lanes' sound, piece by piece. Sources share one gain, so that a faint one stays faint."""
    model, recording, row = result.mixing_model, result.recording, mixture_row(result)

    def separated(chunk: Array, **when: int) -> Array:
        noise = [model.noise(chunk, **when)] if model.has_noise else []
        return np.vstack([model.sources(chunk, **when)[:count], *noise])

    loudest = peak(recording.window(*w)[[row, *result.microphones]] for w in windows).max()
    peaks = np.full((1 + count + model.has_noise, 1), loudest)
    if not model.projects_back:  # its sources then have a scale of their own
        peaks[1 : 1 + count] = peak(result.window(model.sources, *w) for w in windows).max()
    for window in windows:
        piece = np.vstack([recording.window(*window)[row], result.window(separated, *window)])
        yield np.vstack([piece / peaks, truth[:, slice(*window)]])


def _sources(result: Separation, lanes: list[Lane]) -> Table:
    """A row for each source that has a lane."""
    names, model, rows = result.recording.channel_names, result.mixing_model, range(len(lanes))
    columns = {
        "Source": [lane.title for lane in lanes],
        "Microphone": [names[result.microphones[row]] for row in rows],
        "Active for": [clock_time(np.diff(lane.turns).sum()) for lane in lanes],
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
            for delays, own in zip(lags[: len(lanes)], model.microphones, strict=False)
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
