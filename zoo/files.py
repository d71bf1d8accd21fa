"""Where the package keeps its cache, and how it writes files without risking the old ones."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

from zoo.errors import InputError

PathLike = str | os.PathLike[str]


def cache_folder() -> Path:
    """The folder that ZOO_CACHE names, or else the platform's usual one."""
    return Path(os.environ.get("ZOO_CACHE") or platformdirs.user_cache_dir("commodity-zoo"))


def writable(path: PathLike) -> Path:
    """Check a destination, so that a long run is not lost to a misspelt folder."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is not a regular file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {Path(path).parent} does not exist.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder {Path(path).parent} is not writable.")
    return target


def made_folder(path: PathLike) -> Path:
    """The folder at `path`, which is made if need be."""
    folder = Path(path).expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"Cannot write into {path}: it is not a folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path}: {error.strerror}.") from error
    return folder


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file that takes the place of `path` only once it is complete and on disk."""
    target = writable(path)
    scratch = target.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        reason = error.strerror or str(error)
        raise OSError(error.errno, f"Cannot write {path}: {reason}. Any earlier file is unchanged.") from error
    finally:
        scratch.unlink(missing_ok=True)


def save_bytes(content: bytes, path: PathLike) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def failed_save(error: Exception, path: PathLike, forms: Mapping[str, Callable[[], bytes]]) -> Exception:
    """Keep a result elsewhere after it could not be saved.

    Args:
        error: what stopped the save.
        path: where the result should have gone.
        forms: functions that give its content, by file ending. The first that can be written is kept.

    Returns:
        The error to raise, which says where the result is.
    """
    if isinstance(error, OSError | InputError):
        message = getattr(error, "strerror", None) or str(error)
    else:
        message = f"Cannot write {path}: {type(error).__name__}: {str(error).rstrip('.')}."
    if forms:
        kept = _rescued(Path(path).stem[:60], forms)
        message += f" The draws are kept in {kept}." if kept else " No other folder could keep the draws either."
    return OSError(error.errno, message) if isinstance(error, OSError) else InputError(message)


def _rescued(stem: str, forms: Mapping[str, Callable[[], bytes]]) -> Path | None:
    for ending, form in forms.items():
        with suppress(Exception):  # Whatever stopped the save may stop this form too.
            content = form()
            for folder in (cache_folder() / "rescued", Path(tempfile.gettempdir())):
                with suppress(OSError, InputError):
                    path = made_folder(folder) / f"{stem}-{secrets.token_hex(4)}{ending}"
                    save_bytes(content, path)
                    return path
    return None


def short_names(paths: Sequence[str]) -> list[str]:
    """Each path's file name, with no more of its folders than it takes to tell the files apart."""
    parts = [Path(path).parts for path in paths]
    for depth in range(1, max(map(len, parts))):
        names = ["/".join(own[-depth:]) for own in parts]
        if len(set(names)) == len(set(parts)):
            return names
    return list(paths)
