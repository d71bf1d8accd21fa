"""Code that is compiled for one thread, kept on disk, and run by the usual runtime.

Where XLA has several threads, it runs the independent operations of a loop's step side by side. It then calls each on
its own, which costs several times a filter's arithmetic. For one thread it makes the loop one kernel. Our chains and
draws already fill the cores, and the user's own JAX code compiles as it always did.

The runtime that compiles runs one call at a time, so the code moves to the usual one. What comes from JAX's cache
cannot move, so it has files of its own there. Like JAX's, they are found by the traced text.
"""

import contextlib
import functools
import hashlib
import math
import os
import platform
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax._src import config
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered
from jaxlib.xla_client import make_cpu_client

THREADS = "PJRT_NPROC"
"""XLA reads it when a runtime starts."""
OPTIONS: dict[str, Any] = {"xla_cpu_multi_thread_eigen": False}
if jax.__version_info__ < (0, 11):
    # Its newer code generator takes twice as long, and fuses no loop with a scatter.
    OPTIONS["xla_cpu_use_fusion_emitters"] = False
_NOT_IN_THE_TEXT = ("python_cpu_callback", "jax.const")
"""Marks of a program that holds Python's functions or arrays."""


@functools.cache
def _one_thread() -> Any:
    jax.devices()  # The usual runtime must not start while the variable is set.
    before = os.environ.get(THREADS)
    os.environ[THREADS] = "1"
    try:
        client: Any = make_cpu_client(num_devices=1)
        return client.local_devices()[0]
    finally:
        if before is None:
            del os.environ[THREADS]
        else:
            os.environ[THREADS] = before


@contextlib.contextmanager
def for_one_thread() -> Iterator[None]:
    """Where to lower a program. Its constants go into its text, as they always do before JAX 0.12."""
    embedding = getattr(config, "embedded_constants_max_bytes", contextlib.nullcontext)
    with jax.default_device(_one_thread()), embedding(-1):
        yield


def can_move(text: str) -> bool:
    """Whether the lowered text is all there is to a program."""
    return not any(mark in text for mark in _NOT_IN_THE_TEXT)


def executable(
    lowered: Lowered, text: str, options: dict[str, Any], build: Callable[[], bytes] | None = None
) -> Compiled:
    """Compile a program, or find it on disk.

    Args:
        lowered: `for_one_thread`, with its unused arguments kept.
        text: of `lowered`.
        options: XLA's.
        build: gives the serialised code, in place of a compilation in this process.
    """

    def compile_here() -> bytes:
        with config.persistent_cache_min_compile_time_secs(math.inf):
            return serialize_executable.serialize(lowered.compile(options))[0]

    types = jax.tree.leaves((lowered.in_avals, lowered.out_info))
    versions = jax.__version__, jaxlib.__version__
    identity = text, types, options, build is None, versions, _processor(), os.environ.get("XLA_FLAGS")
    code = _kept(hashlib.sha256(repr(identity).encode()).hexdigest(), build or compile_here)
    device = jax.local_devices(backend="cpu")[0]
    return serialize_executable.deserialize_and_load(code, lowered.in_tree, lowered.out_tree, device.client, [device])


def _kept(name: str, build: Callable[[], bytes]) -> bytes:
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not folder or not jax.config.values["jax_enable_compilation_cache"]:
        return build()
    path = Path(folder, f"fused-{name}-cache")
    with contextlib.suppress(OSError, zlib.error):
        return zlib.decompress(path.read_bytes())
    code = build()
    with contextlib.suppress(OSError):  # A full disk only costs time.
        path.write_bytes(zlib.compress(code, 1))
    return code


@functools.cache
def _processor() -> str:
    """A cluster's nodes may share a cache, and XLA uses every instruction that its processor has."""
    with contextlib.suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.node()
