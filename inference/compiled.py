"""`jax.jit` for the programs of a fit, which can compile in the background and outlive the process.

JAX's own cache finds compiled code by its lowered text, so a new process still traces and lowers every program. That is
a third of a short fit. A `Store` keeps the traced program, by the function and its arguments.
"""

import functools
import hashlib
import os
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar, copy_context
from typing import Any, Protocol, TypeVar

import jax
import numpy as np
from jax import export
from loky import cpu_count

from inference import late_flags
from inference.arrays import PyTree

T = TypeVar("T")
_UNOPTIMISED = {"xla_backend_optimization_level": 0}
_THIS_VERSION_ALONE = "jax_export_ignore_forward_compatibility"


class Store(Protocol):
    """What earlier processes have worked out."""

    def name(self, *identity: object) -> str | None:
        """The same in any process that runs the same code, or None where that cannot be told."""

    def read(self, name: str) -> Any:
        """What `write` kept, or None."""

    def write(self, name: str, value: object) -> None: ...


Executable = Callable[..., PyTree]


store: Store | None = None
_executables: dict[Hashable, Future[Executable]] = {}
_tracing = threading.RLock()
"""Chains on several threads need one program at the same moment."""
_rehearsing = ContextVar("rehearsing", default=False)


class _NotExportableError(Exception):
    """A user's program calls back into Python, say."""


class _Rehearsed(BaseException):
    """Ends a rehearsal, past any handler of errors."""


class Program:
    """A jitted function whose first `static` arguments are hashable, and whose others are pytrees of arrays."""

    def __init__(self, function: Callable[..., PyTree], static: int, optimised: bool = True) -> None:
        self.jitted = jax.jit(function, static_argnums=tuple(range(static)))
        self._function = function
        self._static = static
        self._options = None if optimised else _UNOPTIMISED

    def __call__(self, *arguments: Any) -> PyTree:
        executable = self._compile_soon(*arguments)
        if _rehearsing.get() and executable is not None:
            raise _Rehearsed
        return self.jitted(*arguments) if executable is None else executable.result()(*arguments[self._static :])

    def _compile_soon(self, *arguments: Any) -> Future[Executable] | None:
        """Trace it now, and compile it on another core. A later call with such arguments finds the result.

        Returns:
            None within another trace, on an accelerator and while JAX is debugging, all of which are left to `jit`.
        """
        leaves, nesting = jax.tree.flatten(arguments[self._static :])
        if not _runs_plainly(leaves):
            return None
        identity = self._function, self._options is None, arguments[: self._static], nesting, tuple(map(_kind, leaves))
        if (known := _executables.get(identity)) is not None:
            return known
        with _tracing:
            if identity not in _executables:
                _executables[identity] = self._begin(identity, arguments)
            return _executables[identity]

    def _begin(self, identity: tuple[object, ...], arguments: tuple[Any, ...]) -> Future[Executable]:
        *computation, kinds = identity
        identity = *computation, repr(kinds)
        elsewhere = self._options is None and late_flags.flag_was_missed()
        name = _stored_name(*identity)
        if elsewhere or name:
            with suppress(_NotExportableError):
                serialised, result_nesting = _stored_as(name, lambda: self._traced(arguments))
                # The first process compiles from the stored form too, so that JAX's cache knows it in the next.
                return _compilers().submit(_executable, serialised, result_nesting, self._options, elsewhere)
        return _compilers().submit(self.jitted.lower(*arguments).compile, self._options)

    def _traced(self, arguments: tuple[Any, ...]) -> tuple[bytearray, PyTree]:
        """As a function from leaves to leaves, since `jax.export` takes only registered containers."""
        leaves, nesting = jax.tree.flatten(arguments[self._static :])
        result_nestings = []

        def flat(*leaves: jax.Array) -> list[jax.Array]:
            result = self._function(*arguments[: self._static], *jax.tree.unflatten(nesting, leaves))
            result_nestings.append(jax.tree.structure(result))
            return jax.tree.leaves(result)

        flat.__name__ = self._function.__name__
        jitted = jax.jit(flat)
        jitted.trace(*leaves)  # So that the function's own errors pass as they are.
        try:
            return _exported(jitted, leaves), result_nestings[0]
        except (NotImplementedError, ValueError) as error:
            raise _NotExportableError from error


def _exported(jitted: Any, leaves: list[Any]) -> bytearray:
    """For this version of JAX alone, which then keeps the operations that `jit` would use.

    By default it spells out newer ones, such as log-gamma, for older versions. That doubles the time to compile.
    """
    before = jax.config.values[_THIS_VERSION_ALONE]
    jax.config.update(_THIS_VERSION_ALONE, True)
    try:
        return export.export(jitted)(*leaves).serialize()
    finally:
        jax.config.update(_THIS_VERSION_ALONE, before)


def _executable(serialised: bytearray, result_nesting: PyTree, options: Any, elsewhere: bool) -> Executable:
    flat = (_from_another_process(serialised) if elsewhere else None) or _from_this_process(serialised, options)
    return lambda *arguments: jax.tree.unflatten(result_nesting, flat(*jax.tree.leaves(arguments)))


def _from_this_process(serialised: bytearray, options: Any) -> jax.stages.Compiled:
    exported = export.deserialize(serialised)
    shapes = [jax.ShapeDtypeStruct(argument.shape, argument.dtype) for argument in exported.in_avals]
    return jax.jit(exported.call).lower(*shapes).compile(options)


def _from_another_process(serialised: bytearray) -> jax.stages.Compiled | None:
    identity = hashlib.sha256(serialised).hexdigest(), late_flags.processor(), os.environ.get("XLA_FLAGS")
    executable = remembered(lambda: late_flags.compiled_elsewhere(serialised), *identity)
    return None if executable is None else late_flags.loaded(executable)


def compiled(static: int, *, optimised: bool = True) -> Callable[[Callable[..., PyTree]], Program]:
    """Make a function into a `Program`.

    Args:
        static: the number of its first arguments that decide what it computes.
        optimised: False for code that runs a few times. It then compiles in half the time, and runs five times slower.
    """
    return functools.partial(Program, static=static, optimised=optimised)


def rehearse(work: Callable[[], object]) -> None:
    """Follow `work` as far as its first call of a `Program`, which then compiles while the caller goes on.

    Up to there, the work must be cheap and change nothing. Only the shapes of the program's arguments matter.
    """
    if not _runs_plainly([]):
        return
    context = copy_context()
    context.run(_rehearsing.set, True)
    with suppress(_Rehearsed):
        context.run(work)


def remembered(work: Callable[[], T], *identity: object) -> T:
    """The result of `work`, from the store if an earlier process has left one for the same `identity`."""
    return _stored_as(_stored_name(*identity), work)


def _stored_as(name: str | None, work: Callable[[], T]) -> T:
    if store is None or name is None:
        return work()
    if (result := store.read(name)) is None:
        result = work()
        store.write(name, result)
    return result


def _stored_name(*identity: object) -> str | None:
    return None if store is None else store.name(*identity)


def forget_programs() -> None:
    """Let go of all compiled code in this process, JAX's own included."""
    _executables.clear()
    jax.clear_caches()


@functools.cache
def _compilers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cpu_count() + 1, "compiler")


def _runs_plainly(leaves: list[Any]) -> bool:
    if jax.config.jax_disable_jit or jax.config.jax_debug_nans or jax.default_backend() != "cpu":
        return False
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


def _kind(leaf: Any) -> tuple[object, ...]:
    """What JAX compiles for. A Python number is weakly typed, and so may be an array that was made from one."""
    if isinstance(leaf, np.ndarray | np.generic | jax.Array):
        return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)
    return (), np.dtype(type(leaf)), True
