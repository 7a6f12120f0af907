"""What an audio file says of a channel besides its samples, for outputs to keep.

The `bext` chunk is that of Broadcast WAV (EBU Tech 3285). Track names follow iXML's TRACK_LIST.
"""

import html
import re
from dataclasses import dataclass, field

TIME_REFERENCE = slice(338, 346)  # in `bext`: the first sample, counted from midnight
BEXT_BYTES = 602  # without the coding history
SUFFIXES = {"FLAC": ".flac", "AIFF": ".aiff", "CAF": ".caf", "W64": ".w64"}  # by libsndfile's name


@dataclass(frozen=True)
class Track:
    """One channel of an audio file. `format` and `subtype` are those of a lossless copy."""

    rate: float
    format: str = "WAV"
    subtype: str = "FLOAT"
    name: str = ""
    chunks: dict[bytes, bytes] = field(default_factory=dict, repr=False)  # a WAV file's metadata

    @property
    def suffix(self) -> str:
        return SUFFIXES.get(self.format, ".wav")

    @property
    def start(self) -> float | None:
        """The time reference, in seconds since midnight."""
        stored = self.chunks.get(b"bext", b"")[TIME_REFERENCE]
        return int.from_bytes(stored, "little") / self.rate if stored else None

    @property
    def recorder(self) -> bytes:
        """The Originator field of `bext`."""
        return self.chunks.get(b"bext", b"")[256:288]

    def time_stamp(self, rate: float) -> dict[bytes, bytes]:
        """The chunks that place other sound, at `rate`, where this track starts on a timeline."""
        if self.start is None:
            return {}
        origin = self.chunks[b"bext"][: TIME_REFERENCE.start]
        # The identifier and the loudness that follow hold only for the original.
        stamp = origin + round(self.start * rate).to_bytes(8, "little")
        return {b"bext": stamp.ljust(BEXT_BYTES, b"\0")}


def track_names(ixml: bytes, n_channels: int) -> list[str]:
    """A name for each channel, or "". Recorders write faulty XML, which a parser would refuse."""
    names = {}
    for k, track in enumerate(re.findall(rb"<TRACK>(.*?)</TRACK>", ixml, re.S), start=1):
        # CHANNEL_INDEX is the recorder's input, and INTERLEAVE_INDEX the place in the file.
        place = re.search(rb"<INTERLEAVE_INDEX>\s*(\d{1,9})", track)
        if name := re.search(rb"<NAME>(?:<!\[CDATA\[)?(.*?)(?:\]\]>)?</NAME>", track, re.S):
            text = html.unescape(name[1].decode(errors="replace"))
            names[int(place[1]) if place else k] = " ".join(text.split())
    return [names.get(k + 1, "") for k in range(n_channels)]
