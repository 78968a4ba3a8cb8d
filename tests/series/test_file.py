"""Saved and pickled smoothers, of this release and of earlier ones."""

import copy
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from records import GRAPH, NAMES, NOISY

from pyg_glct.series import GLCTSmoother

pytestmark = pytest.mark.usefixtures("all_draws")
FIXTURES = Path(__file__).parents[1] / "fixtures"
FRAME = pd.DataFrame(NOISY[:40], pd.date_range("2024-01-01", periods=40, freq="h"), NAMES)


@pytest.fixture(scope="module")
def smoother():
    return GLCTSmoother(*GRAPH).fit(FRAME)


def assert_gives(result, saved, name):
    """The error bars come from random draws, which differ between builds of torch."""
    scale = np.nanstd(saved[f"{name}.values"], axis=(0, 1))
    for part, tolerance in [("values", 1e-3), ("lower", 0.1), ("upper", 0.1)]:
        found, expected = np.asarray(getattr(result, part)), saved[f"{name}.{part}"]
        np.testing.assert_allclose(found / scale, expected / scale, atol=tolerance)
    np.testing.assert_array_equal(result.flags, saved[f"{name}.flags"])


def test_a_saved_model_is_the_same_model(smoother):
    smoother.save("model.pt")
    assert torch.load("model.pt", weights_only=True)["pyg_glct_smoother_format"] == 3
    expected = smoother.restore(FRAME).lower
    for again in (
        GLCTSmoother.load("model.pt"),
        copy.deepcopy(smoother),
        pickle.loads(pickle.dumps(smoother)),
    ):
        assert (again.report, again.node_names) == (smoother.report, NAMES)
        pd.testing.assert_frame_equal(again.restore(FRAME).lower, expected, check_exact=True)


def test_format_1_opens_whole():
    smoother = GLCTSmoother.load(FIXTURES / "smoother-format-1.pt")
    saved = json.loads((FIXTURES / "smoother-format-1.json").read_text())
    readings = pd.DataFrame(saved["readings"], saved["times"], saved["names"], dtype=float)
    result = smoother.restore(readings)
    np.testing.assert_allclose(result.values, saved["values"], rtol=1e-3)
    np.testing.assert_allclose(result.upper, saved["upper"], rtol=0.03)
    np.testing.assert_array_equal(result.flags, saved["flags"])
    assert vars(smoother.report).items() >= saved["report"].items()


@pytest.mark.parametrize(
    ("name", "file", "options"),
    [
        ("variables", "variables", {}),
        ("bounded", "variables", {"level": 0.5, "bounds": (0, 6), "fill_only": True}),
        ("patches", "patches", {}),
    ],
)
def test_format_1_gives_what_it_gave(name, file, options):
    saved = np.load(FIXTURES / "smoother-format-1-results.npz")
    smoother = GLCTSmoother.load(FIXTURES / f"smoother-format-1-{file}.pt")
    smoother.save("again.pt")
    for model in smoother, GLCTSmoother.load("again.pt"):
        assert_gives(model.restore(saved[f"{name}.readings"], **options), saved, name)


@pytest.mark.parametrize(
    ("name", "kinds"), [("kinds", ["level", "amount", "angle", "total"]), ("refined", ["level"])]
)
def test_format_2_gives_what_it_gave(name, kinds):
    saved = np.load(FIXTURES / "smoother-format-2-results.npz")
    smoother = GLCTSmoother.load(FIXTURES / f"smoother-format-2-{name}.pt")
    assert_gives(smoother.restore(saved[f"{name}.readings"]), saved, name)
    reports = np.atleast_1d(smoother.report)
    assert [report.kind for report in reports] == kinds
    assert reports[0].refined == smoother.refine == (name == "refined")


def test_format_3_gives_what_it_gave():
    """It has a graph from the readings, a level with recurring events, and rain."""
    saved = np.load(FIXTURES / "smoother-format-3-results.npz")
    smoother = GLCTSmoother.load(FIXTURES / "smoother-format-3.pt")
    assert_gives(smoother.restore(saved["later.readings"]), saved, "later")
    level, rain = smoother.report
    assert (level.recurring_events, rain.keeps_gap_totals) == ([5, 0, 0], True)
    assert (level.graph_from_readings, smoother.edge_index) == (True, None)


def test_pickles_of_format_2_open_and_still_fill_rain_with_medians():
    old = pickle.loads((FIXTURES / "smoother-format-2.pickle").read_bytes())
    np.testing.assert_allclose(old["fitted"].denoise(old["readings"]), old["values"], atol=0.01)
    assert old["fitted"].report == old["report"]
    assert old["report"].fills == "medians"
    assert old["unfitted"].get_params()["noise_std"] == 0.5


def test_pickles_of_the_first_release_open():
    saved = np.load(FIXTURES / "smoother-format-1-results.npz")
    old = pickle.loads((FIXTURES / "smoother-0.1.0.pickle").read_bytes())
    assert_gives(old["fitted"].restore(saved["pickled.readings"]), saved, "pickled")
    assert old["fitted"].report == old["report"]
    assert old["report"].kind == "amount"
    assert old["result"].values.shape == (4, 6)
    assert old["unfitted"].get_params()["noise_std"] == 0.5


def test_a_wrong_file_gets_its_cause(smoother):
    smoother.save("model.pt")
    content = torch.load("model.pt")
    Path("short.pt").write_bytes(Path("model.pt").read_bytes()[:-200])
    torch.save(content | {"pyg_glct_smoother_format": 4}, "later.pt")
    torch.save(content | {"models": [{}]}, "part.pt")
    for path, cause in [
        ("short.pt", "cut short"),
        ("later.pt", "Upgrade"),
        ("part.pt", "a part is missing"),
        (FIXTURES / "format-1.ckpt", "not a checkpoint of a GLCTSmoother"),
    ]:
        with pytest.raises(ValueError, match=cause):
            GLCTSmoother.load(path)
