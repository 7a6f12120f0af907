"""A recording, made ready for a fitted model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bsstoolkit.api.fit import Fit
from bsstoolkit.api.inputs import as_recording, is_mne, private_copy
from bsstoolkit.errors import warn
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.survey import survey
from bsstoolkit.sound.alignment import Aligned, clocks_again, on_one_clock
from bsstoolkit.sound.clocks import Clock
from bsstoolkit.sound.dereverberation import Dereverberation, dereverberated


@dataclass(frozen=True)
class Target:
    """All that a separation knows of the recording that it is applied to."""

    recording: Recording  # with all its channels, on one clock
    rows: list[int]  # the model's channels in it
    offsets: Array  # to subtract from those
    wants_mne: bool  # it came as an MNE object, so it goes back as one
    clocks: tuple[Clock, ...] = ()  # that were corrected
    dry: Recording | None = None  # the dereverberated `sensors`, if they fit in memory

    def sensors(self, late: Dereverberation | None) -> Recording:
        """What the model takes."""
        centred = self.recording.pick(self.rows).minus(self.offsets)
        return self.dry or dereverberated(centred, late, keep=False)


def fitted_target(aligned: Aligned, source: Any, *, centred: bool) -> Target:
    """The recording that a fit was made from. `source` is what the user gave for it."""
    recording, offsets = private_copy(aligned.recording, source), aligned.means * centred
    return Target(recording, aligned.rows, offsets, is_mne(source), aligned.clocks)


def target_for(fit: Fit, source: Any) -> Target:
    """Another recording from the sensors of `fit`."""
    baseband = np.iscomplexobj(fit.model.demixing) and fit.model.name == "convolutive"
    recording = private_copy(as_recording(source, needs_rate=False, baseband=baseband), source)
    recording = replace(recording, rate=recording.rate or fit.rate)
    rows = fit.rows_in(recording)
    picked = recording.pick(rows)
    if picked.bads:
        warn(
            "bad-channel-used",
            f"Marked as bad, yet needed by the separation: channel {', '.join(picked.bads)}.",
        )
    offsets = survey(picked).mean * fit.centred
    # Recorders start anew with each take, so their clocks are found anew.
    clocks = tuple(clocks_again(recording, fit.clocks, dict(zip(fit.rows, rows, strict=True))))
    recording = on_one_clock(recording, rows, clocks, cut=not fit.enhanced)
    return Target(recording, rows, offsets, is_mne(source), clocks)
