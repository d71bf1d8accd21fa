"""Tasks in this process, or in local ones. Both yield results as they end."""

import contextlib
import os
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from typing import Any, NamedTuple, TypeVar

import psutil
from loky import ProcessPoolExecutor

from zoo.errors import InputError

Task = Callable[[], bytes]
ResultT = TypeVar("ResultT")


class Failure(NamedTuple):
    """Why a task gave no result, in a form that can pass between processes."""

    message: str
    trace: str = ""
    """Empty where the input was at fault."""

    def error(self) -> Exception:
        if self == DIED:
            return ChildProcessError(self.message)
        return RuntimeError(f"{self.message}\n{self.trace}") if self.trace else InputError(self.message)


DIED = Failure("A fit's process died more than once, perhaps for want of memory.", "No traceback survived.")


def attempt(task: Callable[[], ResultT]) -> ResultT | Failure:
    """A task's result, or its error as a `Failure`."""
    try:
        return task()
    except InputError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}", traceback.format_exc())


def _end_with(parent: int) -> None:
    """Have this worker exit once the process `parent` is gone."""

    def watch() -> None:
        # On Windows, os.getppid() goes on naming a dead parent.
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def in_processes(tasks: Mapping[str, Task], count: int) -> Iterator[tuple[str, bytes | Failure]]:
    """Run the tasks on `count` processes. A task whose process dies gets one more try.

    Each process is a pool of its own, since a death breaks a whole pool. Loky's pools, unlike the standard library's,
    need no `if __name__ == "__main__"` in the user's script.
    """

    def new_pool() -> ProcessPoolExecutor:
        env = {"LOKY_MAX_MEMORY_LEAK_SIZE": str(3 * 10**9)}  # Otherwise compiled code would pass for a leak.
        return ProcessPoolExecutor(1, initializer=_end_with, initargs=(os.getpid(),), env=env)

    waiting = deque(tasks)
    retried = set()
    running: dict[Any, tuple[str, int]] = {}
    pools = [new_pool() for _ in range(min(count, len(tasks)))]
    idle = list(range(len(pools)))
    try:
        while waiting or running:
            while waiting and idle:
                name = waiting.popleft()
                slot = idle.pop()
                try:
                    future = pools[slot].submit(attempt, tasks[name])
                except BrokenExecutor:
                    pools[slot] = new_pool()
                    future = pools[slot].submit(attempt, tasks[name])
                running[future] = name, slot
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name, slot = running.pop(future)
                idle.append(slot)
                if not isinstance(future.exception(), BrokenExecutor):
                    yield name, attempt(future.result)
                elif name in retried:
                    yield name, DIED
                else:
                    retried.add(name)
                    waiting.append(name)
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)
