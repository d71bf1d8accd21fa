"""Run many tasks, store each result as it arrives, and skip those that are stored."""

import contextlib
import zipfile
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from inference.threads import cores
from zoo.errors import InputError, require_count
from zoo.files import PathLike, failed_save, made_folder, save_bytes
from zoo.jobs import workers as places
from zoo.jobs.workers import Failure, Task
from zoo.memory import available_bytes
from zoo.progress import progress_bar
from zoo.storage.packing import unpack

_PROCESS_BYTES = 1_500_000_000


def _only(found: dict[str, Any], failure: Failure) -> bool:
    return bool(found) and all(isinstance(other, Failure) and other == failure for other in found.values())


def _store(result: bytes, path: Path) -> None:
    try:
        save_bytes(result, path)
    except (OSError, InputError) as error:
        raise failed_save(error, path, {path.suffix: lambda: result}) from error


@dataclass(frozen=True)
class Jobs:
    """Tasks go by the name of their result's file, which must hold a fingerprint of all that decides the result."""

    workers: int | str | None = 1
    """A number of processes, where 1 is this one; a Dask scheduler's address; or None for what the machine can hold."""
    folder: PathLike | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if isinstance(self.workers, str) and ":" not in self.workers:
            raise InputError(f"workers must be a number or an address such as tcp://HOST:8786, not {self.workers!r}.")
        if not isinstance(self.workers, str | None):
            require_count("workers", self.workers, 1)

    def outcomes(
        self, tasks: Mapping[str, Task], read: Callable[[bytes], Any] = unpack
    ) -> Generator[tuple[str, Any], None, None]:
        """Run the tasks whose results are not stored yet. Failures are not stored, so a rerun tries them again.

        Args:
            tasks: by the name of each result's file.
            read: turns a result's bytes into what is yielded.

        Yields:
            Each name with what `read` makes of its result, or with a `Failure`: the stored ones first, then the others
            as they end.
        """
        folder = None if self.folder is None else made_folder(self.folder)
        left = dict(tasks)
        with progress_bar(self.progress, total=len(tasks), unit="job") as bar:
            paths = {name: folder / name for name in tasks} if folder else {}
            for name, path in paths.items():
                # A result that is missing or damaged is computed afresh.
                with contextlib.suppress(OSError, KeyError, ValueError, RuntimeError, EOFError, zipfile.BadZipFile):
                    yield name, read(path.read_bytes())
                    del left[name]
                    bar.update()
            with contextlib.closing(self._computed(left)) as results:
                for name, result in results:
                    if folder and not isinstance(result, Failure):
                        _store(result, folder / name)
                    bar.update()
                    yield name, result if isinstance(result, Failure) else read(result)

    def arrays(self, tasks: Mapping[str, Task]) -> list[list[np.ndarray]]:
        """Every result, in order. A failure is raised: at once, or after the others where those are stored.

        If the first two fail alike, the fault is in an argument that all share.
        """
        found: dict[str, Any] = {}
        with contextlib.closing(self.outcomes(tasks)) as results:
            for name, result in results:
                if isinstance(result, Failure) and (self.folder is None or _only(found, result)):
                    raise result.error()
                found[name] = result
        for name in tasks:
            if isinstance(found[name], Failure):
                raise found[name].error()
        return [found[name] for name in tasks]

    def _computed(self, tasks: Mapping[str, Task]) -> Generator[tuple[str, bytes | Failure], None, None]:
        if isinstance(self.workers, str):
            if tasks:
                yield from places.on_cluster(tasks, self.workers)
            return
        workers = self.workers or min(cores(), available_bytes() // _PROCESS_BYTES)
        count = min(len(tasks), workers)
        if count > 1:
            yield from places.in_processes(tasks, count)
        else:
            yield from places.here(tasks)
