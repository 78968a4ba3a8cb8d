"""`restore`: its band and its level, and covariates, bounds and exact readings."""

import numpy as np
import pandas as pd
import pytest
import simulated_gpu
import torch
from reference import weight_matrix
from surveys import GRAPH, OTHER_WHITE, POINTS, SIZE, WHITE, error_of, read_at, wave
from torch_geometric.data import Batch, Data

from pyg_glct import HarmWarning, denoise, knn_graph, restore
from pyg_glct.denoising.wiener_first.model import WienerFirst
from pyg_glct.lightning import GLCTDenoiser

pytestmark = [
    pytest.mark.filterwarnings("ignore:No 'noise_std' was given"),
    pytest.mark.filterwarnings("error:^(?!No 'noise_std'):pyg_glct.HarmWarning"),
]
TRUTH = wave() + 0.2 * OTHER_WHITE
NOISY = TRUTH + 0.1 * WHITE
REGIONS = np.eye(9)[(3 * POINTS).astype(int) @ [3, 1]].T
MEANS = REGIONS / REGIONS.sum(axis=1, keepdims=True)


def rays(count):
    """Strips between random points, so their lengths differ."""
    start, end = np.random.default_rng(2).random((2, count, 1, 2))
    along = ((POINTS - start) * (end - start)).sum(-1) / np.square(end - start).sum(-1)
    nearest = start + along.clip(0, 1)[..., None] * (end - start)
    return 1.0 * (np.linalg.norm(POINTS - nearest, axis=-1) < 0.04)


def held(result, truth):
    return ((result.lower.numpy() <= truth) & (truth <= result.upper.numpy())).mean()


@pytest.mark.parametrize("case", ["noise", "gaps", "map", "rays", "counts", "channels"])
def test_the_band_holds_its_share_of_the_truth(case):
    truth, options = TRUTH, {"noise_std": 0.1}
    if case == "rays":
        readings, options["degradation"] = rays(150) @ TRUTH + 0.1 * WHITE[:150], rays(150)
    elif case == "counts":
        truth, options = 5 * np.exp(TRUTH), {"noise": "poisson"}
        readings = np.random.default_rng(0).poisson(truth)
    elif case == "channels":
        truth, draws = np.outer(TRUTH, [1, -2, 3, 1]), np.random.default_rng(0).random((SIZE, 4))
        readings = np.where(draws < 0.2, np.nan, truth + 0.1 * torch.randn(SIZE, 4).numpy())
    else:  # several draws, since the share in one varies by a few points
        rough, white = np.random.default_rng(0).standard_normal((2, 4, SIZE))
        truth, count = wave() + 0.2 * rough, {"noise": SIZE, "gaps": 120, "map": 25}[case]
        readings = np.where(np.arange(SIZE) < count, truth + 0.1 * white, np.nan)
    result = restore(readings, *GRAPH, **options)
    assert 0.8 < held(result, truth) < 0.98
    assert 0.3 < held(restore(readings, *GRAPH, **options, level=0.5), truth) < 0.7
    assert torch.equal(result.values, denoise(readings, *GRAPH, **options))


def test_the_band_allows_for_what_parallel_rays_cannot_see(monkeypatch):
    # The network's own error is too small here, so it is given all the weight.
    monkeypatch.setattr(WienerFirst, "_validate", lambda *_: (1.0, None))
    strips = [
        np.eye(25)[(25 * along).astype(int)].T for along in (POINTS[:, 0], POINTS.mean(axis=1))
    ]
    matrix = np.vstack([*strips, *strips, *strips])
    rng, shares = np.random.default_rng(0), []
    for _ in range(3):
        truth = np.sin(POINTS @ rng.normal(0, 5, (2, 30)) + rng.uniform(0, 7, 30)).sum(axis=1) / 4
        readings = matrix @ truth + 0.3 * rng.standard_normal(len(matrix))
        shares.append(held(restore(readings, *GRAPH, noise_std=0.3, degradation=matrix), truth))
    assert np.mean(shares) > 0.8


def test_the_level_comes_back_in_its_plainest_shape():
    readings, levels = np.stack([NOISY, 10 * NOISY], axis=1), np.array([0.1, 1.0])
    assert restore(readings[:, :1], *GRAPH, noise_std=0.1).noise_std.tolist() == 0.1
    assert restore(readings, *GRAPH, noise_std=levels).noise_std.tolist() == [0.1, 1]
    by_node = np.linspace(0.09, 0.11, SIZE)
    np.testing.assert_array_equal(restore(NOISY, *GRAPH, noise_std=by_node).noise_std, by_node)


def test_complex_readings_get_a_band_for_each_part():
    truth = TRUTH + 1j * wave(POINTS[:, ::-1])
    result = restore(truth + 0.1 * (WHITE + 1j * WHITE[::-1]), *GRAPH, noise_std=0.14)
    assert float(result.noise_std) == pytest.approx(0.14)
    assert (
        (result.lower.imag.numpy() < truth.imag) & (truth.imag < result.upper.imag.numpy())
    ).mean() > 0.8


@pytest.mark.parametrize("kind", ["rays", "random", "map"])
def test_the_evidence_finds_the_level(kind):
    matrix = {"rays": rays(250), "random": torch.randn(250, SIZE).numpy(), "map": None}[kind]
    points = np.random.default_rng(0).random((990, 2))
    if matrix is None:
        readings, graph = read_at(80, wave(points) + 0.3 * np.resize(WHITE, 990)), knn_graph(points)
    else:
        readings, graph = matrix @ (10 + wave()) + 0.3 * WHITE[:250], GRAPH
    found = float(restore(readings, *graph, degradation=matrix).noise_std)
    assert 0.7 * 0.3 < found < (2.5 if kind == "random" else 1.3) * 0.3


@pytest.mark.parametrize("count", [30, SIZE])
def test_covariates_help_where_they_explain_and_useless_ones_do_no_harm(count):
    truth, useless = wave() + OTHER_WHITE, torch.randn(SIZE, 4).numpy()
    readings = read_at(count, truth + 0.2 * WHITE)
    plain, helped, burdened = (
        error_of(readings, truth, noise_std=0.2, covariates=table)
        for table in (None, np.column_stack([OTHER_WHITE, useless]), useless)
    )
    assert helped < 0.4 * plain
    assert burdened < 1.1 * plain


def test_a_frame_of_covariates_follows_the_names_and_may_hold_categories():
    names, soil = [f"S{node}" for node in range(SIZE)], np.resize(["clay", "sand", "peat"], SIZE)
    truth = wave() + 3 * (soil == "sand")
    readings = pd.Series(read_at(40, truth + 0.1 * WHITE), names)
    frame = pd.DataFrame({"soil": soil, "constant": 1.0, "wet": WHITE > 0}, names)
    matrix = pd.DataFrame(weight_matrix(*GRAPH, SIZE), names, names)
    assert error_of(readings, truth, graph=[matrix], covariates=frame[::-1]) < 0.2


def test_a_batch_and_other_units_change_nothing():
    snapshots = read_at(20, NOISY), NOISY, read_at(40, -NOISY)
    options = {"noise_std": 0.1, "covariates": OTHER_WHITE}
    alone = torch.stack([torch.stack(restore(y, *GRAPH, **options)[:3]) for y in snapshots], dim=1)
    items = [
        Data(1e3 * torch.tensor(y)[:, None] + 1e6, *GRAPH[:1], edge_weight=GRAPH[1])
        for y in snapshots
    ]
    found = restore(Batch.from_data_list(items), noise_std=100, covariates=5 - 1e4 * OTHER_WHITE)
    torch.testing.assert_close(
        (torch.stack(found[:3]).view(3, 3, -1) - 1e6) / 1e3, alone, atol=5e-3, rtol=0
    )


def test_the_lightning_module_makes_the_same_map_and_has_its_gradient():
    readings, model = torch.tensor(read_at(20, NOISY)), GLCTDenoiser.from_pretrained()
    expected = denoise(readings, *GRAPH, noise_std=0)
    torch.testing.assert_close(model.denoise(readings, *GRAPH, noise_std=0), expected)
    found = model(readings.requires_grad_(), *GRAPH, noise_std=0.1)
    # An offset on all the readings moves the result by as much.
    assert float(torch.autograd.grad(found.mean(), readings)[0].sum()) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("count", [20, 200])
def test_exact_readings_are_kept_to_the_last_digit(count):
    readings, levels = read_at(count, TRUTH + 1e4), np.resize([0, 0.1], SIZE)
    result = restore(readings, *GRAPH, noise_std=0)
    for part in result[:3]:
        np.testing.assert_array_equal(part[:count], readings[:count])
    assert np.square(result.values.numpy() - 1e4 - TRUTH).mean() < 0.3
    mixed = denoise(readings + levels * WHITE, *GRAPH, noise_std=levels)
    np.testing.assert_array_equal(mixed[:count:2], readings[:count:2])


@pytest.mark.parametrize("level", [0, 1e-4])
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_regional_means_are_met(level, bounds):
    means = MEANS @ wave().clip(min=0)
    found = denoise(means, *GRAPH, noise_std=level, degradation=MEANS, bounds=bounds).numpy()
    np.testing.assert_allclose(MEANS @ found, means, atol=1e-8 + 4 * level)
    assert (found.min() >= 0) == (bounds is not None)


@pytest.mark.slow
@pytest.mark.parametrize("is_mixed", [False, True])
def test_a_device_without_double_precision_gives_the_hosts_result(is_mixed, monkeypatch):
    monkeypatch.setattr("pyg_glct.graph.devices.WITHOUT_FLOAT64", ("meta",))
    monkeypatch.setattr("pyg_glct.graph.devices.WITH_CSR_PRODUCT", ("cpu",))
    readings = torch.tensor(rays(30) @ wave() if is_mixed else read_at(20, wave())).float()
    options = {"noise_std": 0, "degradation": rays(30) if is_mixed else None, "bounds": (-2, 2)}
    expected = restore(readings, *GRAPH, **options)
    with simulated_gpu.running():
        found = [
            part.cpu() for part in restore(readings.to(simulated_gpu.DEVICE), *GRAPH, **options)
        ]
    torch.testing.assert_close(found, list(expected), atol=0.02, rtol=0)


def test_bounds_hold_for_the_band_too():
    result = restore(read_at(40, wave().clip(0, 1)), *GRAPH, noise_std=0.01, bounds=(0, 1))
    assert (result.lower.min(), result.upper.max()) == (0, 1)
    assert ((result.lower <= result.values) & (result.values <= result.upper)).all()


def test_warnings_of_what_cannot_be_met():
    with pytest.warns(HarmWarning, match="beyond 'bounds'"):
        denoise(NOISY, *GRAPH, noise_std=0.1, bounds=(0, None))
    with pytest.warns(HarmWarning, match="contradict"):
        denoise(np.arange(18.0), *GRAPH, noise_std=0, degradation=np.vstack([MEANS, MEANS]))
    weights = weight_matrix(*GRAPH, SIZE)
    blur = np.linalg.matrix_power((np.eye(SIZE) + weights / weights.sum(axis=1)[:, None]) / 2, 3)
    denoise(blurred := blur @ TRUTH + 0.05 * WHITE, *GRAPH, noise_std=0.05, degradation=blur)
    with pytest.warns(HarmWarning, match="times the stated noise"):
        denoise(blurred, *GRAPH, noise_std=0.01, degradation=blur)
    apart = knn_graph(POINTS + 9 * (np.arange(SIZE) >= 280)[:, None])
    with pytest.warns(HarmWarning, match=r"to 20 of the nodes \(280, "):
        denoise(read_at(280, NOISY), *apart, noise_std=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 90}, "such as 0.9"),
        ({"bounds": 0}, "a pair"),
        ({"bounds": (1, 0)}, "a higher one"),
        ({"bounds": (np.nan, None)}, "a higher one"),
        ({"covariates": np.ones((30, 2))}, "each of the 300 nodes, read or not"),
        ({"covariates": pd.DataFrame({"height": read_at(9, WHITE)})}, "gaps .* 'height'"),
        ({"covariates": pd.Series(WHITE).astype(str)}, "300 columns"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        restore(NOISY, *GRAPH, noise_std=0.1, **options)
