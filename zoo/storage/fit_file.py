"""The fit file: NetCDF groups as ArviZ lays them out, and one JSON attribute for the rest."""

import io
import json
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import h5py
import xarray as xr

from zoo.arviz_versions import ROOT, groups_of, without_slashes
from zoo.errors import InputError
from zoo.files import PathLike
from zoo.storage.attributes import converted, decoded, encoded
from zoo.storage.migration import from_format_1

FORMAT_VERSION = 2
_VERSION = "commodity_zoo_format"
_RECORD = "commodity_zoo"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def encode(groups: dict[str, xr.Dataset], record: dict[str, Any]) -> bytes:
    """The content of a fit file."""
    root = groups.get(ROOT, xr.Dataset()).assign_attrs({_VERSION: FORMAT_VERSION, _RECORD: json.dumps(record)})
    groups = {name: without_slashes(group.drop_encoding()) for name, group in (groups | {ROOT: root}).items()}
    groups = {name: converted(group, encoded) for name, group in groups.items()}
    tree = xr.DataTree.from_dict(groups)
    # Checksums turn damage inside the numbers into an error.
    encoding = {
        tree[name].path: {
            key: {"fletcher32": True}
            for key, array in group.items()
            if array.dtype.kind in "fu" and array.ndim and array.size
        }
        for name, group in groups.items()
    }
    # HDF5 can crash the process when a disk fills, so it writes to memory and Python writes to disk.
    buffer: Any = io.BytesIO()
    # Beside a Dask cluster, xarray would ask the scheduler to lock the buffer, and fail.
    with sys.modules["dask"].config.set(scheduler="synchronous") if "distributed" in sys.modules else nullcontext():
        tree.to_netcdf(buffer, engine="h5netcdf", encoding=encoding)
    return buffer.getvalue()


def read(path: PathLike) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """The groups and record of the fit file at `path`."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"{path}: no such file.")
    with file.open("rb") as handle:
        opening = handle.read(len(_SIGNATURE))
    if opening != _SIGNATURE:
        cause = "it is not NetCDF-4" if opening else "it is empty"
        raise InputError(f"{path} is not a fit file: {cause}. Fit files come from fit.save() or zoo fit -o.")
    return decode(file, path)


def decode(file: Any, path: PathLike) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """The groups and record of a file or buffer, in the present format. `path` names it in errors."""
    try:
        with xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
            _check_version(path, tree.attrs)
            groups = {name: converted(group.load(), decoded) for name, group in groups_of(tree).items()}
        version = groups[ROOT].attrs.pop(_VERSION)
        record = json.loads(groups[ROOT].attrs.pop(_RECORD))
        return from_format_1(groups, record) if version == 1 else (groups, record)
    except InputError:
        raise
    except (OSError, AttributeError, KeyError, TypeError, ValueError, RuntimeError, BadZipFile) as error:
        raise InputError(f"{path} is truncated or damaged: {error}") from error


def record_of(content: bytes) -> dict[str, Any]:
    """A fit file's record alone, quicker than by `decode`. It still reads every array, for its checksum."""

    def check(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.fletcher32:
            item[()]

    with h5py.File(io.BytesIO(content)) as file:
        file.visititems(check)
        return json.loads(file.attrs[_RECORD])


def _check_version(path: PathLike, root: dict[Any, Any]) -> None:
    if _VERSION not in root:
        raise InputError(f"{path} is not a fit file: it is NetCDF, but commodity-zoo did not write it.")
    if root[_VERSION] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {root[_VERSION]}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade commodity-zoo."
        )
