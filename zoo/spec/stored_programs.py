"""The shipped models' traced programs on disk, by a name that a later process can work out without tracing them."""

import contextlib
import dataclasses
import functools
import hashlib
import pickle
import sys
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import pyarrow as pa

from zoo.spec.code_fingerprint import OUR_PACKAGES, is_library
from zoo.spec.model import Model

_LIBRARIES = ("jax", "jaxlib", "numpyro", "blackjax", "numpy", "scipy")


class _UnnamedError(Exception):
    """An argument holds what only this process knows, such as a user's code."""


class StoredPrograms:
    """A `Store` in the folder of JAX's cache, which `zoo.compilation_cache` keeps tidy."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._source = _source_digest()

    def name(self, *identity: object) -> str | None:
        """A digest of `identity`, our source, the libraries and JAX's settings; None where a user's code has a part."""
        try:
            described = _described(identity)
        except _UnnamedError:
            return None
        if _is_patched():
            return None
        settings = sorted((name, repr(value)) for name, value in jax.config.values.items())
        everything = described, self._source, _versions(), settings
        return hashlib.sha256(repr(everything).encode()).hexdigest()[:32]

    def read(self, name: str) -> Any:
        """What `write` kept, or None if that is missing or damaged."""
        try:
            content = self._path(name).read_bytes()
            content = pa.CompressedInputStream(pa.BufferReader(content), "zstd").read()
        except OSError:
            return None
        digest = content[:32]
        pickled = content[32:]
        return pickle.loads(pickled) if hashlib.sha256(pickled).digest() == digest else None

    def write(self, name: str, value: object) -> None:
        if _source_digest() != self._source:  # After an edit, it is unknown which version this process has imported.
            return
        pickled = pickle.dumps(value)
        content = pa.compress(hashlib.sha256(pickled).digest() + pickled, "zstd", asbytes=True)
        with contextlib.suppress(OSError):  # A full disk only costs time.
            self._path(name).write_bytes(content)

    def _path(self, name: str) -> Path:
        return self._folder / f"program-{name}-cache"


def _described(part: Any) -> object:
    """In built-in values, whose text is exact."""
    if part is None or type(part) in (bool, int, float, str):
        return part
    if isinstance(part, Model):
        if not part._is_shipped or any("unstored" in prior for prior in part._encoded_priors.values()):
            raise _UnnamedError
        return _name_of(type(part)), part._identity
    if isinstance(part, jax.tree_util.PyTreeDef):
        return _described(part.node_data()), [_described(child) for child in part.children()]
    if isinstance(part, type | FunctionType):
        return _name_of(part)
    if isinstance(part, tuple | list):
        return _name_of(type(part)), [_described(item) for item in part]
    if dataclasses.is_dataclass(part):
        return _name_of(type(part)), [_described(getattr(part, field.name)) for field in dataclasses.fields(part)]
    raise _UnnamedError


def _name_of(definition: type | FunctionType) -> str:
    is_ours = definition.__module__.partition(".")[0] in (*OUR_PACKAGES, *_LIBRARIES, "builtins")
    if not is_ours or "<" in definition.__qualname__:  # A lambda or a closure.
        raise _UnnamedError
    return f"{definition.__module__}.{definition.__qualname__}"


def _is_patched() -> bool:
    """Whether a user's function has taken the place of one of ours, so that the source no longer says what runs."""
    modules = [module for name, module in list(sys.modules.items()) if name.partition(".")[0] in OUR_PACKAGES]
    members = [member for module in modules for member in list(vars(module).values())]
    classes = {member for member in members if isinstance(member, type) and member.__module__.startswith(OUR_PACKAGES)}
    members += [member for owner in classes for member in vars(owner).values()]
    homes = {member.__module__ for member in members if isinstance(member, FunctionType)}
    return not all(map(is_library, homes - {None}))


def _source_digest() -> str:
    digest = hashlib.sha256()
    for package in OUR_PACKAGES:
        for path in sorted((Path(__file__).parents[2] / package).rglob("*.py")):
            with contextlib.suppress(OSError):
                digest.update(path.read_bytes())
    return digest.hexdigest()


@functools.cache
def _versions() -> list[str]:
    return [sys.version, *map(version, _LIBRARIES)]
