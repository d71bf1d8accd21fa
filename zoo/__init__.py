"""Bayesian models of commodity and bond markets."""

from importlib import metadata

import lazy_loader

# The names in __init__.pyi load on first use: `zoo --help` and reading a file should not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = metadata.version("commodity-zoo")
