"""The result of a separation: a fit, and the recording that it is applied to."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import InitVar, dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from bsstoolkit.api.description import description
from bsstoolkit.api.fit import Fit
from bsstoolkit.api.inputs import is_mne
from bsstoolkit.api.outputs import source_names, track_name, write_activity, write_sources
from bsstoolkit.api.store import save_fit
from bsstoolkit.api.stream import Stream, from_fit
from bsstoolkit.api.target import Target, target_for
from bsstoolkit.display import Table, Tabular
from bsstoolkit.errors import Doubt, InputError, warn
from bsstoolkit.instantaneous import Instantaneous
from bsstoolkit.io.atomic import PathLike, as_path, staged
from bsstoolkit.io.checks import is_index
from bsstoolkit.jbd import BlockDiagonalization
from bsstoolkit.metrics.activity import Activity, Turn
from bsstoolkit.signals.model import Groups, Model, stage_of
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.stages import Stage, chunk_length, gather
from bsstoolkit.sound.clocks import Clock


@dataclass(frozen=True, eq=False, repr=False)
class Separation(Tabular):
    """What `separate`, `enhance` and `load` return. Signals are computed on demand.

    A group is a set of sources that depend on one another, and so are kept or removed together;
    in sound, each source is a group. An image is a group as the sensors receive it.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> mixture = [[0.9, 0.4], [0.3, 0.8]] @ bss.datasets.voices().data[:2, :48_000]
    >>> result = bss.separate(mixture, 16_000)
    >>> result.groups, result.images().shape, result.without([0]).shape
    (((0,), (1,)), (2, 2, 48000), (2, 48000))
    """

    _fit: Fit
    _bound: Target | None = None
    known_sources: InitVar[Array | None] = None  # as the fit computed them, to save a second pass
    _cache: dict[str, Any] = field(init=False, default_factory=dict)

    def __post_init__(self, known_sources: Array | None) -> None:
        if known_sources is not None:
            self._cache["sources"] = known_sources

    @property
    def model(self) -> str:
        """The mixing model used: "instantaneous", "convolutive" or "room"."""
        return self._fit.model.name

    @property
    def reason(self) -> str:
        """Why that model was used."""
        return self._fit.reason

    @property
    def warnings(self) -> tuple[Doubt, ...]:
        """The text of each warning raised while fitting, with its `code`."""
        return self._fit.warnings

    @property
    def groups(self) -> Groups:
        """Rows of `sources` that belong together, such as `((0, 1), (2,))`."""
        return self._fit.model.groups

    @property
    def rate(self) -> float | None:
        """The sampling rate in Hz, if known."""
        return self._bound.recording.rate if self._bound else self._fit.rate

    @property
    def microphones(self) -> tuple[int, ...]:
        """Each source's reference microphone; outside a room, the channel where it is loudest."""
        rows = self._bound.rows if self._bound else self._fit.rows
        return tuple(rows[k] for k in self._fit.model.microphones)

    @property
    def filters(self) -> Array | None:
        """`(taps, channels, sources)`, as `simulate.mix` takes them. None in a room.

        An instantaneous mixture has one tap. Channels that stayed out of the fit have zeros.
        """
        if self._fit.model.projects_back:
            return None
        return self._on_all_channels(self._fit.model.responses(0)[1])

    @property
    def blocks(self) -> BlockDiagonalization | None:
        """The convolutive model's R_Y (`matrices`), B (`diagonalizer`) and `partition`.

        It is None for other models, after `load`, and with no sensor to spare.
        """
        return getattr(self._fit.model, "blocks", None)

    @property
    def quality(self) -> tuple[float, ...] | None:
        """In a room, the dB by which each source seems cleaner than in the fitted mixture.

        It is estimated without references, and is often off by a few dB. It is None for a lone
        source, and after `on`.
        """
        return self._fit.quality

    @property
    def verdicts(self) -> tuple[str, ...]:
        """For each source, "clean", "some of the others remain" or "not separated".

        They follow its estimated SDR, with limits at 15 and 5 dB. Without `quality` there are none.
        """
        return self._fit.verdicts

    @property
    def clocks(self) -> tuple[Clock, ...]:
        """The recorders that were aligned: `channels`, `offset` in seconds, `drift` in ppm."""
        return self._bound.clocks if self._bound else self._fit.clocks

    @property
    def movements(self) -> tuple[tuple[float, float], ...]:
        """When somebody moved: `(start, stop)` in seconds, which are equal for a jump."""
        return self._fit.model.movements

    @cached_property
    def demixing(self) -> Array:
        """B, with zero rows for channels that stayed out of the fit.

        Instantaneous: `(channels, sources)`, and the sources are BᵀX. Convolutive: `(depth *
        channels, rows)`, for time-stacked channels. Room: `(frequencies, channels, rows)`.
        """
        fitted = self._fit.model.demixing
        whole = self._on_all_channels(fitted.reshape(-1, len(self._fit.rows), fitted.shape[-1]))
        return whole.reshape(*fitted.shape[:-2], -1, fitted.shape[-1])

    @property
    def sources(self) -> Array:
        """`(sources, samples)`, as long as the input. Epochs lie end to end."""
        if "sources" not in self._cache:
            shape = (self.n_sources, self._target.recording.n_samples)
            self._cache["sources"] = gather(self._source_pieces(), np.zeros(shape, self._dtype))
        return self._cache["sources"]

    @cached_property
    def noise(self) -> Array:
        """`(samples,)`: what belongs to no source, at `microphone` or else at the first channel."""
        pieces = self._run(lambda chunk, start: self._fit.model.noise(chunk, start)[None])
        return gather(pieces, np.zeros((1, self.recording.n_samples), self._dtype))[0]

    @property
    def activity(self) -> tuple[Turn, ...]:
        """Who sounds when: `(source, start, stop)` in seconds, in order of the starts."""
        if not (self.rate and self.recording.is_sound):
            raise InputError("`activity` is for sound with a known rate, and this is not.")
        if "activity" not in self._cache:
            activity = Activity(self.rate)
            deque(activity.listen(self._source_pieces()), maxlen=0)
            self._cache["activity"] = activity.turns()
        return self._cache["activity"]

    def images(self) -> Array:
        """`(groups, channels, samples)`: each group as the sensors receive it."""
        images: Array = np.zeros(
            (len(self.groups), *self._target.recording.data.shape), self._dtype
        )
        for group, image in enumerate(images):
            gather(self._run(partial(self._fit.model.image, group=group)), image, self._target.rows)
        return images

    def without(self, groups: int | Iterable[int | Sequence[int]]) -> Any:
        """The recording with these groups removed.

        Parameters
        ----------
        groups : int or iterable
            Each as its index in `groups`, or as the entry of `groups` itself.

        Returns
        -------
        array or MNE object
            An MNE object for an MNE object, else `(channels, samples)`.
        """
        data, target = self._samples_without(self._indices(groups)), self._target
        if not target.wants_mne:
            return data
        from bsstoolkit.io.eeg.objects import like

        return like(target.recording.origin, data)

    def on(self, other: Any) -> "Separation":
        """The same fit on another recording. It holds only if no source and no sensor moved.

        Parameters
        ----------
        other : path, list of paths, Recording, array or MNE object
            From the same sensors, which are matched by name where both recordings have names.

        Returns
        -------
        Separation

        Raises
        ------
        InputError
            A channel is missing, or the filters were fitted at another rate.
        """
        fit, target = self._fit, target_for(replace(self._fit, rate=self.rate), other)
        model = fit.model.on(target.sensors(fit.dereverberation))
        return Separation(replace(fit, model=model, quality=None, verdicts=()), target)

    def apply(self, other: Any) -> Any:
        """The sources of another recording.

        Parameters
        ----------
        other : path, list of paths, Recording, array or MNE object
            As for `on`.

        Returns
        -------
        array or MNE object
            An MNE object for an MNE object, else `(sources, samples)`.
        """
        sources = self.on(other).sources
        if not is_mne(other):
            return sources
        from bsstoolkit.io.eeg.objects import sources_like

        return sources_like(other, sources)

    def stream(self, *, latency: float | None = None) -> Stream:
        """A live stream that starts from this fit, and in a room learns on.

        Parameters
        ----------
        latency : float, optional
            In a room, the seconds by which the output lags.

        Returns
        -------
        Stream
        """
        return from_fit(self._fit, latency)

    def to_mne(self) -> Any:
        """An `mne.preprocessing.ICA` with the same sources; its `labels_` hold the groups."""
        model = self._fit.model
        if not isinstance(model, Instantaneous):
            raise InputError(
                f"MNE's ICA cannot hold the filters of the {self.model} model. "
                'Separate with model="instantaneous".'
            )
        from bsstoolkit.io.eeg.ica import make_ica

        return make_ica(
            self.recording if self.has_recording else None,
            channel_names=self.fitted_names,
            demixing=model.demixing,
            mixing=model.mixing,
            groups=model.groups,
            rate=self.rate,
        )

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Store the fit, without the samples, for `bsstoolkit.load`.

        Parameters
        ----------
        path : path
        force : bool
            Whether to overwrite a file. An input is never overwritten.
        """
        inputs = self._bound.recording.files if self._bound else ()
        save_fit(self._fit, path, force=force, inputs=inputs)

    def write(
        self, folder: PathLike, *, kind: str | None = None, force: bool = False
    ) -> list[Path]:
        """Stream the sources into files; after `enhance`, also `activity` as RTTM and as labels.

        Parameters
        ----------
        folder : path
        kind : {"wav", "fif", "npy", "csv"}, optional
            By default it follows the recording.
        force : bool
            Whether to overwrite files. An input is never overwritten.

        Returns
        -------
        list of Path
        """
        recording = self._target.recording
        with staged(folder, force=force, inputs=recording.files) as scratch:
            if self._fit.enhanced:  # listening on the way saves a second pass
                activity = Activity(cast(float, self.rate))
                pieces = activity.listen(self._source_pieces())
                write_sources(pieces, self.names, recording, scratch, kind, self.rows[0])
                turns = self._cache.setdefault("activity", activity.turns())
                write_activity(turns, self.names, recording, scratch)
            else:
                write_sources(
                    self._source_pieces(), self.names, recording, scratch, kind, self.rows[0]
                )
            written = [as_path(folder) / file.name for file in sorted(scratch.iterdir())]
        for file in sorted({*as_path(folder).glob("source_*.wav")} - {*written}):
            warn("foreign-file", f"{file} is not from this run. It was left as it is.")
        return written

    # What the report and the command line read. It is not part of the stable interface.

    @property
    def n_sources(self) -> int:
        return sum(map(len, self.groups))

    @property
    def names(self) -> tuple[str, ...]:
        """What the sources are called in files: "source_1", or the name of a talker or a track."""
        if given := getattr(self._fit.model, "names", ()):
            return source_names(given)
        nearest = self._fit.model.projects_back and self.settings["microphone"] == "nearest"
        if not (self._bound and nearest):
            return source_names([""] * self.n_sources)
        return source_names([track_name(self.recording, self.rows, k) for k in self.microphones])

    @property
    def enhanced(self) -> bool:
        """Whether it comes from `enhance`."""
        return self._fit.enhanced

    @property
    def settings(self) -> dict[str, Any]:
        """The options that the fit was given."""
        return self._fit.settings

    @property
    def mixing_model(self) -> Model:
        """The fitted model, whose name is `model`."""
        return self._fit.model

    @property
    def has_recording(self) -> bool:
        """False after `load`, until `on` gives it one."""
        return self._bound is not None

    @property
    def recording(self) -> Recording:
        """The input, with all its channels."""
        return self._target.recording

    @property
    def rows(self) -> list[int]:
        """The channels of `recording` that the model takes."""
        return self._target.rows

    @property
    def fitted_names(self) -> tuple[str, ...]:
        """The names of those channels."""
        return self._sensors.channel_names if self._bound else self._fit.fitted_names

    def window(self, operation: Callable[..., Array], start: int, stop: int) -> Array:
        """A stretch of what one of `mixing_model`'s methods gives, at the cost of that stretch.

        `operation` is also given the chunk's first sample, as `start=`.
        """
        sensors = self._sensors
        filled = sensors.with_samples(lambda a, b: _gaps_at_mean(sensors.window(a, b)))
        return self._stage(operation).window(filled, start, stop)

    @property
    def _dtype(self) -> type:
        return float if (filters := self.filters) is None or np.isrealobj(filters) else complex

    def _on_all_channels(self, fitted: Array) -> Array:
        """Spread the middle axis of `(lags, fitted channels, sources)` over all the channels."""
        rows, channels = list(self._fit.rows), len(self._fit.channel_names)
        if self._bound:
            rows, channels = self._bound.rows, self._bound.recording.n_channels
        whole = np.zeros((len(fitted), channels, fitted.shape[2]), fitted.dtype)
        whole[:, rows] = fitted
        return whole

    @property
    def _target(self) -> Target:
        if self._bound is None:
            raise InputError(
                "A loaded separation holds no samples. Give it a recording with "
                "`.apply(recording)` or `.on(recording)`."
            )
        return self._bound

    def _source_pieces(self) -> Iterator[Array]:
        if "sources" not in self._cache:
            return self._run(self._fit.model.sources)
        return Recording(self.sources).excerpts(chunk_length(self.n_sources))

    def _run(self, operation: Callable[..., Any]) -> Iterator[Array]:
        return self._stage(operation).pieces(self._sensors)

    def _stage(self, operation: Callable[..., Array]) -> Stage:
        return stage_of(self._fit.model, operation)

    @property
    def _sensors(self) -> Recording:
        return self._target.sensors(self._fit.dereverberation)

    def _samples_without(self, groups: Sequence[int]) -> Array:
        image, recording = self._fit.model.image, self._target.recording
        data = np.array(recording.window(0, recording.n_samples))
        if groups:
            removed = self._run(lambda x, **when: -sum(image(x, k, **when) for k in groups))
            gather(removed, data, self._target.rows)
        return data

    def _indices(self, groups: Any) -> list[int]:
        # `without(result.groups[2])` means that one group, not the groups numbered like its rows.
        if not np.iterable(groups) or any(groups is group for group in self.groups):
            groups = [groups]
        chosen = set()
        for group in groups:
            if is_index(group) and 0 <= int(group) < len(self.groups):
                chosen.add(int(group))
            elif np.iterable(group) and tuple(group) in self.groups:
                chosen.add(self.groups.index(tuple(group)))
            else:
                raise InputError(
                    f"There is no group {group!r}. Give indices from 0 to {len(self.groups) - 1}, "
                    "or entries of `groups`."
                )
        return sorted(chosen)

    def table(self) -> Table:
        warnings = [f"Warning: {text}" for text in self.warnings]
        return Table(before=describe(self).splitlines(), after=warnings)

    def _repr_html_(self) -> str:
        if not (self._bound and self.rate and self.recording.is_sound):
            return self.table().html()
        from bsstoolkit.api.notebook import players

        sources = partial(self.window, self._fit.model.sources)
        return self.table().html() + players(self.names, sources, self.recording)


def _gaps_at_mean(chunk: Array) -> Array:
    """Gaps, which BAD spans may hold, would show as steps if they lay at zero."""
    whole = np.isfinite(chunk).all(axis=0)
    return np.where(whole, chunk, chunk[:, whole].sum(axis=1, keepdims=True) / max(whole.sum(), 1))


def describe(result: Separation) -> str:
    """What was found, by which model and why, and what was left out."""
    notes = result.recording.notes if result.has_recording else ()
    return "\n".join([*description(result._fit), *notes])
