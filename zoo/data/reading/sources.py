"""From paths, folders and patterns to named bytes, decompressed within limits."""

import bz2
import glob
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, TypeAlias

import pandas as pd
import pyarrow as pa

from zoo.errors import InputError
from zoo.files import PathLike

Source: TypeAlias = PathLike | pd.DataFrame | pd.Series | Iterable[PathLike | pd.DataFrame]

MAX_BYTES = 1 << 30
"""For a file, and again for all that it decompresses to."""
MAX_COLUMNS = 10_000
MAX_CELLS = 100_000_000
"""For a workbook's sheet or a Parquet file, whose size says little about what it expands to."""

_STREAMS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda raw: pa.CompressedInputStream(pa.BufferReader(raw.getvalue()), "zstd"),
}


def too_large(name: str, what: str) -> InputError:
    return InputError(f"{name} {what} more than the limit of {MAX_BYTES / 2**30:g} GiB. Split it, or pass a DataFrame.")


def expand(source: Source) -> list[tuple[Path | pd.DataFrame, bool]]:
    """Every file or DataFrame that `source` stands for, and whether it was given itself, not by a folder or pattern."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return [(pd.DataFrame(source), True)]
    if not isinstance(source, str | os.PathLike):
        items = list(source) if isinstance(source, Iterable) and not isinstance(source, bytes | io.IOBase) else []
        if not items:
            raise InputError(f"Give a path, a pattern, a DataFrame or a list of them, not {source!r:.60}.")
        return [found for item in items for found in expand(item)]
    path = Path(source).expanduser()
    if path.exists() and not path.is_dir():
        return [(path, True)]
    matches = path.iterdir() if path.is_dir() else map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207
    files = sorted(match for match in matches if match.is_file() and not match.name.startswith((".", "~$")))
    if not files:
        raise InputError(f"{source}: {'the folder has no files' if path.is_dir() else 'no such file'}.")
    return [(file, False) for file in files]


def contents(path: Path) -> Iterator[tuple[str, bytes]]:
    """The name and bytes of a file, or of each file in an archive."""
    try:
        if (size := path.stat().st_size) > MAX_BYTES:
            raise too_large(path.name, "is")
        with path.open("rb") as stream:
            content = stream.read() if size else _limited(stream, path.name, "is")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from error
    try:
        yield from _unpack(path.name, content)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"{path.name} is a damaged, cut-off or encrypted archive: {error}.") from error


def _unpack(name: str, content: bytes) -> Iterator[tuple[str, bytes]]:
    for signature, opener in _STREAMS.items():
        if content.startswith(signature):
            content = _limited(opener(io.BytesIO(content)), name, "decompresses to")
    if not content.startswith(b"PK\x03\x04"):
        yield name, content
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise too_large(name, "decompresses to")
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            yield name, content
            return
        for member in sorted(archive.namelist()):
            if not member.endswith("/") and not Path(member).name.startswith("."):
                yield f"{name}/{member}", archive.read(member)


def _limited(stream: IO[bytes], name: str, what: str) -> bytes:
    buffer = io.BytesIO()
    while chunk := stream.read(1 << 24):
        if buffer.tell() + len(chunk) > MAX_BYTES:
            raise too_large(name, what)
        buffer.write(chunk)
    return buffer.getvalue()
