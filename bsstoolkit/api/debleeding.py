"""The result of `debleed`: the tracks, less their bleed."""

from collections.abc import Iterator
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
from bsstoolkit.io.audio.joining import padded, resampled
from bsstoolkit.io.audio.tracks import Track
from bsstoolkit.io.reading import open_recording
from bsstoolkit.metrics.activity import Turn
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.stages import gather
from bsstoolkit.sound.clocks import Clock
from bsstoolkit.sound.debleeding import Bleed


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
        pieces = (self.window(*window) for window in spool.windows(self.recording))
        return gather(pieces, np.zeros(self.recording.data.shape))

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
        """The dB by which each track fell while only others sound; NaN if that never happens."""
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
        return self.recording.window(start, stop) - self._bleed.samples.window(start, stop)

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
                original, bleed = self._at_own_rate(rows)
                write_like(scratch / name, _difference(original, bleed), original)
            write_activity(self.activity, self.names, self.recording, scratch)
            return [as_path(folder) / file.name for file in sorted(scratch.iterdir())]

    def _at_own_rate(self, rows: list[int]) -> tuple[Recording, Recording]:
        """The channels of one file as it holds them, and their bleed."""
        whole, bleed = self.recording, self._bleed.samples.pick(rows)
        picked = whole.pick(rows)
        length = max(picked.channel_lengths, default=picked.n_samples)
        tracks = picked.tracks or (Track(self.rate),) * len(rows)
        original = Recording.lazy(picked.window, (len(rows), length), rate=self.rate, tracks=tracks)
        if (rate := tracks[0].rate) == self.rate:
            return original, bleed
        # The file itself has the top of the band, which resampling lost, unless only some of its
        # channels were read, or it is one part of a take.
        stored = open_recording(whole.files[picked.channel_files[0]])
        if stored.n_channels != len(rows) or stored.n_samples / rate < (length - 1) / self.rate:
            stored = replace(resampled(original, rate), tracks=tracks)
        return stored, resampled(bleed, rate)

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


def _difference(original: Recording, bleed: Recording) -> Iterator[Array]:
    for start, stop in spool.windows(original):
        yield original.window(start, stop) - padded(bleed, start, stop)
