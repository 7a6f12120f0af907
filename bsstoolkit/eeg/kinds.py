"""The kinds of artefact. Each is one module and one entry of `KINDS`."""

from collections.abc import Callable
from dataclasses import dataclass

from bsstoolkit.eeg import electrode, eye, heart, mains, muscle
from bsstoolkit.eeg.evidence import ChannelDetection, FitOptions, Observation, SourceDetection
from bsstoolkit.signals.recording import Recording


@dataclass(frozen=True)
class Kind:
    """How one kind of artefact is detected. A detector returns None if it finds nothing.

    Attributes
    ----------
    order
        Kinds are detected and subtracted in ascending order.
    in_channels
        The detector that runs before the separation, on the high-passed channels. It is for
        artefacts that are not sources, and would use up the separation's dimensions.
    in_sources
        The detector that runs on the separated sources.
    masks_others
        Whether it hides other artefacts, so that later detectors see the sources without it.
    frontal
        Whether it belongs at the front of the head, which the self-check verifies.
    warns_if_unsure
        Whether keeping a large, doubtful one deserves a warning, besides its verdict.
    broadband
        Whether its removal would take narrow spectral lines too, unless they are spared.
    """

    order: int
    in_channels: Callable[[Recording, FitOptions], ChannelDetection | None] | None = None
    in_sources: Callable[[Observation], SourceDetection | None] | None = None
    masks_others: bool = False
    frontal: bool = False
    warns_if_unsure: bool = False
    broadband: bool = False


# Results list the kinds in the order of this table.
KINDS = {
    "eye": Kind(2, in_sources=eye.detect, frontal=True, warns_if_unsure=True),
    "heart": Kind(4, in_sources=heart.detect),
    "muscle": Kind(1, in_sources=muscle.detect, masks_others=True, broadband=True),
    "mains": Kind(0, in_channels=mains.detect),
    "electrode": Kind(3, in_channels=electrode.detect_pops, in_sources=electrode.detect_swings),
}


def in_order() -> list[tuple[str, Kind]]:
    return sorted(KINDS.items(), key=lambda entry: entry[1].order)
