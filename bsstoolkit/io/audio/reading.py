"""Audio files as recordings whose windows are exact to the sample."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from bsstoolkit.errors import InputError, collect_warnings
from bsstoolkit.io.audio.containers import Container, inspect_container
from bsstoolkit.io.audio.tracks import SUFFIXES, Track, track_names
from bsstoolkit.io.audio.writing import BITS
from bsstoolkit.io.checks import check_channel_count, damaged, distinct, warn_truncated, watch
from bsstoolkit.io.spool import Spool
from bsstoolkit.signals.recording import Array, Recording

Fetch = Callable[[int, int], Array]

# Seeking is exact in these; in MP3, Ogg and the ADPCM family it is approximate or impossible.
SEEKABLE = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")
UNKNOWN_LENGTH = 2**63 - 1  # what libsndfile reports for a stream that states none
MAX_SAMPLES_PER_BYTE = 2**14  # more than FLAC reaches even on silence
BLOCK_SAMPLES = 4096  # decoded at a time, and so the most that is lost before a damaged spot


class _Stream(soundfile.SoundFile):
    """soundfile seeks after each read of a seekable file, which disturbs the MP3 decoder."""

    def seekable(self) -> bool:
        return False


class _Part(io.FileIO):
    """Some bytes of a file, as a file of their own."""

    def __init__(self, path: Path, part: range) -> None:
        super().__init__(path)
        self._part = part
        self.seek(0)

    def seek(self, offset: int, whence: int = 0) -> int:
        origin = (self._part.start, super().tell(), self._part.stop)[whence]
        return super().seek(origin + offset) - self._part.start

    def tell(self) -> int:
        return super().tell() - self._part.start


def open_audio(path: Path, track: int | str | None = None, *, joined: bool = False) -> Recording:
    """One audio file, by libsndfile if that reads it whole, and else by FFmpeg.

    Among `joined` files, `track` is meant for those of a kind that has tracks.
    """
    with collect_warnings():  # they matter only if the file can be read
        container, refusal = inspect_container(path), None
        if not container.needs_ffmpeg and (joined or track in (None, 1, "1", "all")):
            try:
                if recording := _open_sound(path, container):
                    return recording
            except soundfile.LibsndfileError as error:
                refusal = _refusal(path, error)
        from bsstoolkit.io.audio.ffmpeg import decode_media

        return decode_media(path, track, refusal)


def _refusal(path: Path, error: soundfile.LibsndfileError) -> InputError:
    """What to say if FFmpeg cannot read the file either."""
    if "unimplemented" not in error.error_string:
        return damaged(path, error.error_string.rstrip("."), "truncated, damaged or not audio")
    return InputError(
        f"{path} stores its samples in a form that we cannot decode, such as integers of 33 to 56 "
        "bits. Convert it to 24-bit or 32-bit float WAV."
    )


def _open_sound(path: Path, container: Container) -> Recording | None:
    """None if the file's timestamps show a dropout, which libsndfile would close up."""
    check_unchanged, opened = watch(path), partial(_opened, path.absolute())
    with opened() as sound:
        count, rate, subtype = sound.channels, sound.samplerate, sound.subtype
        tracks = _tracks(sound, container.chunks)
    check_channel_count(path, count)
    if container.samples and subtype.startswith(SEEKABLE):
        endian = "BIG" if container.big_endian else "LITTLE"
        form = {"samplerate": rate, "channels": count, "subtype": subtype, "endian": endian}
        opened = partial(opened, container.samples, format="RAW", **form)
    with opened() as sound:
        length = sound.frames
        if length != UNKNOWN_LENGTH and length > path.stat().st_size * MAX_SAMPLES_PER_BYTE:
            raise damaged(path, f"its header claims an impossible {length:,} samples")
        seekable = subtype.startswith(SEEKABLE) and _reaches_end(sound)
    if seekable:
        fetch = _seeking(path, opened, check_unchanged)
    else:
        with opened() as sound:
            spool = _decode(sound, container.order)
            if spool.n_samples < length != UNKNOWN_LENGTH:
                if sound.format == "OGG":  # its length is the time of its last page
                    return None
                warn_truncated(path, spool.n_samples, length, "samples")
        fetch, length = spool.fetch, spool.n_samples
        check_unchanged()
    if length == 0:
        raise InputError(f"{path} has a header, but no samples. Record or export it again.")
    names = distinct([track.name for track in tracks])
    details = {"channel_names": names, "channel_types": ["audio"] * count, "tracks": tracks}
    return Recording.lazy(fetch, (count, length), rate=float(rate), **details)


def _tracks(sound: soundfile.SoundFile, chunks: dict[bytes, bytes]) -> tuple[Track, ...]:
    kind, subtype = sound.format if sound.format in SUFFIXES else "WAV", sound.subtype
    if subtype not in BITS:
        kind, subtype = "WAV", "FLOAT"
        chunks = {name: content for name, content in chunks.items() if name != b"fmt "}
    names = track_names(chunks.get(b"iXML", b""), sound.channels)
    return tuple(Track(sound.samplerate, kind, subtype, name, chunks) for name in names)


@contextmanager
def _opened(path: Path, part: range | None = None, **form: Any) -> Iterator[soundfile.SoundFile]:
    if part is None:
        # As bytes, a name need not be valid Unicode.
        with _Stream(path if os.name == "nt" else os.fsencode(path)) as sound:
            yield sound
    else:
        with _Part(path, part) as file, _Stream(file, "r", **form) as sound:
            yield sound


def _reaches_end(sound: soundfile.SoundFile) -> bool:
    with suppress(soundfile.LibsndfileError):
        sound.seek(sound.frames - 1)
        return len(sound.read(1)) == 1
    return False


def _seeking(path: Path, opened: Callable[[], Any], check_unchanged: Callable[[], None]) -> Fetch:
    """Opens the file for each window, so that no handle stays open or is shared by threads."""

    def fetch(start: int, stop: int) -> Array:
        check_unchanged()
        try:
            with opened() as sound:
                if stop <= start:
                    return np.empty((sound.channels, 0))
                sound.seek(start)
                frames = sound.read(stop - start, always_2d=True)
        except soundfile.LibsndfileError as error:
            raise damaged(path, f"it cannot be decoded after sample {start:,}") from error
        check_unchanged()
        if len(frames) < stop - start:
            raise damaged(path, f"it breaks off near sample {start + len(frames):,}")
        return np.ascontiguousarray(frames.T)

    return fetch


def _decode(sound: soundfile.SoundFile, order: tuple[int, ...] | None) -> Spool:
    """Decode from start to end, once, trusting the header for no length."""
    spool = Spool(sound.channels, float if sound.subtype.endswith("_32") else np.float32)
    try:
        while len(frames := sound.read(BLOCK_SAMPLES, always_2d=True)):
            spool.append(frames[:, order] if order else frames)
    except soundfile.LibsndfileError:
        if sound.frames == UNKNOWN_LENGTH or spool.n_samples == 0:
            raise
    return spool
