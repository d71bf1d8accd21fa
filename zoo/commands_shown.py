"""A typed command as fit files and reports show it: they go to colleagues, so they name no folder of the user's."""

import re
import shlex

_FLAGS_OF_TEXT = {
    *("--column", "--contract", "--date-format", "--deliveries", "--delimiter", "--end"),
    *("--market", "--missing", "--role", "--set", "--sheet", "--start"),
}
"""Their values may hold slashes, and are no paths."""
_FLAGS_WITH_COLUMN = {"--spot", "--inventory", "--deflator"}


def without_folders(command: str) -> str:
    """The command with each path cut to its file name."""
    shown = []
    flag = ""
    for word in shlex.split(command):
        attached = re.match(r"(--[\w-]+)=|-o(?=.)", word)
        if attached:
            shown.append(attached[0] + _file_name(word[attached.end() :], attached[1]))
        else:
            shown.append(_file_name(word, flag))
        flag = word
    return " ".join(word if word == "&&" else shlex.quote(word) for word in shown)


def _file_name(value: str, flag: str | None) -> str:
    if flag in _FLAGS_OF_TEXT:
        return value
    column = re.search(r"(?<=..):[^:]*$", value) if flag in _FLAGS_WITH_COLUMN else None
    path = value[: column.start()] if column else value
    return re.split(r"[/\\]", path.rstrip("/\\"))[-1] + (column[0] if column else "")
