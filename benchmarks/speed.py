"""The speed and memory targets, each as a ratio measured in one run."""

import argparse
import math
import random
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import torch
from measure import (
    THREADS,
    Job,
    by_turns,
    in_new_process,
    median_seconds,
    peak_process_bytes,
    random_graph,
    random_tree,
    training_step,
)
from public_graphs import BOND_KINDS, molecules
from torch import Tensor
from torch_geometric.data import Batch, Data
from torch_geometric.nn import MLP, ChebConv, GCNConv, GINEConv, TAGConv
from torch_geometric.nn.conv.gcn_conv import gcn_norm
from torch_geometric.transforms import VirtualNode
from torch_geometric.utils import dense_to_sparse, to_torch_csr_tensor, to_undirected

from pyg_glct import GLCTWienerConv, basis_cache, glct_matrix, wiener_hopf
from pyg_glct.kernels.loading import kernel
from pyg_glct.nn.network import GLCTNetwork

T = TypeVar("T")

DENSE_NODES, LARGE_NODES, CHANNELS = 2000, 100_000, 32


class FormedGFRFT(torch.nn.Module):
    """The usual GFRFT layer: it diagonalises Uᵀ once, and forms F^α and F^−α at every step."""

    def __init__(self, edge_index: Tensor, num_nodes: int) -> None:
        super().__init__()
        fourier = glct_matrix(edge_index, None, num_nodes, transform="gft").real
        values, vectors = torch.linalg.eig(fourier)
        self.phases, self.vectors = values.angle().float(), vectors.to(torch.cfloat)
        self.inverse = torch.linalg.inv(vectors).to(torch.cfloat)
        self.alpha = torch.nn.Parameter(torch.tensor(0.3))
        self.response = torch.nn.Parameter(torch.ones(num_nodes, 1, dtype=torch.cfloat))

    def forward(self, x: Tensor) -> Tensor:
        analysis, synthesis = (
            (self.vectors * torch.exp(1j * order * self.phases)) @ self.inverse
            for order in (self.alpha, -self.alpha)
        )
        return (synthesis @ (self.response * (analysis @ x.to(torch.cfloat)))).real


def ratio(ours: Job, reference: Job) -> float:
    first, second = median_seconds(ours, reference)
    return first / second


def dense_step(transform: str, edge_index: Tensor) -> Job:
    conv = GLCTWienerConv(CHANNELS, transform=transform, num_nodes=DENSE_NODES)
    return training_step(conv, torch.randn(DENSE_NODES, CHANNELS), edge_index)


def against_formed_operator() -> float:
    edge_index = random_graph(DENSE_NODES)
    formed = training_step(FormedGFRFT(edge_index, DENSE_NODES), torch.randn(DENSE_NODES, CHANNELS))
    return ratio(formed, dense_step("gfrft", edge_index))


def against_product(transform: str) -> float:
    matrix, x = torch.randn(DENSE_NODES, DENSE_NODES), torch.randn(DENSE_NODES, CHANNELS)
    return ratio(dense_step(transform, random_graph(DENSE_NODES)), lambda: matrix @ x)


def cold_start() -> float:
    edge_index = random_graph(DENSE_NODES)
    step = dense_step("gfrft", edge_index)
    adjacency = torch.zeros(DENSE_NODES, DENSE_NODES, dtype=torch.float64)
    adjacency[edge_index[0], edge_index[1]] = 1
    scale = adjacency.sum(dim=1).rsqrt()
    laplacian = torch.eye(DENSE_NODES) - scale[:, None] * adjacency * scale

    def cold_step() -> None:
        basis_cache.clear()
        step()

    return ratio(cold_step, lambda: torch.linalg.eigh(laplacian))


def random_edges(num_nodes: int) -> Tensor:
    """About as many edges as an 8-NN graph has, and no order of the nodes keeps them short."""
    return to_undirected(torch.randint(num_nodes, (2, num_nodes * 9 // 2)), num_nodes=num_nodes)


def against_csr(
    peer: Callable[[Tensor, Tensor], Job],
    num_nodes: int = LARGE_NODES,
    make_graph: Callable[[int], Tensor] = random_graph,
) -> float:
    """The peer gets a ready, normalised CSR matrix. Our layer gets the bare edges."""
    x, edge_index = torch.randn(num_nodes, CHANNELS), make_graph(num_nodes)
    normalised = gcn_norm(edge_index, num_nodes=num_nodes, add_self_loops=False)
    with warnings.catch_warnings(action="ignore"):  # CSR is "in beta"
        matrix = to_torch_csr_tensor(*normalised, size=num_nodes)
    return ratio(training_step(GLCTWienerConv(CHANNELS, CHANNELS), x, edge_index), peer(x, matrix))


def against_chebconv() -> float:
    """It takes no sparse matrix, so both layers get the bare edges."""
    x, edge_index = torch.randn(LARGE_NODES, CHANNELS), random_graph(LARGE_NODES)
    convs = GLCTWienerConv(CHANNELS, CHANNELS), ChebConv(CHANNELS, CHANNELS, K=4)
    return ratio(*(training_step(conv, x, edge_index) for conv in convs))


def without_kernel(job: Callable[[], T]) -> Callable[[], T]:
    """The same job, as on a machine with no compiler."""

    def in_torch() -> T:
        native, kernel.native = kernel.native, None
        try:
            return job()
        finally:
            kernel.native = native

    return in_torch


def deep_denoiser_step() -> Job:
    """Four stages on 32 snapshots of 207 sensors, with Adam."""
    network, edge_index = GLCTNetwork(1, depth=4), random_graph(207)
    optimizer, clean = torch.optim.Adam(network.parameters()), torch.randn(32, 207, 1)

    def step() -> None:
        optimizer.zero_grad()
        noisy = clean + torch.randn_like(clean)
        (network(noisy, edge_index) - clean).square().mean().backward()
        optimizer.step()

    return step


def two_threads_over_one() -> float:
    """By the clock on the wall, so it needs two idle cores."""
    conv = GLCTWienerConv(CHANNELS, CHANNELS)
    step = training_step(conv, torch.randn(LARGE_NODES, CHANNELS), random_graph(LARGE_NODES))

    def on(threads: int) -> None:
        torch.set_num_threads(threads)
        step()

    torch.set_num_threads(2)
    return ratio(partial(on, 2), partial(on, 1))


def tagconv(x: Tensor, matrix: Tensor) -> Job:
    return training_step(TAGConv(CHANNELS, CHANNELS, K=3, normalize=False), x, matrix)


def gcnconv(x: Tensor, matrix: Tensor) -> Job:
    return training_step(GCNConv(CHANNELS, CHANNELS, cached=True), x, matrix)


class FourLayers(torch.nn.Module):
    def __init__(self, make_layer: Callable[[], torch.nn.Module]) -> None:
        super().__init__()
        self.convs = torch.nn.ModuleList(make_layer() for _ in range(4))

    def forward(self, x: Tensor, *graph: Tensor) -> Tensor:
        for conv in self.convs:
            x = conv(x, *graph).relu()
        return x


def new_trees(count: int) -> float:
    """Trees are as sparse as molecules. The cache has seen none of the batches."""
    sizes = [random.randint(10, 40) for _ in range(500)]
    trees = [Data(torch.randn(size, CHANNELS), random_tree(size)) for size in sizes]
    batches = [Batch.from_data_list(random.sample(trees, count)) for _ in range(100)]

    def job(layer: type[torch.nn.Module]) -> Job:
        network = FourLayers(partial(layer, CHANNELS, CHANNELS))
        return by_turns([training_step(network, b.x, b.edge_index) for b in batches])

    return ratio(job(GLCTWienerConv), job(GCNConv))


def new_molecules(count: int, depth: int) -> float:
    """Both layers see the kinds of bond. GINEConv's own network has this many linear maps."""
    batches = [Batch.from_data_list(random.sample(molecules(), count)) for _ in range(60)]

    def job(make_layer: Callable[[], torch.nn.Module]) -> Job:
        network = FourLayers(make_layer)
        inputs = ((torch.randn(b.num_nodes, CHANNELS), b.edge_index, b.edge_attr) for b in batches)
        return by_turns([training_step(network, *given) for given in inputs])

    return ratio(
        job(lambda: GLCTWienerConv(CHANNELS, CHANNELS, edge_dim=BOND_KINDS)),
        job(lambda: GINEConv(MLP([CHANNELS] * (depth + 1), norm=None), edge_dim=BOND_KINDS)),
    )


def first_call_with_a_hub() -> float:
    size = 2 * LARGE_NODES
    plain = Data(torch.randn(size, CHANNELS), random_graph(size))
    conv = GLCTWienerConv(CHANNELS, CHANNELS)

    def first_call(data: Data) -> None:
        basis_cache.clear()
        conv(data.x, data.edge_index)

    return ratio(partial(first_call, VirtualNode()(plain)), partial(first_call, plain))


def sparse_adjacency_stack() -> float:
    adjacency = (torch.rand(80, 400, 400) < 0.01).float()
    adjacency, x = adjacency + adjacency.mT, torch.randn(80, 400, CHANNELS)
    edge_index, edge_weight = dense_to_sparse(adjacency)
    conv, batch = GLCTWienerConv(CHANNELS, CHANNELS), torch.arange(80).repeat_interleave(400)
    return ratio(
        training_step(conv, x, adjacency),
        training_step(conv, x.flatten(0, 1), edge_index, edge_weight, batch),
    )


def over_plain_layer(
    nodes: int = LARGE_NODES, edge_dim: int | None = None, **options: Any
) -> float:
    x, edge_index = torch.randn(nodes, CHANNELS), random_graph(nodes)
    plain = training_step(GLCTWienerConv(CHANNELS, CHANNELS), x, edge_index)
    conv = GLCTWienerConv(CHANNELS, CHANNELS, edge_dim=edge_dim, **options)
    edge_attr = None if edge_dim is None else x[:, :edge_dim][edge_index].sum(dim=0)
    return ratio(training_step(conv, x, edge_index, edge_attr=edge_attr), plain)


def cache_count_over_growth() -> float:
    """The bytes that the cache counts, over the growth of a process that fills it."""
    conv, trees = GLCTWienerConv(1, solver="eigen"), [random_tree(20) for _ in range(5000)]
    with torch.no_grad():
        for place, tree in enumerate(trees):
            conv(torch.ones(20, 1), tree)
            if place == 500:  # by now the process has all that it needs beside the cache
                counted, used = basis_cache.info().nbytes, peak_process_bytes()
    return (basis_cache.info().nbytes - counted) / (peak_process_bytes() - used)


def snapshot_batch() -> float:
    x, edge_index = torch.randn(64, 200, CHANNELS), random_graph(200)
    batch = Batch.from_data_list([Data(signal, edge_index) for signal in x])
    conv = GLCTWienerConv(CHANNELS, CHANNELS, num_nodes=200)
    return ratio(
        training_step(conv, batch.x, batch.edge_index, batch=batch.batch),
        training_step(conv, x, edge_index),
    )


def million_node_gigabytes() -> float:
    torch.set_num_threads(THREADS)
    conv = GLCTWienerConv(CHANNELS, CHANNELS)
    training_step(conv, torch.randn(10**6, CHANNELS), random_graph(10**6))()
    torch.optim.Adam(conv.parameters()).step()
    return peak_process_bytes() / 1e9


def wiener_hopf_products() -> float:
    analysis, synthesis, degradation, root = torch.randn(4, 800, 800, dtype=torch.cdouble) / 28
    arguments = analysis, synthesis, root @ root.mH, torch.eye(800), degradation
    return ratio(lambda: wiener_hopf(*arguments), lambda: analysis @ synthesis)


class Row(NamedTuple):
    measure: Callable[[], float]
    most: float = math.inf
    least: float = 0
    threads: int = THREADS


def on_one_thread(measure: Callable[[], float], most: float = math.inf) -> Row:
    return Row(measure, most, threads=1)


WITH_EIGENVECTORS = partial(over_plain_layer, 30_000, num_eigenvectors=64)
ROWS = {
    "1 new tree, four layers / GCNConv": on_one_thread(partial(new_trees, 1), 0.85),
    "32 new trees, four layers / GCNConv": on_one_thread(partial(new_trees, 32), 0.85),
    "128 new trees, four layers / GCNConv": on_one_thread(partial(new_trees, 128), 0.85),
    **{
        f"{count} new molecules, four layers / GINEConv, {name}": on_one_thread(
            partial(new_molecules, count, depth), 1.3
        )
        for depth, name in ((2, "an MLP"), (1, "one Linear"))
        for count in (32, 128)
    },
    "2,708 nodes / GCNConv on CSR": on_one_thread(partial(against_csr, gcnconv, 2708), 0.85),
    "100,000 nodes / GCNConv on CSR": on_one_thread(partial(against_csr, gcnconv), 0.6),
    "100,000 nodes, random edges / GCNConv on CSR": on_one_thread(
        partial(against_csr, gcnconv, make_graph=random_edges), 1.1
    ),
    "100,000 nodes / TAGConv on CSR": on_one_thread(partial(against_csr, tagconv), 0.55),
    "100,000 nodes / ChebConv": on_one_thread(against_chebconv, 0.5),
    "100,000 nodes, no kernel / TAGConv on CSR": on_one_thread(
        without_kernel(partial(against_csr, tagconv)), 1
    ),
    "deep denoiser's step / with no kernel": on_one_thread(
        lambda: ratio(deep_denoiser_step(), without_kernel(deep_denoiser_step())), 0.8
    ),
    "100,000 nodes, two threads / one": Row(two_threads_over_one, 0.65),
    "directed=True / plain": on_one_thread(partial(over_plain_layer, directed=True), 2),
    "edge_dim=3 / plain": on_one_thread(partial(over_plain_layer, edge_dim=3), 3),
    "30,000 nodes, 64 eigenvectors / plain": on_one_thread(WITH_EIGENVECTORS, 3),
    "30,000 nodes, 64 eigenvectors, two threads": Row(WITH_EIGENVECTORS, 3),
    "30,000 nodes, 64 eigenvectors, gft / plain": on_one_thread(
        partial(WITH_EIGENVECTORS, transform="gft")
    ),
    "30,000 nodes, order=32 / plain": on_one_thread(partial(over_plain_layer, 30_000, order=32)),
    "first call with a hub / without": on_one_thread(first_call_with_a_hub, 2),
    "adjacency [80, 400, 400] / Batch": on_one_thread(sparse_adjacency_stack, 3),
    "gfrft, times faster than forming the operator": Row(against_formed_operator, least=40),
    "gfrft / one real product": Row(partial(against_product, "gfrft"), 12),
    "modulated / one real product": Row(partial(against_product, "modulated"), 12),
    "cm-cc-cm / one real product": Row(partial(against_product, "cm-cc-cm"), 24),
    "cold gfrft / one eigh": Row(cold_start, 3),
    "bytes that the cache counts / real": Row(
        partial(in_new_process, cache_count_over_growth), least=0.8
    ),
    "Batch of snapshots / [B, N, C]": Row(snapshot_batch, 1.3),
    "1,000,000 nodes, peak GB": Row(partial(in_new_process, million_node_gigabytes), 8),
    "wiener_hopf / one complex product": Row(wiener_hopf_products, 10),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the rows that hold one of these")
    parser.add_argument("--threads", type=int, default=THREADS, help="use 1 on a busy machine")
    options = parser.parse_args()
    words = options.words or [""]
    print(f"Kernel: {kernel.describe()}")
    missed = False
    for name, (measure, most, least, threads) in ROWS.items():
        if any(word in name for word in words):
            torch.set_num_threads(min(threads, options.threads))
            torch.manual_seed(0)
            random.seed(0)
            found = measure()
            target = f"≥ {least}" if least else f"≤ {most}" if most < math.inf else ""
            met = least <= found <= most
            missed |= not met
            print(f"{name:<56}{found:>8.2f}  {target:<7}{'' if met else 'MISSED'}", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
