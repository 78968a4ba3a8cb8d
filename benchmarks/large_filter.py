"""The filter on 128 eigenvectors of a large fixed graph, against the exact one on those."""

import logging
import sys
import time
import warnings

import pytorch_lightning as pl
import torch
from torch import Tensor

from pyg_glct import eigenbasis, knn_graph
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule

NODES, EIGENVECTORS, STEPS, BATCH_SIZE = 20_000, 128, 150, 8
TRAINING, TEST = 200, 40  # snapshots
WAVE_NUMBER = 4.0  # the deviation of each component, in radians across the unit square
MAX_ERROR = 0.01  # under noise of 1


def main() -> int:
    torch.manual_seed(0)
    torch.set_num_threads(1)
    logging.getLogger("pytorch_lightning").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="pytorch_lightning")
    points, count = torch.rand(NODES, 2), TRAINING + TEST
    phases = points @ (WAVE_NUMBER * torch.randn(2, count)) + 2 * torch.pi * torch.rand(count)
    clean, graph = phases.sin().T, knn_graph(points)
    noisy = clean + torch.randn_like(clean)

    def error(restored: Tensor) -> float:
        return float((restored - clean[TRAINING:]).square().mean())

    _, vectors = eigenbasis(*graph, num_eigenvectors=EIGENVECTORS, normalization=None)
    power = (clean[:TRAINING] @ vectors).square().mean(dim=0)
    print(f"exact  {error(noisy[TRAINING:] @ vectors * power / (power + 1) @ vectors.T):.4f}")
    errors = []
    for source, signals, loss in ("clean", clean, "mse"), ("noisy", noisy, "sure"):
        model = GLCTDenoiser(NODES, num_eigenvectors=EIGENVECTORS, noise_std=1.0, loss=loss)
        data = SnapshotDataModule(signals[:TRAINING], *graph, batch_size=BATCH_SIZE, val_fraction=0)
        start = time.process_time()
        pl.Trainer(max_steps=STEPS, accelerator="cpu", barebones=True).fit(model, data)
        errors.append(error(model.denoise(noisy[TRAINING:])))
        print(
            f"{source}  {errors[-1]:.4f} (target {MAX_ERROR}), {time.process_time() - start:.0f} s"
        )
    return int(max(errors) >= MAX_ERROR)


if __name__ == "__main__":
    sys.exit(main())
