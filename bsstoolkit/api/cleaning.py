"""The result of a cleaning: what was removed and why, and the recording without it."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bsstoolkit.api.cleaning_summary import headline
from bsstoolkit.api.cleaning_summary import summarise as summarise
from bsstoolkit.api.inputs import as_recording, is_mne
from bsstoolkit.api.separation import Separation
from bsstoolkit.api.store import read_cleaning, write_cleaning
from bsstoolkit.display import Table, Tabular
from bsstoolkit.eeg.electrode import Pops
from bsstoolkit.eeg.live import LiveSteps
from bsstoolkit.eeg.mains import Mains
from bsstoolkit.eeg.steps import Step, stage
from bsstoolkit.eeg.subtraction import Subtraction, subtract, with_marked_artefacts
from bsstoolkit.eeg.verdicts import ChannelVerdict, Verdict
from bsstoolkit.errors import InputError, collect_warnings, warn
from bsstoolkit.io.atomic import PathLike, as_path
from bsstoolkit.io.export import write_recording
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.stages import chunk_length, gather

if TYPE_CHECKING:
    from bsstoolkit.api.stream import Stream

OTHER_UNIT = 300  # times larger or smaller: no session differs so from another


@dataclass(frozen=True, eq=False, repr=False)
class Cleaning(Tabular):
    """What `clean` returns. Print it to see what was removed and why.

    Attributes
    ----------
    separation
        The sources, bound to the unfiltered recording.
    verdicts
        One for each of its groups.
    channel_verdicts
        What was found before the separation: mains, pops and bad channels.
    kinds
        The kinds of artefact that were removed.
    warnings
        Every doubt raised on the way.
    settings
        The options given to `clean`.
    fitted_here
        False if it was fitted to another recording, which its verdicts then describe.
    """

    separation: Separation
    verdicts: tuple[Verdict, ...]
    warnings: tuple[str, ...]
    settings: dict[str, Any] = field(kw_only=True)
    channel_verdicts: tuple[ChannelVerdict, ...] = field(kw_only=True)
    kinds: tuple[str, ...] = field(kw_only=True)
    fitted_here: bool = field(default=False, kw_only=True)
    _steps: tuple[Step, ...] = field(kw_only=True)
    _scale: float = field(kw_only=True)  # the `typical_change` of the fitted recording
    _subtraction: Subtraction | None = field(default=None, kw_only=True)
    _wants_mne: bool = field(default=False, kw_only=True)

    @property
    def removed(self) -> tuple[int, ...]:
        """Indices of the groups that were taken out, or whose artefact was."""
        return tuple(verdict.group for verdict in self.verdicts if verdict.removed)

    @property
    def bad_channels(self) -> tuple[str, ...]:
        """The channels that were found to be bad throughout, and are marked so in the output."""
        bad = [v for v in self.channel_verdicts if v.variance is None and v.removed]
        return tuple(verdict.channels[0] for verdict in bad)

    @property
    def cleaned(self) -> Any:
        """The cleaned recording: an MNE object for an MNE object, else `(channels, samples)`."""
        return self._cleaned

    def on(self, other: Any) -> "Cleaning":
        """The same cleaning on another recording of the same person, with the same sensors.

        Parameters
        ----------
        other
            Anything that `clean` takes. Channels are matched by name.

        Raises
        ------
        InputError
            It lacks a fitted channel, or has another rate or unit.
        """
        recording = as_recording(other, needs_rate=False)
        if recording.rate and not np.isclose(recording.rate, self._rate, rtol=0.01):
            raise InputError(
                f"The cleaning was fitted at {self._rate:g} Hz, and this recording is at "
                f"{recording.rate:g} Hz. Resample it, or clean it afresh."
            )
        with collect_warnings() as doubts:
            bound = self._bound_to(other, recording)
        if message := self._other_unit(bound.recording.pick(bound.separation.rows)):
            raise InputError(message)
        return replace(
            bound, fitted_here=False, warnings=tuple(dict.fromkeys((*self.warnings, *doubts)))
        )

    def apply(self, other: Any) -> Any:
        """Another recording, cleaned alike: short for `on(other).cleaned`.

        Returns
        -------
        Raw, Epochs or ndarray
            An MNE object for an MNE object, else `(channels, samples)`.
        """
        return self.on(other).cleaned

    def stream(self) -> "Stream":
        """A live cleaning, at most 0.25 s late, of blocks with all the channels of the recording.

        Examples
        --------
        >>> import bsstoolkit as bss
        >>> eeg = bss.simulate.simulate_eeg(20).recording
        >>> live = bss.clean(eeg).stream()
        >>> live.process(eeg.data[:, :100]).shape, live.latency
        ((19, 100), 32)
        """
        from bsstoolkit.api.stream import Stream

        names, rows = self.separation._fit.channel_names, list(self.separation._fit.rows)
        if self.separation.has_recording:
            names, rows = self.recording.channel_names, self.separation.rows

        def check(samples: Array) -> None:
            if message := self._other_unit(Recording(samples)):
                warn("other-unit", message)

        engine = LiveSteps(self._steps, rows, len(names), self._rate, check)
        return Stream(engine, names, self._rate, hold=True, watched=rows)

    def write(self, path: PathLike, *, force: bool = False, like_input: bool = False) -> None:
        """Write the cleaned recording, in bounded memory. A warning names what a format loses.

        Parameters
        ----------
        path
            Its extension is the format: .fif, .edf, .bdf, .vhdr, .set, .csv or .npy.
        force
            Replace a file that exists, unless it is the input.
        like_input
            A table comes back with all its columns, in its own unit.
        """
        write_recording(self.after, path, force=force, like_input=like_input)

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Store the cleaning, without the samples, for `bsstoolkit.load`.

        Parameters
        ----------
        path
            The `.npz` file to write.
        force
            Replace a file that exists, unless it is the input.
        """
        inputs = self.recording.files if self.separation.has_recording else ()
        write_cleaning(self, as_path(path), force=force, inputs=inputs)

    def record(self) -> dict[str, Any]:
        """What was removed, why, and the settings, in values that JSON can hold."""
        entries = [
            {"group": None, "channels": [], **asdict(verdict), "action": verdict.action}
            for verdict in self.all_verdicts
            if verdict.kind or verdict.removed
        ]
        entries = [{**entry, "channels": list(entry["channels"])} for entry in entries]
        return {
            "summary": headline(self),
            "kinds": list(self.kinds),
            "removed": [entry for entry in entries if entry["removed"]],
            "kept": [entry for entry in entries if not entry["removed"]],
            "bad_channels": list(self.bad_channels),
            "settings": dict(self.settings),
            "warnings": list(self.warnings),
        }

    # What the report and the command line read. It is not part of the stable interface.

    @property
    def all_verdicts(self) -> list[ChannelVerdict | Verdict]:
        return [*self.channel_verdicts, *self.verdicts]

    @property
    def choices(self) -> tuple[int | str, ...]:
        """The `remove=` that repeats this cleaning."""
        asked = self.settings["remove"]
        return self.kinds if asked is None else tuple(asked)

    @property
    def recording(self) -> Recording:
        """The input, with all its channels."""
        if not self.separation.has_recording:
            raise InputError(
                "A loaded cleaning holds no samples. Give it a recording with `.apply(recording)` "
                "or `.on(recording)`."
            )
        return self.separation.recording

    @cached_property
    def after(self) -> Recording:
        """The cleaned recording, computed as its windows are asked for."""
        before = self.recording
        assert self._subtraction is not None
        found = [name for name in self.bad_channels if name in before.channel_names]
        return replace(self._subtraction.output, bads=tuple(dict.fromkeys((*before.bads, *found))))

    def source_window(self, start: int, stop: int) -> tuple[Array, Array]:
        """A stretch of the sources, without mains and pops, and the part removed from each."""
        channels = with_marked_artefacts(self.recording).pick(self.separation.rows)
        first = [step for step in self._steps if isinstance(step, Mains | Pops)]
        before, after = (
            self.separation.mixing_model.sources(
                stage(steps, self._rate).window(channels, start, stop)
            )
            for steps in (first, self._steps)
        )
        return before, before - after

    @property
    def _rate(self) -> float:
        return self.separation._fit.rate or 0.0

    @cached_property
    def _cleaned(self) -> Any:
        after = self.after
        length = chunk_length(after.n_channels)
        windows = (after.window(k, k + length) for k in range(0, after.n_samples, length))
        data = gather(windows, np.zeros(after.data.shape))
        if not self._wants_mne:
            return data
        from bsstoolkit.io.eeg.objects import like

        return like(after.origin, data, after.bads)

    def _bound_to(self, source: Any, recording: Recording) -> "Cleaning":
        separation = self.separation.on(source if is_mne(source) else recording)
        bound = subtract(separation.recording, separation.rows, self._steps)
        return replace(
            self,
            separation=separation,
            _steps=bound.steps,
            _subtraction=bound,
            _wants_mne=is_mne(source),
        )

    def _other_unit(self, channels: Recording) -> str:
        ratio = typical_change(channels) / self._scale if self._scale else 0
        if not ratio or 1 / OTHER_UNIT < ratio < OTHER_UNIT:
            return ""
        return (
            f"These signals are about {10.0 ** round(np.log10(ratio)):g} times the size of those "
            "that the cleaning was fitted to. Give both in one unit, such as volts."
        )

    def table(self) -> Table:
        table = summarise(self)
        return replace(table, after=[*table.after, *(f"Warning: {w}" for w in self.warnings)])


def load_cleaning(path: PathLike) -> Cleaning:
    """Open a saved cleaning, ready to `apply` to new recordings or to `stream`."""
    fit, fields = read_cleaning(as_path(path))
    return Cleaning(Separation(fit), **fields)


def typical_change(channels: Recording) -> float:
    """From one sample to the next: a measure of the unit that offsets and drift do not touch."""
    changes = [np.abs(np.diff(piece)).ravel() for piece in channels.excerpts(512, 8)]
    return float(np.quantile(np.concatenate([[0], *changes]), 0.75))
