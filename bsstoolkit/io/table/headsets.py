"""The exports of OpenBCI, Muse, Emotiv and Unicorn: which columns are EEG, and at what rate."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bsstoolkit.io.eeg.units import MIN_DEVIATIONS
from bsstoolkit.io.table.columns import MIN_RAMP_ROWS, Column
from bsstoolkit.io.table.layout import Layout

MICROVOLT = 1e-6
MUSE = {"tp9", "af7", "af8", "tp10"}
EMOTIV = r"af[34]|f[3478]|fc[56]|[tp][78]|o[12]|pz"
UNICORN = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")  # fixed in its cap
UNICORN_EXTRAS = (
    *(f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"),
    *("Battery Level", "Counter", "Validation Indicator"),
)
BRAINFLOW_BOARDS = {24: 8, 32: 16, 15: 4}  # columns: channels, for Cyton, Daisy and Ganglion
EMOTIV_COLUMNS = r"(q|cq_)af[34]|af[34] quality|raw_cq|interpolated"  # beside plain electrode names
EMOTIVPRO_COLUMNS = {"eeg.counter", "eeg.interpolated", "eeg.rawcq"}
EMOTIV_EXTRAS = r"counter|interpolated|raw_?cq|battery.*|marker.*|.*timestamp.*"


@dataclass(frozen=True)
class Headset:
    name: str
    eeg: dict[int, str]  # the channel's name for each column of EEG
    rates: tuple[float, ...]  # those that the hardware offers
    event_rows: bool = False  # events get rows of their own, with no samples in them
    advice: str = ""  # for when the rows come far slower than any of the rates


def complete_layout(layout: Layout) -> Layout:
    """Supply the column names that some exports leave out, and drop OpenBCI's row of zeros."""
    if "openbci" in layout.preamble.lower() and len(layout.head) > 1:
        placeholder = layout.dialect.split(layout.head[0].text)
        if all(layout.dialect.number(cell) == 0 for cell in placeholder if cell):
            return replace(layout, head=layout.head[1:])
    labels = re.search(r"labels:\s*(COUNTER [^,;\n]*)", layout.preamble)
    if labels and not any(layout.names):
        names = labels[1].split() + [""] * layout.width
        return replace(layout, names=tuple(names[: layout.width]))
    if not any(layout.names) and _is_bare_unicorn(layout):
        names = [*UNICORN, *UNICORN_EXTRAS, "Trigger"]
        return replace(layout, names=tuple(names[: layout.width]))
    return layout


def _is_bare_unicorn(layout: Layout) -> bool:
    """Its recorder may write no header, but ends each row in a counter and a validation flag."""
    if layout.width not in (17, 18) or len(layout.head) < MIN_RAMP_ROWS:
        return False
    numbers = [list(map(layout.dialect.number, cells)) for cells in layout.head_columns()[15:17]]
    counter, valid = np.array(numbers, float)
    return bool(np.median(np.diff(counter)) == 1 and np.median(valid) == 1)


def find_headset(layout: Layout, columns: Sequence[Column]) -> Headset | None:
    candidates = (recognise(layout, columns) for recognise in (_openbci, _muse, _emotiv, _unicorn))
    return next((headset for headset in candidates if headset and headset.eeg), None)


def apply_headset(headset: Headset, columns: Sequence[Column]) -> list[Column]:
    """The columns with their true roles: EEG in volts, and nothing else a channel."""
    peak = max(np.abs(columns[k].numbers).max(initial=0) for k in headset.eeg)
    # EEG that is too small for microvolts was converted to volts by whoever saved it.
    scale = 1.0 if 0 < peak < MIN_DEVIATIONS["microvolts"] else MICROVOLT

    def corrected(column: Column) -> Column:
        if column.index in headset.eeg:
            eeg = Column(column.index, headset.eeg[column.index], "channel", column.numbers)
            return replace(eeg, scale=scale, channel_type="eeg")
        role = "auxiliary" if column.role in ("channel", "empty") else column.role
        if headset.name == "OpenBCI" and column.name.startswith("column "):
            accelerometer = 0 < column.index - max(headset.eeg) <= 3 and role == "auxiliary"
            role = "counter" if column.index == 0 else "motion" if accelerometer else role
        return replace(column, role=role, guessed=False, ramp=False)

    return [corrected(column) for column in columns]


def _openbci(layout: Layout, columns: Sequence[Column]) -> Headset | None:
    eeg = {c.index: c.name for c in columns if re.fullmatch(r"EXG Channel \d+", c.name, re.I)}
    if not any(layout.names):
        eeg = {k + 1: f"EXG Channel {k}" for k in range(_count_openbci_channels(layout, columns))}
    return Headset("OpenBCI", eeg, (125, 200, 250, 500, 1000, 1600, 2000, 4000, 8000, 16000))


def _count_openbci_channels(layout: Layout, columns: Sequence[Column]) -> int:
    """Without a header, they follow the sample index and come before the accelerometer."""
    if "openbci" in layout.preamble.lower():
        stated = re.search(r"number of channels\W*(\d{1,4})", layout.preamble, re.I)
        n_numeric = sum(column.role != "time" for column in columns[1:])
        if stated and int(stated[1]) <= n_numeric:
            return int(stated[1])
        return next((n for n in (4, 8, 16) if n_numeric in (n, n + 3)), 0)
    # The GUI's BrainFlow file has no preamble. It starts with a packet number, and ends with the
    # Unix time and a marker.
    packets = columns[0].numbers
    if len(columns) in BRAINFLOW_BOARDS and columns[-2].unit and np.isin(packets, range(256)).all():
        return BRAINFLOW_BOARDS[len(columns)]
    return 0


def _muse(layout: Layout, columns: Sequence[Column]) -> Headset | None:
    rates = (220, 256, 500)
    raw = {c.index: c.name[4:] for c in columns if c.name.lower().startswith("raw_")}
    if {name.lower() for name in raw.values()} >= MUSE:
        advice = "In Mind Monitor, set the recording interval to Constant."
        return Headset("Mind Monitor", raw, rates, event_rows=True, advice=advice)
    # A larger montage has these four electrodes too, but not muselsl's other names.
    names = {column.name.lower() for column in columns}
    others = {c.name.lower() for c in columns if c.role == "channel"} - MUSE
    if names >= MUSE and names & {"timestamps", "right aux"} and len(others) < len(MUSE):
        return Headset("Muse", {c.index: c.name for c in columns if c.name.lower() in MUSE}, rates)
    return None


def _emotiv(layout: Layout, columns: Sequence[Column]) -> Headset | None:
    names = {column.name.lower() for column in columns}
    if names & EMOTIVPRO_COLUMNS or "headset type" in layout.preamble:
        electrode = re.compile(rf"eeg\.(?!({EMOTIV_EXTRAS})$).+", re.I)
        eeg = {c.index: c.name[4:] for c in columns if electrode.fullmatch(c.name)}
    elif names >= {"af3", "af4"} and any(re.fullmatch(EMOTIV_COLUMNS, name) for name in names):
        eeg = {c.index: c.name for c in columns if re.fullmatch(EMOTIV, c.name, re.I)}
    else:
        return None
    return Headset("Emotiv", eeg, (128, 256))


def _unicorn(layout: Layout, columns: Sequence[Column]) -> Headset | None:
    names = {column: re.sub(r"[ _]|indicator", "", column.name.lower()) for column in columns}
    place_of = {f"eeg{k}": name for k, name in enumerate(UNICORN, 1)}
    place_of |= {name.lower(): name for name in UNICORN}
    signals = {
        c.index: n
        for c, n in names.items()
        if c.role == "channel" and n not in ("validation", "dt")
    }
    eeg = {index: place_of[name] for index, name in signals.items() if name in place_of}
    present = {*names.values()}
    marked = "validation" in present or present >= {"eeg8", "gyroscopez", "batterylevel", "counter"}
    if marked and len(set(eeg.values())) == len(signals):
        return Headset("Unicorn", eeg, (250,))
    return None
