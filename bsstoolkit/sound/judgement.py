"""Judge a room's separation without references, and warn if it seems to have failed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsstoolkit.errors import warn
from bsstoolkit.io.checks import listing
from bsstoolkit.signals.frames import sample_frames
from bsstoolkit.signals.model import Model, stage_of
from bsstoolkit.signals.recording import Array, Recording, Span, spread, tile
from bsstoolkit.signals.stages import gather
from bsstoolkit.sound.moving import last_room
from bsstoolkit.sound.quality import STILL_MIXED, estimated_gains, estimated_sdrs, is_steady

EXCERPTS, EXCERPT_SECONDS = 16, 4  # on which a long recording is judged
WHOLE_SAMPLES = 2**21  # up to which all of it is separated at once, which saves a second pass
SPEECH_FRAMES = 512  # in which speech is looked for
VERDICTS = ("not separated", "some of the others remain", "clean")
VERDICT_SDRS = (5.0, 15.0)  # dB, between those


@dataclass(frozen=True)
class Judgement:
    quality: tuple[float, ...] | None = None  # each source's estimated gain in dB
    verdicts: tuple[str, ...] = ()  # of each source, from `VERDICTS`
    sources: Array | None = None  # if all of them were computed on the way


def check_speech(sensors: Recording) -> bool:
    """Whether anything in the sound comes and goes as a voice does. Warns if not."""
    if steady := is_steady(sample_frames(sensors, SPEECH_FRAMES).spectra):
        warn("no-speech", "No speech was found: the sound is a steady noise. Check the recording.")
    return not steady


def judge(model: Model, sensors: Recording, turns: Sequence[Span] = ()) -> Judgement:
    """The estimated quality of the sources that a room model finds in `sensors`.

    If the talkers take turns, `turns` holds some excerpts of each.
    """
    room = None if turns else last_room(model)
    if not ((room or turns) and sensors.rate and sensors.is_sound and len(model.groups) > 1):
        return Judgement()
    stage, spans, sources = stage_of(model, model.sources), sensors.spans, None
    if sensors.n_samples <= WHOLE_SAMPLES:
        sources = gather(stage.pieces(sensors), np.zeros((len(model.groups), sensors.n_samples)))
        tracks = np.hstack([sources[:, start:stop] for start, stop in spans])
    else:
        spans = tuple(turns or spread(tile(spans, int(EXCERPT_SECONDS * sensors.rate)), EXCERPTS))
        tracks = np.hstack([stage.window(sensors, *span) for span in spans])
    rest = np.hstack([sensors.window(*span)[list(model.microphones)] for span in spans]) - tracks
    before = 10 * np.log10((tracks.var(axis=1) + 1e-300) / (rest.var(axis=1) + 1e-300))

    if room:
        gains = estimated_gains(room, tracks, sensors.rate)
    else:
        after = estimated_sdrs(tracks, rest, sensors.rate, sensors.n_channels)
        gains = np.maximum(after - before, 0)
    if gains is None:
        return Judgement(sources=sources)
    grades = np.searchsorted(VERDICT_SDRS, before + gains)
    if room and np.mean(gains) < STILL_MIXED:
        grades = np.minimum(grades, 1)
        cleaner = f"they seem only {np.mean(gains):.0f} dB cleaner than the mixture"
        _warn_of_mixing(f"The sources are probably still mixed: {cleaner}.")
    elif not room and not grades.all():
        failed = listing([str(k + 1) for k in np.flatnonzero(grades == 0)])
        _warn_of_mixing(f"Track {failed} is probably still mixed.")
    return Judgement(tuple(gains.round(1).tolist()), tuple(VERDICTS[k] for k in grades), sources)


def _warn_of_mixing(finding: str) -> None:
    warn(
        "still-mixed",
        f"{finding} Check their number (--sources). Talkers who are close together, who move, or "
        "who are in much noise or echo need more or nearer microphones.",
    )
