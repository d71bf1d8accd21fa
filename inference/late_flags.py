"""Compiling in a new process, for a process whose XLA started before this package could set its flag.

JAX 0.10 then makes every operation of a filter's loop a call of its own, and sampling takes five times as long. No
option of a single compilation can stand in for the flag. JAX 0.12 fuses such loops unasked.
"""

import functools
import os
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import export

from inference import executables
from inference._runtime import CAME_AFTER_JAX
from inference.arrays import PyTree

Executable = Callable[..., PyTree]

_THIS_VERSION_ALONE = "jax_export_ignore_forward_compatibility"
_COMPILER = f"""
import sys, jax
from jax import export
from jax.experimental.serialize_executable import serialize
exported = export.deserialize(bytearray(sys.stdin.buffer.read()))
shapes = [jax.ShapeDtypeStruct(argument.shape, argument.dtype) for argument in exported.in_avals]
lowered = jax.jit(exported.call, keep_unused=True).lower(*shapes)
sys.stdout.buffer.write(serialize(lowered.compile({executables.OPTIONS}))[0])
"""
_SETTINGS = {
    "JAX_ENABLE_X64": "1",
    "JAX_PLATFORMS": "cpu",
    "JAX_ENABLE_COMPILATION_CACHE": "0",
    executables.THREADS: "1",
}


@functools.cache
def flag_was_missed() -> bool:
    """Whether XLA leaves a loop of a filter's size unfused."""
    if not CAME_AFTER_JAX:
        return False

    def loop(matrices: jax.Array) -> jax.Array:
        return jax.lax.scan(lambda state, matrix: (jnp.tanh(state * matrix), None), matrices[0], matrices)[0]

    return "xla_cpu_small_call" not in (jax.jit(loop).lower(np.ones((100, 12, 12))).compile().as_text() or "")


def compiler(function: Executable, arguments: tuple[Any, ...]) -> Callable[[], Executable] | None:
    """Trace a function for another process.

    Args:
        function: of pytrees of arrays.
        arguments: of the kind that it will get.

    Returns:
        The rest of the work, which any thread may do. None if the function cannot leave this process.
    """
    leaves, nesting = jax.tree.flatten(arguments)
    result_nestings = []

    def flat(*leaves: jax.Array) -> list[jax.Array]:
        """`jax.export` takes only registered containers."""
        results, result_nesting = jax.tree.flatten(function(*jax.tree.unflatten(nesting, leaves)))
        result_nestings.append(result_nesting)
        return results

    try:
        exported = _exported(flat, leaves)
    except (NotImplementedError, ValueError):  # A user's program calls back into Python, say.
        return None

    def build() -> bytes:
        command = [sys.executable, "-P", "-c", _COMPILER]
        environment = os.environ | _SETTINGS
        return subprocess.run(
            command, input=exported.serialize(), capture_output=True, env=environment, check=True
        ).stdout

    def compile_elsewhere() -> Executable:
        shapes = [jax.ShapeDtypeStruct(argument.shape, argument.dtype) for argument in exported.in_avals]
        with executables.for_one_thread():
            lowered = jax.jit(exported.call, keep_unused=True).lower(*shapes)
            jax.jit(jnp.linalg.cholesky).lower(np.eye(2))  # JAX links LAPACK when it first lowers a call to it.
        arguments = lowered, lowered.as_text(), executables.OPTIONS
        try:
            executable = executables.executable(*arguments, build)
        except (OSError, subprocess.CalledProcessError):
            executable = executables.executable(*arguments)
        return lambda *arguments: jax.tree.unflatten(result_nestings[0], executable(*jax.tree.leaves(arguments)))

    return compile_elsewhere


def _exported(function: Executable, leaves: list[Any]) -> export.Exported:
    """For this version of JAX alone, which then keeps the operations that `jit` would use.

    By default it spells out newer ones, such as log-gamma, for older versions. That doubles the time to compile.
    """
    before = jax.config.values[_THIS_VERSION_ALONE]
    jax.config.update(_THIS_VERSION_ALONE, True)
    try:
        return export.export(jax.jit(function), platforms=["cpu"])(*leaves)
    finally:
        jax.config.update(_THIS_VERSION_ALONE, before)
