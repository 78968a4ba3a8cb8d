"""The denoiser on a simulated GPU, and under another default device."""

import sys

import pytest
import simulated_gpu
import torch
from fields import CLEAN, GAPPY, GRAPH, NOISE_STD, NOISY, N, quiet_trainer
from pytorch_lightning.callbacks import LambdaCallback
from torch.utils.data import DataLoader
from torch_geometric.data import Batch, Data

from pyg_glct import HarmWarning
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule, fit_denoiser

READINGS, EDGES = GAPPY[:64].double().numpy(), (GRAPH[0], GRAPH[1].double())


def test_the_default_device_does_not_matter():
    def run():
        fit_denoiser(READINGS, *EDGES, steps=3, heads=2).save("model.ckpt")
        SnapshotDataModule(READINGS, *EDGES)
        return GLCTDenoiser.load_from_checkpoint("model.ckpt").denoise(READINGS)

    with torch.device("meta"):
        found = run()
        built = GLCTDenoiser(N, *EDGES, noise_std=NOISE_STD).to_empty(device="cpu")
    assert torch.equal(found, run())
    assert (built.noise_std.item(), built.scaling.offset.item()) == (NOISE_STD, 0)


@pytest.mark.slow
@pytest.mark.parametrize("num_nodes", [N, None])
def test_on_a_gpu_without_float64_a_warm_step_copies_no_graph(num_nodes, monkeypatch):
    for module in list(sys.modules.values()):
        if getattr(module, "__name__", "").startswith("pyg_glct") and "has_float64" in vars(module):
            monkeypatch.setattr(module, "has_float64", lambda device: str(device) == "cpu")

    def run(**options):
        torch.manual_seed(0)
        model = GLCTDenoiser(num_nodes, loss="sure", noise_std=NOISE_STD)
        trainer, data = quiet_trainer(max_epochs=2, **options), SnapshotDataModule(READINGS, *EDGES)
        trainer.fit(model, data)
        return model, torch.cat(trainer.predict(model, data)).double()

    def count(*_):
        counts.append(sum(GRAPH[0].size(1) in shape for shape in copies))

    (_, expected), counts = run(), []
    with simulated_gpu.running() as copies:
        counter = LambdaCallback(on_train_batch_end=count)
        model, found = run(callbacks=[counter], **simulated_gpu.trainer_options())
        applied = model.to(simulated_gpu.DEVICE).denoise(READINGS)
    torch.testing.assert_close([found, applied], [expected] * 2, atol=1e-3, rtol=0)
    assert 0 < counts[0] == counts[-1]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["filter", "deep", "any deep", "pretrained"])
@pytest.mark.parametrize("as_pyg", [False, True])
def test_predict_checks_for_harm_and_leaves_the_readings_on_the_device(kind, as_pyg, monkeypatch):
    monkeypatch.setattr("pyg_glct.graph.devices.WITHOUT_FLOAT64", ("meta",))
    if kind == "pretrained":
        model = GLCTDenoiser.from_pretrained(edge_index=GRAPH[0], noise_std=NOISE_STD)
    else:
        sizes = {"filter": (N, 0), "deep": (N, 1), "any deep": (None, 1)}[kind]
        model = GLCTDenoiser(sizes[0], GRAPH[0], depth=sizes[1], noise_std=NOISE_STD)
        quiet_trainer(max_steps=9).fit(model, DataLoader(CLEAN, 32))

    def given(snapshots):
        items = [Data(x[:, None], GRAPH[0], y=x[:, None]) for x in snapshots]
        return Batch.from_data_list(items) if as_pyg else snapshots

    too_smooth = model.scaling.offset.float() + torch.randn(77, N) / 10
    expected, device = model.predict_step(given(NOISY[:77])), simulated_gpu.DEVICE
    with simulated_gpu.running(to_host_only=True) as copies:
        found = model.to(device).predict_step(given(NOISY[:77]).to(device))
        copied = [
            shape for shape in copies if shape[-1:] in [(1,), (N,)] and shape.numel() >= 77 * N
        ]
        with pytest.warns(HarmWarning):
            model.predict_step(given(too_smooth).to(device))
        torch.testing.assert_close(found.cpu(), expected, atol=0.02, rtol=0)
    assert copied == []


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["filter", "pretrained"])
def test_map_coordinates_keep_their_digits_on_a_gpu_without_float64(kind, monkeypatch):
    monkeypatch.setattr("pyg_glct.graph.devices.WITHOUT_FLOAT64", ("meta",))
    data = SnapshotDataModule(READINGS + 5_400_000, *EDGES)

    def run(**options):
        torch.manual_seed(0)
        trainer = quiet_trainer(max_epochs=1, **options)
        if kind == "pretrained":
            model = GLCTDenoiser.from_pretrained(noise_std=NOISE_STD)
        else:
            trainer.fit(model := GLCTDenoiser(N, loss="sure", noise_std=NOISE_STD), data)
        return torch.cat(trainer.predict(model, data))

    expected = run()
    with simulated_gpu.running():
        found = run(**simulated_gpu.trainer_options())
    torch.testing.assert_close(found, expected, atol=0.01, rtol=0)
