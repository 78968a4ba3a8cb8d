import re

import pytest

from pyg_glct import __version__
from pyg_glct.cli.main import main


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("fit --help", "--model.heads"),
        ("fit --data.help pyg_glct.lightning.SnapshotDataModule", "--data.batch_size"),
    ],
)
def test_the_help_has_no_markup(capsys, line, said):
    with pytest.raises(SystemExit, match="0"):
        main(line.split())
    printed = capsys.readouterr().out
    assert said in printed.replace("init_args.", "")
    assert not re.findall(r"`|:math:|:class:|\\\w+|\.\. \w+::", printed)


def test_the_version_is_the_packages(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out.splitlines()[0] == __version__
