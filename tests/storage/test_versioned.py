import io
import socket
import threading
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import torch

from pyg_glct.storage.versioned import FileFormat

FORMAT = FileFormat("number", 2, "Model")
CONTENT = {"weights": torch.arange(40.0), "names": ["a", "b"]}


def assert_whole(content):
    assert torch.equal(content["weights"], CONTENT["weights"])
    assert content["names"] == CONTENT["names"]


@pytest.mark.parametrize(
    "path",
    ["~/new/m.pt", "file://{}/m.pt", "memory://m.pt"]
    + [pytest.param(name, marks=pytest.mark.posix) for name in ("http[1]*.pt", "a::b.pt")],
)
def test_paths_mean_what_they_do_to_lightning(path, tmp_path, monkeypatch):
    for home in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(home, str(tmp_path))
    FORMAT.write(CONTENT, path.format(tmp_path))
    assert_whole(FORMAT.read(path.format(tmp_path)))
    assert not {"~", "file:", "memory:"} & {entry.name for entry in tmp_path.iterdir()}


def test_numpy_values_are_written_as_plain_ones():
    FORMAT.write({"a": {"size": np.int32(3)}, "b": [np.str_("x"), np.ones(1), Path("p")]}, "m.pt")
    expected = {"number": 2, "a": {"size": 3}, "b": ["x", [1.0], "p"]}
    assert torch.load("m.pt", weights_only=True) == expected


def test_a_sound_file_with_other_objects_is_not_called_damaged():
    with pytest.warns(UserWarning, match="only with weights_only=False"):
        FORMAT.write({"share": Fraction(1, 2)}, "m.pt")
    with pytest.raises(ValueError, match=r"holds fractions\.Fraction.*weights_only=False"):
        FORMAT.read("m.pt")
    assert FORMAT.read("m.pt", weights_only=False)["share"] == 0.5


def test_a_file_without_checksums_is_sound():
    torch.serialization.set_crc32_options(False)
    try:
        FORMAT.write(CONTENT, "m.pt")
    finally:
        torch.serialization.set_crc32_options(True)
    assert_whole(FORMAT.read("m.pt"))


def test_no_damaged_byte_goes_unnoticed_if_it_matters():
    FORMAT.write(CONTENT, "m.pt")
    whole, messages = Path("m.pt").read_bytes(), []
    for place in range(len(whole)):
        damaged = bytearray(whole)
        damaged[place] ^= 0x11
        try:
            assert_whole(FORMAT.read(io.BytesIO(damaged)))
        except ValueError as error:
            messages.append(str(error))
    assert len(messages) > 500
    assert all("damaged" in message for message in messages)


@pytest.mark.parametrize(
    ("content", "message"),
    [({"number": 3}, "m.pt has format 3.*Upgrade"), ([1], "m.pt is not a checkpoint of a Model")],
)
def test_another_kind_of_file(content, message):
    torch.save(content, "m.pt")
    with pytest.raises(ValueError, match=message):
        FORMAT.read("m.pt")


def test_a_missing_part_is_named():
    with pytest.raises(ValueError, match=r"from m\.pt.*'graph'"), FORMAT.rebuilding("m.pt"):
        CONTENT["graph"]


def test_a_file_loads_when_torch_maps_files_by_default():
    config = pytest.importorskip("torch.utils.serialization.config", reason="not in torch 2.6")
    FORMAT.write(CONTENT, "m.pt")
    with config.patch({"load.mmap": True}):
        assert_whole(FORMAT.read("m.pt"))


def test_a_url_loads_and_a_silent_server_is_given_up(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    FORMAT.write(CONTENT, "m.pt")
    with socket.create_server(("127.0.0.1", 0)) as server:

        def answer_once():
            with server.accept()[0] as connection:
                connection.recv(4096)
                connection.sendall(b"HTTP/1.0 200 OK\r\n\r\n" + Path("m.pt").read_bytes())

        threading.Thread(target=answer_once, daemon=True).start()
        url = f"http://127.0.0.1:{server.getsockname()[1]}/m.pt"
        assert_whole(FORMAT.read(url))
        monkeypatch.setattr("pyg_glct.storage.versioned.TIMEOUT_SECONDS", 0.05)
        with pytest.raises(ConnectionError, match="timed out"):
            FORMAT.read(url)
