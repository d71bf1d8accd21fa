"""The one module that knows how ArviZ 0.x and 1.x differ."""

import importlib
import warnings
from collections.abc import Mapping
from contextlib import suppress
from types import ModuleType
from typing import Any

import xarray as xr

_RETRIES = 5


def import_arviz() -> ModuleType:
    """Import ArviZ quietly, also while other processes do.

    On the day's first import, 0.23 announces 1.0 and renames a file of a fixed name to note that it has. Of processes
    that do so together, all but one can fail (https://github.com/arviz-devs/arviz/issues/2530).
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        for _ in range(_RETRIES):
            with suppress(FileNotFoundError):
                return importlib.import_module("arviz")
        return importlib.import_module("arviz")


def container(groups: Mapping[str, xr.Dataset]) -> Any:
    """`InferenceData` on ArviZ 0.x, and `DataTree` on 1.x."""
    arviz = import_arviz()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}
