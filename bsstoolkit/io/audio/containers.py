"""What an audio file's container says of its samples, where libsndfile would go wrong in silence.

It reads what is there of a truncated file, stops at a stated size that is only a placeholder, and
stops at the end of the first of several joined files.
"""

import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, takewhile
from pathlib import Path
from typing import BinaryIO

from bsstoolkit.errors import InputError, warn
from bsstoolkit.io.checks import MAX_BYTES, check_channel_count, damaged, warn_truncated

MAX_CHUNKS = 1000  # real headers have a dozen
MAX_TRAILER_BYTES = 4096  # of padding or tags that may follow the last chunk
MAX_METADATA_BYTES = 2**26  # of chunks after the samples; cover pictures are the largest
# A program that writes to a pipe cannot go back to fill in the size, and states about 2 or 4 GB.
PLACEHOLDERS, PLACEHOLDER_SLACK = (0x7F000000, 2**31, 2**32, 2**63), 2**17
ID3V1_BYTES = 128
KEPT_CHUNKS = (b"fmt ", b"bext", b"iXML", b"axml", b"chna", b"cue ", b"LIST")  # by a copy
MEDIA = re.compile(rb"....(ftyp|moov|mdat|wide|free)|\x1aE\xdf\xa3", re.S)  # MP4 and Matroska
# For each of WAV's channels, its place in Vorbis and Opus (Vorbis I specification, 4.3.9).
FROM_VORBIS = {
    3: (0, 2, 1),
    5: (0, 2, 1, 3, 4),
    6: (0, 2, 1, 5, 3, 4),
    7: (0, 2, 1, 6, 5, 3, 4),
    8: (0, 2, 1, 7, 5, 6, 3, 4),
}


@dataclass(frozen=True)
class Container:
    needs_ffmpeg: bool = False
    samples: range | None = None  # their bytes in a WAV file whose header states too few
    big_endian: bool = False
    order: tuple[int, ...] | None = None  # the rows that put the channels in WAV's order
    chunks: dict[bytes, bytes] = field(default_factory=dict)  # a WAV file's metadata


@dataclass(frozen=True)
class _Chunking:
    first: int  # where the chunks begin
    head: str  # a chunk's name and size, for `struct`
    align: int
    counted: int = 0  # bytes of the head that the size includes


CHUNKINGS = {
    b"RIFF": _Chunking(12, "<4sI", 2),
    b"RF64": _Chunking(12, "<4sI", 2),
    b"RIFX": _Chunking(12, ">4sI", 2),
    b"FORM": _Chunking(12, ">4sI", 2),
    b"caff": _Chunking(8, ">4sq", 1),
    b"riff": _Chunking(40, "<4s12xQ", 8, counted=24),
}


class _File:
    def __init__(self, path: Path, stream: BinaryIO) -> None:
        self.path, self.size, self._stream = path, path.stat().st_size, stream

    def read(self, start: int, count: int) -> bytes:
        self._stream.seek(min(start, self.size))
        return self._stream.read(count)

    def unpack(self, form: str, start: int) -> tuple:
        content = self.read(start, struct.calcsize(form))
        if len(content) < struct.calcsize(form):
            raise damaged(self.path, "it ends inside its header", "truncated")
        return struct.unpack(form, content)


def inspect_container(path: Path) -> Container:
    """Refuse a header that cannot be right, and warn if the samples are not all there."""
    with path.open("rb") as stream:
        file = _File(path, stream)
        start = file.read(0, 12)
        if MEDIA.match(start) or start[8:] == b"AVI ":
            return Container(needs_ffmpeg=True)
        if start[:4] in CHUNKINGS:
            return _chunked(file, start[:4])
        if start[:4] == b"OggS":
            return _ogg(file)
        if start[:4] in (b".snd", b"dns."):
            _check_size(file, *file.unpack(">II" if start[:4] == b".snd" else "<II", 4))
        elif start[:4] == b"NIST":
            _check_sphere(file)
        elif start[:3] == b"ID3" or start[:1] == b"\xff" or path.suffix.lower() == ".mp3":
            return _mpeg(file)
    return Container()


def _chunks(file: _File, chunking: _Chunking) -> Iterator[tuple[bytes, int, int]]:
    """The name of each chunk, where its body begins, and the size it claims."""
    start = chunking.first
    for _ in range(MAX_CHUNKS):
        if start >= file.size:
            return
        name, size = file.unpack(chunking.head, start)
        start, size = start + struct.calcsize(chunking.head), size - chunking.counted
        yield name, start, size
        start += max(size, 0) + -size % chunking.align


def _chunked(file: _File, signature: bytes) -> Container:
    order, long_size = CHUNKINGS[signature].head[0], None
    for name, start, size in _chunks(file, CHUNKINGS[signature]):
        if name == b"ds64":
            (long_size,) = file.unpack("<q", start + 8)
        elif name == b"fmt ":
            _check_format(file.path, *file.unpack(order + "HHIIHH", start))
        elif name in (b"data", b"SSND", b"BODY"):
            size = size if long_size is None else long_size
            _check_size(file, start, size)
            true_size = _true_size(file, start, size, is_wav=signature.startswith(b"R"))
            samples = range(start, start + true_size) if true_size > size else None
            chunks = _metadata(file, start, true_size) if signature in (b"RIFF", b"RF64") else {}
            return Container(samples=samples, big_endian=order == ">", chunks=chunks)
    return Container()


def _metadata(file: _File, data_start: int, data_size: int) -> dict[bytes, bytes]:
    """Recorders put these chunks before the samples, and editors often after them."""
    riff, found = CHUNKINGS[b"RIFF"], {}
    before = takewhile(lambda chunk: chunk[1] < data_start, _chunks(file, riff))
    after = _chunks(file, replace(riff, first=data_start + data_size + data_size % 2))
    with suppress(InputError):  # a few stray bytes may end the file
        for name, start, size in chain(before, after if data_size > 0 else ()):
            if name in KEPT_CHUNKS and size <= min(MAX_METADATA_BYTES, file.size - start):
                content = file.read(start, size)
                if name != b"LIST" or content.startswith(b"adtl"):  # the cues' labels
                    found[name] = content
    return found


def _check_format(
    path: Path, tag: int, n_channels: int, rate: int, per_second: int, frame: int, bits: int
) -> None:
    check_channel_count(path, n_channels)
    uncompressed = tag in (1, 3, 0xFFFE)
    if uncompressed and frame < n_channels * bits / 8:
        evidence = f"{n_channels} channels of {bits} bits do not fit frames of {frame} bytes"
        raise damaged(path, f"it has an inconsistent header, in which {evidence}")
    if uncompressed and per_second != rate * frame:
        warn(
            "inconsistent-header",
            f"{path} has an inconsistent header: {per_second} bytes a second do not match "
            f"{rate} Hz and frames of {frame} bytes. Check that {rate} Hz is right.",
        )


def _is_placeholder(size: int) -> bool:
    return size < 0 or any(abs(size - usual) <= PLACEHOLDER_SLACK for usual in PLACEHOLDERS)


def _check_size(file: _File, start: int, size: int) -> None:
    present = max(file.size - start, 0)
    if size <= present or _is_placeholder(size):
        return
    if size > MAX_BYTES:
        raise damaged(file.path, f"its header claims an impossible size, {size:,} bytes of samples")
    warn_truncated(file.path, present, size, "bytes of samples")


def _true_size(file: _File, start: int, size: int, *, is_wav: bool) -> int:
    """The bytes of samples, which may be more than the header could state."""
    present = file.size - start
    rest = present - max(size, 0)
    is_tag = re.match(rb"\0{0,7}(ID3|[\w ]{4})", file.read(start + max(size, 0), 11))
    if rest <= 0 or (is_tag and rest < MAX_METADATA_BYTES):
        return size
    if is_wav and _is_placeholder(size):
        return present
    if (
        is_wav and rest >= 2**32 and rest % 2**32 < MAX_METADATA_BYTES
    ):  # the size overflowed its 32 bits
        return present - rest % 2**32
    if is_wav and size == 0:
        warn(
            "truncated",
            f"{file.path} states no length, as when a recorder is cut off. It was read to its end.",
        )
        return present
    if size > 0 and rest > MAX_TRAILER_BYTES:
        warn(
            "truncated",
            f"{file.path} has {rest:,} bytes after the end that its header gives, as when a "
            "recorder is cut off. If samples are missing, repair the header in an audio editor.",
        )
    return size


def _check_sphere(file: _File) -> None:
    text = file.read(0, 1024)
    header = re.match(rb"NIST_1A\s+(\d+)", text[:32])
    sizes = re.findall(rb"(?:sample_count|channel_count|sample_n_bytes) -\w+ (\d{1,18})", text)
    if header and len(sizes) == 3:
        _check_size(file, int(header[1]), int(sizes[0]) * int(sizes[1]) * int(sizes[2]))


def _ogg(file: _File) -> Container:
    """An Ogg file states no length, but the first and last page of each stream are marked."""
    first_page, last_page = 2, 4
    start = n_streams = n_pages = flags = number = 0
    while (page := file.read(start, 27 + 255)) and b"OggS".startswith(page[:4]):
        page = page.ljust(27, b"\0")
        flags, n_streams = page[5], n_streams + bool(page[5] & first_page)
        n_pages, number = n_pages + 1, int.from_bytes(page[18:22], "little")
        start += 27 + page[26] + sum(page[27 : 27 + page[26]])
    if start > file.size:
        raise damaged(file.path, "it ends in the middle of an Ogg page", "truncated")
    if not flags & last_page:
        warn(
            "truncated",
            f"{file.path} has no end mark, so it may be cut short. Check that its length is right.",
        )
    if n_streams > 1 or number >= n_pages:  # libsndfile would close up the pages that are lost
        return Container(needs_ffmpeg=True)
    headers = file.read(0, 1024)
    # Opus has this order only in its mapping family 1. libsndfile stores channels as they come.
    stream = re.match(rb".{28}(?:\x01vorbis....(.)|OpusHead.(.).{8}\x01)", headers, re.S)
    if stream is None or b"ENCODER=libsndfile" in headers:
        return Container()
    return Container(order=FROM_VORBIS.get(ord(stream[1] or stream[2])))


def _mpeg(file: _File) -> Container:
    """libsndfile reads an MP3 file whole only if the first frame states the length of the rest."""
    tag = file.read(0, 10)
    start = 10 + sum(b << 7 * k for k, b in enumerate(tag[:5:-1])) if tag[:3] == b"ID3" else 0
    frame = file.read(start, 64)
    if frame.startswith(b"fLaC"):
        return Container()
    # The Xing header's two lowest flags promise the number of frames and of bytes.
    xing = re.search(rb"(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f]....(....)", frame, re.S)
    stated = int.from_bytes(xing[1]) if xing else 0
    return Container(needs_ffmpeg=file.size > start + stated + ID3V1_BYTES)
