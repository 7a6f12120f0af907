"""What fitting learns: a model, and the recordings that it suits."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from bsstoolkit.display import counted
from bsstoolkit.errors import Doubt, InputError
from bsstoolkit.signals.model import Model
from bsstoolkit.signals.recording import Recording
from bsstoolkit.sound.alignment import Aligned
from bsstoolkit.sound.clocks import Clock
from bsstoolkit.sound.dereverberation import Dereverberation


@dataclass(frozen=True)
class Fit:
    """Everything in a separation but the samples."""

    model: Model
    channel_names: tuple[str, ...]  # of the whole recording
    rows: tuple[int, ...]  # those of its channels that the model takes
    rate: float | None
    centred: bool  # whether each channel's mean is subtracted before demixing
    reason: str  # why this model
    warnings: tuple[Doubt, ...]
    settings: dict[str, Any]  # the options given to `separate` or `enhance`
    enhanced: bool = False  # whether it was `enhance`
    clocks: tuple[Clock, ...] = ()  # of the recorders that had to be aligned
    dereverberation: Dereverberation | None = None  # applied before the model
    quality: tuple[float, ...] | None = None  # each source's estimated gain in dB
    grade: int | None = None  # of a CTF system's compensation
    verdicts: tuple[str, ...] = ()  # how well each source seems separated

    @classmethod
    def of(
        cls,
        model: Model,
        aligned: Aligned,
        centred: bool,
        reason: str,
        warnings: Iterable[Doubt],
        settings: dict[str, Any],
        **others: Any,
    ) -> Self:
        """The fit of `model` to these channels."""
        recording = aligned.recording
        channels = recording.channel_names, tuple(aligned.rows), recording.rate
        others |= {"clocks": aligned.clocks, "grade": compensation_grade(recording)}
        return cls(model, *channels, centred, reason, tuple(warnings), settings, **others)

    @property
    def fitted_names(self) -> tuple[str, ...]:
        return tuple(self.channel_names[row] for row in self.rows)

    def rows_in(self, recording: Recording) -> list[int]:
        """Where the model's channels lie in `recording`: by name if both have names."""
        filters = self.model.context > 0  # a model with no memory suits any rate
        if filters and self.rate and recording.rate and self.rate != recording.rate:
            raise InputError(
                f"The separation was fitted at {self.rate:g} Hz, and this recording is at "
                f"{recording.rate:g} Hz. Resample it, or separate it afresh."
            )
        grade = compensation_grade(recording)
        if None not in (self.grade, grade) and grade != self.grade:
            raise InputError(
                f"The fit was made at CTF compensation grade {self.grade}, but this recording is "
                f"at grade {grade}. Call raw.apply_gradient_compensation({self.grade}) first, or "
                "fit again."
            )
        names = recording.channel_names
        if recording.is_audio or _numbered(names) or _numbered(self.channel_names):
            if len(names) != len(self.channel_names):
                raise InputError(
                    f"The separation was fitted to {len(self.channel_names)} channels, and this "
                    f"recording has {counted(len(names), 'channel')}. Give the same sensors, in "
                    "the same order, as (channels, samples)."
                )
            if set(names) != set(self.channel_names):
                return list(self.rows)
        if missing := [name for name in self.fitted_names if name not in names]:
            raise InputError(
                f"The recording lacks channel {', '.join(missing)}, which the separation needs. "
                "Add or rename it, or separate this recording afresh."
            )
        return [names.index(name) for name in self.fitted_names]


def compensation_grade(recording: Recording) -> int | None:
    return getattr(recording.origin, "compensation_grade", None)


def _numbered(names: tuple[str, ...]) -> bool:
    return names == tuple(str(k + 1) for k in range(len(names)))
