"""What is the same for every model: its contract, fitting, estimating and the results."""

import os

import jax

import inference  # noqa: F401  (switches JAX to float64 before any prior is built)
from zoo.files import cache_folder


def _keep_compiled_code() -> None:
    """Compilation is most of a short fit, so later processes reuse it, unless the user has a cache already."""
    if jax.config.values["jax_compilation_cache_dir"]:
        return
    folder = cache_folder() / "compiled"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


_keep_compiled_code()
