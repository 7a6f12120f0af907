"""Units of voltage, however they are spelled, and a guess where a file gives none."""

import re
from pathlib import Path

import numpy as np

from bsstoolkit.errors import warn
from bsstoolkit.io.checks import listing
from bsstoolkit.signals.recording import Array

# "µ" comes in a dozen encodings, or as the "?" of a failed one. Nobody records megavolts.
PREFIXES = {"": 1.0, "m|milli": 1e-3, r"u|mc|micro|\?+|[^\0-\x7f]+": 1e-6, "n|nano": 1e-9}
RUSSIAN = {"мкв": 1e-6, "мв": 1e-3}
UNSTATED = re.compile(r"|n/?a|none|unknown|[-?]+", re.I)
# The smallest standard deviation of EEG in each unit. It is usually 1 to 500 microvolts.
MIN_DEVIATIONS = {"microvolts": 0.5, "millivolts": 5e-4, "volts": 0.0}


def volts_in(unit: str) -> float | None:
    """The volts in one `unit`, or None if it is no voltage. Bytes are given as Latin-1."""
    for prefix, volts in PREFIXES.items():
        # EDF cuts a unit after eight characters, as in "microvol".
        if re.fullmatch(rf"[ (\[]*({prefix})[- ]?v(o|ol|olts?)?[ )\]]*", unit, re.I):
            return volts
    content = unit.strip(" ").encode("latin-1", "replace")
    words = [content.decode(codec, "replace").lower() for codec in ("utf-8", "cp1251")]
    return RUSSIAN.get(words[0]) or RUSSIAN.get(words[1])


def guess_volts(path: Path, names: list[str], samples: Array) -> float:
    """The volts in a unit of these channels of EEG, judged by their values, with a warning."""
    deviations = np.nan_to_num(samples).std(axis=1)
    deviation = float(np.median(deviations[deviations > 0])) if deviations.any() else 0.0
    unit = next(unit for unit, least in MIN_DEVIATIONS.items() if deviation >= least)
    warn(
        "unit-guessed",
        f"{path} gives no unit for {listing(names, most=4)}. The standard deviation is "
        f"{deviation:.3g}, so the values were taken for {unit}.",
    )
    return volts_in(unit) or 1.0
