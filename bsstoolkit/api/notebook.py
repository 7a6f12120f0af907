"""Players that let a notebook's reader listen to a result."""

from base64 import b64encode
from collections.abc import Callable, Sequence
from html import escape

import numpy as np

from bsstoolkit.io.audio.mp3 import encode_mp3
from bsstoolkit.signals.recording import Array, Recording

PREVIEW_SECONDS = 30  # of each track, which adds 0.3 MB to the notebook


def players(names: Sequence[str], window: Callable[[int, int], Array], recording: Recording) -> str:
    """HTML with a player for the start of each row of `window(start, stop)`, all at one gain."""
    rate = recording.rate or 1
    tracks = np.nan_to_num(window(0, min(round(PREVIEW_SECONDS * rate), recording.n_samples)).real)
    tracks = tracks / (2 * np.abs(tracks).max() or 1)  # with headroom for the overshoot of MP3
    clips = encode_mp3([tracks], len(names), rate, kilobits=64, highest_rate=32_000)
    rows = "".join(
        f'<tr><td>{escape(name)}</td><td><audio controls src="data:audio/mpeg;base64,'
        f'{b64encode(clip).decode()}"></audio></td></tr>'
        for name, clip in zip(names, clips, strict=True)
    )
    return f"<table><caption>The first {tracks.shape[1] / rate:.0f} s</caption>{rows}</table>"
