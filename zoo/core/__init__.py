"""What is the same for every model: its contract, fitting, estimating and the results."""

import inference  # noqa: F401  (switches JAX to float64 before any prior is built)
from zoo.core.compilation_cache import keep_compiled_code

keep_compiled_code()
