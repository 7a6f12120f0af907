"""MP3 in memory, for the report: every browser plays it, and it encodes fast."""

import io
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import av

from bsstoolkit.signals.recording import Array

RATES = (8000, 11_025, 12_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000)  # all that MP3 has
ENCODER_DELAY = 576  # samples that LAME puts before the sound
EFFORT = {"compression_level": "5"}  # LAME's, from 0 (most) to 9


def encode_mp3(
    pieces: Iterable[Array], count: int, rate: float, *, kilobits: int, highest_rate: int
) -> list[bytes]:
    """A mono file for each of the `count` rows of consecutive pieces, which lie within ±1.

    The bit rate is constant, which makes the size known and seeking exact.
    """
    coded_rate = next(r for r in RATES if r >= min(rate, highest_rate))
    files = [io.BytesIO() for _ in range(count)]
    with ExitStack() as stack:
        streams: list[Any] = [
            stack.enter_context(av.open(file, "w", format="mp3")).add_stream(
                "libmp3lame", coded_rate, EFFORT, layout="mono", bit_rate=1000 * kilobits
            )
            for file in files
        ]
        for piece in pieces:
            for stream, row in zip(streams, piece.astype("f4", order="C"), strict=True):
                frame = av.AudioFrame.from_ndarray(row[None], format="fltp", layout="mono")
                frame.sample_rate = round(rate)
                stream.container.mux(stream.encode(frame))
        for stream in streams:
            stream.container.mux(stream.encode(None))
    return [_with_true_delay(file.getvalue()) for file in files]


def _with_true_delay(content: bytes) -> bytes:
    """PyAV 19 understates the encoder's delay in the LAME tag, so that the sound plays late."""
    if (tag := content.find(b"Lavf", content.find(b"Info"))) < 0:
        return content
    at = tag + 21  # twelve bits of delay, then twelve of padding
    fields = ENCODER_DELAY << 12 | int.from_bytes(content[at : at + 3]) & 0xFFF
    return content[:at] + fields.to_bytes(3) + content[at + 3 :]
