"""What a demo's page shows beside its result. The words are in `templates/demos/`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bsstoolkit import drawing
from bsstoolkit.api.separation import Separation
from bsstoolkit.report.embedding import Picture, card_pictures, picture
from bsstoolkit.report.plot import filters, matrices
from bsstoolkit.report.plot.sound import draw_waveforms
from bsstoolkit.signals.recording import Array
from bsstoolkit.simulate.eeg import SimulatedEEG


@dataclass(frozen=True)
class Demo:
    scene: str
    facts: dict[str, Any]  # for the scene's template
    truth: Array | None = None  # the true voices, in the order of the sources


def paper_steps(unrefined: Separation) -> list[Picture]:
    """Pictures of R_Y before and after, of B, and of the filters identified from its blocks."""
    assert unrefined.blocks
    correlations = matrices.blocks(unrefined.blocks)
    correlations.axes[0].set_title("Before: $R_Y$")
    correlations.axes[1].set_title("After: $B^T\\!R_YB$")
    figures = {
        "1. The correlation matrices become block diagonal": correlations,
        "2. Each block of B belongs to one voice": matrices.diagonalizer(unrefined.blocks),
        "3. The filters are identified from the blocks": filters(unrefined),
    }
    return card_pictures(figures)


def planted_parts(eeg: SimulatedEEG) -> Picture:
    """A picture of the brain's signal and of each artefact, at its strongest channel."""
    names, signals, recording = [], [], eeg.recording
    for name in ("brain", "eyes", "heart", "muscle", "mains", "electrode"):
        row = (part := getattr(eeg, name)).std(axis=1).argmax()
        names.append(f"{name.title()} at {recording.channel_names[row]}")
        signals.append(part[row])
    times = np.arange(recording.n_samples) / (recording.rate or 1)
    figure = draw_waveforms(times, np.array(signals), names, drawing.COLOURS)
    figure.axes[0].set_xlabel("Time (s)")
    return picture(figure, "The true parts of the recording")
