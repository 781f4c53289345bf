import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pooch
import pytest

from muon_pesca.datasets._download import File


class Loopback(HTTPServer):
    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder))
        self.folder, self.url = folder, f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def disconnect(self):
        self.shutdown()
        self.server_close()


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Give a function that points a study's files at a folder, which it serves on loopback."""
    servers = []

    def start(folder, files):
        servers.append(server := Loopback(folder))
        for name in files:
            checksum = hashlib.sha256((folder / name).read_bytes()).hexdigest()
            monkeypatch.setitem(files, name, File(f"{server.url}/{name}", checksum))
        monkeypatch.setattr(pooch, "os_cache", lambda project: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("PESCA_DATA_DIR", raising=False)
        return server

    yield start
    for server in servers:
        server.disconnect()
