"""`bsstoolkit stream`: separate a pipe or a sound card, or clean an LSL stream, as it arrives."""

import argparse
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from bsstoolkit.cli.arguments import add_command, add_force
from bsstoolkit.cli.interrupts import stop_signals
from bsstoolkit.errors import InputError
from bsstoolkit.io.atomic import as_path, check_target, claimed
from bsstoolkit.io.live import BLOCK_SECONDS

if TYPE_CHECKING:
    from bsstoolkit.api.stream import Stream
    from bsstoolkit.signals.recording import Array

CALIBRATION_SECONDS = 30.0  # holds about ten blinks
UNIT_CHECK_SECONDS = 0.5  # shows whether a stream has the unit of a saved cleaning
SOUND_OPTIONS = ("rate", "channels", "sources", "device", "output", "latency")


def add_parser(commands: Any) -> None:
    parser = add_command(
        commands,
        "stream",
        "separate sound, or clean an EEG, as it arrives",
        "--rate 16000 --channels 4 --sources 2 < microphones.raw > talkers.raw",
        "--device USB --rate 16000 --channels 4 --sources 2 -o voices",
        "--lsl MyHeadset",
    )
    add = parser.add_argument
    add("--apply", type=as_path, metavar="FILE", help="start from a saved separation or cleaning")
    add("--seconds", type=_positive, metavar="S", help="stop after this much input")
    add = parser.add_argument_group(
        "sound: by default raw PCM, standard input to output"
    ).add_argument
    add("--rate", type=float, metavar="HZ", help="the sampling rate")
    add("--channels", type=int, metavar="N", help="the number of microphones")
    add("--sources", type=int, metavar="N", help="the number of talkers")
    add("--latency", type=float, metavar="S", help="the most that the output may lag")
    formats = ["s16le", "s32le", "f32le"]
    add("--format", choices=formats, default="s16le", help="of the PCM (default: %(default)s)")
    add("--device", metavar="NAME", help="record from this device: its number, or part of its name")
    add("-o", "--output", type=as_path, metavar="DIR", help="write a WAV file for each source")
    add = parser.add_argument_group("EEG, over Lab Streaming Layer").add_argument
    add("--lsl", metavar="NAME", help="the stream to clean")
    add("--publish", metavar="NAME", help="the cleaned stream (default: NAME-clean)")
    text = "what to learn from, without --apply (default: %(default)g)"
    add("--calibration", type=_positive, default=CALIBRATION_SECONDS, metavar="S", help=text)
    add_force(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    with _Ending() as ending:
        (_clean if args.lsl else _separate)(args, ending)
    return 0


def _separate(args: argparse.Namespace, ending: "_Ending") -> None:
    from bsstoolkit.io.live import device, pcm

    live = _sound_stream(args)
    rate = live.rate or args.rate
    if args.device is None and sys.stdin.isatty():
        raise InputError("There is no input. Pipe raw PCM in, or give --device or --lsl.")
    if args.output is None and sys.stdout.isatty():
        raise InputError("Raw PCM cannot be shown. Pipe it on, or give -o DIR for WAV files.")

    with ExitStack() as stack:
        earlier = _claim(args.output, stack, force=args.force) if args.output else []
        pipes: Any = sys.stdin.buffer, sys.stdout.buffer
        blocks = pcm.read_pcm(pipes[0], live.n_channels, args.format)
        if args.device is not None:
            blocks = stack.enter_context(closing(device.record(args.device, live.n_channels, rate)))
        first = next(blocks, None)
        if first is None:
            raise InputError("The input ended before its first sample. Check the pipe's source.")
        if args.device is not None:
            _say("Recording. Stop with Ctrl-C.")
        sources = _aligned(live, ending.watch(_limited(chain([first], blocks), args.seconds, rate)))
        if args.output is None:
            pcm.write_pcm(pipes[1], sources, args.format)
            return
        for file in earlier:  # only now that the new take is sure to begin
            file.unlink()
        _record(sources, args.output, live.n_outputs, rate)


def _claim(folder: Path, stack: ExitStack, *, force: bool) -> list[Path]:
    """Keep other runs out of the folder, and return the earlier results that are to go."""
    from bsstoolkit.batch.record import RECORD_FILE, read_record

    stack.enter_context(claimed(folder))
    earlier = [file for file in folder.glob("source_*.wav") if file.stem[7:].isdecimal()]
    for file in sorted(earlier):
        check_target(file, force=force)
    return earlier + [folder / RECORD_FILE] * bool(earlier and read_record(folder / RECORD_FILE))


def _record(sources: Iterable["Array"], folder: Path, count: int, rate: float) -> None:
    """In place, and not in a scratch folder: a live take cannot be made again."""
    from bsstoolkit.io.audio import write_audio

    paths = [folder / f"source_{k + 1}.wav" for k in range(count)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # In short blocks, since a full disk costs the whole block that it cuts off.
        step = round(rate * BLOCK_SECONDS) or 1
        blocks = (b[:, k : k + step] for b in sources for k in range(0, b.shape[1] or 1, step))
        write_audio(paths, blocks, rate, live=True)
    except OSError as error:
        error.strerror = f"{error.strerror}: the take ends here, and what was recorded stays"
        error.filename = str(folder)
        raise
    _say(f"Wrote {', '.join(path.name for path in paths)} to {folder}.")


def _sound_stream(args: argparse.Namespace) -> "Stream":
    from bsstoolkit import Separation, load, stream

    options: dict[str, Any] = {} if args.latency is None else {"latency": args.latency}
    if not args.apply:
        if missing := [f"--{n}" for n in SOUND_OPTIONS[:3] if getattr(args, n) is None]:
            raise InputError(
                f"Give {' and '.join(missing)}: a stream does not state them. Or start from a "
                "saved separation with --apply."
            )
        return stream(args.channels, args.rate, n_sources=args.sources, **options)
    saved = load(args.apply)
    if not isinstance(saved, Separation):
        raise InputError(f"{args.apply} is a cleaning. Name the EEG's stream with --lsl.")
    live = saved.stream(**options)
    for name, own in zip(SOUND_OPTIONS, (live.rate, live.n_channels, live.n_outputs), strict=False):
        if own and getattr(args, name) not in (None, own):
            raise InputError(f"{args.apply} was fitted with --{name} {own:g}. Use the same.")
    if not (live.rate or args.rate):
        raise InputError(f"{args.apply} was fitted without a rate. Give --rate.")
    return live


def _clean(args: argparse.Namespace, ending: "_Ending") -> None:
    import numpy as np

    from bsstoolkit import Cleaning, clean, load
    from bsstoolkit.io.live.lsl import Relay

    if extra := [f"--{name}" for name in SOUND_OPTIONS if getattr(args, name) is not None]:
        raise InputError(f"--lsl takes no {' or '.join(extra)}, which is for sound. Leave it out.")
    saved = load(args.apply) if args.apply else None
    if args.apply and not isinstance(saved, Cleaning):
        raise InputError(f"{args.apply} is a separation. Give a cleaning, from `clean --save`.")
    published = args.publish or f"{args.lsl}-clean"
    with closing(Relay(args.lsl, published)) as relay:
        blocks = _limited(relay.blocks(), args.seconds, relay.rate)
        if not saved:
            _say(f"Calibrating on {args.calibration:g} s of {args.lsl}. Blink as you usually do.")
        start: list[Array] = []
        needed = (UNIT_CHECK_SECONDS if saved else args.calibration) * relay.rate
        while sum(block.shape[1] for block in start) < needed:
            if (block := next(blocks, None)) is None:
                raise InputError("--seconds ends before the calibration does. Give more.")
            start.append(block)
        calibration = relay.recording(np.hstack(start))
        cleaning = saved.on(calibration) if isinstance(saved, Cleaning) else clean(calibration)
        live = cleaning.stream()
        _say(f"{cleaning.table().text()}\nPublishing {published}: {live}. Stop with Ctrl-C.")
        for block in _aligned(live, ending.watch(chain(start, blocks))):
            relay.publish(block)


def _aligned(live: "Stream", blocks: Iterable["Array"]) -> Iterator["Array"]:
    """The output without its lead-in and with its tail: sample for sample with the input."""
    lead_in = live.latency
    for block in chain(blocks, [None]):
        output = live.flush() if block is None else live.process(block)
        yield output[:, lead_in:]
        lead_in = max(lead_in - output.shape[1], 0)


def _limited(blocks: Iterable["Array"], seconds: float | None, rate: float) -> Iterator["Array"]:
    left = max(round(seconds * rate), 1) if seconds else sys.maxsize
    for block in blocks:
        yield block[:, :left]
        if (left := left - block.shape[1]) <= 0:
            return


class _Ending:
    """Makes Ctrl-C or a lost source end the input, and raises it once the outputs are complete."""

    def __init__(self) -> None:
        self._cause: BaseException | None = None
        self._waiting = True
        self._handlers: dict[int, Any] = {}

    def watch(self, blocks: Iterator["Array"]) -> Iterator["Array"]:
        self._handlers = {n: signal.signal(n, self._interrupt) for n in stop_signals()}
        while not self._cause:
            try:
                self._waiting = True
                block = next(blocks, None)
                self._waiting = False
            except (KeyboardInterrupt, InputError) as cause:
                self._cause, self._waiting = cause, False
                return
            if block is None:
                return
            yield block

    def _interrupt(self, *_: object) -> None:
        if self._waiting or self._cause:  # a second Ctrl-C waits for nothing
            raise KeyboardInterrupt
        self._cause = KeyboardInterrupt()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        if self._cause and kind in (None, BrokenPipeError):  # Ctrl-C ends a whole pipeline
            raise self._cause


def _positive(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < float("inf"):
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds above zero")


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)  # standard output may hold the sound
