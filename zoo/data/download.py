"""Download public series into the cache."""

import http.client
import os
import re
import time
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

from zoo.data.reading import read_series
from zoo.data.reading.sources import MAX_BYTES
from zoo.errors import InputError, unknown
from zoo.files import cache_folder, replacing
from zoo.progress import progress_bar

SOURCES = {
    "wti-futures": "https://www.eia.gov/dnav/pet/xls/PET_PRI_FUT_S1_D.xls",
    "wti-spot": "https://www.eia.gov/dnav/pet/hist_xls/RWTCd.xls",
    "gas-futures": "https://www.eia.gov/dnav/ng/xls/NG_PRI_FUT_S1_D.xls",
    "treasury-curve": "https://www.federalreserve.gov/data/yield-curve-tables/feds200628.csv",
    "imf-prices": "https://www.imf.org/-/media/files/research/commodityprices/monthly/external-data.xlsx",
}
_FRED = "https://fred.stlouisfed.org/graph/fredgraph.csv?id="
_PAUSES = (1.0, 3.0)
"""Seconds before each further attempt."""
_TIMEOUT = 30


def fetch(name: str, *, refresh: bool = False, progress: bool | None = None) -> Path:
    """The path of a public file, which is downloaded unless the cache has it.

    Args:
        name: wti-futures, wti-spot, gas-futures, treasury-curve, imf-prices, or fred:ID for any FRED series.
        refresh: download again. If that fails, the cached file stays as it was.
        progress: show a progress bar; by default only in terminals and notebooks.

    Returns:
        The file in the cache, which `read_futures` or `read_series` reads.

    Raises:
        OSError: if the download fails. The message says how to get the file by hand.
    """
    address, file_name = _locate(name)
    path = cache_folder() / "data" / file_name
    if path.is_file() and not refresh:
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    if mirror := os.environ.get("ZOO_MIRROR"):
        address = f"{mirror.rstrip('/')}/{file_name}"
    for pause in (*_PAUSES, None):
        try:
            content = _download(address, name, progress)
            break
        except (OSError, http.client.HTTPException) as error:
            final = isinstance(error, urllib.error.HTTPError) and error.code < 500 and error.code not in (408, 429)
            if final or pause is None:
                reason = error if isinstance(error, urllib.error.HTTPError) else getattr(error, "reason", error)
                raise _by_hand(name, address, path, str(reason)) from error
            time.sleep(pause)
    with replacing(path) as scratch:
        scratch.write_bytes(content)
        try:
            read_series(scratch)
        except InputError as error:
            cause = str(error).replace(scratch.name, "the reply")
            raise _by_hand(name, address, path, f"the server did not send the data ({cause})") from error
    return path


def _locate(name: str) -> tuple[str, str]:
    if found := re.fullmatch(r"fred:(\w{1,60})", name, re.IGNORECASE | re.ASCII):
        return _FRED + found[1].upper(), f"{found[1].upper()}.csv"
    if name not in SOURCES:
        raise unknown("series", name, [*SOURCES, "fred:ID"])
    return SOURCES[name], SOURCES[name].rpartition("/")[2]


def _download(address: str, name: str, progress: bool | None) -> bytes:
    request = urllib.request.Request(address, headers={"User-Agent": "commodity-zoo"})
    with urllib.request.urlopen(request, timeout=_TIMEOUT) as reply:
        length = reply.headers.get("Content-Length", "")
        promised = int(length) if length.isdigit() else None
        content = bytearray()
        with progress_bar(progress, total=promised, desc=name, unit="B", unit_scale=True) as bar:
            while chunk := reply.read(1 << 16):
                content += chunk
                bar.update(len(chunk))
                if len(content) > MAX_BYTES:
                    raise InputError(f"{address} sends more than the limit of {MAX_BYTES >> 30} GiB.")
        unframed = promised is None and reply.headers.get("Transfer-Encoding") != "chunked"
    if len(content) < (promised or 0) or (unframed and ".csv" in address and not content.endswith(b"\n")):
        raise OSError(f"the download was cut off after {len(content):,} bytes")
    return bytes(content)


def _by_hand(name: str, address: str, path: Path, reason: str) -> OSError:
    return OSError(
        f"Cannot fetch {name}: {reason}. Download {address} by hand, and read that file or save it as {path}."
    )
