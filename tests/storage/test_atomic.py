import os
import signal
import stat
from pathlib import Path

import pytest

from pyg_glct.storage.atomic import atomic_path
from pyg_glct.storage.paths import locate


def write(path, text="new"):
    """Returns the draft's permissions while it was written."""
    with atomic_path(path) as draft:
        draft.write_text(text)
        return mode_of(draft)


def mode_of(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
@pytest.mark.posix
def test_a_draft_is_private_until_it_takes_the_old_permissions(mode):
    Path("a").touch()
    Path("a").chmod(mode)
    assert (write("a"), mode_of("a")) == (0o600, mode)


def test_a_new_file_has_the_usual_permissions():
    Path("usual").touch()
    write("a")
    assert mode_of("a") == mode_of("usual")


@pytest.mark.skipif(
    os.name != "posix" or os.geteuid() != 0, reason="only root can give a file away"
)
def test_the_owner_is_kept_or_its_loss_is_said(monkeypatch):
    Path("a").touch(0o640)
    os.chown("a", 1234, 5678)
    write("a")
    assert (Path("a").stat().st_uid, Path("a").stat().st_gid) == (1234, 5678)

    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "chown", refuse)
    with pytest.warns(UserWarning, match="new owner"):
        write("a")
    assert mode_of("a") == 0o600


@pytest.mark.parametrize("through_link", [False, True])
@pytest.mark.posix
def test_an_open_stream_is_continued(through_link):
    Path("all.csv").write_text("old\n")
    with Path("all.csv").open("a") as stream:
        Path("link").symlink_to(name := f"/dev/fd/{stream.fileno()}")
        write("link" if through_link else name)
    assert Path("all.csv").read_text() == "old\nnew"


def test_writing_installs_no_signal_handler(monkeypatch):
    """Python cannot see a handler that C code installed, so it could not put one back."""
    installed = []
    monkeypatch.setattr(signal, "signal", lambda *args: installed.append(args))
    write("a")
    assert not installed


@pytest.mark.parametrize("name", ["~/a", "./~/a", "~$a.xlsx", "a::b", "file:///a", "./file:/a"])
def test_locating_a_path_again_changes_nothing(name):
    assert locate(locate(name)) == locate(name)
