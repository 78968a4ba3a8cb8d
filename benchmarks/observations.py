"""The denoiser under a known G, under other noise, and over a range of levels."""

import argparse
import logging
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor
from torch_geometric.utils import to_dense_adj

from pyg_glct import ObservationModel, grid_search, knn_graph
from pyg_glct.data import SensorDataset
from pyg_glct.data.synthetic import GRAPHS, synthetic_graph
from pyg_glct.estimation.prior_fitting import PriorFit
from pyg_glct.graph.graph import Graph
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule, fit_denoiser
from pyg_glct.paper.grid import grid_axes
from pyg_glct.paper.methods import METHODS, options_of
from pyg_glct.paper.problems import synthetic_covariance, synthetic_degradations

DEPTH, DRAWS = 4, 5
FIELD_NODES, FIELDS, FIELD_STEPS, FIELD_NOISE = 100, 1000, 300, 0.5
FIELD_WIDTH = 1.0  # of a field's correlation, on points in the unit square
LEVELS, RANGE_STEPS = (0.03, 0.134, 0.6), 1500

Figures = dict[str, float]  # ours first


def trained(model: GLCTDenoiser, data: SnapshotDataModule, steps: int) -> GLCTDenoiser:
    quiet = dict.fromkeys(["logger", "enable_progress_bar", "enable_model_summary"], False)
    options: dict[str, Any] = {"accelerator": "cpu", "enable_checkpointing": False, **quiet}
    options |= {"check_val_every_n_epoch": None, "val_check_interval": steps}
    pl.Trainer(max_steps=steps, **options).fit(model, data)
    return model


def power(values: Tensor) -> float:
    return float(values.square().mean())


def papers_model(validation: bool) -> Figures:
    """The geometric mean over its three graphs, with noise of 1, over the best filter's error."""
    rows = []
    for name in GRAPHS:
        graph = synthetic_graph(name, seed=int(validation))
        edges, covariance = (graph.edge_index, graph.edge_weight), synthetic_covariance(graph)
        matrix = synthetic_degradations(len(covariance), int(validation))["gaussian"]
        values, vectors = torch.linalg.eigh(covariance)
        root = vectors * values.clamp(min=0).sqrt()
        train, test = torch.randn(2, 2000, len(root), dtype=root.dtype) @ root.T
        readings = test @ matrix.T + torch.randn_like(test)
        by_trainer = GLCTDenoiser(len(root), noise_std=1.0, degradation=matrix)
        models = {
            "fit_denoiser": fit_denoiser(train, *edges, 1.0, True, degradation=matrix),
            "a Trainer": trained(by_trainer, SnapshotDataModule(train, *edges), FIELD_STEPS),
        }
        errors = {key: power(model.denoise(readings) - test) for key, model in models.items()}
        search: Callable[..., Any] = partial(
            grid_search, *edges, covariance, 1.0, matrix, progress=False
        )
        searched = (search(**options_of(m) | grid_axes(m, quick=True)).error for m in METHODS)
        errors["grid search"] = min(searched) / len(root)
        best = power(readings @ ObservationModel(covariance, 1.0, matrix).optimal_filter().T - test)
        rows.append({key: error / best for key, error in errors.items()})
    return {key: float(torch.tensor([r[key] for r in rows]).log().mean().exp()) for key in rows[0]}


def blur(edge_index: Tensor, edge_weight: Tensor, size: int) -> Tensor:
    """Three rounds, in each of which a node moves halfway to the mean of its neighbours."""
    weights = to_dense_adj(edge_index, edge_attr=edge_weight, max_num_nodes=size)[0].double()
    weights += (weights.sum(dim=1) == 0).diag()
    walk = weights / weights.sum(dim=1, keepdim=True)
    return ((walk + torch.eye(size)) / 2).matrix_power(3)


def a_fifth(edge_index: Tensor, edge_weight: Tensor, size: int) -> Tensor:
    return torch.eye(size, dtype=torch.float64)[torch.randperm(size)[: size // 5]]


def los_loop(degrade: Callable[..., Tensor], level: float, validation: bool) -> Figures:
    """Over the dense Wiener filter, which is fitted and shrunk on the same clean snapshots."""
    data = SensorDataset(name="los-loop", prepared=True)
    signals, edges = data.signals.double(), (data.edge_index, data.edge_weight)
    signals = signals[: int(0.8 * len(signals))] if validation else signals
    cut, size, std = int(0.8 * len(signals)), signals.size(1), level * float(signals.std())
    train, test, matrix = signals[:cut], signals[cut:].repeat(DRAWS, 1), degrade(*edges, size)
    readings = test @ matrix.T + std * torch.randn(len(test), len(matrix), dtype=test.dtype)
    fit = PriorFit(Graph(*edges, size), train.new_full((len(matrix),), std**2), matrix, seed=0)
    wiener = power(fit.filter(fit(train, clean=True))(readings) - test)
    model = fit_denoiser(train, *edges, std, True, degradation=matrix, depth=DEPTH, progress=False)
    errors = {"depth=4": power(model.denoise(readings) - test) / wiener}
    model.network = None
    return errors | {"depth=0": power(model.denoise(readings) - test) / wiener}


def smooth_fields(validation: bool) -> tuple[Tensor, tuple[Tensor, Tensor]]:
    """Training and test fields [2, T, N] with unit deviation, and their graph."""
    torch.manual_seed(int(validation))
    points = torch.rand(FIELD_NODES, 2, dtype=torch.float64)
    closeness = (-torch.cdist(points, points).square() / (2 * FIELD_WIDTH**2)).exp()
    values, vectors = torch.linalg.eigh(closeness)
    root = vectors * values.clamp(min=0).sqrt()
    return (torch.randn(2, FIELDS, FIELD_NODES, dtype=root.dtype) @ root.T).float(), knn_graph(
        points
    )


def counts(fields: Tensor) -> tuple[Tensor, Tensor]:
    rates = 5 * (fields / 2).exp()
    return rates, torch.poisson(rates)


def rounded(fields: Tensor) -> tuple[Tensor, Tensor]:
    return 2 * fields, (2 * fields + torch.randn_like(fields)).round()


def heavy_tails(fields: Tensor) -> tuple[Tensor, Tensor]:
    return fields, fields + FIELD_NOISE * torch.distributions.StudentT(3.0).sample(fields.shape)


def other_noise(observe: Callable[[Tensor], Any], validation: bool, **options: Any) -> Figures:
    """From noisy readings alone, over the error of the readings."""
    fields, edges = smooth_fields(validation)
    (_, clean), (train, noisy) = observe(fields)
    errors = {}
    for name, size in ("any graph", None), ("fixed nodes", FIELD_NODES):
        model = GLCTDenoiser(size, depth=DEPTH, **options)
        trained(model, SnapshotDataModule(train, *edges), FIELD_STEPS)
        errors[name] = power(model.denoise(noisy) - clean) / power(noisy - clean)
    return errors


def range_of_levels(validation: bool) -> Figures:
    """One model for all levels, over a model for each. The fields get cliffs, which are harder.

    The longer run has as many steps as the single models have together.
    """
    fields, edges = smooth_fields(validation)
    (train, clean), ratios = fields + fields.sign() / 2, {}
    data = partial(SnapshotDataModule, train, *edges, batch_size=16)
    for name, size in ("any graph", None), ("fixed nodes", FIELD_NODES):
        build = partial(GLCTDenoiser, size, depth=DEPTH)
        for_all = {
            label: trained(build(noise_range=(LEVELS[0], LEVELS[-1])), data(), steps)
            for label, steps in [("", RANGE_STEPS), (", longer", len(LEVELS) * RANGE_STEPS)]
        }
        for level in LEVELS:
            noisy = clean + level * torch.randn_like(clean)
            own = power(trained(build(noise_std=level), data(), RANGE_STEPS).denoise(noisy) - clean)
            for label, model in for_all.items():
                ours = power(model.denoise(noisy, noise_std=level) - clean)
                ratios[f"{name} at {level}{label}"] = ours / own
    return {"worst": max(ratios.values())} | ratios


# Each row, and the most that its first figure may be.
ROWS: dict[str, tuple[Callable[[bool], Figures], float]] = {
    "paper": (papers_model, 2),
    "blur": (partial(los_loop, blur, 0.05), 0.65),
    "a-fifth": (partial(los_loop, a_fifth, 0.1), 1),
    "counts-untold": (partial(other_noise, counts), 0.5),
    "counts": (partial(other_noise, counts, noise="poisson"), 0.1),
    "rounded": (partial(other_noise, rounded, loss="sure", noise_std=(1 + 1 / 12) ** 0.5), 0.1),
    "heavy-tails": (partial(other_noise, heavy_tails, loss="masked"), 0.1),
    "range": (range_of_levels, 1.15),
}


def report(row: str, validation: bool) -> bool:
    torch.manual_seed(0)
    (measure, target), start = ROWS[row], time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        figures = measure(validation)
    is_met = next(iter(figures.values())) <= target
    details = ", ".join(f"{name} {figure:.3f}" for name, figure in figures.items())
    seconds = time.process_time() - start
    print(f"{row:<15}{details} (target {target}{'' if is_met else ', MISSED'}), {seconds:.0f} s")
    for message in {str(w.message) for w in caught if w.category.__module__.startswith("pyg_glct")}:
        print(f"  It warned: {message}")
    return is_met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--validation", action="store_true", help="score other data, to tune")
    options = parser.parse_args()
    torch.set_num_threads(1)
    logging.getLogger("pytorch_lightning").setLevel(logging.ERROR)
    met = [report(row, options.validation) for row in options.rows]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
