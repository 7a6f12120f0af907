"""The pipeline of `enhance`: from microphones in a room to a clean track for each talker."""

from dataclasses import dataclass

from bsstoolkit.signals.model import Model
from bsstoolkit.signals.recording import Recording
from bsstoolkit.sound import dereverberation
from bsstoolkit.sound.alignment import Aligned, Channels, align
from bsstoolkit.sound.dereverberation import Dereverberation, dereverberated
from bsstoolkit.sound.judgement import Judgement, check_speech, judge
from bsstoolkit.sound.separation import fit_room


@dataclass(frozen=True)
class Enhancement:
    """What each step of `enhance_voices` found."""

    aligned: Aligned
    late: Dereverberation | None
    dry: Recording  # the microphones without their late reverberation
    model: Model
    judgement: Judgement


def enhance_voices(
    channels: Channels,
    *,
    n_sources: int | None,
    denoise: bool,
    dereverb: bool,
    microphone: int | str | None,
    random_state: int,
) -> Enhancement:
    """Align the recorders, dereverberate, separate the talkers, and judge the result."""
    aligned = align(channels, search=True, cut=False)

    late = dereverberation.fit(aligned.centred) if dereverb else None
    dry = dereverberated(aligned.centred, late, keep=not aligned.recording.is_lazy)

    model = fit_room(
        dry,
        raw=aligned.sensors if dereverb else None,
        n_sources=n_sources,
        noise=denoise,
        microphone=aligned.reference(microphone),
        solver="fast",
        random_state=random_state,
    )

    can_judge = check_speech(aligned.sensors) and aligned.related
    return Enhancement(aligned, late, dry, model, judge(model, dry) if can_judge else Judgement())
