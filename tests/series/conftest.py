import pytest
from short_fits import draw_few, shorten_fits

from pyg_glct.series import field, trials

MOST_DRAWS = field.MOST_DRAWS


@pytest.fixture(scope="module", autouse=True)
def _few_draws():
    with pytest.MonkeyPatch.context() as patch:
        draw_few(patch)
        yield


@pytest.fixture
def all_draws(monkeypatch):
    """For tests that compare the error bars with exact or saved ones."""
    monkeypatch.setattr(field, "MOST_DRAWS", MOST_DRAWS)


@pytest.fixture
def one_trial(monkeypatch):
    """Skips the further fits that calibrate the band of rare rain, for a test of something else."""
    monkeypatch.setattr(trials, "MOST_ROUNDS", 0)


@pytest.fixture
def short_fits(monkeypatch):
    shorten_fits(monkeypatch)
