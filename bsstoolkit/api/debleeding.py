"""The result of `debleed`: the tracks, less their bleed."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np

from bsstoolkit.api.outputs import source_names, write_activity
from bsstoolkit.display import Table, Tabular
from bsstoolkit.errors import Doubt
from bsstoolkit.io import spool
from bsstoolkit.io.atomic import PathLike, as_path, staged
from bsstoolkit.io.audio import write_like
from bsstoolkit.io.audio.joining import resampled
from bsstoolkit.io.audio.tracks import Track
from bsstoolkit.io.reading import open_recording
from bsstoolkit.metrics.activity import Turn
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.threads import each
from bsstoolkit.sound.clocks import Clock
from bsstoolkit.sound.debleeding import Bleed, side_by_side


@dataclass(frozen=True, eq=False, repr=False)
class Debleeding(Tabular):
    """What `debleed` returns. Print it to see how much went from each track.

    Attributes
    ----------
    recording : Recording
        The input. Several files lie side by side from their starts, at the first one's rate.
    settings : dict
        The options of `debleed`.
    warnings : tuple of str
        The text of each warning, with its `code`.
    """

    recording: Recording
    settings: dict[str, Any]
    warnings: tuple[Doubt, ...]
    _bleed: Bleed

    @cached_property
    def sources(self) -> Array:
        """`(channels, samples)`: row k is channel k of `recording` without the others."""
        if self.recording.is_lazy:
            return spool.loaded(self.recording.with_samples(self.window)).data
        sources = np.empty(self.recording.data.shape)
        each(np.subtract, self.recording.data, [x.data[0] for x in self._bleed.tracks], sources)
        return sources

    @property
    def rate(self) -> float:
        """The sampling rate in Hz."""
        return cast(float, self.recording.rate)

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each channel."""
        return self.recording.channel_names

    @property
    def activity(self) -> tuple[Turn, ...]:
        """Who sounds when: `(channel, start, stop)` in seconds, on the first channel's clock."""
        return self._bleed.turns

    @property
    def removed(self) -> tuple[float, ...]:
        """The fall in dB of each track's median level while only others sound, or else NaN."""
        return self._bleed.removed

    @property
    def clocks(self) -> tuple[Clock, ...]:
        """The recorders that were aligned for the work."""
        return self._bleed.clocks

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks, such as which tracks were aligned, and which are unchanged."""
        return self._bleed.notes

    def window(self, start: int, stop: int) -> Array:
        """Samples `start` to `stop` of `sources`, at the cost of that stretch."""
        start, stop = max(start, 0), min(stop, self.recording.n_samples)
        return self.recording.window(start, stop) - side_by_side(self._bleed.tracks, start, stop)

    def write(self, folder: PathLike, *, force: bool = False) -> list[Path]:
        """Write a file like each input, to replace it, and `activity` as RTTM and as labels.

        Parameters
        ----------
        folder : path
        force : bool
            Whether to overwrite files. An input is never overwritten.

        Returns
        -------
        list of Path
        """
        with staged(folder, force=force, inputs=self.recording.files) as scratch:
            for name, rows in output_files(self.recording).items():
                original, bleed = _as_stored(self.recording, rows), self._bleed.tracks
                bleed = tuple(_at_rate(bleed[row], original.rate) for row in rows)
                spans = spool.windows(original)
                chunks = (original.window(*span) - side_by_side(bleed, *span) for span in spans)
                write_like(scratch / name, chunks, original)
            write_activity(self.activity, self.names, self.recording, scratch)
            return [as_path(folder) / file.name for file in sorted(scratch.iterdir())]

    def table(self) -> Table:
        figures = zip(self.names, self.removed, self._bleed.shares, strict=True)
        return Table(
            ("track", "bleed down by, dB", "share of its power removed"),
            [
                (name, "" if np.isnan(db) else f"{db:.0f}", f"{part:.1%}")
                for name, db, part in figures
            ],
            after=[*self.notes, *(f"Warning: {text}" for text in self.warnings)],
        )

    def _repr_html_(self) -> str:
        from bsstoolkit.api.notebook import players

        return self.table().html() + players(self.names, self.window, self.recording)


def output_files(recording: Recording) -> dict[str, list[int]]:
    """The name of each file that `write` gives, and its channels."""
    numbers = np.array(recording.channel_files or [0] * recording.n_channels)
    groups = [np.flatnonzero(numbers == k).tolist() for k in dict.fromkeys(numbers)]
    files = recording.files or (Path("tracks"),) * (numbers.max() + 1)
    stems = source_names([files[numbers[rows[0]]].stem for rows in groups])
    suffixes = [recording.tracks[rows[0]].suffix if recording.tracks else ".wav" for rows in groups]
    return {stem + suffix: rows for stem, suffix, rows in zip(stems, suffixes, groups, strict=True)}


def _as_stored(whole: Recording, rows: list[int]) -> Recording:
    """The channels of one file, with its length, rate and format."""
    picked = whole.pick(rows)
    length = max(picked.channel_lengths, default=picked.n_samples)
    tracks = picked.tracks or (Track(cast(float, whole.rate)),) * len(rows)
    joined = Recording.lazy(picked.window, (len(rows), length), rate=whole.rate)
    if whole.files and whole.channel_files and (whole.is_lazy or tracks[0].rate != whole.rate):
        # The file itself is faster to read, and holds the top of the band, which resampling lost.
        # It differs if only some of its channels were read, or if it is one part of a take.
        stored = open_recording(whole.files[picked.channel_files[0]])
        again, probe = _at_rate(stored, whole.rate), (length // 2, length // 2 + 1000)
        if again.data.shape == joined.data.shape and np.allclose(
            again.window(*probe), joined.window(*probe)
        ):
            return stored
    return replace(_at_rate(joined, tracks[0].rate), tracks=tracks)


def _at_rate(recording: Recording, rate: Any) -> Recording:
    return recording if rate == recording.rate else resampled(recording, rate)
