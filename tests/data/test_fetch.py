import http.server
import os
import threading
import time

import pooch
import pytest

import zoo
from zoo.data import download

pytestmark = pytest.mark.smoke

CSV = b"observation_date,ABC\n2020-01-01,1.5\n2020-02-01,2.5\n"
GOOD, BUSY, ABSENT = (200, CSV, len(CSV)), (503, b"", 0), (404, b"", 0)
CUT, CUT_UNFRAMED, PAGE = (200, CSV[:36], len(CSV)), (200, CSV[:-2], None), (200, b"<html>Try later</html>", 22)
REQUESTS = []


@pytest.fixture
def replies(monkeypatch, tmp_path):
    """The replies that a server on the loopback address will give, in turn."""
    queue = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            status, body, length = queue.pop(0)
            REQUESTS.append((self.path, self.headers["User-Agent"]))
            self.send_response(status)
            if length is not None:
                self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *arguments):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("ZOO_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("ZOO_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setattr(time, "sleep", lambda seconds: None)
        yield queue
        server.shutdown()


def test_retries_then_caches(replies, capsys):
    replies += [BUSY, CUT, GOOD]
    path = zoo.fetch("fred:abc", progress=True)
    assert (path.read_bytes(), replies) == (CSV, [])
    assert "fred:abc" in capsys.readouterr().err
    assert zoo.fetch("fred:ABC") == path


@pytest.mark.parametrize(
    ("failures", "cause"),
    [
        ([PAGE], "web page"),
        ([(200, b"", 0)], "the reply is empty"),
        ([CUT] * 3, "cut off"),
        ([CUT_UNFRAMED] * 3, "cut off"),
        ([ABSENT] * 3, "404"),
    ],
)
def test_a_failure_keeps_the_cached_file_and_gives_the_address(replies, run, failures, cause):
    replies += [GOOD, *failures]
    path = zoo.fetch("fred:ABC")
    status, output, errors = run("fetch", "fred:ABC", "--refresh")
    assert (status, output, replies) == (2, "", [])
    assert errors.startswith("zoo: Cannot fetch fred:ABC: ")
    assert cause in errors
    assert "/ABC.csv by hand" in errors
    assert [file.read_bytes() for file in path.parent.iterdir()] == [CSV]


def test_a_reply_of_unstated_length_is_kept_if_it_is_whole_and_nothing_is_logged(replies, caplog):
    replies += [(200, CSV, None)]
    pooch.get_logger().addHandler(caplog.handler)
    try:
        assert zoo.fetch("fred:ABC").read_bytes() == CSV
    finally:
        pooch.get_logger().removeHandler(caplog.handler)
    assert not caplog.records


def test_the_user_agent_is_a_familiar_one_and_a_refusal_has_advice(replies):
    replies += [(403, b"", 0)] * 3
    with pytest.raises(OSError, match=r"403.*fred:PALLFNFINDEXM.*by hand"):
        zoo.fetch("imf-prices")
    assert REQUESTS[-1][1].startswith("python-requests/")


def test_the_pink_sheet_is_found_by_its_current_link_on_the_same_host(replies, monkeypatch):
    server = os.environ["ZOO_MIRROR"]
    monkeypatch.delenv("ZOO_MIRROR")
    monkeypatch.setitem(download.SOURCES, "pink-sheet", f"{server}/old/CMO.xlsx")
    monkeypatch.setitem(download.LINKED_FROM, "pink-sheet", f"{server}/page")
    page = f'<a href="{server}/new/CMO.xlsx">'.encode()
    replies += [(200, page, len(page)), GOOD, *[ABSENT] * 3, GOOD]
    for path in ("/new/CMO.xlsx", "/old/CMO.xlsx"):
        assert zoo.fetch("pink-sheet", refresh=True).read_bytes() == CSV
        assert REQUESTS[-1][0] == path


def test_offline(replies, monkeypatch):
    with http.server.HTTPServer(("127.0.0.1", 0), http.server.BaseHTTPRequestHandler) as closed:
        address = f"http://127.0.0.1:{closed.server_port}/RWTCd.xls"
    monkeypatch.delenv("ZOO_MIRROR")
    monkeypatch.setitem(download.SOURCES, "wti-spot", address)
    with pytest.raises(OSError, match=f"refused.*Download {address} by hand"):
        zoo.fetch("wti-spot")


def test_unknown_names(replies):
    for name in ("wti-future", "fred:../x"):
        with pytest.raises(zoo.InputError, match="Unknown series"):
            zoo.fetch(name)
