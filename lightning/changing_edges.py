"""Batch training on snapshots whose edges change: sensors drift through a field with a front."""

from functools import partial

import torch
from comparison import Outcome, compare, count_parameters, quiet_trainer, show
from jsonargparse import auto_cli
from restorer import Restorer
from torch import Tensor
from torch_geometric.data import Data

from pyg_glct import knn_graph
from pyg_glct.lightning import SnapshotDataModule


def drifting_sensors(count: int, num_nodes: int, noise_std: float) -> list[Data]:
    generator = torch.Generator().manual_seed(0)
    randn = partial(torch.randn, generator=generator)
    positions, snapshots = torch.rand(num_nodes, 2, generator=generator), []
    for _ in range(count):
        positions = (positions + 0.02 * randn(num_nodes, 2)) % 1
        front = ((positions - 0.5) @ randn(2, 1)).sign()
        clean = front + 0.5 * torch.sin(3 * positions @ randn(2, 1))
        noisy = clean + noise_std * randn(num_nodes, 1)
        edge_index, edge_weight = knn_graph(positions)
        snapshots.append(Data(noisy, edge_index, y=clean, edge_weight=edge_weight))
    return snapshots


class SnapshotRestorer(Restorer):
    def test_step(self, batch: Data) -> None:
        self.log("error", self.error(batch), batch_size=batch.num_graphs)

    def error(self, batch: Data) -> Tensor:
        noisy, clean = batch.x / self.noise_std, batch.y / self.noise_std
        return (self(noisy, batch.edge_index, batch.edge_weight) - clean).square().mean()


def train(
    data: SnapshotDataModule, noise_std: float, steps: int, layer: str, run: int, lr: float
) -> Outcome:
    model, trainer = SnapshotRestorer(layer, 16, noise_std, lr), quiet_trainer(max_steps=steps)
    trainer.fit(model, data.train_dataloader())
    validation, test = (
        trainer.test(model, loader, verbose=False)[0]["error"]
        for loader in (data.val_dataloader(), data.test_dataloader())
    )
    return Outcome(validation, test, count_parameters(model))


def main(
    layers: list[str],
    grid: dict[str, list[float]],
    snapshots: int,
    num_nodes: int,
    noise_std: float,
    steps: int,
    runs: int,
    tuning_runs: int,
) -> None:
    data = SnapshotDataModule(drifting_sensors(snapshots, num_nodes, noise_std), test_fraction=0.2)
    show(compare(partial(train, data, noise_std, steps), layers, grid, runs, tuning_runs, best=min))


if __name__ == "__main__":
    auto_cli(main, as_positional=False)
