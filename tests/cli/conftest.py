from functools import partial

import pytest

from pyg_glct.cli.main import main
from pyg_glct.lightning import fit_denoiser


@pytest.fixture
def run(capsys, monkeypatch):
    """Runs a command line, with short fits, and returns all that it printed."""
    short = partial(fit_denoiser, steps=60, heads=4)
    monkeypatch.setattr("pyg_glct.cli.denoise.fit_denoiser", short)

    def run(line, status=0):
        found = main(line.split())
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        return printed

    return run
