"""The `zoo` command. Results go to standard output, and notes and progress to standard error."""

import atexit
import gc
import os
import shlex
import sys
import warnings
from collections.abc import Sequence

from zoo.cli.parser import build_parser
from zoo.commands_shown import without_folders
from zoo.console import escape_on_standard_streams
from zoo.errors import ConvergenceWarning, InputError

BAD_INPUT = 2
INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command.

    Args:
        arguments: the words after `zoo`; by default the process's own.

    Returns:
        The exit status: 0 for success, 2 for bad input, 3 for a fit that did not converge or a calibration that failed,
        and 130 after an interrupt.
    """
    if arguments is None:
        # Imports and tracing make many objects that live on, and searching them for cycles is a sixth of a short fit.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    escape_on_standard_streams()
    parser = build_parser()
    options = parser.parse_args(arguments)
    options.typed = without_folders(shlex.join(["zoo", *(sys.argv[1:] if arguments is None else arguments)]))
    if options.command is None:
        parser.print_help()
        return 0
    # Imported after parsing, so that help and usage errors answer at once.
    from zoo.cli import commands

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # The verdict is printed with the results.
            status = getattr(commands, options.command.replace("-", "_"))(options)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, OSError) as error:
        print(f"zoo: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        resumable = options.command in ("batch", "calibrate") or any(map(vars(options).get, ("checkpoint", "folder")))
        hint = " The same command resumes it." if resumable else ""
        print(f"zoo: interrupted.{hint}", file=sys.stderr)
        return INTERRUPTED
    return status or 0
