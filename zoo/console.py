"""Text for streams that cannot carry every character, such as a pipe on Windows."""

import io
import sys

_HANDLER = "backslashreplace"


def printable(text: str) -> str:
    """The text, with what standard output cannot encode escaped."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)


def escape_on_standard_streams() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def write_data_as_utf8() -> None:
    """Redirected data must keep every name, so they get the encoding of our files."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors=_HANDLER)


class Printable:
    """A result that `print` can show on any stream."""

    def __str__(self) -> str:
        return printable(repr(self))
