"""The page for EEG and the like: each group with its maps, spectra, traces and verdict."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from bsstoolkit import drawing
from bsstoolkit.api.cleaning import Cleaning
from bsstoolkit.api.separation import Separation
from bsstoolkit.eeg.checks import HARM_CODES
from bsstoolkit.eeg.kinds import KINDS
from bsstoolkit.instantaneous import Instantaneous
from bsstoolkit.report.embedding import Picture, clock_time, picture
from bsstoolkit.report.plot import canvas, sensors
from bsstoolkit.report.stretches import Stretches
from bsstoolkit.signals.recording import Array, spread

MAX_PAGE_MAPS = 128  # drawing the scalp maps takes limit of the time of a page
MAX_MAP_BYTES = 12_000  # for each map, so 1.5 MB in all
MAX_PAGE_CHANNELS = 400  # more traces would not fit in the page's 10 MB


@dataclass(frozen=True)
class Source:
    row: int  # its index among the page's traces and spectra
    name: str
    note: str
    maps: list[Picture]


@dataclass(frozen=True)
class Group:
    number: int
    size: int
    variance: float | None
    verdict: Any
    sources: list[Source] = field(default_factory=list)  # only those that are drawn


def signals_view(result: Separation | Cleaning) -> dict[str, Any]:
    """What `signals.html` shows."""
    separation = canvas.separation_of(result)
    model, recording = separation.mixing_model, separation.recording
    mixing = model.mixing if isinstance(model, Instantaneous) else None
    painter = _Painter([] if mixing is None else sensors.panels(separation))
    groups, group_of = _groups(result), canvas.group_of(separation)

    shown = _shown(result, MAX_PAGE_MAPS // max(len(painter.panels), 1))
    scales, units = [], []
    for place, row in enumerate(shown):
        name, (scale, unit, note) = (
            canvas.source_name(separation, row),
            _scale(separation, mixing, row),
        )
        if result is separation:  # a separation writes its sources, so name the file
            note += f" ({separation.names[row]})"
        maps = [] if mixing is None else painter.maps(mixing[:, row], name)
        groups[group_of[row]].sources.append(Source(place, name, note, maps))
        scales.append(scale)
        units.append(unit)

    channels = _channels(result) if isinstance(result, Cleaning) else []
    units += [sensors.describe_type(recording.channel_types[row])[1] for row in channels]
    data = Stretches(result, shown, np.array(scales), channels).data()
    data["evoked"] = _evoked(result) if isinstance(result, Cleaning) else []
    names = [recording.channel_names[row] for row in channels]
    return {
        "cleaning": result if isinstance(result, Cleaning) else None,
        "groups": groups,
        "kinds": _kinds(result) if isinstance(result, Cleaning) else [],
        "types": list(map(sensors.describe_type, sensors.rows_by_type(separation))),
        "channel_rows": {name: len(shown) + place for place, name in enumerate(names)},
        "n_shown": len(shown),
        "map_notes": dict.fromkeys(panel.note for panel in painter.panels),
        "remarks": _remarks(data, separation),
        "harm": any(getattr(doubt, "code", "") in HARM_CODES for doubt in result.warnings),
        "data": data | {"units": units, "channels": names, "whole": _takes_whole(result)},
    }


def _groups(result: Separation | Cleaning) -> list[Group]:
    if isinstance(result, Cleaning):
        groups = result.separation.groups
        return [Group(v.group, len(groups[v.group]), result.share(v), v) for v in result.verdicts]
    explained = getattr(result.mixing_model, "explained", None)
    return [
        Group(k, len(rows), None if explained is None else explained[list(rows)].sum(), None)
        for k, rows in enumerate(result.groups)
    ]


def _shown(result: Separation | Cleaning, limit: int) -> list[int]:
    """The sources that are drawn. If there are too many, those of artefacts have priority."""
    verdicts = result.verdicts if isinstance(result, Cleaning) else ()
    artefacts = {verdict.group for verdict in verdicts if verdict.kind or verdict.removed}
    ranked = sorted(
        (group not in artefacts, place, group, row)  # each group's first source before any second
        for group, rows in enumerate(canvas.separation_of(result).groups)
        for place, row in enumerate(rows)
    )
    return [row for *_, row in ranked[:limit]]


def _scale(result: Separation, mixing: Array | None, row: int) -> tuple[float, str, str]:
    """The gain of a source at its strongest channel, that channel's unit, and a label."""
    if mixing is None:
        return 1.0, "", ""
    channel = np.argmax(np.abs(mixing[:, row]) / sensors.type_levels(result, mixing))
    _, unit, factor = sensors.describe_type(sensors.channel_types(result)[channel])
    name = result.fitted_names[channel]
    return mixing[channel, row] * factor, unit, f"at {'channel ' * name.isdecimal()}{name}"


def _channels(cleaning: Cleaning) -> list[int]:
    """The rows of the channels to draw: those that were cleaned, and the bad ones."""
    names, fitted = cleaning.recording.channel_names, cleaning.separation.rows
    named = {name for verdict in cleaning.channel_verdicts for name in verdict.channels}
    some = [row for row, _ in spread([(row, row) for row in fitted], MAX_PAGE_CHANNELS)]
    return sorted({*some, *(row for row, name in enumerate(names) if name in named)})


def _takes_whole(result: Separation | Cleaning) -> bool:
    if not isinstance(result, Cleaning):
        return False
    return result.settings["whole"] or any(isinstance(choice, int) for choice in result.choices)


def _kinds(cleaning: Cleaning) -> list[tuple[str, str]]:
    """Each kind of artefact, and whether it was found and removed."""
    found = {verdict.kind for verdict in cleaning.all_verdicts}
    return [
        (kind, "removed" if kind in cleaning.kinds else "found" if kind in found else "not found")
        for kind in KINDS
    ]


def _evoked(cleaning: Cleaning) -> list[dict[str, Any]]:
    """Each evoked response, with its amplitudes in the usual unit of its channel."""
    recording, found = cleaning.recording, []
    for response in cleaning.evoked if cleaning.fitted_here else ():
        kind = recording.channel_types[recording.channel_names.index(response.channel)]
        _, unit, factor = sensors.describe_type(kind)
        values = asdict(response) | {"times": response.times.tolist(), "unit": unit}
        for name in ("before", "after", "sme_before", "sme_after"):
            values[name] = np.multiply(values[name], factor, dtype=float).tolist()
        found.append(values)
    return found


def _remarks(data: dict[str, Any], result: Separation) -> list[str]:
    remarks = ["Traces are drawn without their linear trend."]
    total, held = result.recording.n_samples / (result.rate or 1), data["held"]
    if held < total:
        part = f"{held:.0f} of {total:.0f} samples"
        if result.rate:
            part = f"{clock_time(held)} of {clock_time(total)}"
        remarks.append(f"To keep the page small, it holds {part}, from all over the recording.")
    if data["decimated"]:
        remarks.append(f"Traces are resampled to {data['rate']:.4g}\xa0Hz.")
    if result.recording.dtype is complex:
        remarks.append("The signals are complex: traces and spectra are those of the real part.")
    if data["bad"]:
        remarks.append("Stretches marked BAD are shaded, and left out of the spectra.")
    return remarks


class _Painter:
    """Reuses one figure for all the maps of a panel, because creating axes is slow."""

    def __init__(self, panels: list[sensors.Panel]) -> None:
        self.panels, self.figures = panels, []
        for panel in panels:
            figure = drawing.new_figure(*((1.7, 1.7) if panel.scalp else (2, 2)), layout="none")
            box = (0.01, 0.01, 0.98, 0.98) if panel.scalp else (0.42, 0.23, 0.53, 0.75)
            figure.add_axes(box)
            self.figures.append(figure)

    def maps(self, pattern: Array, name: str) -> list[Picture]:
        pictures = []
        for figure, panel in zip(self.figures, self.panels, strict=True):
            (axes,) = figure.axes
            for artist in (*axes.images, *axes.lines, *axes.collections, *axes.patches):
                artist.remove()
            panel.draw(axes, pattern)
            alt = f"{name}: its {'map' if panel.scalp else 'weights'}, {panel.title}"
            pictures.append(picture(figure, alt, max_bytes=MAX_MAP_BYTES))
        return pictures
