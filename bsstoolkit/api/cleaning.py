"""The result of a cleaning: what was removed and why, and the recording without it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from bsstoolkit.api.clean_inputs import Choices, as_choice, check_options, unit_mismatch
from bsstoolkit.api.cleaning_summary import as_record
from bsstoolkit.api.cleaning_summary import summarise as summarise
from bsstoolkit.api.inputs import as_recording, is_mne
from bsstoolkit.api.separation import Separation
from bsstoolkit.api.store import read_cleaning, write_cleaning
from bsstoolkit.display import Table, Tabular
from bsstoolkit.eeg.checks import CHECK_CODES, check
from bsstoolkit.eeg.decision import DECISION_CODES, Decision, decide
from bsstoolkit.eeg.detection import Artefacts
from bsstoolkit.eeg.electrode import Pops
from bsstoolkit.eeg.evoked import Evoked
from bsstoolkit.eeg.faults import scan
from bsstoolkit.eeg.kinds import KINDS
from bsstoolkit.eeg.live import LiveSteps
from bsstoolkit.eeg.mains import Mains
from bsstoolkit.eeg.marks import FAULT_CODES, fault_marks, removal_marks, warn_of_bad_stretches
from bsstoolkit.eeg.steps import Step, stage
from bsstoolkit.eeg.subtraction import Subtraction, subtract, with_marked_artefacts
from bsstoolkit.eeg.verdicts import ChannelVerdict, Verdict
from bsstoolkit.errors import Doubt, InputError, collect_warnings, warn, warn_again
from bsstoolkit.instantaneous import Instantaneous
from bsstoolkit.io.atomic import PathLike, as_path
from bsstoolkit.io.export import write_recording
from bsstoolkit.io.marks import Mark
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.stages import chunk_length, gather

if TYPE_CHECKING:
    from bsstoolkit.api.stream import Stream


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
        What was found before the separation: mains, other lines, pops and bad channels.
    kinds
        The kinds of artefact that were removed.
    warnings
        Every doubt raised on the way.
    settings
        The options given to `clean`.
    evoked
        Where the recording has events, the response to each type, before and after.
    fitted_here
        False if it was fitted to another recording, which its verdicts then describe.
    """

    separation: Separation
    verdicts: tuple[Verdict, ...]
    warnings: tuple[Doubt, ...]
    settings: dict[str, Any] = field(kw_only=True)
    channel_verdicts: tuple[ChannelVerdict, ...] = field(kw_only=True)
    kinds: tuple[str, ...] = field(kw_only=True)
    fitted_here: bool = field(default=False, kw_only=True)
    evoked: tuple[Evoked, ...] = field(default=(), kw_only=True)
    _steps: tuple[Step, ...] = field(kw_only=True)
    _scale: float = field(kw_only=True)  # the `typical_change` of the fitted recording
    _artefacts: Artefacts | None = field(kw_only=True)  # None if it was saved in version 1
    _subtraction: Subtraction | None = field(default=None, kw_only=True)
    _wants_mne: bool = field(default=False, kw_only=True)

    @property
    def removed(self) -> tuple[int, ...]:
        """Indices of the groups that were taken out, or whose artefact was."""
        return tuple(verdict.group for verdict in self.verdicts if verdict.removed)

    @property
    def bad_channels(self) -> tuple[str, ...]:
        """The channels that were found to be bad throughout: marked so, or interpolated."""
        found = self._subtraction.bad_channels if self._subtraction else []
        new = [name for name in found if name not in self.recording.bads]
        return tuple(dict.fromkeys((*self._decision.bad_channels, *new)))

    @property
    def annotations(self) -> Any:
        """An `mne.Annotations` of what is still bad, and of where something was subtracted.

        The first kind, such as "BAD_flat", are also in the output. The second are such as
        "removed_eye". Times count from the first sample, and epochs lie end to end.
        """
        from bsstoolkit.io.eeg.objects import as_annotations

        return as_annotations(self.marks)

    @property
    def cleaned(self) -> Any:
        """The cleaned recording: an MNE object for an MNE object, else `(channels, samples)`."""
        return self._cleaned

    def choose(
        self,
        remove: Choices = None,
        keep: Choices = None,
        *,
        whole: bool | None = None,
        interpolate: bool | None = None,
    ) -> "Cleaning":
        """Another decision from the same fit. An option that is left out stays as it was.

        Parameters
        ----------
        remove, keep, whole, interpolate
            As for `clean`.

        Raises
        ------
        InputError
            For an unknown group, or a cleaning that was saved in format version 1.
        """
        if self._artefacts is None:
            raise InputError(
                "This cleaning was saved by an earlier release, without what it chose to keep. "
                "Clean the recording afresh."
            )
        new = check_options(remove, keep=keep)
        given = {
            "remove": new["remove"],
            "keep": new["keep"],
            "whole": whole,
            "interpolate": interpolate,
        }
        settings = dict(self.settings)
        for key, opposite in (("remove", "keep"), ("keep", "remove")):  # the new word wins
            if settings.get(key) and given[opposite]:
                settings[key] = [item for item in settings[key] if item not in given[opposite]]
        settings = check_options(**settings | {k: v for k, v in given.items() if v is not None})

        with collect_warnings() as doubts:
            decision = decide(self._artefacts, self._model, as_choice(settings))
            bound, evoked = self._subtraction, self.evoked[:0]
            if bound:
                bound = subtract(bound.recording, bound.rows, self._model, decision, bound.faults)
                evoked = check(bound, self._artefacts.frontal)
        of_fit = [w for w in self.warnings if w.code not in (*DECISION_CODES, *CHECK_CODES)]
        return replace(
            self,
            verdicts=decision.verdicts,
            warnings=(*of_fit, *doubts),
            settings=settings,
            channel_verdicts=decision.channel_verdicts,
            kinds=decision.kinds,
            evoked=evoked,
            _steps=bound.steps if bound else decision.steps,
            _subtraction=bound,
        )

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
        with collect_warnings(silent=True) as doubts:
            separation = self.separation.on(other if is_mne(other) else recording)
            recording, rows = separation.recording, separation.rows
            if message := unit_mismatch(recording.pick(rows), self._scale):
                raise InputError(message)
            faults = scan(with_marked_artefacts(recording).pick(rows))
            bound = subtract(recording, rows, self._model, self._decision, faults)
            warn_of_bad_stretches(bound)
            if new := sorted(
                {*bound.bad_channels} - {*recording.bads, *self._decision.bad_channels}
            ):
                warn("dead-channel", f"Flat or loose in this recording: channel {', '.join(new)}.")
        # A channel that is marked bad is predicted from the others, and so is not used.
        doubts = [doubt for doubt in doubts if doubt.code != "bad-channel-used"]
        warn_again(doubts)
        of_fit = [doubt for doubt in self.warnings if doubt.code not in FAULT_CODES]
        return replace(
            self,
            separation=separation,
            warnings=tuple(dict.fromkeys((*of_fit, *doubts))),
            fitted_here=False,
            evoked=(),
            _steps=bound.steps,
            _subtraction=bound,
            _wants_mne=is_mne(other),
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
        types = ("unknown",) * len(names)
        if self.separation.has_recording:
            names, rows = self.recording.channel_names, self.separation.rows
            types = self.recording.channel_types

        def check_unit(samples: Array) -> None:
            if message := unit_mismatch(Recording(samples), self._scale):
                warn("other-unit", message)

        engine = LiveSteps(self._steps, rows, self._model.mixing, types, self._rate, check_unit)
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
        after = self._marked(self._bound.in_one_pass())
        write_recording(after, path, force=force, like_input=like_input)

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
        return as_record(self)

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
    def removable(self) -> list[int]:
        """The groups that naming their kind in `remove=` cleans."""
        choice = as_choice(self.settings | {"remove": list(KINDS), "keep": None})
        with collect_warnings(silent=True):
            verdicts = decide(cast(Artefacts, self._artefacts), self._model, choice).verdicts
        return [verdict.group for verdict in verdicts if verdict.removed]

    @property
    def recording(self) -> Recording:
        """The input, with all its channels."""
        return self._bound.recording

    @property
    def interpolated(self) -> list[str]:
        """The channels that were interpolated, for a while or throughout."""
        return sorted(self._subtraction.repairable) if self._subtraction else []

    @property
    def bad_marks(self) -> list[Mark]:
        """The stretches that are still bad, or were interpolated."""
        return fault_marks(self._subtraction) if self._subtraction else []

    @cached_property
    def marks(self) -> tuple[Mark, ...]:
        """The `annotations`, in order of time."""
        return tuple(sorted([*self.bad_marks, *removal_marks(self._bound)]))

    def share(self, verdict: Verdict | ChannelVerdict) -> float | None:
        """A verdict's share of the recording's variance above 1 Hz. None for a bad channel."""
        if isinstance(verdict, ChannelVerdict):
            return verdict.variance
        before = sum(v.variance or 0 for v in self.channel_verdicts if not v.frequencies)
        return (1 - before) * verdict.variance

    @cached_property
    def after(self) -> Recording:
        """The cleaned recording, computed as its windows are asked for."""
        return self._marked(self._bound.output)

    def source_window(self, start: int, stop: int) -> tuple[Array, Array]:
        """A stretch of the sources, without mains and pops, and the part removed from each."""
        channels = with_marked_artefacts(self.recording).pick(self.separation.rows)
        first = [s for s in self._steps if isinstance(getattr(s, "step", s), Mains | Pops)]
        before, after = (
            self._model.sources(stage(steps, self._rate).window(channels, start, stop))
            for steps in (first, self._steps)
        )
        return before, before - after

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}  # no caches

    @property
    def _bound(self) -> Subtraction:
        if self._subtraction is None:
            raise InputError(
                "A loaded cleaning holds no samples. Give it a recording with `.apply(recording)` "
                "or `.on(recording)`."
            )
        return self._subtraction

    @property
    def _decision(self) -> Decision:
        interpolate = self.settings.get("interpolate", False)
        return Decision(self.verdicts, self.channel_verdicts, self.kinds, self._steps, interpolate)

    @property
    def _model(self) -> Instantaneous:
        return cast(Instantaneous, self.separation.mixing_model)

    @property
    def _rate(self) -> float:
        return self.separation._fit.rate or 0.0

    @cached_property
    def _cleaned(self) -> Any:
        after = self._marked(self._bound.in_one_pass())
        length = chunk_length(after.n_channels)
        windows = (after.window(k, k + length) for k in range(0, after.n_samples, length))
        data = gather(windows, np.zeros(after.data.shape))
        if not self._wants_mne:
            return data
        from bsstoolkit.io.eeg.objects import like

        return like(after.origin, data, after.bads)

    def _marked(self, after: Recording) -> Recording:
        """With the bad channels and the bad stretches that are left."""
        bads = dict.fromkeys((*after.bads, *self._bound.bad_channels))
        after = replace(after, bads=tuple(name for name in bads if name not in self.interpolated))
        if not self.bad_marks:
            return after
        from bsstoolkit.io.eeg.streaming import with_marks

        return with_marks(after, self.bad_marks)

    def table(self) -> Table:
        table = summarise(self)
        return replace(table, after=[*table.after, *(f"Warning: {w}" for w in self.warnings)])


def load_cleaning(path: PathLike) -> Cleaning:
    """Open a saved cleaning, ready to `apply` to new recordings or to `stream`."""
    fit, fields = read_cleaning(as_path(path))
    return Cleaning(Separation(fit), **fields)
