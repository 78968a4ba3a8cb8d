"""The denoiser on a simulated GPU, and under another default device."""

import sys

import pytest
import simulated_gpu
import torch
from fields import GAPPY, GRAPH, NOISE_STD, N, quiet_trainer
from pytorch_lightning.callbacks import LambdaCallback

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
