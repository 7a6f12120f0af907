"""Sensors with their places on the head, and a scalp map over them, drawn by MNE."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import mne
import numpy as np

from bsstoolkit.io.eeg.objects import sensor_positions
from bsstoolkit.io.electrodes import electrodes
from bsstoolkit.signals.recording import Array, Recording


@dataclass(frozen=True, eq=False)
class Scalp:
    """Those of some channels whose places are known."""

    _info: Any

    @classmethod
    def measured(cls, recording: Recording, rows: Sequence[int]) -> Self | None:
        """From the positions that came with the recording."""
        if recording.origin is None:
            return None
        positions = sensor_positions(recording.origin)
        picks = [row for row in rows if positions[row].any()]
        return cls(mne.pick_info(recording.origin.info, picks, verbose="error")) if picks else None

    @classmethod
    def standard(cls, names: Sequence[str]) -> Self | None:
        """From the 10-05 montage, matched by name, unless two names mean one electrode."""
        newer = "spherical_1005" in mne.channels.get_builtin_montages()  # MNE 1.10 lacks it
        montage = mne.channels.make_standard_montage("spherical_1005" if newer else "standard_1005")
        known = {name.lower(): name for name in montage.ch_names}
        # "Fp1-F7" names two electrodes, so it lies at no one place.
        matches = {name: known.get("-".join(electrodes(name))) for name in names}
        placed = {place: name for name, place in matches.items() if place}
        if not placed or len(placed) < sum(map(bool, matches.values())):
            return None
        info = mne.create_info(list(placed), 1.0, "eeg").set_montage(montage, verbose="error")
        mne.rename_channels(info, placed, verbose="error")
        return cls(info)

    @property
    def names(self) -> list[str]:
        return self._info.ch_names

    @lru_cache(maxsize=64)  # noqa: B019
    def weights(self, name: str, others: tuple[str, ...]) -> Array:
        """`(others,)`: how MNE interpolates one channel, by spherical splines or a field map."""
        picks = [self.names.index(each) for each in (name, *others)]
        with mne.use_log_level("error"):
            raw = mne.io.RawArray(np.eye(len(picks)), mne.pick_info(self._info, picks))
            raw.info["bads"] = [name]
            has_head = len(raw.info["dig"] or ()) > 6  # fiducials alone fit no sphere
            raw.interpolate_bads(origin="auto" if has_head else (0, 0, 0.04))
        return raw.get_data()[0, 1:]

    def draw(self, axes: Any, weights: Array) -> None:
        """A map of one weight a channel, each within ±1, on matplotlib's axes."""
        contours = np.linspace(-0.75, 0.75, 4)  # none at zero, where it would trace the noise
        style = {"cmap": "RdBu_r", "vlim": (-1, 1), "contours": contours, "res": 48}
        mne.viz.plot_topomap(weights, self._info, axes=axes, show=False, **style)
