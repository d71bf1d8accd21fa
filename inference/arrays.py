"""Names for the types of arrays. Axes are stated with jaxtyping, as in `Float[Array, "date series"]`."""

from typing import Any, TypeAlias

import jax
import numpy as np

Array: TypeAlias = jax.Array | np.ndarray
Scalar: TypeAlias = Array | float
PyTree: TypeAlias = Any
"""Arrays, nested in tuples, lists and dicts."""
