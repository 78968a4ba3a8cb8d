"""Denoising photographs as signals on a pixel grid, with a residual network of two graph layers.

The photographs ship with scikit-image and scikit-learn, whose documentation credits each one.
"""

from functools import partial

import numpy as np
import skimage
import torch
from comparison import Outcome, compare, count_parameters, quiet_trainer, show
from jsonargparse import auto_cli
from restorer import Restorer
from sklearn.datasets import load_sample_image
from torch import Tensor
from torch_geometric.utils import grid as grid_graph
from torch_geometric.utils import remove_self_loops

TRAINING = ["astronaut", "brick", "coffee", "grass", "moon", "rocket"]
VALIDATION = ["chelsea", "gravel"]
TEST = ["camera", "coins", "china.jpg", "flower.jpg"]


def load(name: str) -> Tensor:
    """Grey levels from −0.5 to 0.5."""
    image = load_sample_image(name) if "." in name else getattr(skimage.data, name)()
    grey = skimage.color.rgb2gray(image) if image.ndim == 3 else image / 255
    return torch.from_numpy(np.float32(grey)) - 0.5


def pixel_edges(height: int, width: int) -> Tensor:
    """Each pixel is joined to its eight neighbours."""
    return remove_self_loops(grid_graph(height, width)[0])[0]


class ImageRestorer(Restorer):
    def error(self, batch: tuple[Tensor, Tensor]) -> Tensor:
        images, edge_index = batch
        clean = images.flatten(-2).unsqueeze(-1) / self.noise_std
        return (self(clean + torch.randn_like(clean), edge_index) - clean).square().mean()


def random_patches(images: list[Tensor], size: int, rng: np.random.Generator) -> Tensor:
    """One from each image."""
    corners = [rng.integers(np.array(image.shape) - size) for image in images]
    return torch.stack(
        [i[y : y + size, x : x + size] for i, (y, x) in zip(images, corners, strict=True)]
    )


@torch.no_grad()
def evaluate(model: Restorer, names: list[str]) -> float:
    """The error on whole images over the noisy input's, with the same noise for every model."""
    torch.manual_seed(0)
    images = [load(name) for name in names]
    return float(np.mean([model.error((image, pixel_edges(*image.shape))) for image in images]))


def train(
    channels: int, noise_std: float, patch: int, steps: int, layer: str, run: int, lr: float
) -> Outcome:
    images, rng = [load(name) for name in TRAINING], np.random.default_rng(run)
    edge_index = pixel_edges(patch, patch)
    batches = ((random_patches(images, patch, rng), edge_index) for _ in range(steps))
    model = ImageRestorer(layer, channels, noise_std, lr)
    quiet_trainer(max_steps=steps).fit(model, batches)
    return Outcome(evaluate(model, VALIDATION), evaluate(model, TEST), count_parameters(model))


def main(
    layers: list[str],
    grid: dict[str, list[float]],
    channels: int,
    noise_std: float,
    patch: int,
    steps: int,
    runs: int,
    tuning_runs: int,
) -> None:
    run = partial(train, channels, noise_std, patch, steps)
    show(compare(run, layers, grid, runs, tuning_runs, best=min))


if __name__ == "__main__":
    auto_cli(main, as_positional=False)
