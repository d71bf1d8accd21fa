"""The one module that knows how ArviZ 0.x and 1.x differ."""

import importlib
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import suppress
from types import ModuleType
from typing import Any

import platformdirs
import xarray as xr

ROOT = "/"


def import_arviz() -> ModuleType:
    """Import ArviZ quietly, also while other processes do, and where the home folder is read-only.

    On the day's first import, 0.23 announces 1.0 and notes that in the user's cache folder. That fails if the folder
    cannot be written, or if another process renames the same file first
    (https://github.com/arviz-devs/arviz/issues/2530). The second try gives it a folder of its own.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        with suppress(OSError):
            return importlib.import_module("arviz")
        usual = platformdirs.user_cache_dir
        with tempfile.TemporaryDirectory() as folder:
            platformdirs.user_cache_dir = lambda *arguments, **options: folder
            try:
                return importlib.import_module("arviz")
            finally:
                platformdirs.user_cache_dir = usual


def container(groups: Mapping[str, xr.Dataset]) -> Any:
    """`InferenceData` on ArviZ 0.x, and `DataTree` on 1.x."""
    arviz = import_arviz()
    if arviz.__version__.startswith("0."):
        idata = arviz.InferenceData(**{name: group for name, group in groups.items() if name != ROOT})
        idata.attrs = groups.get(ROOT, xr.Dataset()).attrs
        return idata
    return xr.DataTree.from_dict(dict(groups))


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    """By path. What stands at the top of the container goes by `ROOT`."""
    if isinstance(idata, xr.DataTree):
        return {node.path.lstrip("/") or ROOT: node.to_dataset(inherit=False) for node in idata.subtree}
    return {ROOT: xr.Dataset(attrs=idata.attrs)} | {name: idata[name] for name in idata.groups()}
