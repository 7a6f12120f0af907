"""Phone recordings, the sound of videos, and joined MP3 and Ogg files: by FFmpeg, through PyAV."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import av

from bsstoolkit.display import counted
from bsstoolkit.errors import InputError, warn
from bsstoolkit.io.audio.joining import join
from bsstoolkit.io.checks import check_channel_count, damaged, listing, warn_truncated, watch
from bsstoolkit.io.spool import Spool
from bsstoolkit.progress import progress
from bsstoolkit.signals.recording import Recording

# No playlists: a file must not send FFmpeg to other files or to the network.
FORMATS = (
    "mov,matroska,mp3,ogg,aac,wav,w64,aiff,caf,au,flac,wv,amr,asf,avi,flv,mpeg,mpegts,ac3,eac3"
)
TIMED = ("mov", "matroska")  # these store their duration and each packet's time; others estimate
LEAST_GAP, LONGEST_GAP = 0.1, 600.0  # seconds: above timestamps' jitter, and below nonsense
LEAST_MISSING = 0.5  # seconds by which the last packet may fall short of the stated end
AAC_FRAME = 2048  # samples at most; the last frame is filled up beyond the stated length
# Where files were joined, the second one's tags and headers come as packets that hold no sound.
TAGS = re.compile(rb"ID3|TAG|APETAGEX|Opus|.vorbis", re.S)
# Before version 19, PyAV refuses a file whose tags are not UTF-8 unless it is told otherwise.
ANY_TAGS: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
)
CHOOSE = "Choose with --track 1, 2, … or all (track= in Python)."


def decode_media(path: Path, track: int | str | None, refusal: InputError | None) -> Recording:
    """An audio track, counted from 1, or "all" of them side by side. By default the main one.

    `refusal` is libsndfile's, if it has tried: it tells more of the cause than FFmpeg does.
    """
    check_unchanged = watch(path)
    try:
        with _opened(path) as container:
            streams = _choose(path, container.streams.audio, track)
            starts = {stream.index: _start(stream) for stream in streams}
        first = min(starts.values())
        parts = [_decode(path, index, start - first) for index, start in starts.items()]
    except InputError as error:
        raise refusal or error from error.__cause__
    check_unchanged()
    if len(parts) == 1:
        return parts[0]
    joined = join(parts, [f"track{k + 1}" for k in range(len(parts))])
    return replace(joined, channel_files=(), channel_lengths=())  # they share one clock


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    options = {"format_whitelist": FORMATS, "protocol_whitelist": "file"}
    try:
        with (
            path.open("rb") as file,
            av.open(file, "r", container_options=options, **ANY_TAGS) as container,
        ):
            yield container
    except av.FFmpegError as error:
        reason = "its index or header is broken, as when a recording is cut off"
        raise damaged(path, reason, "truncated, damaged or not audio") from error


def _choose(path: Path, tracks: Sequence[Any], track: int | str | None) -> list[Any]:
    if not tracks:
        raise InputError(f"{path} has no audio track. Give a file that was recorded with sound.")
    usable = [stream for stream in tracks if stream.codec_context is not None]
    described = listing([f"{k} ({_describe(stream)})" for k, stream in enumerate(tracks, 1)])
    if track is None:
        main = [stream for stream in usable if stream.disposition & stream.disposition.default]
        chosen = (main or usable)[:1]
        if len(usable) > 1:
            number = tracks.index(chosen[0]) + 1
            warn(
                "part-chosen",
                f"{path} has the audio tracks {described}. Only {number} was read. {CHOOSE}",
            )
    elif track == "all":
        chosen = usable
    elif str(track) in map(str, range(1, len(tracks) + 1)):
        chosen = [stream for stream in usable if stream is tracks[int(track) - 1]]
    else:
        raise InputError(f"{path} has no audio track {track!r}, only {described}. {CHOOSE}")
    if not chosen:
        raise InputError(
            f"{path} stores this sound in a form that FFmpeg cannot decode. Export it as WAV or "
            "AAC from the program that made it."
        )
    return chosen


def _describe(stream: Any) -> str:
    codec = stream.codec_context
    facts = [stream.metadata.get("title") or stream.metadata.get("name"), stream.language]
    facts.append(f"{counted(codec.channels, 'channel')} of {codec.name}" if codec else "unreadable")
    return ", ".join(fact for fact in facts if fact and fact != "und")


def _start(stream: Any) -> float:
    return float((stream.start_time or 0) * stream.time_base)


def _decode(path: Path, index: int, lead: float) -> Recording:
    """One track, after `lead` seconds of silence. Gaps in its timestamps become silence too."""
    spool, rate, n_filled = None, 0, 0
    origin = expected = 0.0
    with _opened(path) as container:
        timed, stream = container.format.name.startswith(TIMED), container.streams[index]
        stated = lead + float((stream.duration or 0) * stream.time_base) * timed
        for time, frame in _uniform(path, _frames(path, container, index, timed=timed)):
            samples = frame.to_ndarray().reshape(frame.samples, -1)
            if spool is None:
                check_channel_count(path, samples.shape[1])
                spool, rate = Spool(samples.shape[1], samples.dtype), frame.sample_rate
                spool.append_zeros(round(min(lead, LONGEST_GAP) * rate))
                origin = (time or 0) - spool.n_samples / rate
            elif timed and time is not None:
                # A gap is sudden, unlike a clock's drift, and lasts, unlike jitter.
                gap = min(time - expected, time - origin - spool.n_samples / rate)
                if LEAST_GAP < gap < LONGEST_GAP:
                    spool.append_zeros(round(gap * rate))
                    n_filled += round(gap * rate)
            expected = (expected if time is None else time) + len(samples) / rate
            spool.append(samples)
    if spool is None:
        raise damaged(path, "no sound could be decoded", "truncated, damaged or not audio")
    if n_filled:
        warn(
            "dropout",
            f"{path} lacks {n_filled / rate:.3g} s of sound in places, now filled with silence.",
        )
    count, padding = spool.n_channels, spool.n_samples - round(stated * rate)
    shape = (count, spool.n_samples - padding * (stated > lead and 0 < padding < AAC_FRAME))
    return Recording.lazy(spool.fetch, shape, rate=float(rate), channel_types=["audio"] * count)


def _frames(path: Path, container: Any, index: int, *, timed: bool) -> Iterator[Any]:
    """The decoded frames of a stream, with a warning of any that are missing."""
    end, n_broken = 0.0, 0
    for packet in progress(container.demux(), f"Reading {path.name}"):
        if packet.pts is not None:  # the video counts too: it may rightly outlast the sound
            end = max(end, float((packet.pts + (packet.duration or 0)) * packet.time_base))
        if packet.stream.index == index:
            try:
                yield from packet.decode()
            except av.FFmpegError:
                n_broken += not TAGS.match(bytes(packet))
    if n_broken:
        warn(
            "undecodable",
            f"{path}: skipped {counted(n_broken, 'packet')} of sound that could not be decoded.",
        )
    stated = (container.duration or 0) / av.time_base
    if timed and end < stated - LEAST_MISSING:
        warn_truncated(path, round(end, 1), round(stated, 1), "s")


def _uniform(path: Path, frames: Iterator[Any]) -> Iterator[tuple[float | None, Any]]:
    """The frames with their times, as interleaved floats at the rate and layout of the first."""
    first = None
    for form, alike in groupby(frames, lambda f: (f.format.name, f.layout.name, f.sample_rate)):
        first = first or form
        if form[1:] != first[1:]:
            warn(
                "format-changes",
                f"{path} changes its rate or channels midway: all became {first[1]}, "
                f"{first[2]} Hz.",
            )
        precise = first[0].startswith(("s32", "s64", "dbl"))
        converter = av.AudioResampler("dbl" if precise else "flt", first[1], first[2])
        for frame in alike:
            time, frame.pts = frame.time, None
            yield from ((time, new) for new in converter.resample(frame))
        yield from ((None, rest) for rest in converter.resample(None))
