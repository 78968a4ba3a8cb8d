"""The loaders, against a server of our own on loopback."""

import hashlib
import io
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch
from torch_geometric.loader import DataLoader

from pyg_glct.data import SensorDataset, sensors

COUNTS = np.cumsum(np.random.default_rng(0).poisson(5, (9, 250)), axis=1)  # nodes × time
_file = io.BytesIO()
scipy.io.savemat(_file, {"data": COUNTS, "position": np.arange(18.0).reshape(9, 2).clip(min=3)})
CONTENT = _file.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write(self.server.body)


@pytest.fixture(autouse=True)
def server(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.status, server.body = 0, 200, CONTENT
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.delenv("PYG_GLCT_DATA", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(sensors, "URL", f"http://127.0.0.1:{server.server_port}")
        entry = "file.mat", hashlib.sha256(CONTENT).hexdigest()
        monkeypatch.setattr(sensors, "FILES", dict.fromkeys(sensors.FILES, entry))
        yield server
        server.shutdown()


def test_it_downloads_once_and_serves_pyg_snapshots(server):
    SensorDataset("cache")
    data = SensorDataset("cache", k=2)
    assert (server.requests, len(data)) == (1, 250)
    batch = next(iter(DataLoader(data[10:], batch_size=4)))
    assert batch.x.view(4, 9).tolist() == COUNTS.T[10:14].tolist()
    assert batch.is_undirected()
    assert batch.edge_weight.isfinite().all()


def test_the_preparation():
    assert SensorDataset("cache", "pm25", prepared=True).signals.tolist() == COUNTS.T[:220].tolist()
    expected = np.log(1 + COUNTS[:, 61:] - COUNTS[:, 60:-1]).T
    found = SensorDataset("cache", "covid", prepared=True).signals
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("body", [CONTENT[:100], CONTENT[::-1]], ids=["cut short", "changed"])
def test_a_bad_download_leaves_no_file(server, body):
    server.body = body
    with pytest.raises(ValueError, match=r"damaged.*sha256"):
        SensorDataset("cache")
    assert not list(Path("cache").iterdir())


@pytest.mark.parametrize("failure", ["refused", "not found"])
def test_without_a_network_the_error_says_where_to_put_the_file(server, failure):
    server.status = 404
    if failure == "refused":
        server.shutdown()
        server.server_close()
    with pytest.raises(ConnectionError, match=r"save it as cache.file\.mat, or set PYG_GLCT_DATA"):
        SensorDataset("cache")
    assert not list(Path("cache").iterdir())


def test_a_local_folder_is_checked_and_replaces_the_download(server, monkeypatch):
    monkeypatch.setenv("PYG_GLCT_DATA", ".")
    with pytest.raises(FileNotFoundError, match=r"has no file\.mat"):
        SensorDataset("cache")
    Path("file.mat").write_bytes(CONTENT[1:])
    with pytest.raises(ValueError, match="damaged"):
        SensorDataset("cache")
    Path("file.mat").write_bytes(CONTENT)
    assert torch.equal(SensorDataset("cache").signals, torch.tensor(COUNTS.T).float())
    assert server.requests == 0
