"""Audio files, written in place as their samples arrive.

WAV does not go through libsndfile, which stamps float files with the time, must be told of RF64
before the length is known, drops iXML, and hides the reason why a write failed.
"""

import os
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import soundfile

from bsstoolkit.errors import InputError, warn
from bsstoolkit.io.atomic import PathLike
from bsstoolkit.io.audio.tracks import Track
from bsstoolkit.io.spool import BLOCK_BYTES
from bsstoolkit.signals.recording import Array, Recording

BITS = {"PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32, "FLOAT": 32, "DOUBLE": 64}
RIFF_LIMIT = 2**32 - 1  # the largest size that a plain WAV header can state


class WavFile(ExitStack):
    """A WAV file whose header states each block once that is written, so it plays at any moment."""

    def __init__(self, path: PathLike, n_channels: int, form: Track) -> None:
        super().__init__()
        rate, bits = round(form.rate), BITS[form.subtype]
        if not 1 <= rate < 2**30:
            raise InputError(f"A WAV file cannot have a rate of {form.rate:g} Hz. Write an array.")
        self.subtype, self.frame, self.length = form.subtype, n_channels * bits // 8, 0
        tag = 1 if form.subtype.startswith("PCM") else 3  # integers, or IEEE floats
        fields = tag, n_channels, rate, min(rate * self.frame, 0xFFFFFFFF), self.frame, bits, 0
        self.chunks = {b"fmt ": struct.pack("<HHIIHHH", *fields)} | form.chunks
        self.file = self.enter_context(Path(path).open("w+b", buffering=0))  # noqa: SIM115
        self.start = len(header := self._header())
        self._write(0, header)

    def append(self, samples: Array) -> None:
        """Add `(channels, samples)`, which for an integer format must lie within ±1."""
        content = _encoded(samples.T, self.subtype)
        end = self.length * self.frame
        self._write(self.start + end, content + bytes((end + len(content)) % 2))
        self.length += samples.shape[1]
        self._write(0, self._header())

    def cut(self, length: int) -> None:
        """Keep the first `length` samples, and nothing of a block that failed."""
        self.length, size = length, length * self.frame
        self.file.truncate(self.start + size + size % 2)
        self._write(0, self._header())

    def divide(self, peak: float) -> None:
        for position in range(self.start, self.start + self.length * self.frame, BLOCK_BYTES):
            self.file.seek(position)
            block = np.frombuffer(self.file.read(BLOCK_BYTES), "<f4")
            self._write(position, _encoded(block / peak, self.subtype))

    def _write(self, position: int, content: bytes) -> None:
        self.file.seek(position)
        rest = memoryview(content)
        while rest:  # a disk that fills takes a part, and raises only at the next attempt
            rest = rest[self.file.write(rest) :]

    def _header(self) -> bytes:
        """Its JUNK chunk keeps room for the 64-bit sizes of RF64 (EBU Tech 3306)."""
        data = self.length * self.frame
        chunks = self.chunks | {b"fact": struct.pack("<I", min(self.length, 0xFFFFFFFF))}
        body = b"".join(
            struct.pack("<4sI", name, len(content)) + content + bytes(len(content) % 2)
            for name, content in chunks.items()
        )
        riff = len(b"WAVE") + 36 + len(body) + 8 + data + data % 2
        if riff < RIFF_LIMIT:
            start = struct.pack("<4sI4s4sI28x", b"RIFF", riff, b"WAVE", b"JUNK", 28)
        else:
            sizes = struct.pack("<4sI3QI", b"ds64", 28, riff, data, self.length, 0)
            start, data = b"RF64\xff\xff\xff\xffWAVE" + sizes, 0xFFFFFFFF
        return start + body + struct.pack("<4sI", b"data", data)


def write_audio(
    paths: PathLike | Sequence[PathLike],
    chunks: Iterable[Array],
    rate: float,
    *,
    starts_with: Track | None = None,
    live: bool = False,
) -> float:
    """Write consecutive `(channels, samples)` chunks as float WAV, and return the gain applied.

    A list of paths gets one mono file a row, and a single path one multichannel file. They get the
    time reference of `starts_with`. If a sample lies beyond ±1, all are scaled down alike, unless
    they are `live`: a take that cannot be made again is never rewritten. After an error, the files
    hold the chunks that were complete.
    """
    form = Track(rate, chunks=starts_with.time_stamp(rate) if starts_with else {})
    single = isinstance(paths, str | os.PathLike)
    names = [paths] if isinstance(paths, str | os.PathLike) else paths
    files: list[WavFile] = []
    peak = 0.0
    with ExitStack() as stack:
        for samples in _checked(chunks):
            parts = [samples] if single else samples[:, None]
            files = files or [stack.enter_context(WavFile(n, len(parts[0]), form)) for n in names]
            length = files[0].length
            try:
                for file, part in zip(files, parts, strict=True):
                    file.append(part)
            except BaseException:
                for file in files:
                    file.cut(length)
                raise
            peak = max(peak, float(np.abs(samples).max(initial=0).astype("f4")))
        for file in files if peak > 1 and not live else ():
            file.divide(peak)
    if peak > 1 and live:
        warn("clipped", f"The files peak at {peak:.3g} of full scale. Turn them down to play them.")
    return 1.0 if live else 1 / max(peak, 1)


def write_like(path: Path, chunks: Iterable[Array], original: Recording) -> None:
    """Write one file that can replace `original` on a timeline, under a name with its `suffix`.

    It has that file's rate, level and metadata, and its sample format if that is lossless.
    """
    form, count = original.tracks[0], original.n_channels
    samples = _checked(chunks)
    if form.subtype.startswith("PCM"):
        samples = _clipped(samples, path.name)
    if form.suffix == ".wav":
        with WavFile(path, count, form) as file:
            for chunk in samples:
                file.append(chunk)
        return
    name, kind = path if os.name == "nt" else os.fsencode(path), (form.subtype, None, form.format)
    try:
        with soundfile.SoundFile(name, "w", round(form.rate), count, *kind) as sound:
            for chunk in samples:
                is_pcm = form.subtype.startswith("PCM")
                sound.write(_integers(chunk.T, BITS[form.subtype]) if is_pcm else chunk.T)
    except soundfile.LibsndfileError as error:
        raise OSError(error.error_string) from error


def _checked(chunks: Iterable[Array]) -> Iterator[Array]:
    start = 0
    for chunk in chunks:
        if not (fits := np.abs(chunk) <= np.finfo("f4").max).all():
            sample, row = np.argwhere(~fits.T)[0]
            raise InputError(
                f"Sample {start + sample} of signal {row + 1} is {chunk[row, sample]}, which audio "
                "cannot hold. Check the input for NaN, infinite and huge values."
            )
        start += chunk.shape[1]
        yield chunk


def _clipped(chunks: Iterable[Array], name: str) -> Iterator[Array]:
    count = 0
    for chunk in chunks:
        count += int(np.count_nonzero(np.abs(chunk) > 1))
        yield chunk
    if count:
        warn("clipped", f"{name} keeps its level, so {count:,} of its samples were clipped.")


def _integers(frames: Array, bits: int) -> Array:
    """Rounded to `bits`, which become the upper bits of an int32."""
    full_scale = 2.0 ** (bits - 1)
    steps = np.clip(np.rint(np.asarray(frames, float) * full_scale), -full_scale, full_scale - 1)
    return steps.astype("<i4", order="C") << (32 - bits)


def _encoded(frames: Array, subtype: str) -> bytes:
    width = BITS[subtype] // 8
    if not subtype.startswith("PCM"):
        return frames.astype(f"<f{width}").tobytes()
    upper = _integers(frames, 8 * width).view("u1").reshape(-1, 4)[:, -width:]
    return (upper ^ 0x80 if subtype == "PCM_U8" else upper).tobytes()
