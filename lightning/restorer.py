"""The residual network of two graph layers that the denoising recipes train."""

from typing import Any

import pytorch_lightning as pl
import torch
from comparison import LAYERS
from torch import Tensor


class Restorer(pl.LightningModule):
    """It works in units of the noise, so the noisy input has an error of 1."""

    def __init__(self, layer: str, channels: int, noise_std: float, lr: float) -> None:
        super().__init__()
        self.first, self.second = LAYERS[layer](1, channels), LAYERS[layer](channels, 1)
        self.noise_std, self.lr = noise_std, lr

    def forward(self, noisy: Tensor, *graph: Tensor) -> Tensor:
        return noisy + self.second(self.first(noisy, *graph).relu(), *graph)

    def error(self, batch: Any) -> Tensor:
        raise NotImplementedError

    def training_step(self, batch: Any) -> Tensor:
        return self.error(batch)

    def configure_optimizers(self) -> tuple[list, list]:
        optimizer = torch.optim.Adam(self.parameters(), lr=self.lr)
        scheduler = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, self.trainer.max_steps)
        return [optimizer], [{"scheduler": scheduler, "interval": "step"}]
