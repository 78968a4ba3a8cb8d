"""Train a denoiser with a plain Trainer, from noisy readings alone, and score it on later days."""

import pytorch_lightning as pl
import torch
from jsonargparse import auto_cli

from pyg_glct.data import SensorDataset
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule


def main(name: str = "us-weather", epochs: int = 30) -> None:
    pl.seed_everything(0)
    data = SensorDataset(name=name, prepared=True)
    clean = data.signals
    noise_std = 0.5 * float(clean.std())
    noisy = clean + noise_std * torch.randn_like(clean)
    cut = int(0.8 * len(clean))

    snapshots = SnapshotDataModule(noisy[:cut], data.edge_index, data.edge_weight)
    model = GLCTDenoiser(clean.size(1), loss="sure", noise_std=noise_std, schedule="cosine")
    pl.Trainer(max_epochs=epochs, log_every_n_steps=1).fit(model, snapshots)

    error = (model.denoise(noisy[cut:]) - clean[cut:]).square().mean()
    print(f"Mean squared error on the last fifth: {noise_std**2:.2f} before, {error:.2f} after")


if __name__ == "__main__":
    auto_cli(main)
