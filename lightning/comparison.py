"""What the recipes share: the layers to swap, a quiet Trainer, and one way to tune and report."""

import itertools
import logging
import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
import pytorch_lightning as pl
import torch
from torch import Tensor
from torch_geometric.nn import MLP, ARMAConv, ChebConv, GCNConv, SAGEConv
from torch_geometric.utils import to_torch_csr_tensor

from pyg_glct import GLCTWienerConv, eigenbasis

EIGENVECTORS = 64


class FixedGraphGCNConv(GCNConv):
    """GCNConv at its fastest: it keeps the first graph that it sees, as a CSR matrix."""

    def __init__(self, in_channels: int, out_channels: int) -> None:
        super().__init__(in_channels, out_channels, cached=True)
        self.adjacency: Tensor | None = None

    def forward(self, x: Tensor, edge_index: Tensor) -> Tensor:
        if self.adjacency is None:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sparse (CSR|invariant)")
                self.adjacency = to_torch_csr_tensor(edge_index.flip(0), size=len(x))
        return super().forward(x, self.adjacency)


class DirGCNConv(torch.nn.Module):
    """Dir-GNN's GCN (Rossi et al., 2023) on a fixed graph, which it keeps.

    Each edge is divided by the roots of its source's out-degree and its target's in-degree.
    `forward_share` weighs what a node reads from its targets against what its sources send it.
    """

    def __init__(self, in_channels: int, out_channels: int, forward_share: float = 0.5) -> None:
        super().__init__()
        self.shares = [share for share in (forward_share, 1 - forward_share) if share]
        self.lins = torch.nn.ModuleList(
            torch.nn.Linear(in_channels, out_channels, bias=False) for _ in self.shares
        )
        self.bias = torch.nn.Parameter(torch.zeros(out_channels))
        self.matrices: list[Tensor] = []

    def forward(self, x: Tensor, edge_index: Tensor) -> Tensor:
        if not self.matrices:
            sent, received = (end.bincount()[end] for end in edge_index)
            weight = (sent * received).rsqrt()
            with warnings.catch_warnings(action="ignore"), torch.inference_mode(False):
                self.matrices = [
                    to_torch_csr_tensor(ends, weight, len(x))
                    for ends in (edge_index, edge_index.flip(0))
                ]
        parts = zip(self.shares, self.matrices, self.lins, strict=False)
        return sum((share * (matrix @ lin(x)) for share, matrix, lin in parts), self.bias)


class Diffusion(torch.nn.Module):
    """DiffusionNet's U exp(−tλ) Uᵀ (Sharp et al., 2022), with a learned time for each channel.

    It keeps the eigenvectors of its first graph, and its times start as GLCTWienerConv's do.
    """

    def __init__(self, in_channels: int, out_channels: int) -> None:
        super().__init__()
        self.log_times = torch.nn.Parameter(torch.logspace(0, 2, in_channels).log())
        self.lin = torch.nn.Linear(in_channels, out_channels)
        self.basis: tuple[Tensor, Tensor] | None = None

    def forward(self, x: Tensor, edge_index: Tensor) -> Tensor:
        if self.basis is None:
            with torch.inference_mode(False):
                self.basis = eigenbasis(edge_index, None, x.size(-2), num_eigenvectors=EIGENVECTORS)
        values, vectors = self.basis
        gains = torch.exp(-(values / values[-1]).outer(self.log_times.exp()))
        return self.lin(vectors @ (gains * (vectors.T @ x)))


class WithVirtualNode(torch.nn.Module):
    """The default layer, plus an MLP of the mean of all nodes, which every node receives."""

    def __init__(self, in_channels: int, out_channels: int) -> None:
        super().__init__()
        self.conv = GLCTWienerConv(in_channels, out_channels)
        self.mlp = MLP([in_channels, out_channels, out_channels], act="gelu", norm=None)

    def forward(self, x: Tensor, edge_index: Tensor) -> Tensor:
        return self.conv(x, edge_index) + self.mlp(x.mean(dim=-2, keepdim=True))


def with_frozen_parameters(in_channels: int, out_channels: int) -> GLCTWienerConv:
    """The default layer, whose a, b and d stay where they start."""
    conv = GLCTWienerConv(in_channels, out_channels)
    for entry in (conv.a, conv.b, conv.d):
        entry.requires_grad_(False)
    return conv


LAYERS: dict[str, Callable[[int, int], torch.nn.Module]] = {
    "GCNConv": GCNConv,
    "GCNConv-cached": FixedGraphGCNConv,
    "GCNConv-no-loops": partial(GCNConv, add_self_loops=False),
    "SAGEConv": SAGEConv,
    "ChebConv": partial(ChebConv, K=4),
    "ARMAConv": partial(ARMAConv, num_stacks=2, num_layers=2),
    "DirGCNConv": DirGCNConv,
    "DirGCNConv-one-way": partial(DirGCNConv, forward_share=1.0),
    "GLCTWienerConv": GLCTWienerConv,
    "GLCTWienerConv-directed": partial(GLCTWienerConv, directed=True),
    "GLCTWienerConv-frozen": with_frozen_parameters,
    "GLCTWienerConv-gft": partial(GLCTWienerConv, transform="gft"),
    "GLCTWienerConv-loops": partial(GLCTWienerConv, add_self_loops=True),
    "GLCTWienerConv-order-32": partial(GLCTWienerConv, order=32),
    "GLCTWienerConv-virtual-node": WithVirtualNode,
    "GLCTWienerConv-eigenvectors": partial(GLCTWienerConv, num_eigenvectors=EIGENVECTORS),
    "GLCTWienerConv-gft-eigenvectors": partial(
        GLCTWienerConv, transform="gft", num_eigenvectors=EIGENVECTORS
    ),
    "Diffusion": Diffusion,
}


class Outcome(NamedTuple):
    validation: float
    test: float
    parameters: int


def quiet_trainer(**options: Any) -> pl.Trainer:
    logging.getLogger("pytorch_lightning").setLevel(logging.ERROR)
    logging.getLogger("lightning_fabric").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="pytorch_lightning")
    return pl.Trainer(
        devices=1,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        num_sanity_val_steps=0,
        **options,
    )


def count_parameters(model: torch.nn.Module) -> int:
    return sum(parameter.numel() for parameter in model.parameters() if parameter.requires_grad)


def compare(
    train: Callable[..., Outcome],
    layers: Iterable[str],
    grid: dict[str, list[float]],
    runs: int,
    tuning_runs: int,
    best: Callable[..., Any],
) -> pd.DataFrame:
    """Each layer tries the whole grid on the first runs, and keeps the `best` on validation.

    The seconds are the median CPU time of a run, summed over its threads.
    """
    settings = [
        dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())
    ]
    rows = []
    for layer in layers:
        timed = partial(_timed_runs, train, layer)
        tried = [(setting, timed(setting, range(tuning_runs))) for setting in settings]
        setting, first = best(tried, key=lambda pair: pair[1].validation.mean())
        found = pd.concat([first, timed(setting, range(tuning_runs, runs))])
        rows.append(
            {
                "layer": layer,
                **setting,
                "validation": found.validation.mean(),
                "test": found.test.mean(),
                "spread": found.test.std(),
                "parameters": int(found.parameters.max()),
                "seconds": found.seconds.median(),
            }
        )
        print(f"{layer}: {rows[-1]['test']:.4g}", flush=True)
    return pd.DataFrame(rows)


def show(table: pd.DataFrame) -> None:
    print(table.to_string(index=False, float_format="{:.4g}".format), end="\n\n", flush=True)


def _timed_runs(
    train: Callable[..., Outcome], layer: str, setting: dict[str, float], runs: range
) -> pd.DataFrame:
    rows = []
    for run in runs:
        torch.manual_seed(run)
        start = time.process_time()
        outcome = train(layer, run, **setting)
        rows.append(outcome._asdict() | {"seconds": time.process_time() - start})
    return pd.DataFrame(rows)
