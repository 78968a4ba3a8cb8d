import pytest
from records import shortened_fits

from pyg_glct.series import trials


@pytest.fixture
def one_trial(monkeypatch):
    """Skips the further fits that calibrate the band of rare rain, for a test of something else."""
    monkeypatch.setattr(trials, "MOST_ROUNDS", 0)


@pytest.fixture
def short_fits():
    with shortened_fits():
        yield
