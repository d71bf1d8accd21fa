"""Download public series into the cache."""

import os
import re
import tempfile
import urllib.parse
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pooch
import requests

from zoo.data.reading import read_series
from zoo.errors import InputError, unknown
from zoo.files import cache_folder, made_folder, save_bytes
from zoo.progress import progress_bar

SOURCES = {
    "wti-futures": "https://www.eia.gov/dnav/pet/xls/PET_PRI_FUT_S1_D.xls",
    "wti-spot": "https://www.eia.gov/dnav/pet/hist_xls/RWTCd.xls",
    "gas-futures": "https://www.eia.gov/dnav/ng/xls/NG_PRI_FUT_S1_D.xls",
    "treasury-curve": "https://www.federalreserve.gov/data/yield-curve-tables/feds200628.csv",
    "imf-prices": "https://www.imf.org/-/media/files/research/commodityprices/monthly/external-data.xlsx",
    "pink-sheet": "https://thedocs.worldbank.org/en/doc/74e8be41ceb20fa0da750cda2f6b9e4e-0050012026/related/"
    "CMO-Historical-Data-Monthly.xlsx",
}
LINKED_FROM = {"pink-sheet": "https://www.worldbank.org/en/research/commodity-markets"}
"""Pages with the current link to a file that moves each year. Its old address goes on serving the old data."""
_FRED = "https://fred.stlouisfed.org/graph/fredgraph.csv?id="
_WHEN_REFUSED = {
    "imf-prices": "the IMF serves browsers only. FRED has its series, such as fred:PALLFNFINDEXM, and pink-sheet is "
    "the World Bank's counterpart"
}
_RETRIES = 2
_TIMEOUT = 30
_REPLY = "the reply"
"""The name of a download until it is known to be a table."""

pooch.get_logger().setLevel("WARNING")  # It would announce each scratch file.


def fetch(name: str, *, refresh: bool = False, progress: bool | None = None) -> Path:
    """The path of a public file, which is downloaded unless the cache has it.

    Args:
        name: wti-futures, wti-spot, gas-futures, treasury-curve, imf-prices, pink-sheet, or fred:ID for a FRED series.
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
    made_folder(path.parent)
    if mirror := os.environ.get("ZOO_MIRROR"):
        address = f"{mirror.rstrip('/')}/{file_name}"
    elif name in LINKED_FROM:
        address = _current_link(LINKED_FROM[name], address)
    try:
        with _downloaded(address, name, progress) as reply:
            _require_a_table(reply)
            content = reply.read_bytes()
    except OSError as error:
        raise OSError(
            f"Cannot fetch {name}: {_reason(error, name)}. Download {address} by hand, and read that file or save it "
            f"as {path}."
        ) from error
    save_bytes(content, path)
    return path


def _locate(name: str) -> tuple[str, str]:
    if found := re.fullmatch(r"fred:(\w{1,60})", name, re.IGNORECASE | re.ASCII):
        return _FRED + found[1].upper(), f"{found[1].upper()}.csv"
    if name not in SOURCES:
        raise unknown("series", name, [*SOURCES, "fred:ID"])
    return SOURCES[name], SOURCES[name].rpartition("/")[2]


def _current_link(page: str, known: str) -> str:
    """The page's link to a file of the same name on the same host, or else the known address."""
    parts = urllib.parse.urlsplit(known)
    host = re.escape(f"{parts.scheme}://{parts.netloc}/")
    file_name = re.escape(known.rpartition("/")[2])
    with suppress(OSError), _downloaded(page, "", progress=False) as reply:
        if found := re.search(rf"{host}[\w/.-]*{file_name}", reply.read_text("ascii", "replace")):
            return found[0]
    return known


@contextmanager
def _downloaded(address: str, name: str, progress: bool | None) -> Iterator[Path]:
    """A scratch file with the server's reply."""
    with (
        tempfile.TemporaryDirectory() as folder,
        progress_bar(progress, total=1, desc=name, unit="B", unit_scale=True) as bar,
    ):
        checks = [_require_a_last_line] if ".csv" in address else []
        # The library's own user agent stays: FRED is reported to stall on unfamiliar ones, and on browsers'.
        downloader = pooch.HTTPDownloader(bar, timeout=_TIMEOUT, hooks={"response": checks})
        scratch = pooch.create(folder, "", registry={_REPLY: None}, urls={_REPLY: address}, retry_if_failed=_RETRIES)
        yield Path(scratch.fetch(_REPLY, downloader=downloader))


def _require_a_last_line(reply: requests.Response, **unused: object) -> None:
    """Where a server does not say how long a CSV file is, only its last line can show that it was cut off."""
    framed = "Content-Length" in reply.headers or reply.headers.get("Transfer-Encoding") == "chunked"
    if reply.status_code == 200 and not framed and not reply.content.endswith(b"\n"):
        raise requests.exceptions.ChunkedEncodingError


def _require_a_table(path: Path) -> None:
    try:
        read_series(path)
    except InputError as error:
        raise OSError(f"the server did not send the data ({str(error).rstrip('.')})") from error


def _reason(error: OSError, name: str) -> str:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        status = error.response.status_code
        cause_of_refusal = f", since {_WHEN_REFUSED[name]}" if status == 403 and name in _WHEN_REFUSED else ""
        return f"the server answered {status}{cause_of_refusal}"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the download was cut off"
    cause: BaseException = error
    while isinstance(error, requests.RequestException) and cause.__context__ is not None:
        cause = cause.__context__
    return f"no answer came in {_TIMEOUT} seconds" if isinstance(cause, TimeoutError) else str(cause)
