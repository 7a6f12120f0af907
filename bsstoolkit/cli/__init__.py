"""The command line: it parses arguments, calls the library and prints the results."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from bsstoolkit import __version__
from bsstoolkit.cli.interrupts import interruptible

COMMANDS = ("demo", "separate", "enhance", "debleed", "compare", "clean", "stream", "jbd")
INTERRUPTED = 130  # the shell's status for Ctrl-C


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        with interruptible(until_exit=argv is None):
            return _run(sys.argv[1:] if argv is None else list(argv))
    except KeyboardInterrupt:
        print("Interrupted. No output was left half-written.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if sys.flags.dev_mode:  # `python -X dev -m bsstoolkit` shows the traceback
            raise
        from bsstoolkit.errors import explain

        print(f"error: {explain(error)}", file=sys.stderr)
        return 1


def _run(words: list[str]) -> int:
    # The rest of the package loads only from here on, where Ctrl-C is answered.
    from bsstoolkit.cli.arguments import expand_inputs

    args = _parser().parse_args(words, argparse.Namespace(words=words))
    expand_inputs(args)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every console can show τ or a file's name
    with warnings.catch_warnings():
        warnings.showwarning = lambda text, *_, **__: print(f"warning: {text}", file=sys.stderr)
        return args.run(args)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bsstoolkit",
        description="Blind source separation of voices, EEG and convolutive mixtures, and joint "
        "block diagonalization of matrices.",
        epilog="""examples:
  bsstoolkit demo -o demo
  bsstoolkit separate talk.wav -o voices
  bsstoolkit debleed alice.wav bob.wav -o episode
  bsstoolkit compare voices/source_*.wav --reference alice.wav bob.wav
  bsstoolkit clean subject.edf -o cleaned.edf
  bsstoolkit stream --device USB --rate 16000 --channels 4 --sources 2 -o voices
  bsstoolkit jbd matrices.npy -o blocks.npz""",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"bsstoolkit {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        import_module(f"{__name__}.{name}").add_parser(commands)
    return parser
