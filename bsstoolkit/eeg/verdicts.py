"""What was found in each group of sources and in the channels, and what becomes of it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    """What one group of sources holds, and what became of it.

    Attributes
    ----------
    group
        Its index in the separation's `groups`.
    kind
        Its main artefact: "eye", "heart", "muscle" or "electrode". None without evidence of any.
    reason
        The evidence, in words.
    variance
        Its share of the fitted channels' variance above 1 Hz, once mains and pops are gone.
    removed
        Whether that artefact, or the whole group, was taken out.
    taken
        The share of its variance that was taken out: 1 for a whole group.
    confidence
        From 0 to 1, that it holds that artefact. It is a score, not a probability. Below 0.5, the
        group is kept unless it is asked for.
    """

    group: int
    kind: str | None
    reason: str
    variance: float
    removed: bool
    taken: float = 0.0
    confidence: float = 0.0

    @property
    def action(self) -> str:
        """Such as "eye, removed" or "kept"."""
        return ", ".join(filter(None, [self.kind, "removed" if self.removed else "kept"]))


@dataclass(frozen=True)
class ChannelVerdict:
    """What was found before the separation: mains, an electrode's pops, or a bad channel.

    Attributes
    ----------
    kind
        "mains", "electrode", or "line" for narrow spectral lines that are not the mains.
    channels
        Those that it concerns; none for the mains, which concerns all.
    reason
        The evidence, in words.
    variance
        Its share of the fitted channels' variance above 1 Hz. None for a bad channel.
    removed
        Whether it was taken out; for a bad channel, whether that is marked as bad.
    frequencies
        Those of the lines, in Hz.
    """

    kind: str
    channels: tuple[str, ...]
    reason: str
    variance: float | None
    removed: bool = True
    frequencies: tuple[float, ...] = ()

    @property
    def action(self) -> str:
        """Such as "mains, removed" or "electrode, marked bad"."""
        done = "marked bad" if self.variance is None else "removed"
        return f"{self.kind}, {done if self.removed else 'kept'}"
