"""The deep denoiser on sensors, photographs and meshes, with the same defaults on every row."""

import argparse
import logging
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pytorch_lightning as pl
import torch
from denoising_baselines import (
    MESH_NOISE,
    PHOTOGRAPH_NOISE,
    mesh_baseline_errors,
    mesh_error,
    noisy_photograph,
    photograph_baseline_errors,
    photograph_error,
)
from measure import RESULTS
from torch import Tensor
from torch_geometric.loader import DataLoader
from torch_geometric.nn import ChebConv

from pyg_glct.data import SensorDataset, meshes, photographs
from pyg_glct.lightning import FaultWarning, GLCTDenoiser, fit_denoiser
from pyg_glct.nn import network

DEPTH = 4
# The first takes a few minutes. The second is the default of fit_denoiser.
TRAINER_STEPS, FIT_STEPS = 4500, 600
PRETRAINED_SHARE = 0.2  # of those steps, when training starts from the pretrained model
SENSOR_NOISE, DRAWS = 0.5, 5  # as a share of the data's deviation; draws of it on the test part
PATCH_SIDE, PATCHES_PER_STEP, MESH_PARTS_PER_STEP = 32, 4, 6
MAX_SECONDS = 300


class StageChebConv(ChebConv):
    """A stage may hand its layer the graph as it has read it."""

    def forward(self, x: Tensor, *graph: Any) -> Tensor:
        return super().forward(x, *(graph[0].tensors if len(graph) == 1 else graph))


LAYERS: dict[str, Callable[..., Any]] = {
    "glct": network.glct_layer,
    "gft": lambda *widths, own=network.glct_layer, **_: own(*widths, "gft"),
    "cheb": lambda *widths, **_: StageChebConv(*widths, K=network.ORDER + 1, normalization="rw"),
    "none": lambda *_, **__: None,
}


class Run(NamedTuple):
    budget: float  # the share of the full number of training steps
    validation: bool  # whether the validation data are scored, and the test data left unread
    seed: int = 0  # of the sensors' noise and of training


class Result(NamedTuple):
    errors: dict[str, float]  # of ours first, and then of the baselines; the best of those counts
    seconds: float  # of training
    denoiser: GLCTDenoiser


def timed(train: Callable[[], GLCTDenoiser]) -> tuple[GLCTDenoiser, float]:
    """CPU seconds on one thread, which other programs on the machine hardly change."""
    start = time.process_time()
    return train(), time.process_time() - start


def trained(model: GLCTDenoiser, loader: DataLoader) -> GLCTDenoiser:
    quiet = dict.fromkeys(["logger", "enable_progress_bar", "enable_model_summary"], False)
    options: dict[str, Any] = {"accelerator": "cpu", "enable_checkpointing": False, **quiet}
    pl.Trainer(max_epochs=1, **options).fit(model, loader)
    return model


def fitted(run: Run, *arguments: Any) -> tuple[GLCTDenoiser, float]:
    steps = round(run.budget * FIT_STEPS)
    fit = partial(fit_denoiser, depth=DEPTH, steps=steps, seed=run.seed, progress=False)
    return timed(partial(fit, *arguments))


def sensors(name: str, clean: bool, run: Run) -> Result:
    data = SensorDataset(name=name, prepared=True)
    signals = data.signals.double()
    if run.validation:
        signals = signals[: int(0.8 * len(signals))]
    cut = int(0.8 * len(signals))
    noise, test = SENSOR_NOISE * float(signals.std()), signals[cut:].repeat(DRAWS, 1)
    noisy_train, noisy_test = (x + noise * torch.randn_like(x) for x in (signals[:cut], test))
    train = signals[:cut] if clean else noisy_train
    denoiser, seconds = fitted(run, train, data.edge_index, data.edge_weight, noise, clean)

    def error() -> float:
        return float((denoiser.denoise(noisy_test) - test).square().mean()) / noise**2

    ours = error()
    with patch.object(denoiser, "network", None):  # what is left is the result of depth=0
        return Result({"ours": ours, "depth=0": error()}, seconds, denoiser)


def photograph_result(denoiser: GLCTDenoiser, seconds: float, names: list[str]) -> Result:
    def denoise(noisy: Tensor) -> Tensor:
        edges = photographs.pixel_edges(*noisy.shape)
        return denoiser.denoise(noisy.flatten(), edges).view_as(noisy)

    errors = {"ours": photograph_error(denoise, names), **photograph_baseline_errors(names)}
    return Result(errors, seconds, denoiser)


def unseen_photographs(run: Run, pretrained: bool = False, joined: bool = False) -> Result:
    """Patches that are `joined` form one graph, which varies within itself as a picture does."""
    images = [photographs.load_photograph(name) for name in photographs.TRAINING]
    steps = round(run.budget * TRAINER_STEPS * (PRETRAINED_SHARE if pretrained else 1))
    rounds = range(steps * PATCHES_PER_STEP // len(images))
    rng = np.random.default_rng(0)
    patches = torch.cat([photographs.random_patches(images, PATCH_SIDE, rng) for _ in rounds])
    patches *= torch.randn(len(patches), 1, 1).sign()  # a negative is as good an example
    edges = photographs.pixel_edges(PATCH_SIDE, PATCH_SIDE)
    loader = DataLoader(patches.flatten(1), PATCHES_PER_STEP, shuffle=True)
    if joined:
        edges = torch.cat([edges + place * PATCH_SIDE**2 for place in range(PATCHES_PER_STEP)], 1)
        loader = DataLoader([batch.flatten() for batch in loader if len(batch) == PATCHES_PER_STEP])
    build = GLCTDenoiser.from_pretrained if pretrained else partial(GLCTDenoiser, depth=DEPTH)
    model = build(edge_index=edges, noise_std=PHOTOGRAPH_NOISE)
    train = partial(trained, model, loader)
    names = photographs.VALIDATION if run.validation else photographs.TEST
    return photograph_result(*timed(train), names)


def one_photograph(run: Run) -> Result:
    name = "astronaut" if run.validation else "camera"  # both have 512 × 512 pixels
    _, noisy = noisy_photograph(name)
    edges = photographs.pixel_edges(*noisy.shape)
    return photograph_result(*fitted(run, noisy.flatten(), edges), [name])


def unseen_meshes(run: Run) -> Result:
    training = [meshes.load_mesh(name) for name in meshes.TRAINING]
    count = round(run.budget * TRAINER_STEPS) * MESH_PARTS_PER_STEP
    loader = DataLoader(meshes.TurnedParts(training, MESH_NOISE, count), MESH_PARTS_PER_STEP)
    denoiser, seconds = timed(partial(trained, GLCTDenoiser(depth=DEPTH, loss="l1"), loader))

    def denoise(mesh: Any) -> Any:
        return meshes.fit_to_normals(mesh, denoiser.denoise(meshes.face_graph(mesh)))

    names = meshes.VALIDATION if run.validation else meshes.TEST
    errors = {"ours": mesh_error(denoise, names), **mesh_baseline_errors(names)}
    return Result(errors, seconds, denoiser)


# Each row, and the most that our error may be as a ratio to its best baseline's.
ROWS: dict[str, tuple[Callable[[Run], Result], float]] = {
    f"{name}/{'clean' if clean else 'noisy'}": (partial(sensors, name, clean), target)
    for name, targets in {
        "los-loop": (0.6, 0.68),
        "pm25": (0.75, 0.75),
        "covid": (0.95, 0.95),
        "us-weather": (1.01, 1.01),
        "sst": (1.01, 1.01),
    }.items()
    for clean, target in zip((True, False), targets, strict=True)
} | {
    "photographs": (unseen_photographs, 0.92),
    "photographs/pretrained": (partial(unseen_photographs, pretrained=True), 0.89),
    "photographs/joined": (partial(unseen_photographs, pretrained=True, joined=True), 0.89),
    "one-photograph": (one_photograph, 1.0),
    "meshes": (unseen_meshes, 0.9),
}


def report(row: str, layer: str, run: Run) -> bool:
    """Prints the row and saves its denoiser. Only a full run of our own layer has a target."""
    torch.manual_seed(run.seed)
    measure, target = ROWS[row]
    with patch.object(network, "glct_layer", LAYERS[layer]):
        errors, seconds, denoiser = measure(run)
    ours, *others = errors.values()
    ratio = ours / min(others)
    has_target = layer == "glct" and run.budget == 1 and not run.validation
    is_met = not has_target or (ratio <= target and seconds <= MAX_SECONDS)
    verdict = f" (target {target}{'' if is_met else ', MISSED'})" if has_target else ""
    details = ", ".join(f"{name} {error:.4f}" for name, error in errors.items())
    depth = denoiser.hparams["depth"]
    print(f"{row:<24}{layer:<6}{ratio:.3f}{verdict}  {seconds:.0f} s  depth {depth}  {details}")
    if layer == "glct":
        denoiser.save(RESULTS / f"{row.replace('/', '-')}.ckpt")
    return is_met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--layers", nargs="+", choices=LAYERS, default=["glct"])
    parser.add_argument("--budget", type=float, default=1, help="share of the training steps")
    parser.add_argument("--validation", action="store_true", help="score validation data, to tune")
    parser.add_argument("--seed", type=int, default=0, help="of the sensors' noise and of training")
    options = parser.parse_args()
    torch.set_num_threads(1)
    logging.getLogger("pytorch_lightning").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="pytorch_lightning")
    warnings.simplefilter("ignore", FaultWarning)  # the zeros of PM2.5 count as readings here
    run = Run(options.budget, options.validation, options.seed)
    met = [report(row, layer, run) for row in options.rows for layer in options.layers]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
