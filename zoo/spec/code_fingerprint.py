"""A fingerprint of a user's code and of the values that it reads, which is the same in any process.

Compiled code and stored results are found by it. So a program that was edited in a notebook, or that reads a variable
which has changed, never gets those of its earlier self. Installed libraries count by name.
"""

import contextlib
import datetime
import dis
import functools
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType

import jax
import numpy as np
import pandas as pd

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
OUR_PACKAGES = ("zoo", "inference", "priors")
_MACHINERY = ("_abc_impl", "__module__", "__doc__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__")
_LITERALS = (str, bytes, int, float, complex, range, slice, datetime.date, datetime.time, datetime.timedelta, PurePath)
"""Values that their `repr` describes in full."""


def code_fingerprint(*things: object) -> str:
    """A digest of functions, classes or values, and of all that they refer to outside the installed libraries."""
    digest = hashlib.sha256()
    for part in _parts(things, {}):
        digest.update(part if isinstance(part, bytes) else part.encode(errors="backslashreplace"))
        digest.update(b"\0")
    return digest.hexdigest()[:16]


def is_library(module_name: str | None) -> bool:
    """Whether a module is ours, built in or installed, and so not the user's own code."""
    name = module_name or "__main__"
    if name.partition(".")[0] in (*OUR_PACKAGES, *sys.builtin_module_names):
        return True
    return name != "__main__" and (getattr(sys.modules.get(name), "__file__", None) or "").startswith(_LIBRARIES)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _parts(thing: object, seen: dict[int, object]) -> Iterator[str | bytes]:
    if thing is None or isinstance(thing, _LITERALS):
        yield repr(thing)
    elif isinstance(thing, np.ndarray | np.generic | jax.Array | pd.DataFrame | pd.Series):
        if isinstance(thing, jax.Array) and jax.dtypes.issubdtype(thing.dtype, jax.dtypes.prng_key):
            thing = jax.random.key_data(thing)
        array = np.asarray(thing)
        yield f"{array.dtype}{array.shape}"
        yield repr(array.tolist()) if array.dtype.kind in "OT" else array.tobytes()
    elif isinstance(thing, tuple):  # Equal ones may or may not be one object.
        yield f"tuple of {len(thing)}"
        for item in thing:
            yield from _parts(item, seen)
    elif id(thing) in seen:
        yield "again"
    else:
        seen[id(thing)] = thing  # Kept, so that no later object gets its id.
        name, contents = _opened(thing)
        yield name
        for item in contents:
            yield from _parts(item, seen)


def _opened(thing: object) -> tuple[str, list[object]]:
    """A name for the thing, and what else decides its behaviour."""
    if isinstance(thing, ModuleType):
        return thing.__name__, []
    if isinstance(thing, CodeType):
        return "code", [thing.co_code, thing.co_names, thing.co_consts]
    if isinstance(thing, FunctionType):
        return thing.__code__.co_name, _function_contents(thing)
    if isinstance(thing, BuiltinFunctionType | np.ufunc):
        return "built-in", [thing.__name__]
    if isinstance(thing, MethodType):
        return "method", [thing.__func__, thing.__self__]
    if isinstance(thing, functools.partial):
        return "partial", [thing.func, thing.args, thing.keywords]
    if isinstance(thing, property):
        return "property", [thing.fget]
    if isinstance(thing, type):
        members = {name: item for name, item in vars(thing).items() if name not in _MACHINERY}
        return thing.__name__, [] if is_library(thing.__module__) else [thing.__bases__, members]
    if isinstance(thing, Mapping):
        return "mapping", [(str(key), thing[key]) for key in sorted(thing, key=str)]
    if isinstance(thing, list):
        return "list", list(thing)
    if isinstance(thing, set | frozenset):
        return "set", [*sorted(map(repr, thing))]
    if hasattr(thing, "_identity"):  # A model, whose other attributes are caches.
        return repr(thing), [type(thing)]
    if type(thing).__module__.startswith("jax") or isinstance(thing, staticmethod | classmethod):
        return type(thing).__name__, [getattr(thing, "__wrapped__", None)]
    return "object", [type(thing), getattr(thing, "__dict__", None)]


def _function_contents(function: FunctionType) -> list[object]:
    cells = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # It has no value yet.
            cells.append(cell.cell_contents)
    if is_library(function.__globals__.get("__name__")):
        return [function.__module__, function.__qualname__, cells]
    loads = [step for step in _instructions(function.__code__) if step.opname.startswith("LOAD")]
    read = {step.argval: function.__globals__.get(step.argval) for step in loads if step.opname == "LOAD_GLOBAL"}
    names = [step.argval for step in loads if step.opname in ("LOAD_ATTR", "LOAD_METHOD")]
    own_modules = [item for item in read.values() if isinstance(item, ModuleType) and not is_library(item.__name__)]
    through_modules = [vars(module).get(name) for module in own_modules for name in names]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, cells, read, through_modules]
