"""The loaders. A made-up file and a loopback server stand in for the asthma data and its host."""

import hashlib
import socket
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pooch
import pytest

from sm_recurrent import datasets

CONTENT = b"#made up\nid.w trt.w start.w stop.w st.w nn\n7 1 0 1461 1 2\n7 1 1470 1500 0 2\n"
ROWS = [[7, 1, 0, 1461, 1, 4.0], [7, 1, 1470, 1500, 0, 30 / 365.25]]


@pytest.fixture
def cache(monkeypatch, tmp_path):
    """An empty cache, and a URL at a loopback port that is reserved but refuses connections."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/asthma.txt"
        monkeypatch.setattr(datasets, "_ASTHMA_URL", url)
        monkeypatch.setattr(datasets, "_ASTHMA_SHA256", hashlib.sha256(CONTENT).hexdigest())
        lines = hashlib.sha256(CONTENT.rstrip()).hexdigest()
        monkeypatch.setattr(datasets, "_ASTHMA_LINES_SHA256", lines)
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache" / name)
        monkeypatch.delenv("SM_RECURRENT_DATA", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield tmp_path / "cache" / "sm_recurrent"


@pytest.fixture
def server(cache, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            host.requests += 1
            self.send_response(host.status)
            self.send_header("Content-Length", str(len(host.content)))
            self.end_headers()
            self.wfile.write(host.content)

        def log_message(self, *args):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as host:
        host.status, host.content, host.requests = 200, CONTENT, 0
        url = f"http://127.0.0.1:{host.server_port}/asthma.txt"
        monkeypatch.setattr(datasets, "_ASTHMA_URL", url)
        thread = threading.Thread(target=host.serve_forever, args=(0.01,))
        thread.start()
        yield host
        host.shutdown()
        thread.join()


def put(folder, content=CONTENT):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "asthma.txt").write_bytes(content)
    return folder / "asthma.txt"


def test_the_example_is_as_described():
    data = datasets.load_example()
    assert list(data) == ["id", "trt", "age", "centre", "start", "stop", "gap", "event"]
    assert (data["id"].nunique(), data.groupby("id").size().max()) == (300, 3)
    assert (data.stop - data.start - data.gap).abs().max() < 1e-9
    assert "simulated" in data.attrs["description"]


def test_the_real_asthma_data(asthma):
    assert list(asthma) == ["id", "trt", "start", "stop", "event", "gap"]
    assert (asthma["id"].nunique(), asthma.groupby("id").size().max()) == (232, 39)


@pytest.mark.parametrize("content", [CONTENT, CONTENT.replace(b"\n", b"\r\n")])
def test_from_a_path(cache, tmp_path, content):
    file = put(tmp_path, content)
    for path in (file, str(file), tmp_path):
        assert datasets.load_asthma(path).to_numpy().tolist() == ROWS


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r", b"\n\n", b"\r\n\r\n", b"\r\r\r\n"])
def test_the_real_file_with_other_line_ends(asthma, public_file, tmp_path, end):
    content = public_file("asthma.txt").read_bytes().replace(b"\r\r\n", end)
    for copy in (content, content.removesuffix(end)):
        assert datasets.load_asthma(put(tmp_path, copy)).equals(asthma)


def test_other_line_ends_in_the_cache_need_no_download(server, cache):
    put(cache, CONTENT.replace(b"\n", b"\r\n"))
    assert datasets.load_asthma().to_numpy().tolist() == ROWS
    assert server.requests == 0


def test_a_path_that_is_wrong(cache, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"asthma\.txt"):
        datasets.load_asthma(tmp_path)
    with pytest.raises(ValueError, match="is not the asthma data"):
        datasets.load_asthma(put(tmp_path, CONTENT[:-5]))


def test_from_the_named_folder_without_pooch(cache, tmp_path, monkeypatch):
    monkeypatch.setenv("SM_RECURRENT_DATA", str(put(tmp_path).parent))
    monkeypatch.setitem(sys.modules, "pooch", None)
    assert datasets.load_asthma().to_numpy().tolist() == ROWS


def test_from_the_cache_when_the_named_folder_lacks_it(cache, tmp_path, monkeypatch):
    put(cache)
    monkeypatch.setenv("SM_RECURRENT_DATA", str(tmp_path))
    assert datasets.load_asthma().to_numpy().tolist() == ROWS


@pytest.mark.parametrize("damaged", [False, True])
def test_one_download_fills_the_cache(server, cache, damaged):
    if damaged:
        put(cache, b"half a file")
    for _ in range(2):
        assert datasets.load_asthma().to_numpy().tolist() == ROWS
    assert (server.requests, (cache / "asthma.txt").read_bytes()) == (1, CONTENT)


def test_a_download_with_the_wrong_checksum_is_not_kept(server, cache):
    server.content = b"<html>Sign in</html>"
    with pytest.raises(ValueError, match="wrong SHA-256 checksum"):
        datasets.load_asthma()
    assert not list(cache.iterdir())


def test_a_server_error(server):
    server.status = 404
    with pytest.raises(OSError, match="could not be downloaded"):
        datasets.load_asthma()


def test_no_network_says_where_to_put_the_file(cache):
    with pytest.raises(OSError, match="SM_RECURRENT_DATA") as caught:
        datasets.load_asthma()
    assert str(cache / "asthma.txt") in str(caught.value)


def test_without_pooch_the_extra_is_named(cache, monkeypatch):
    monkeypatch.setitem(sys.modules, "pooch", None)
    with pytest.raises(ImportError, match=r"(?s)sm_recurrent\[data\].*SM_RECURRENT_DATA"):
        datasets.load_asthma()
