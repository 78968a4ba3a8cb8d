"""The layer and `denoise` on a CUDA device, each beside its rivals in one run.

It downloads nothing. Mutagenicity and Cora are read from the folder that PYG_GLCT_DATA names.
Without that variable, made-up graphs of their sizes take their place.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from functools import partial

import torch
from measure import Job, by_turns, median_seconds, random_graph, training_step
from public_graphs import BOND_KINDS, cora, has_data, molecules
from torch import Tensor
from torch_geometric.data import Batch, Data
from torch_geometric.nn import ChebConv, GCNConv, GINEConv

from pyg_glct import GLCTWienerConv, basis_cache, denoise, eigenbasis, knn_graph

GPU, CHANNELS, SECONDS = torch.device("cuda"), 64, 1.0
BATCHES = 60  # more than the cache keeps, so that every batch is new to it

LAYERS: dict[str, Callable[..., torch.nn.Module]] = {
    "ours": partial(GLCTWienerConv, CHANNELS, CHANNELS),
    "ChebConv": partial(ChebConv, CHANNELS, CHANNELS, K=4),
    "GCNConv": partial(GCNConv, CHANNELS, CHANNELS),
}
CACHED = LAYERS | {name: partial(LAYERS[name], cached=True) for name in ("ours", "GCNConv")}
WITH_BONDS: dict[str, Callable[[], torch.nn.Module]] = {
    "ours": partial(LAYERS["ours"], edge_dim=BOND_KINDS),
    "GINEConv": lambda: GINEConv(torch.nn.Linear(CHANNELS, CHANNELS), edge_dim=BOND_KINDS),
}
WITH_EIGENVECTORS = CACHED | {"ours": partial(CACHED["ours"], num_eigenvectors=64)}


class Stack(torch.nn.ModuleList):
    def forward(self, x: Tensor, edge_index: Tensor, **features: Tensor) -> Tensor:
        for conv in self:
            x = conv(x, edge_index, **features)
        return x


def finished(job: Job) -> Job:
    def wait() -> None:
        job()
        torch.cuda.synchronize()

    return wait


def steps(layers: dict, graphs: list[Data], depth: int = 1) -> dict[str, Job]:
    """For each kind of layer, a training step on the next of the graphs."""
    graphs = [graph.clone().to(GPU) for graph in graphs]
    signals = [torch.randn(graph.num_nodes, CHANNELS, device=GPU) for graph in graphs]

    def job(make: Callable[[], torch.nn.Module]) -> Job:
        model, jobs = Stack(make() for _ in range(depth)).to(GPU), []
        for x, graph in zip(signals, graphs, strict=True):
            features = {"edge_attr": graph.edge_attr} if layers is WITH_BONDS else {}
            jobs.append(training_step(model, x, graph.edge_index, **features))
        return by_turns(jobs)

    return {name: job(make) for name, make in layers.items()}


def new_molecules(layers: dict, depth: int) -> dict[str, Job]:
    every = molecules()
    chosen = (torch.randperm(len(every))[:128] for _ in range(BATCHES))
    return steps(layers, [Batch.from_data_list([every[i] for i in some]) for some in chosen], depth)


def large(layers: dict, size: int, is_new: bool = False) -> dict[str, Job]:
    jobs = steps(layers, [Data(edge_index=random_graph(size), num_nodes=size)])
    return jobs | {"ours": from_scratch(jobs["ours"])} if is_new else jobs


def from_scratch(job: Job) -> Job:
    def cold() -> None:
        basis_cache.clear()
        job()

    return cold


def on_both(call: Callable[..., object], *tensors: Tensor) -> dict[str, Job]:
    moved = [tensor.to(GPU) for tensor in tensors]
    return {"ours": partial(call, *moved), "the CPU": partial(call, *tensors)}


def denoising(size: int, snapshots: int = 1) -> dict[str, Job]:
    points = torch.rand(size, 2)
    noisy = (6 * points[:, 0]).sin() + 0.3 * torch.randn(snapshots, size)
    return on_both(partial(denoise, noise_std=0.3), noisy, *knn_graph(points))


def eigenvectors(size: int) -> dict[str, Job]:
    jobs = on_both(partial(eigenbasis, num_eigenvectors=64), random_graph(size))
    return {name: from_scratch(job) for name, job in jobs.items()}


# The jobs of each row, and the most time that ours may take, over that of the first rival.
ROWS: dict[str, tuple[Callable[[], dict[str, Job]], float | None]] = {
    "128 new molecules": (partial(new_molecules, LAYERS, 1), 1),
    "128 new molecules, four layers": (partial(new_molecules, LAYERS, 4), 1),
    "128 new molecules, four layers, bonds": (partial(new_molecules, WITH_BONDS, 4), None),
    "Cora": (lambda: steps(LAYERS, [cora()]), None),
    "Cora, cached": (lambda: steps(CACHED, [cora()]), None),
    "100,000 nodes": (partial(large, LAYERS, 100_000), 0.5),
    "100,000 nodes, new": (partial(large, LAYERS, 100_000, is_new=True), None),
    "100,000 nodes, cached": (partial(large, CACHED, 100_000), 0.5),
    "1,000,000 nodes, cached": (partial(large, CACHED, 1_000_000), 0.5),
    "30,000 nodes, cached, 64 eigenvectors": (partial(large, WITH_EIGENVECTORS, 30_000), None),
    "eigenbasis, 64 of 30,000 nodes": (partial(eigenvectors, 30_000), None),
    "denoise, 2,000 nodes": (partial(denoising, 2_000), None),
    "denoise, 200 snapshots of 2,000 nodes": (partial(denoising, 2_000, 200), None),
    "denoise, 250,000 nodes": (partial(denoising, 250_000), None),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the rows that hold one of these")
    words = parser.parse_args().words or [""]
    if not torch.cuda.is_available():
        print(f"There is no GPU: torch {torch.__version__} finds no CUDA device. Nothing was run.")
        return 1
    warnings.simplefilter("ignore")
    data = "Mutagenicity and Cora" if has_data() else "made-up stand-ins"
    card, threads = torch.cuda.get_device_name(), torch.get_num_threads()
    print(f"{card}, torch {torch.__version__}, {threads} CPU threads, {data}")
    missed = False
    for name, (make_jobs, most) in ROWS.items():
        if not any(word in name for word in words):
            continue
        torch.manual_seed(0)
        basis_cache.clear()
        jobs = make_jobs()
        ours, *others = median_seconds(*map(finished, jobs.values()), seconds=SECONDS, rounds=3)
        ratios = {rival: ours / time for rival, time in zip(list(jobs)[1:], others, strict=True)}
        is_miss = most is not None and ours > most * others[0]
        missed |= is_miss
        against = ", ".join(f"{ratio:.2f} of {rival}" for rival, ratio in ratios.items())
        verdict = "" if most is None else f"≤ {most}{'  MISSED' if is_miss else ''}"
        print(f"{name:<40}{1e3 * ours:>9.2f} ms  {against:<36}{verdict}", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
