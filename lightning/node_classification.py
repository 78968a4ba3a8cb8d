"""Node classification with one residual network, in which only the graph layer changes.

Cora is from Yang et al. (2016), kimiyoung/planetoid (MIT). Minesweeper and chameleon_filtered are
from Platonov et al. (2023), yandex-research/heterophilous-graphs (MIT).
"""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pytorch_lightning as pl
import torch
from comparison import LAYERS, Outcome, compare, count_parameters, quiet_trainer, show
from jsonargparse import auto_cli
from sklearn.metrics import roc_auc_score
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, gelu
from torch_geometric.data import Data
from torch_geometric.datasets import Planetoid
from torch_geometric.io import read_planetoid_data
from torch_geometric.loader import DataLoader
from torch_geometric.utils import to_undirected

from pyg_glct.data.download import DATA_VARIABLE, DEFAULT_ROOT, fetch

URL = "https://github.com/yandex-research/heterophilous-graphs/raw/main/data"
SHA256 = {
    "minesweeper": "e664c8dacf1e8ac466c2c09ed4b237bd2c5541f47a6eae9c6092cb87f16412b3",
    "chameleon_filtered": "bf46f07e1fb5249280447e5fe3100f3e82fc4b93ad1e13ffcfdec924b6ac0bb5",
}
PARTS = ("train", "val", "test")


def load(name: str) -> Data:
    """`masks` is [splits, 3, N]. Cora has one public split, so its runs differ by seed alone."""
    if name == "cora":
        local = os.environ.get(DATA_VARIABLE)
        if local:
            data = read_planetoid_data(str(Path(local) / "cora"), "cora")
        else:
            data = Planetoid(DEFAULT_ROOT, "Cora")[0]
        data.masks = torch.stack([data[f"{part}_mask"] for part in PARTS])[None]
        return data
    with np.load(fetch(f"{URL}/{name}.npz", SHA256[name])) as file:
        arrays = {key: torch.from_numpy(file[key]) for key in file}
    return Data(
        x=arrays["node_features"].float(),
        edge_index=to_undirected(arrays["edges"].T.long()),
        y=arrays["node_labels"].long(),
        masks=torch.stack([arrays[f"{part}_masks"] for part in PARTS], dim=1),
    )


class Classifier(pl.LightningModule):
    def __init__(
        self,
        layer: str,
        data: Data,
        masks: Tensor,
        width: int,
        depth: int,
        lr: float,
        dropout: float,
    ) -> None:
        super().__init__()
        self.masks, self.lr, self.dropout = masks, lr, nn.Dropout(dropout)
        self.encoder = nn.Linear(data.num_features, width)
        self.norms = nn.ModuleList(nn.LayerNorm(width) for _ in range(depth))
        self.convs = nn.ModuleList(LAYERS[layer](width, width) for _ in range(depth))
        self.decoder = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, int(data.y.max()) + 1))
        self.scores: list[list[float]] = []

    def forward(self, data: Data) -> Tensor:
        x = gelu(self.dropout(self.encoder(data.x)))
        for norm, conv in zip(self.norms, self.convs, strict=True):
            x = x + self.dropout(gelu(conv(norm(x), data.edge_index)))
        return self.decoder(x)

    def training_step(self, data: Data) -> Tensor:
        return cross_entropy(self(data)[self.masks[0]], data.y[self.masks[0]])

    def validation_step(self, data: Data) -> None:
        logits, labels = self(data).cpu(), data.y.cpu()
        self.scores.append([score(logits[mask], labels[mask]) for mask in self.masks[1:]])

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), lr=self.lr, weight_decay=5e-4)


def score(logits: Tensor, labels: Tensor) -> float:
    """ROC AUC for two classes and accuracy for more, in per cent."""
    if logits.size(1) == 2:
        return 100 * roc_auc_score(labels, logits[:, 1] - logits[:, 0])
    return 100 * float((logits.argmax(dim=1) == labels).float().mean())


def train(
    data: Data, width: int, depth: int, epochs: int, layer: str, run: int, **setting: float
) -> Outcome:
    model = Classifier(layer, data, data.masks[run % len(data.masks)], width, depth, **setting)
    whole_graph = DataLoader([data])
    quiet_trainer(max_epochs=epochs, check_val_every_n_epoch=2).fit(model, whole_graph, whole_graph)
    validation, test = max(model.scores, key=lambda pair: pair[0])
    return Outcome(validation, test, count_parameters(model))


def main(
    datasets: list[str],
    layers: list[str],
    grid: dict[str, list[float]],
    width: int,
    depth: int,
    epochs: int,
    runs: int,
    tuning_runs: int,
) -> None:
    for name in datasets:
        print(name)
        run = partial(train, load(name), width, depth, epochs)
        show(compare(run, layers, grid, runs, tuning_runs, best=max))


if __name__ == "__main__":
    auto_cli(main, as_positional=False)
