"""`jax.jit` for the programs of a fit, with loops that run as one kernel. They can compile in the background.

Each process traces its own. Compiled code is then found by the traced text, which no edit can escape.
"""

import functools
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar, copy_context
from typing import Any

import jax
import numpy as np
from loky import cpu_count

from inference import executables, late_flags
from inference.arrays import PyTree
from inference.late_flags import Executable

_UNOPTIMISED = {"xla_backend_optimization_level": 0}

_executables: dict[Hashable, Future[Executable]] = {}
_tracing = threading.RLock()
"""Chains on several threads need one program at the same moment."""
_precompiling = ContextVar("precompiling", default=False)


class _Precompiled(BaseException):
    """Ends the work of `precompile`, past any handler of errors."""


class Program:
    """A jitted function whose first `static` arguments are hashable, and whose others are pytrees of arrays.

    On the CPU it returns NumPy's arrays. JAX's own, from code that has moved, would confuse a later derivative.
    """

    def __init__(self, function: Callable[..., PyTree], static: int, optimised: bool = True) -> None:
        self.jitted = jax.jit(function, static_argnums=tuple(range(static)), keep_unused=True)
        self._function = function
        self._static = static
        self._optimised = optimised

    def __call__(self, *arguments: Any) -> PyTree:
        executable = self._compile_soon(*arguments)
        if _precompiling.get() and executable is not None:
            raise _Precompiled
        if executable is None:
            return self.jitted(*arguments)
        return jax.tree.map(np.asarray, executable.result()(*arguments[self._static :]))

    def _compile_soon(self, *arguments: Any) -> Future[Executable] | None:
        """Trace it now, and compile it on another core. A later call with such arguments finds the result.

        Returns:
            None within another trace, on an accelerator and while JAX is debugging, all of which are left to `jit`.
        """
        leaves, nesting = jax.tree.flatten(arguments[self._static :])
        if not _runs_plainly(leaves):
            return None
        identity = self._function, self._optimised, arguments[: self._static], nesting, tuple(map(_kind, leaves))
        if (known := _executables.get(identity)) is not None:
            return known
        with _tracing:
            if identity not in _executables:
                _executables[identity] = self._begin(arguments)
            return _executables[identity]

    def _begin(self, arguments: tuple[Any, ...]) -> Future[Executable]:
        if self._optimised and late_flags.flag_was_missed():
            function = functools.partial(self._function, *arguments[: self._static])
            if compile_elsewhere := late_flags.compiler(function, arguments[self._static :]):
                return _compilers().submit(compile_elsewhere)
        options = executables.OPTIONS | ({} if self._optimised else _UNOPTIMISED)
        shapes = jax.tree.map(_unplaced, arguments[self._static :])
        with executables.for_one_thread():
            lowered = self.jitted.lower(*arguments[: self._static], *shapes)
        if executables.can_move(text := lowered.as_text()):
            return _compilers().submit(executables.executable, lowered, text, options)
        return _compilers().submit(self.jitted.lower(*arguments).compile, options)


def compiled(static: int, *, optimised: bool = True) -> Callable[[Callable[..., PyTree]], Program]:
    """Make a function into a `Program`.

    Args:
        static: the number of its first arguments that decide what it computes.
        optimised: False for code that runs a few times. It then compiles in half the time, and runs five times slower.
    """
    return functools.partial(Program, static=static, optimised=optimised)


def precompile(work: Callable[[], object]) -> None:
    """Follow `work` as far as its first call of a `Program`, which then compiles while the caller goes on.

    Up to there, the work must be cheap and change nothing. Only the shapes of the program's arguments matter.
    """
    if not _runs_plainly([]):
        return
    context = copy_context()
    context.run(_precompiling.set, True)
    with suppress(_Precompiled):
        context.run(work)


def forget_programs() -> None:
    """Let go of all compiled code in this process, JAX's own included."""
    _executables.clear()
    jax.clear_caches()


@functools.cache
def _compilers() -> ThreadPoolExecutor:
    """XLA spreads each compilation over the cores too. More at once gain little, and each holds 0.1 GB."""
    return ThreadPoolExecutor(cpu_count() // 2 or 1, "compiler")


def _runs_plainly(leaves: list[Any]) -> bool:
    """On the CPU, which `on_host` chooses also where there is an accelerator."""
    chosen = jax.config.jax_default_device or jax.default_backend()
    if jax.config.jax_disable_jit or jax.config.jax_debug_nans or getattr(chosen, "platform", chosen) != "cpu":
        return False
    arrays = [leaf for leaf in leaves if isinstance(leaf, jax.Array)]
    if any(isinstance(array, jax.core.Tracer) for array in arrays):
        return False
    return all(device.platform == "cpu" for array in arrays for device in array.devices())


def _unplaced(leaf: Any) -> Any:
    """An array on a device would have the program compiled for that one."""
    if isinstance(leaf, jax.Array):
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, weak_type=jax.typeof(leaf).weak_type)
    return leaf


def _kind(leaf: Any) -> tuple[object, ...]:
    """What JAX compiles for. A Python number is weakly typed, and so may be an array that was made from one."""
    if isinstance(leaf, np.ndarray | np.generic | jax.Array):
        return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)
    return (), np.dtype(type(leaf)), True
