"""Microphones on several recorders, as one recording on the first channel's clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from bsstoolkit.errors import InputError, warn
from bsstoolkit.io.audio.joining import cut_to_shortest
from bsstoolkit.io.checks import listing
from bsstoolkit.signals.recording import Array, Recording, Span
from bsstoolkit.sound.clocks import Clock, filled, find_again, find_clocks

MAX_QUIET_LOSS = 0.1  # of a recording, that may be left out or lack a channel without a warning


@dataclass(frozen=True)
class Channels:
    """A recording, and what of it can be separated."""

    recording: Recording
    rows: list[int]  # the channels that carry a signal
    means: Array  # of those channels
    valid_spans: tuple[Span, ...]  # neither digitally silent nor marked as bad


@dataclass(frozen=True)
class Aligned(Channels):
    """Channels on one clock."""

    clocks: tuple[Clock, ...]  # of the recorders that were corrected
    related: bool  # False if the microphones were found to share no sound

    @property
    def sensors(self) -> Recording:
        """The channels that a fit takes, with the spans that it learns from."""
        picked = self.recording.pick(self.rows)
        return replace(picked, spans=common_spans(self.valid_spans, picked.spans))

    @property
    def centred(self) -> Recording:
        """`sensors` without their means."""
        return self.sensors.minus(self.means)

    def reference(self, microphone: Any) -> int | str | None:
        """The `microphone` option, as a row of `sensors`."""
        if microphone in (None, "nearest"):
            return microphone
        if microphone not in self.rows:
            raise InputError(
                "The microphone asked for is dead or absent. Those that work are "
                f"{', '.join(self.sensors.channel_names)} (in Python, rows {self.rows})."
            )
        return self.rows.index(microphone)


def align(channels: Channels, *, search: bool, cut: bool) -> Aligned:
    """Keep the microphones that share sound, and bring them onto one clock.

    Without `search`, they are taken to be on one already. For `cut`, see `on_one_clock`.
    """
    recording, usable, spans = channels.recording, channels.rows, channels.valid_spans
    valid = replace(recording, spans=spans)
    related, clocks = related_channels(valid, usable) if search else (usable, ())
    rows = related or usable
    recording = on_one_clock(recording, rows, clocks, cut=cut)
    means = channels.means[np.isin(usable, rows)]
    return Aligned(recording, rows, means, spans, clocks, bool(related))


def related_channels(recording: Recording, rows: list[int]) -> tuple[list[int], tuple[Clock, ...]]:
    """Those of `rows` that share sound, if any do, and the clocks that differ."""
    if not (recording.is_sound and recording.rate and recording.origin is None):
        return rows, ()
    clocks, related = find_clocks(recording, rows)
    if len(related) < 2:
        warn(
            "nothing-shared",
            "The channels share no sound, and no alignment in time makes them, so there is nothing "
            "to separate. That is right for tracks recorded apart. If they were recorded in one "
            "room, check that they are of the same take and overlap by a few seconds.",
        )
        return [], ()
    if others := [row for row in rows if row not in related]:
        warn(
            "unrelated-channel",
            f"Left out, for sharing no sound with the other microphones at any offset: channel "
            f"{names_of(recording, others)}. Such a track is faulty, from another take, or of a "
            "talker elsewhere, whose track you can use as it is.",
        )
    return related, clocks


def clocks_again(
    recording: Recording, fitted: Sequence[Clock], rows: dict[int, int]
) -> list[Clock]:
    """The clocks of a new take. `rows` says where each fitted channel lies in it."""
    clocks = []
    for clock in fitted:
        channels, pair = (tuple(map(rows.get, own)) for own in (clock.channels, clock.pair))
        found = find_again(recording, replace(clock, channels=channels, pair=pair))  # type: ignore[arg-type]
        if found is None:
            raise InputError(
                f"Channel {names_of(recording, cast(list[int], channels))} is on a recorder of its "
                "own, and no alignment with the others was found in this recording. Check that "
                "the files are of the same take and overlap by a few seconds or more."
            )
        clocks.append(found)
        recording = found.corrected(recording)
    return clocks


def on_one_clock(
    recording: Recording, rows: list[int], clocks: Sequence[Clock], *, cut: bool
) -> Recording:
    """The recording as long as its first row, with notes, and with spans in which all rows run.

    If there is no clock to correct, joined files may instead be `cut` to the shortest.
    """
    if cut and not clocks:
        return cut_to_shortest(recording)
    running = running_spans(recording, rows, clocks)
    if not clocks and all(own == [(0, recording.n_samples)] for own in running.values()):
        return recording
    rate, length = cast(float, recording.rate), running[rows[0]][0][1]
    beyond = max(max(-own[0][0], 0) + max(own[-1][1] - length, 0) for own in running.values())
    if recording.channel_lengths and beyond > MAX_QUIET_LOSS * length:
        warn(
            "samples-left-out",
            f"The output follows channel {names_of(recording, rows[:1])}, so {beyond / rate:.1f} s "
            "that only other channels hold are left out. To keep them, give the longest recording "
            "first.",
        )
    aligned = corrected(recording, running, clocks)
    data = Recording.lazy(aligned.window, (recording.n_channels, length)).data
    running = {row: list(common_spans(own, [(0, length)])) for row, own in running.items()}
    result = filled(replace(aligned, data=data, channel_lengths=()), running)
    return result if recording.is_lazy else result.loaded()


def running_spans(
    recording: Recording, rows: Sequence[int], clocks: Sequence[Clock]
) -> dict[int, list[Span]]:
    """When each row was being recorded, on the clock of the first."""
    lengths = recording.channel_lengths or (recording.n_samples,) * recording.n_channels
    running = {row: [(0, lengths[row])] for row in rows}
    for clock in clocks:
        rate = cast(float, recording.rate)
        running |= {row: clock.spans(lengths[row], rate) for row in clock.channels}
    return running


def corrected(
    recording: Recording, running: dict[int, list[Span]], clocks: Sequence[Clock]
) -> Recording:
    """The recording on one clock, with notes on that, and with the spans in which all rows run."""
    rate, notes = cast(float, recording.rate), list(recording.notes)
    for clock in clocks:
        recording = clock.corrected(recording)
        notes.append(_correction(recording, clock))
    first = next(iter(running.values()))
    length, shortest = _duration(first), 0.1 * rate
    if (missing := length - _duration(common_spans(*running.values()))) > shortest:
        lacking = {
            row: length - _duration(common_spans(own, first)) for row, own in running.items()
        }
        short = [row for row, samples in lacking.items() if samples > shortest / len(running)]
        gap = (
            f"For {missing / rate:.1f} s, channel {names_of(recording, short)} did not record, so "
            "the sources are less well separated there."
        )
        if missing > MAX_QUIET_LOSS * length:
            warn("recorder-not-running", gap)
        else:
            notes.append(gap)
    spans = common_spans(recording.spans, *running.values())
    return replace(recording, spans=spans, notes=tuple(notes))


def common_spans(spans: Sequence[Span], *others: Sequence[Span]) -> tuple[Span, ...]:
    """The intersection of lists of spans."""
    for other in others:
        overlaps = ((max(a, c), min(b, d)) for c, d in other for a, b in spans)
        spans = sorted((a, b) for a, b in overlaps if a < b)
    if not spans:
        raise InputError("There is no sound that all the recorders hold. Leave one of them out.")
    return tuple(spans)


def _duration(spans: Sequence[Span]) -> int:
    return sum(stop - start for start, stop in spans)


def _correction(recording: Recording, clock: Clock) -> str:
    jumps = [
        f"{abs(lost):.3f} s {'missing' if lost > 0 else 'extra'} at {time:.1f} s"
        for time, lost in clock.jumps
    ]
    return (
        f"Aligned channel {names_of(recording, clock.channels)}: its recorder started "
        f"{abs(clock.offset):.3f} s {'later' if clock.offset >= 0 else 'earlier'}, and its clock "
        f"is {abs(clock.drift):.1f} ppm {'fast' if clock.drift >= 0 else 'slow'}."
    ) + (f" It has {listing(jumps)}." if jumps else "")


def names_of(recording: Recording, rows: Sequence[int]) -> str:
    return listing(np.take(recording.channel_names, rows).tolist())
