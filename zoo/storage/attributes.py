"""Attributes that NetCDF cannot hold, such as None, booleans and dicts, stored as JSON."""

import json
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

Attributes = dict[Hashable, Any]
_AS_JSON = "commodity_zoo_json"
"""Lists the attributes beside it that are JSON."""


def converted(group: xr.Dataset, convert: Callable[[Attributes], Attributes]) -> xr.Dataset:
    """A shallow copy of a group, with its own attributes and those of its variables converted."""
    group = group.copy()
    group.attrs = convert(group.attrs)
    for variable in group.variables.values():
        variable.attrs = convert(variable.attrs)
    return group


def _is_native(value: object) -> bool:
    """Whether NetCDF can hold it: text, a number, or a flat sequence of either."""
    if isinstance(value, list | tuple):
        kinds = {type(item) for item in value}
        return len(value) > 1 and (kinds <= {int, float} or kinds == {str})
    if isinstance(value, str):
        return True
    if isinstance(value, np.ndarray | np.generic | int | float):
        array = np.asarray(value)
        return array.dtype.kind in "iuf" and array.ndim < 2
    return False


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def encoded(attributes: Attributes) -> Attributes:
    """The attributes in a form that NetCDF can hold. What JSON cannot hold either is stored as its text."""
    native: Attributes = {str(name): value for name, value in attributes.items()}
    foreign = {name: json.dumps(_plain(value), default=str) for name, value in native.items() if not _is_native(value)}
    if not foreign:
        return native
    return native | foreign | {_AS_JSON: json.dumps(list(foreign))}


def decoded(attributes: Attributes) -> Attributes:
    """The attributes of a file, with those that were stored as JSON parsed."""
    attributes = dict(attributes)
    for name in json.loads(attributes.pop(_AS_JSON, "[]")):
        if name in attributes:
            attributes[name] = json.loads(attributes[name])
    return attributes
