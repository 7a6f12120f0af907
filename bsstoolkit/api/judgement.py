"""A fresh fit's own opinion of its result."""

from dataclasses import replace

import numpy as np

from bsstoolkit.api.description import NO_SPEECH
from bsstoolkit.api.fit import Fit
from bsstoolkit.api.separation import Separation
from bsstoolkit.api.target import Target
from bsstoolkit.errors import Doubt, warn
from bsstoolkit.signals.frames import sample_frames
from bsstoolkit.signals.recording import Array, Recording, Span, spread, tile
from bsstoolkit.sound.moving import Moving
from bsstoolkit.sound.quality import STILL_MIXED, estimated_gains, is_steady
from bsstoolkit.sound.room import Room

EXCERPTS, EXCERPT_SECONDS = 16, 4  # of a long recording
FRAMES = 512  # in which speech is looked for


def judged(
    fit: Fit, target: Target, sensors: Recording, doubts: list[Doubt], *, related: bool
) -> Separation:
    """The result, with its estimated quality and all the warnings that `doubts` collects.

    `sensors` is what the fit learnt from. If they are not `related`, nothing was there to gain.
    """
    draft, quality = Separation(fit, target), None
    room = fit.model.room if isinstance(fit.model, Moving) else fit.model
    if isinstance(room, Room) and fit.rate:
        if fit.settings["microphone"] is None and fit.rows[0]:
            warn(
                "other-microphone", f"The sources are as channel {fit.fitted_names[0]} hears them."
            )
        if fit.enhanced and is_steady(sample_frames(sensors, FRAMES).spectra):
            warn("no-speech", NO_SPEECH)
        elif len(room.groups) > 1 and related and sensors.is_sound:
            sample = _sample(draft, sensors.spans, int(EXCERPT_SECONDS * fit.rate))
            quality = estimated_gains(room, sample, fit.rate)
    if quality and np.mean(quality) < STILL_MIXED:
        warn(
            "still-mixed",
            f"The sources are probably still mixed: they seem only {np.mean(quality):.0f} dB "
            "cleaner than the mixture. Check their number (--sources). Talkers who are close "
            "together, who move, or who are in much noise or echo need more or nearer microphones.",
        )
    result = Separation(replace(fit, quality=quality, warnings=tuple(doubts)), target)
    if "sources" in vars(draft):  # computed once, for the judgement and for the user
        vars(result)["sources"] = draft.sources
    return result


def _sample(result: Separation, heard: tuple[Span, ...], length: int) -> Array:
    if result.recording.n_samples <= EXCERPTS * length:
        return np.hstack([result.sources[:, start:stop] for start, stop in heard])
    excerpts = spread(tile(heard, length), EXCERPTS)
    return np.hstack([result.window(result.mixing_model.sources, *span) for span in excerpts])
