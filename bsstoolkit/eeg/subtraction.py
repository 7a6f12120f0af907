"""Apply the steps of a decision to a whole recording, in bounded memory."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bsstoolkit.eeg.decision import Decision
from bsstoolkit.eeg.faults import Fault, mostly_faulty
from bsstoolkit.eeg.steps import Piecewise, Step, Whole, subtracting
from bsstoolkit.errors import warn
from bsstoolkit.instantaneous import Instantaneous
from bsstoolkit.io.spool import Windows
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.survey import survey

# A BAD annotation that names an artefact marks something to clean, and not something to skip.
ARTEFACT_MARKS = r"blink|eog|eye|ocular|saccade|muscle|emg|jaw|ecg|ekg|heart|cardiac|pop"
PREDICTION_RIDGE = 1e-2  # of each channel's variance, so that a prediction does not amplify drift


@dataclass(frozen=True, eq=False)
class Subtraction:
    """A recording, the rows of it that are cleaned, and the steps that clean them.

    While a channel is faulty, the steps see what the other channels predict of it, so the fault
    cannot spread. The channel itself comes back unchanged, or with `interpolate` repaired.
    """

    recording: Recording
    rows: list[int]
    steps: tuple[Step, ...]
    covariance: Array  # (rows, rows), of the EEG that was fitted
    faults: tuple[Fault, ...] = ()
    interpolate: bool = False

    @cached_property
    def output(self) -> Recording:
        """The cleaned recording, computed as its windows are asked for."""
        return self._finished(self._stage(self.cleaned).output(self._cleanable))

    def in_one_pass(self) -> Recording:
        """The same for one who reads it from start to end: on all cores, and with progress."""
        pieces = self._stage(self.cleaned).pieces(self._cleanable)
        ahead = Windows(pieces, self.recording.n_channels)
        behind = self._stage(self.cleaned).output(self._cleanable)
        return self._finished(
            behind.with_samples(
                lambda a, b: ahead(a, b) if a >= ahead.first else behind.window(a, b)
            )
        )

    def cleaned(self, chunk: Array, start: int = 0) -> Array:
        """An unbroken stretch of all the channels, which begins at sample `start`, cleaned."""
        channels, faults = self._isolated(chunk, start), self._within(start, chunk.shape[1])
        deque(subtracting(self.steps, channels), maxlen=0)
        if self.rows == list(range(len(chunk))):
            output = channels
        else:
            output = chunk.copy()
            output[self.rows] = channels
        for _, row, samples in faults:
            output[row, samples] = chunk[row, samples]
        for fault, row, samples in faults:
            if fault.channel in self.repairable:
                names, placed = self.recording.channel_names, self._scalp.names
                others = [k for k in self._working(start, samples) if names[k] in placed]
                weights = self._scalp.weights(fault.channel, tuple(names[k] for k in others))
                output[row, samples] = self._predicted(fault, others, weights, output, start)
        return output

    def removed(self, start: int, stop: int) -> dict[str, Array]:
        """By kind, what is subtracted from the `rows` in a stretch."""
        kinds = list(dict.fromkeys(step.kind for step in self.steps))

        def stacked(chunk: Array, start: int) -> Array:
            parts = np.zeros((len(kinds), len(self.rows), chunk.shape[1]), np.float32)
            for kind, samples, part in subtracting(self.steps, self._isolated(chunk, start)):
                parts[kinds.index(kind), :, samples] += part
            return parts

        parts = self._stage(stacked).window(self._cleanable, start, stop)
        return dict(zip(kinds, parts, strict=True))

    @cached_property
    def repairable(self) -> set[str]:
        """The faulty channels that are interpolated."""
        return {fault.channel for fault in self.faults} & set(self._scalp and self._scalp.names)

    @property
    def bad_channels(self) -> list[str]:
        """Those that are bad throughout."""
        return [fault.channel for fault in self.faults if fault.cause == "bad"]

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}  # no caches

    @cached_property
    def _cleanable(self) -> Recording:
        return with_marked_artefacts(self.recording)

    @cached_property
    def _scalp(self) -> Any:
        """The sensors with known places, if faults are to be interpolated."""
        if not (self.interpolate and self.faults):
            return ()
        from bsstoolkit.io.eeg.scalp import Scalp

        names = self.recording.channel_names
        rows = sorted({*self.rows, *(names.index(f.channel) for f in self.faults if f.channel)})
        scalp = Scalp.measured(self.recording, rows) or Scalp.standard([names[k] for k in rows])
        return scalp if scalp and len(scalp.names) >= 4 else ()

    def _finished(self, after: Recording) -> Recording:
        before = self.recording
        if self.steps and getattr(before.origin, "baseline", None) is not None:
            after = _with_baseline(before, after)
        return replace(after, spans=before.spans)

    def _stage(self, operation: Callable[..., Array]) -> Piecewise:
        assert self.recording.rate is not None
        return Piecewise.at(self.recording.rate, operation, timed=True)

    def _within(self, start: int, length: int) -> list[tuple[Fault, int, slice]]:
        """The faults of single channels in a chunk, each with its row and its samples there."""
        names = self.recording.channel_names
        return [
            (fault, names.index(fault.channel), _samples(fault, start, length))
            for fault in self.faults
            if fault.channel and fault.start < start + length and fault.stop > start
        ]

    def _working(self, start: int, samples: slice) -> list[int]:
        """The rows that have no fault in these samples of a chunk."""
        first, length = start + samples.start, samples.stop - samples.start
        faulty = {row for _, row, _ in self._within(first, length)}
        return [row for row in self.rows if row not in faulty]

    def _isolated(self, chunk: Array, start: int) -> Array:
        """A copy of the `rows`, with each faulty stretch predicted by regression on the others."""
        channels = chunk[self.rows]
        for fault, row, samples in self._within(start, chunk.shape[1]):
            if row in self.rows:
                others = self._working(start, samples)
                own, given = self.rows.index(row), [self.rows.index(k) for k in others]
                inner = self.covariance[np.ix_(given, given)]
                inner = inner + PREDICTION_RIDGE * np.diag(np.diag(inner))
                weights = np.linalg.solve(inner, self.covariance[given, own])
                channels[own, samples] = self._predicted(fault, others, weights, chunk, start)
        return channels

    def _predicted(
        self, fault: Fault, others: list[int], weights: Array, chunk: Array, start: int
    ) -> Array:
        """The fault's samples in a chunk from other rows, joined to the channel at both ends."""
        samples = _samples(fault, start, chunk.shape[1])
        prediction = weights @ chunk[others, samples]
        row = self.recording.channel_names.index(fault.channel)
        if ends := [t for t in (fault.start - 1, fault.stop) if 0 <= t < self.recording.n_samples]:
            values = np.hstack([self.recording.window(t, t + 1) for t in ends])
            offsets = np.nan_to_num(values[row] - weights @ values[others])
            prediction += np.interp(start + np.arange(samples.start, samples.stop), ends, offsets)
        return prediction


def subtract(
    recording: Recording,
    rows: list[int],
    model: Instantaneous,
    decision: Decision,
    faults: Sequence[Fault],
) -> Subtraction:
    """Bind a decision to a recording that has these faults."""
    names, steps = recording.channel_names, list(decision.steps)
    types = {recording.channel_types[row] for row in rows}
    bad = [name for name in recording.bads if recording.channel_types[names.index(name)] in types]
    bad += [name for name in decision.bad_channels if name in names]
    bad += mostly_faulty(faults, recording.pick(rows))
    cleaned = {"", *(names[row] for row in rows)} - set(bad)
    faults = [fault for fault in faults if fault.channel in cleaned]
    faults += [Fault(0, recording.n_samples, name, "bad") for name in dict.fromkeys(bad)]

    if any(isinstance(step, Whole) for step in steps):  # centred, so that offsets stay
        means = survey(recording.pick(rows)).mean
        steps = [replace(s, means=means @ s.filters) if isinstance(s, Whole) else s for s in steps]
    covariance = model.mixing @ model.mixing.T
    bound = Subtraction(
        recording, rows, tuple(steps), covariance, tuple(faults), decision.interpolate
    )
    if bound.interpolate and (
        left := {fault.channel for fault in faults} - bound.repairable - {""}
    ):
        warn(
            "not-interpolated",
            f"Channel {', '.join(sorted(left))} cannot be interpolated without the sensors' "
            "positions. Set a montage, or give the channels their 10-05 names.",
        )
    return bound


def _samples(fault: Fault, start: int, length: int) -> slice:
    return slice(max(fault.start - start, 0), min(fault.stop - start, length))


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
