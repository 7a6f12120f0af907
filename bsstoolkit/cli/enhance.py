"""`bsstoolkit enhance`."""

import argparse
from typing import Any

from bsstoolkit.cli.arguments import add_command
from bsstoolkit.cli.separate import add_files, add_shared, run_verb
from bsstoolkit.errors import InputError


def add_parser(commands: Any) -> None:
    parser = add_command(
        commands,
        "enhance",
        "make a clean track for each talker, and say who speaks when",
        "meeting.wav -o voices --report",
        "alice.wav bob.wav --join -o episode",
    )
    add_files(parser)
    add = parser.add_argument_group("enhancing").add_argument
    off: dict[str, Any] = {"action": "store_false", "default": None}
    add("--keep-noise", dest="denoise", help="share the noise out among the talkers", **off)
    add("--keep-reverb", dest="dereverb", help="leave the room's reverberation in", **off)
    add("--activity", metavar="FILE", help="who speaks when, as RTTM or Audacity labels")
    add("--no-align", dest="align", help="take the channels to be on one clock", **off)
    add_shared(parser, add, counted="talkers", microphone="nearest")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    if args.apply:
        from bsstoolkit.api.load import load

        if not getattr(load(args.apply), "enhanced", True):
            raise InputError(
                f"{args.apply} was saved by `separate`, so it removes no noise or reverberation. "
                "Apply it with `bsstoolkit separate`, or leave --apply out."
            )
    if args.join and args.microphone in (None, "nearest"):
        for file in args.files:  # now, and not after the fit: talkers are named after their tracks
            if (args.output / f"{file.stem}.wav").resolve() == file.resolve():
                raise InputError(
                    f"{file} is an input, and its talker's track would get the same name. "
                    "Choose another folder with -o."
                )
    return run_verb(args, "enhance", "denoise", "dereverb", "activity", "align")
