"""Work on the host's cores.

Each task is a thread that calls compiled code, which releases the interpreter while it runs. Unlike host devices,
threads need no set-up before JAX starts.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from contextvars import copy_context
from functools import cache
from importlib import import_module
from typing import TypeVar

import jax
import numpy as np
from loky import cpu_count
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
T = TypeVar("T")


def on_host() -> AbstractContextManager[object]:
    """Keep this thread's JAX calls on the CPU, where many small ones are quicker than on an accelerator."""
    return nullcontext() if jax.default_backend() == "cpu" else jax.default_device(jax.devices("cpu")[0])


@cache
def _blas() -> ThreadpoolController:
    import_module("scipy.linalg")  # JAX calls SciPy's LAPACK, which must be loaded to be found.
    return ThreadpoolController()


def in_threads(function: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
    """Call a function on each item, on as many threads as there are cores.

    Args:
        function: takes one item, and returns a pytree.
        items: its arguments.

    Returns:
        The results in the items' order, with NumPy's arrays in place of JAX's.
    """

    context = copy_context()

    def task(item: Item) -> T:
        with on_host():
            result = context.copy().run(function, item)
            return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf, result)

    # BLAS's own threads would compete with these, and spin while they wait.
    with _blas().limit(limits=1, user_api="blas"), ThreadPoolExecutor(min(len(items), cpu_count()) or 1) as pool:
        return list(pool.map(task, items))
