"""Raw interleaved PCM in a pipe. The formats have ffmpeg's names, and full scale is ±1."""

from collections.abc import Iterable, Iterator
from io import BufferedIOBase

import numpy as np

from bsstoolkit.display import counted
from bsstoolkit.errors import InputError, warn
from bsstoolkit.signals.recording import Array

FORMATS: dict[str, np.dtype] = {
    "s16le": np.dtype("<i2"),
    "s32le": np.dtype("<i4"),
    "f32le": np.dtype("<f4"),
}
PIPE_BYTES = 2**16  # a pipe's buffer; a read takes what is there, and waits for no more
HEADERS = (b"RIFF", b"RF64", b"fLaC", b"OggS", b"FORM", b"caff")


def read_pcm(pipe: BufferedIOBase, n_channels: int, form: str) -> Iterator[Array]:
    """`(channels, samples)` blocks as they arrive, until the pipe closes."""
    dtype = FORMATS[form]
    frame, held = n_channels * dtype.itemsize, pipe.read(len(HEADERS[0]))
    if held in HEADERS:  # it would shift the channels, or be heard as noise
        raise InputError(
            "The input starts with a file's header, and must be raw PCM. Send it with `-t raw` "
            f"in sox and arecord, or `-f {form}` in ffmpeg."
        )
    while True:
        more = pipe.read1(PIPE_BYTES)
        held += more
        whole = len(held) // frame * frame
        if whole:
            yield np.frombuffer(held[:whole], dtype).reshape(-1, n_channels).T / _full_scale(dtype)
        held = held[whole:]
        if not more:
            break
    if held:
        warn(
            "truncated",
            f"The input ends {counted(len(held), 'byte')} into a frame of {frame}. Unless it was "
            "cut off, check --channels and --format.",
        )


def write_pcm(pipe: BufferedIOBase, blocks: Iterable[Array], form: str) -> None:
    """Send each block on at once. Integers saturate, with one warning."""
    dtype, warned = FORMATS[form], False
    for block in blocks:
        samples = block.T * _full_scale(dtype)
        if dtype.kind == "i":
            if not warned and np.abs(block).max(initial=0) > 1:
                warn(
                    "clipped",
                    "The output is clipped. Lower the input's level, or use --format f32le.",
                )
                warned = True
            samples = np.clip(np.rint(samples), np.iinfo(dtype).min, np.iinfo(dtype).max)
        pipe.write(samples.astype(dtype).tobytes())
        pipe.flush()


def _full_scale(dtype: np.dtype) -> float:
    return -float(np.iinfo(dtype).min) if dtype.kind == "i" else 1.0
