"""Phone recordings, the sound of videos, and joined MP3 and Ogg files: by FFmpeg, through PyAV."""

import gc
import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import av
import numpy as np

from bsstoolkit.display import counted
from bsstoolkit.errors import InputError, collect_warnings, warn
from bsstoolkit.io.audio.joining import join
from bsstoolkit.io.audio.tracks import Track
from bsstoolkit.io.checks import check_channel_count, damaged, listing, warn_truncated, watch
from bsstoolkit.io.dropouts import find_dropouts
from bsstoolkit.io.spool import Spool
from bsstoolkit.progress import progress
from bsstoolkit.signals.recording import Array, Recording

# No playlists: a file must not send FFmpeg to other files or to the network.
FORMATS = (
    "mov,matroska,mp3,ogg,aac,wav,w64,aiff,caf,au,flac,wv,amr,asf,avi,flv,mpeg,mpegts,ac3,eac3"
)
EXACT_DURATION = ("mov", "matroska")  # these store their duration; others estimate it
MAX_GAP_SECONDS = 600.0  # a longer jump in the timestamps is a restart of the clock
MAX_SHORTFALL_SECONDS = 0.5  # by which the samples may fall short of what the container states
CODEC_DELAY_SECONDS = 0.1  # a smaller offset of sound from picture may be the codec's own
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
            tracks = container.streams.audio
            chosen = [stream.index for stream in _choose(path, tracks, track)]
            sounds = [_start(path, stream.index) for stream in tracks if stream.codec_context]
            pictures = [
                float(stream.start_time * stream.time_base)
                for stream in container.streams.video
                if stream.start_time is not None
                and not stream.disposition & stream.disposition.attached_pic
            ]
        # A player's timeline starts with the first of the streams.
        zero = min([start for start in sounds if start is not None] + pictures, default=0.0)
        parts = [_decode(path, index, zero) for index in chosen]
    except InputError as error:
        raise refusal or error from error.__cause__
    finally:
        # FFmpeg's threads end only when PyAV's objects are collected. A forked child that
        # collected them would wait for ever for threads that it does not have.
        gc.collect()
    check_unchanged()
    if (early := min(pictures, default=zero) - zero) > CODEC_DELAY_SECONDS:
        warn(
            "starts-early",
            f"The sound of {path} starts {early:.3g} s before its picture, and so do the outputs.",
        )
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


def _start(path: Path, index: int) -> float | None:
    """The time of a track's first sample. Its stated start may include the encoder's delay."""
    with _opened(path) as container, collect_warnings(silent=True):
        return next((frame.time for frame in _frames(path, container, index)), None)


def _decode(path: Path, index: int, zero: float) -> Recording:
    """One track on the timeline that starts at `zero`, with silence wherever it has no sound."""
    spool, rate = None, 0
    times, positions = array("d"), array("q")  # of each frame that has a timestamp
    with _opened(path) as container:
        stream, exact = container.streams[index], container.format.name.startswith(EXACT_DURATION)
        stated, subtype = float((stream.duration or 0) * stream.time_base), _subtype(stream)
        for time, frame in _uniform(path, _frames(path, container, index)):
            samples = frame.to_ndarray().reshape(frame.samples, -1)
            if spool is None:
                check_channel_count(path, samples.shape[1])
                spool, rate = Spool(samples.shape[1], samples.dtype), frame.sample_rate
            if time is not None and container.format.name != "mp3":  # whose tags count as time
                times.append(time - zero)
                positions.append(spool.n_samples)
            spool.append(samples)
    if spool is None:
        raise damaged(path, "no sound could be decoded", "truncated, damaged or not audio")
    firsts, silences = _silences(path, np.array(times), np.array(positions), rate)
    starts, counts = firsts + np.cumsum(silences), np.diff(firsts, append=spool.n_samples)
    length, lead, count = int(starts[-1] + counts[-1]), int(silences[0]), spool.n_channels
    if exact and 0 < (padding := length - lead - round(stated * rate)) < AAC_FRAME and stated:
        length -= padding

    def fetch(start: int, stop: int) -> Array:
        samples = np.zeros((count, max(stop - start, 0)))
        for k in np.flatnonzero((starts < stop) & (starts + counts > start)):
            a, b, shift = max(start, starts[k]), min(stop, starts[k] + counts[k]), firsts[k]
            samples[:, a - start : b - start] = spool.fetch(*np.add([a, b], shift - starts[k]))
        return samples

    note = f"The sound of {path.name} starts {lead / rate:.3g} s late, after silence."
    notes = [note] * (lead > CODEC_DELAY_SECONDS * rate)
    details = {"channel_types": ["audio"] * count, "tracks": (Track(rate, "WAV", subtype),) * count}
    return Recording.lazy(fetch, (count, length), rate=float(rate), notes=tuple(notes), **details)


def _subtype(stream: Any) -> str:
    """The sample format of a WAV file that holds a lossless track as it is."""
    codec = stream.codec_context
    if not (codec.codec.lossless and codec.format):
        return "FLOAT"
    wide = "PCM_32" if "32" in codec.name else "PCM_24"
    return {"s16": "PCM_16", "s32": wide}.get(codec.format.name.removesuffix("p"), "FLOAT")


def _silences(path: Path, times: Array, positions: Array, rate: int) -> tuple[Array, Array]:
    """Where silence must go between the decoded samples, and how many samples of it."""
    lateness = times - positions / rate if len(times) else np.zeros(1)
    lead = round(lateness[0] * rate) if 0 < lateness[0] < MAX_GAP_SECONDS else 0
    if len(times) < 2:
        return np.array([0]), np.array([lead])
    packet = float(np.median(np.diff(positions))) / rate
    # Matroska, FLV and ASF round their timestamps to milliseconds.
    places, lost = find_dropouts(lateness, max(packet / 2, 2e-3), packet)
    places, lost = places[lost < MAX_GAP_SECONDS], lost[lost < MAX_GAP_SECONDS]
    if len(lost):
        warn(
            "dropout",
            f"{path} lacks {lost.sum():.3g} s of sound in places, now filled with silence.",
        )
    if (rest := lateness[-1] - lateness[0] - lost.sum()) > MAX_SHORTFALL_SECONDS:
        warn(
            "doubtful-rate",
            f"The timestamps of {path} span {rest:.3g} s more than its sound, from a clock that "
            "drifts or jumps. Check that the end of each output is in step.",
        )
    return np.r_[0, positions[places]], np.r_[lead, np.rint(lost * rate)].astype(int)


def _frames(path: Path, container: Any, index: int) -> Iterator[Any]:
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
    if container.format.name.startswith(EXACT_DURATION) and end < stated - MAX_SHORTFALL_SECONDS:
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
