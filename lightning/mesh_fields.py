"""Learning fields on a real mesh that need its whole shape: steady heat, and a distance."""

from pathlib import Path

import matplotlib
import pytorch_lightning as pl
import torch
import trimesh
from comparison import LAYERS, quiet_trainer
from jsonargparse import auto_cli
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from mesh_drawing import draw_mesh
from mesh_tasks import fine_mesh, make_draws
from torch import Tensor, nn
from torch.optim.lr_scheduler import OneCycleLR
from torch_geometric.data import Data
from torch_geometric.loader import DataLoader

WIDTH, DEPTH = 32, 4
TRAINING_DRAWS, TEST_DRAWS = 170, 30


class Block(nn.Module):
    """It adds an MLP of the normalised features and of what the graph layer makes of them."""

    def __init__(self, layer: str) -> None:
        super().__init__()
        self.norm, self.conv = nn.LayerNorm(WIDTH), LAYERS[layer](WIDTH, WIDTH)
        self.mlp = nn.Sequential(nn.Linear(2 * WIDTH, WIDTH), nn.GELU(), nn.Linear(WIDTH, WIDTH))

    def forward(self, x: Tensor, edge_index: Tensor) -> Tensor:
        own = self.norm(x)
        return x + self.mlp(torch.cat([own, self.conv(own, edge_index)], dim=-1))


class FieldRegressor(pl.LightningModule):
    def __init__(self, layer: str, features: int, lr: float) -> None:
        super().__init__()
        self.encoder, self.decoder, self.lr = nn.Linear(features, WIDTH), nn.Linear(WIDTH, 1), lr
        self.blocks = nn.ModuleList(Block(layer) for _ in range(DEPTH))

    def forward(self, data: Data) -> Tensor:
        x = self.encoder(data.x)
        for block in self.blocks:
            x = block(x, data.edge_index)
        return self.decoder(x).squeeze(-1)

    def training_step(self, data: Data) -> Tensor:
        return (self(data) - data.y).square().mean()

    def configure_optimizers(self) -> tuple[list, list]:
        adam = torch.optim.Adam(self.parameters(), self.lr)
        schedule = OneCycleLR(adam, self.lr, self.trainer.max_steps, pct_start=0.1)
        return [adam], [{"scheduler": schedule, "interval": "step"}]


def fit_and_predict(
    layer: str, training: list[Data], test: list[Data], steps: int, lr: float, seed: int = 0
) -> Tensor:
    """Trains on one draw for each step, and returns the answers for the test draws."""
    torch.manual_seed(seed)
    model = FieldRegressor(layer, training[0].num_features, lr)
    trainer = quiet_trainer(max_steps=steps, gradient_clip_val=1.0)
    order = torch.Generator().manual_seed(seed)  # so that every layer sees the same sequence
    trainer.fit(model, DataLoader(training, shuffle=True, generator=order))
    return torch.stack(trainer.predict(model, DataLoader(test)))  # type: ignore[arg-type]


def variance_left(answers: Tensor, draws: list[Data]) -> float:
    truth = torch.stack([draw.y for draw in draws])
    return float((answers - truth).square().mean() / truth.var())


def main(
    mesh: str,
    min_vertices: int,
    tasks: list[str],
    layers: list[str],
    steps: int,
    lr: float,
    picture: Path,
) -> None:
    """
    Args:
        mesh: Its name in `pyg_glct.data.meshes`.
        min_vertices: The mesh is subdivided until it has so many.
        tasks: Of "heat" and "hops".
        layers: Names from `comparison.LAYERS`.
        steps: Training steps, of one draw each.
        lr: The peak of Adam's rate.
        picture: Where to draw the first test draw, and each layer's answer to it.
    """
    surface = fine_mesh(mesh, min_vertices)
    figure = Figure(figsize=(3.4 * (len(layers) + 1), 3.4 * len(tasks)), layout="constrained")
    rows = figure.subplots(len(tasks), len(layers) + 1, squeeze=False)
    for task, axes in zip(tasks, rows, strict=True):
        training, test = make_draws(surface, task, [TRAINING_DRAWS, TEST_DRAWS])
        truth = test[0].y
        draw(axes[0], surface, truth, truth, f"The true {task}")
        for layer, ax in zip(layers, axes[1:], strict=True):
            answers = fit_and_predict(layer, training, test, steps, lr)
            left = variance_left(answers, test)
            print(f"{task}, {layer}: {left:.4f} of the variance is left", flush=True)
            draw(ax, surface, answers[0], truth, f"{layer}\nleaves {left:.1%} of the variance")
    figure.savefig(picture, dpi=90)
    print(f"Saved {picture}")


def draw(ax: Axes, mesh: trimesh.Trimesh, field: Tensor, truth: Tensor, title: str) -> None:
    """On the colour scale of the truth."""
    scale = Normalize(float(truth.min()), float(truth.max()))
    colours = matplotlib.colormaps["viridis"](scale(field.numpy()[mesh.faces].mean(axis=1)))
    draw_mesh(ax, mesh, colours[:, :3], title, shade=0.7)


if __name__ == "__main__":
    auto_cli(main, as_positional=False)
