"""Run many tasks, store each result as it arrives, and skip those that are stored."""

import contextlib
import zipfile
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from loky import cpu_count

from zoo.errors import InputError, require_count
from zoo.files import PathLike, failed_save, made_folder, save_bytes
from zoo.jobs import delivery
from zoo.jobs import workers as places
from zoo.jobs.cluster import Errand, delegated, on_cluster
from zoo.jobs.delivery import Delivery, Reader
from zoo.jobs.workers import Failure, Task
from zoo.memory import available_bytes
from zoo.progress import progress_bar
from zoo.storage.packing import unpack

Found = Generator[tuple[str, Any], None, None]

_PROCESS_BYTES = 2_500_000_000
"""A fit of five years may take 2 GB, and a worker keeps the compiled code of its earlier ones."""
_DAMAGE = (OSError, KeyError, ValueError, RuntimeError, EOFError, zipfile.BadZipFile)
"""A result that is missing or damaged is computed afresh."""


def _store(result: bytes, path: Path) -> None:
    try:
        save_bytes(result, path)
    except (OSError, InputError) as error:
        raise failed_save(error, path, {path.suffix: lambda: result}) from error


def _received(result: Delivery | Failure | bytes, read: Reader, path: Path | None) -> Any:
    """Store and read a result, as far as its worker has not."""
    if isinstance(result, Failure):
        return result
    content = result.content if isinstance(result, Delivery) else result
    if path is not None and content is not None:
        _store(content, path)
    return result.summary if isinstance(result, Delivery) else read(result)


def _by_workers(left: dict[str, Task], read: Reader, folder: Path, address: str) -> Found:
    """Have a cluster's workers read the stored results, and compute and store the others. Each is taken out of `left`.

    What remains there was stored out of this process's reach, so it must be computed again, and sent.
    """
    with delivery.marked(folder) as mark:
        # A network file system would remember that a name was missing, had it been looked up.
        present = {path.name for path in folder.iterdir()}
        stored = [name for name in left if name in present]
        reader = partial(delivery.read_stored, read, mark)
        with contextlib.closing(delegated([Errand(reader, name) for name in stored], address)) as found:
            for index, summary in found:
                name = stored[index]
                with contextlib.suppress(*_DAMAGE):
                    yield name, read((folder / name).read_bytes()) if summary is None else summary
                    del left[name]
        delivering = {name: partial(delivery.delivered, task, read, mark, name) for name, task in left.items()}
        with contextlib.closing(on_cluster(delivering, address)) as results:
            for name, result in results:
                if isinstance(result, Delivery) and result.content is None and not result.is_at(folder / name):
                    delivery.unmark(mark)
                    continue
                del left[name]
                yield name, _received(result, read, folder / name)


@dataclass(frozen=True)
class Jobs:
    """Where tasks run, and where their results are kept.

    A task goes by the name of its result's file. That name must hold a fingerprint of all that decides the result.
    """

    workers: int | str | None = 1
    """A number of processes, where 1 is this one; a Dask scheduler's address; or None for what the machine can hold."""
    folder: PathLike | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if isinstance(self.workers, str) and ":" not in self.workers:
            raise InputError(f"workers must be a number or an address such as tcp://HOST:8786, not {self.workers!r}.")
        if not isinstance(self.workers, str | None):
            require_count("workers", self.workers, 1)

    def outcomes(self, tasks: Mapping[str, Task], read: Reader = unpack, *, on_workers: bool = False) -> Found:
        """Run the tasks whose results are not stored yet. Failures are not stored, so a rerun tries them again.

        Args:
            tasks: by the name of each result's file.
            read: turns a result's bytes into what is yielded.
            on_workers: have a cluster's workers read the results, and store them if they see the folder. That pays
                where `read` gives much less than it takes.

        Yields:
            Each name with what `read` makes of its result, or with a `Failure`: the stored ones first, then the others
            as they end.
        """
        folder = None if self.folder is None else made_folder(self.folder)
        found = self._found(tasks, read, folder, on_workers)
        with progress_bar(self.progress, total=len(tasks), unit="job") as bar, contextlib.closing(found):
            for outcome in found:
                bar.update()
                yield outcome

    def run_errands(self, errands: Sequence[Errand]) -> list[Any]:
        """Their results, in order. A cluster's workers do what they can of them, and this process does the rest."""
        if not isinstance(self.workers, str):
            return [errand.run() for errand in errands]
        results = {}
        with contextlib.closing(delegated(errands, self.workers)) as found:
            for index, result in found:
                results[index] = errands[index].run() if result is None else result
        return [results[index] for index in range(len(errands))]

    def arrays(self, tasks: Mapping[str, Task]) -> list[list[np.ndarray]]:
        """Every task's unpacked arrays, in the tasks' order.

        A failure is raised. Without a folder that is at once. With one, the other tasks run first, so that their
        results are kept, unless the first two fail alike: then the fault is in an argument that all share.
        """
        found: dict[str, Any] = {}
        with contextlib.closing(self.outcomes(tasks)) as results:
            for name, result in results:
                if isinstance(result, Failure):
                    all_alike = found and all(other == result for other in found.values())
                    if self.folder is None or all_alike:
                        raise result.error()
                found[name] = result
        for name in tasks:
            if isinstance(found[name], Failure):
                raise found[name].error()
        return [found[name] for name in tasks]

    def _found(self, tasks: Mapping[str, Task], read: Reader, folder: Path | None, on_workers: bool) -> Found:
        """Each task's name and outcome. This process reads and stores all results that no cluster's worker has."""
        left = dict(tasks)
        if folder and on_workers and isinstance(self.workers, str):
            yield from _by_workers(left, read, folder, self.workers)
        elif folder:
            for name in tasks:
                with contextlib.suppress(*_DAMAGE):
                    yield name, read((folder / name).read_bytes())
                    del left[name]
        with contextlib.closing(self._computed(left)) as results:
            for name, result in results:
                yield name, _received(result, read, folder / name if folder else None)

    def _computed(self, tasks: Mapping[str, Task]) -> Generator[tuple[str, bytes | Failure], None, None]:
        if isinstance(self.workers, str):
            yield from on_cluster(tasks, self.workers)
            return
        workers = self.workers or min(cpu_count(), available_bytes() // _PROCESS_BYTES)
        count = min(len(tasks), workers)
        if count > 1:
            yield from places.in_processes(tasks, count)
        else:
            yield from ((name, places.attempt(task)) for name, task in tasks.items())
