"""Process-wide JAX settings."""

import os

import jax

# XLA compiles a loop into one function only while its body is small, and otherwise dispatches each
# operation on its own, which costs more than the arithmetic of a filter step.
_SMALL_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=65536"


def configure() -> None:
    """Switch to float64 and ask for fused loops. The latter has no effect once JAX has computed anything."""
    jax.config.update("jax_enable_x64", True)
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {_SMALL_LOOPS}".strip()
