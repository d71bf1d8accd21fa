"""A file that grows by one entry for each block of a run, and is never rewritten.

After a signature come entries, each a length and packed arrays. The first describes the run. One that was cut short,
by a kill or a full disk, fails its checksum and is computed again.
"""

import json
import os
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

import filelock
import numpy as np

from zoo.errors import InputError, some
from zoo.files import PathLike, save_bytes, writable
from zoo.storage.packing import pack, unpack

_SIGNATURE = b"commodity-zoo checkpoint 3\n"
_LENGTH = 8
_SYNC_SECONDS = 5


class Checkpoint:
    def __init__(self, path: PathLike, file: BinaryIO) -> None:
        self._path = path
        self._file = file
        self._synced = time.monotonic()

    def replay(self) -> list[np.ndarray] | None:
        place = self._file.tell()
        size = int.from_bytes(self._file.read(_LENGTH), "little")
        if 0 < size <= os.fstat(self._file.fileno()).st_size - self._file.tell():
            with suppress(zipfile.BadZipFile, ValueError, EOFError, NotImplementedError):
                return unpack(self._file.read(size))
        self._file.seek(place)
        return None

    def record(self, arrays: list[np.ndarray]) -> None:
        try:
            self._file.truncate()
            rest = memoryview(_entry(arrays))
            while rest:
                rest = rest[self._file.write(rest) :]
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write {self._path}: {error.strerror}. It keeps the draws so far. Make room, and run the same "
                "command again.",
            ) from error


def _entry(arrays: list[np.ndarray]) -> bytes:
    content = pack(arrays)
    return len(content).to_bytes(_LENGTH, "little") + content


@contextmanager
def opened(path: PathLike, identity: dict[str, Any]) -> Iterator[Checkpoint]:
    """The checkpoint of the run with this identity: a new one, or else the one that it left."""
    target = writable(path)
    if not target.exists() or not target.stat().st_size:
        save_bytes(_SIGNATURE + _entry([np.array(json.dumps(identity))]), path)
    with target.open("r+b", buffering=0) as file:
        with suppress(OSError):  # Some network file systems have no locks at all, which is no reason to refuse.
            if not filelock.lock_descriptor(file.fileno(), blocking=False):  # Held until the file is closed.
                raise InputError(f"{path} is in use by a run that is still going.")
        checkpoint = Checkpoint(path, file)
        signature = file.read(len(_SIGNATURE))
        if signature != _SIGNATURE or (first := checkpoint.replay()) is None:
            raise InputError(f"{path} is not a checkpoint of this release. It was left as it is; choose another name.")
        stored = json.loads(first[0].item())
        if differing := [name for name in identity if stored.get(name) != identity[name]]:
            raise InputError(
                f"{path} is the checkpoint of another run, which differs in its {some(differing)}. Repeat that run "
                "exactly, or choose another file."
            )
        yield checkpoint
