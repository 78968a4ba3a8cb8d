"""On small graphs the host sets the pace, so operators and waits are counted here, not timed."""

import pytest
import torch
from tally import Tally
from torch_geometric.nn import ChebConv

from pyg_glct import GLCTWienerConv, basis_cache, knn_graph

SIZE, CHANNELS = 200, 8
CHECK_OF_BATCH = 5  # operators; ChebConv does not look whether an edge joins two graphs


def new_graph(gpu, size=SIZE):
    edges, weight = knn_graph(torch.rand(size, 2))
    return [tensor.to(gpu) for tensor in (edges, weight, torch.zeros(size).long())]


def tally_of_step(conv, gpu, *graph, size=SIZE, **features):
    x, slope = (torch.randn(size, CHANNELS).to(gpu) for _ in range(2))
    conv.zero_grad()
    with Tally() as tally:
        conv(x.requires_grad_(), *graph, **features).backward(slope)
    return tally


@pytest.mark.parametrize("given", [1, 3], ids=["edges", "weights and batch"])
def test_a_new_batch_takes_no_more_than_in_chebconv(gpu, given):
    tallies = []
    for conv in GLCTWienerConv(CHANNELS, CHANNELS), ChebConv(CHANNELS, CHANNELS, K=4):
        for size in (SIZE - 1, SIZE):
            tally = tally_of_step(conv.to(gpu), gpu, *new_graph(gpu, size)[:given], size=size)
        tallies.append(tally)
    ours, theirs = tallies
    assert ours.waits.total() <= theirs.waits.total()
    assert ours.operators.total() <= theirs.operators.total() + (given > 1) * CHECK_OF_BATCH


def test_the_next_layer_waits_once_for_the_same_batch(gpu):
    graph, convs = new_graph(gpu), [GLCTWienerConv(CHANNELS, CHANNELS).to(gpu) for _ in range(2)]
    _, second = (tally_of_step(conv, gpu, *graph) for conv in convs)
    assert second.waits == {"equal": 1}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"edge_dim": 1},
        {"edge_dim": 1, "directed": True, "order": 5},
        {"normalization": "rw", "transform": "gft"},
        {"normalization": None, "add_self_loops": True},
        {"num_eigenvectors": 4},
        {"num_eigenvectors": 4, "directed": True},
        {"num_eigenvectors": 4, "num_nodes": SIZE},
        {"transform": "gfrft", "num_nodes": SIZE},
    ],
    ids=str,
)
def test_a_cached_layer_never_waits_whatever_became_of_the_cache(gpu, options):
    conv, graph = GLCTWienerConv(CHANNELS, CHANNELS, cached=True, **options).to(gpu), new_graph(gpu)
    features = {"edge_attr": graph[1]} if conv.edge_dim else {}
    tally_of_step(conv, gpu, *graph, **features)
    basis_cache.clear()
    assert not tally_of_step(conv, gpu, *graph, **features).waits
