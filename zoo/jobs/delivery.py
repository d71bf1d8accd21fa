"""How a cluster's workers store and read results themselves, where they see the client's folder."""

import contextlib
import os
import secrets
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from zoo.errors import InputError
from zoo.files import save_bytes
from zoo.jobs.workers import Task

Reader = Callable[[bytes], Any]


class Delivery(NamedTuple):
    """A result that a worker has read."""

    summary: Any
    size: int
    content: bytes | None
    """None if the worker has stored it."""

    def is_at(self, path: Path) -> bool:
        """A worker may have written to a copy of the folder, or as a user whose files the client cannot read."""
        return os.access(path, os.R_OK) and path.stat().st_size == self.size


@contextlib.contextmanager
def marked(folder: Path) -> Iterator[str]:
    """Yield a temporary file's path, by which a worker tells this folder from one of that name on its own disk."""
    mark = str(folder.resolve() / f".{secrets.token_hex(8)}.mark")
    with contextlib.suppress(OSError):
        Path(mark).touch()
    try:
        yield mark
    finally:
        unmark(mark)


def unmark(mark: str) -> None:
    """From now on, workers send their results to the client."""
    with contextlib.suppress(OSError):
        Path(mark).unlink()


def read_stored(read: Reader, mark: str, name: str) -> Any:
    """What `read` makes of a stored result, or None if this worker does not see the marked folder."""
    return read(Path(mark).with_name(name).read_bytes()) if Path(mark).exists() else None


def delivered(task: Task, read: Reader, mark: str, name: str) -> Delivery | bytes:
    """Run a task, and do what can be done here with its result. Whatever fails is left to the client."""
    content = task()
    try:
        summary = read(content)
    except Exception:
        return content
    with contextlib.suppress(OSError, InputError):
        if Path(mark).exists():
            save_bytes(content, Path(mark).with_name(name))
            return Delivery(summary, len(content), None)
    return Delivery(summary, len(content), content)
