"""Apply the steps of a decision to a whole recording, in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bsstoolkit.eeg.steps import Step, Whole, stage
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.survey import survey

# A BAD annotation that names an artefact marks something to clean, and not something to skip.
ARTEFACT_MARKS = r"blink|eog|eye|ocular|saccade|muscle|emg|jaw|ecg|ekg|heart|cardiac|pop"


@dataclass(frozen=True, eq=False)
class Subtraction:
    """A recording, the rows of it that are cleaned, and the steps that clean them."""

    recording: Recording
    rows: list[int]
    steps: tuple[Step, ...]

    @cached_property
    def output(self) -> Recording:
        """The cleaned recording, computed as its windows are asked for."""
        before = self.recording
        assert before.rate is not None
        after = stage(self.steps, before.rate, self.rows).output(with_marked_artefacts(before))
        if self.steps and getattr(before.origin, "baseline", None) is not None:
            after = _with_baseline(before, after)
        return replace(after, spans=before.spans)


def subtract(recording: Recording, rows: list[int], steps: Sequence[Step]) -> Subtraction:
    """Bind the steps to a recording. Whole sources are centred, so channels keep their offsets."""
    bound = [
        replace(step, means=survey(recording.pick(rows)).mean @ step.filters)
        if isinstance(step, Whole)
        else step
        for step in steps
    ]
    return Subtraction(recording, rows, tuple(bound))


def with_marked_artefacts(recording: Recording) -> Recording:
    """The recording with no gaps in its spans for annotations such as BAD_blink."""
    if recording.origin is None:
        return recording
    from bsstoolkit.io.eeg.objects import from_mne

    if from_mne(recording.origin).spans != recording.spans:  # the caller has set their own
        return recording
    return replace(recording, spans=from_mne(recording.origin, overlook=ARTEFACT_MARKS).spans)


def _with_baseline(before: Recording, after: Recording) -> Recording:
    """Baseline-corrected epochs keep a baseline of zero."""
    times, (first, last) = before.origin.times, before.origin.baseline
    baseline, length = (times >= first - 1e-9) & (times <= last + 1e-9), len(times)
    if not baseline.any():  # it was cropped away
        return after

    def fetch(start: int, stop: int) -> Array:
        a, b = start // length * length, -(-stop // length) * length
        old, new = (x.window(a, b).reshape(before.n_channels, -1, length) for x in (before, after))
        shift = np.nan_to_num((new - old)[:, :, baseline].mean(axis=2, keepdims=True))
        return (new - shift).reshape(before.n_channels, -1)[:, start - a : stop - a]

    return after.with_samples(fetch)
