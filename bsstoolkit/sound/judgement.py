"""Judge a room's separation without references, and warn if it seems to have failed."""

from dataclasses import dataclass

import numpy as np

from bsstoolkit.errors import warn
from bsstoolkit.signals.frames import sample_frames
from bsstoolkit.signals.model import Model, stage_of
from bsstoolkit.signals.recording import Array, Recording, spread, tile
from bsstoolkit.signals.stages import gather
from bsstoolkit.sound.moving import last_room
from bsstoolkit.sound.quality import STILL_MIXED, estimated_gains, is_steady

EXCERPTS, EXCERPT_SECONDS = 16, 4  # on which a long recording is judged
SPEECH_FRAMES = 512  # in which speech is looked for


@dataclass(frozen=True)
class Judgement:
    quality: tuple[float, ...] | None = None  # each source's estimated gain in dB
    sources: Array | None = None  # if all of them were computed on the way


def check_speech(sensors: Recording) -> bool:
    """Whether anything in the sound comes and goes as a voice does. Warns if not."""
    if steady := is_steady(sample_frames(sensors, SPEECH_FRAMES).spectra):
        warn("no-speech", "No speech was found: the sound is a steady noise. Check the recording.")
    return not steady


def judge(model: Model, sensors: Recording) -> Judgement:
    """The estimated quality of the sources that a room model finds in the spans of `sensors`."""
    room = last_room(model)
    if not (room and sensors.rate and sensors.is_sound and len(room.groups) > 1):
        return Judgement()
    stage, length = stage_of(model, model.sources), int(EXCERPT_SECONDS * sensors.rate)
    if sensors.n_samples <= EXCERPTS * length:
        sources = gather(stage.pieces(sensors), np.zeros((len(room.groups), sensors.n_samples)))
        parts = [sources[:, start:stop] for start, stop in sensors.spans]
    else:
        excerpts = spread(tile(sensors.spans, length), EXCERPTS)
        sources, parts = None, [stage.window(sensors, *span) for span in excerpts]
    quality = estimated_gains(room, np.hstack(parts), sensors.rate)
    if quality and np.mean(quality) < STILL_MIXED:
        warn(
            "still-mixed",
            f"The sources are probably still mixed: they seem only {np.mean(quality):.0f} dB "
            "cleaner than the mixture. Check their number (--sources). Talkers who are close "
            "together, who move, or who are in much noise or echo need more or nearer microphones.",
        )
    return Judgement(quality, sources)
