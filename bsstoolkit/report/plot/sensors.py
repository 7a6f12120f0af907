"""Where a separation's sensors lie and what they measure, and a source's pattern over them."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial import QhullError

from bsstoolkit import drawing
from bsstoolkit.api.separation import Separation
from bsstoolkit.io.checks import listing
from bsstoolkit.io.eeg.scalp import Scalp
from bsstoolkit.report.plot import canvas
from bsstoolkit.signals.recording import Array

# For each type of channel: its name, its usual unit, and how many of those make the SI unit.
TYPES = {
    "eeg": ("EEG", "µV", 1e6),
    "mag": ("Magnetometers", "fT", 1e15),
    "grad": ("Gradiometers", "fT/cm", 1e13),
    **{kind: (kind.upper(), "µV", 1e6) for kind in ("eog", "ecg", "emg", "ecog", "seeg", "dbs")},
}
OTHER_TYPE = ("Channels", "input units", 1.0)
SCALP_TYPES = ("eeg", "csd", "mag", "grad")
MIN_MAP_CHANNELS = 6  # a scalp map of fewer is nearly all interpolation
# The share of channels that need a position. BioSemi's C1 to C6 match 10-20 names only by chance.
MIN_POSITIONED_SHARE = 2 / 3
MAX_BAR_LABELS = 8  # channel names that fit beside a bar chart
NO_MAP = "Too few sensor positions are known for a map, so channel weights are shown."


@dataclass(frozen=True)
class Panel:
    """Fitted channels of one type: a scalp map if `scalp` places them, or else their weights."""

    title: str
    rows: list[int]
    names: list[str]
    scalp: Scalp | None = None
    note: str = ""

    def draw(self, axes: Axes, pattern: Array) -> None:
        """`pattern` has a weight for every fitted channel, and is scaled to its peak here."""
        weights = canvas.to_peak(pattern[self.rows])
        if self.scalp:
            axes.set_axis_off()
            self.scalp.draw(axes, weights)
        else:
            _draw_weights(axes, weights, self.names)


def channel_types(result: Separation) -> list[str]:
    """The types of the fitted channels. A saved separation does not store them."""
    if not result.has_recording:
        return ["unknown"] * len(result.fitted_names)
    return [result.recording.channel_types[row] for row in result.rows]


def rows_by_type(result: Separation) -> dict[str, list[int]]:
    types = channel_types(result)
    return {t: [k for k, kind in enumerate(types) if kind == t] for t in dict.fromkeys(types)}


def describe_type(kind: str) -> tuple[str, str, float]:
    return TYPES.get(kind, OTHER_TYPE)


def type_levels(result: Separation, values: Array) -> Array:
    """`(channels,)`: the RMS of `values` over each channel's type, to make units comparable."""
    levels = np.ones(len(values))
    for rows in rows_by_type(result).values():
        levels[rows] = np.sqrt(np.mean(values[rows] ** 2)) or 1
    return levels


def panels(result: Separation) -> list[Panel]:
    """One panel for each type of channel."""
    names, found = result.fitted_names, []
    for kind, rows in rows_by_type(result).items():
        title = describe_type(kind)[0]
        scalp, note = _scalp(result, kind, rows)
        if scalp and _can_map(scalp):
            placed = [row for row in rows if names[row] in scalp.names]
            if missing := [names[row] for row in rows if row not in placed]:
                note += f" Not on the maps: {listing(missing)}."
            found.append(Panel(title, placed, scalp.names, scalp, note.strip()))
        else:
            note = "" if kind == "audio" else NO_MAP
            found.append(Panel(title, rows, [names[row] for row in rows], note=note))
    return found


def _scalp(result: Separation, kind: str, rows: list[int]) -> tuple[Scalp | None, str]:
    """The channels that have a position, if enough do, and a note on where it came from."""
    if kind not in (*SCALP_TYPES, "unknown"):
        return None, ""
    enough = max(MIN_MAP_CHANNELS, MIN_POSITIONED_SHARE * len(rows))
    if result.has_recording:
        scalp = Scalp.measured(result.recording, [result.rows[row] for row in rows])
        if scalp and len(scalp.names) >= enough:
            return scalp, ""
    scalp = Scalp.standard([result.fitted_names[row] for row in rows])
    if scalp and len(scalp.names) >= enough:
        return scalp, "Positions are those of the standard 10-05 montage, matched by name."
    return None, ""


def _can_map(scalp: Scalp) -> bool:
    """MNE refuses sensors that overlap or lie in a line, and gradiometers without their pairs."""
    try:
        scalp.draw(drawing.new_figure(1).add_subplot(), np.ones(len(scalp.names)))
    except (ValueError, RuntimeError, QhullError):
        return False
    return True


def _draw_weights(axes: Axes, weights: Array, names: list[str]) -> None:
    """A bar a channel. Where not all the names fit, the strongest channels get theirs."""
    places = np.arange(len(weights))
    colours = np.where(weights > 0, drawing.RED, drawing.BLUE).tolist()
    axes.hlines(places, 0, weights, colors=colours, linewidth=min(40 / len(weights), 8))
    named: list[int] = []
    for row in np.argsort(-np.abs(weights)):
        if all(abs(row - other) >= len(weights) / MAX_BAR_LABELS for other in named):
            named.append(row)
    axes.set_yticks(named, [drawing.shortened(names[k], 11) for k in named], **drawing.LITERAL_TEXT)
    axes.axvline(0, color=drawing.GREY, linewidth=0.6)
    axes.set(xlim=(-1.05, 1.05), xticks=[-1, 0, 1], ylim=(len(weights) - 0.4, -0.6))
    axes.set_xlabel("Relative weight", fontsize="small")
    drawing.tidy(axes).tick_params(labelsize="small")
