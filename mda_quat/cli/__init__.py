"""The command ``mda-quat``. Nothing heavy is imported until the arguments have been read."""

import os
import sys
from collections.abc import Sequence

from mda_quat.cli import console
from mda_quat.cli.arguments import parse

# A shell reports a program that a signal has ended as 128 plus the number of the signal.
_EXIT_INTERRUPTED = 130
_EXIT_BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code: 0, 1 for an error, or 2 for a wrong usage."""
    argv = list(sys.argv[1:] if argv is None else argv)
    console.tolerate_any_encoding()
    try:
        subcommand, options = parse(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    with console.no_noise(unless=options.debug):
        try:
            if subcommand is None:
                from mda_quat.cli import demo

                demo.run(options)
            else:
                from mda_quat.cli import runner

                runner.run(subcommand, options, argv)
            sys.stdout.flush()
        except KeyboardInterrupt:
            console.complain("interrupted")
            return _EXIT_INTERRUPTED
        except BrokenPipeError:
            # This happens after "| head". Python would complain again when it closes the output.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _EXIT_BROKEN_PIPE
        except Exception as error:
            if options.debug:
                raise
            console.complain(f"error: {console.describe(error)}")
            return 1
    return 0
