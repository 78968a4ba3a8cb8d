"""`spectrum` and `frequency_response` show what the layer really does."""

import networkx as nx
import numpy as np
import pytest
import torch
from graphs import SHIFTS, SYMMETRIC, TRANSFORMS, from_networkx, randn, random_layer, sensors
from reference import Dense, smoothest
from torch.testing import assert_close
from torch_geometric.data import Batch, Data

from pyg_glct import GLCTWienerConv, eigenbasis, glct

GRAPH = EDGES, WEIGHT, N = sensors()
every_mode = pytest.mark.parametrize("num_nodes", [N, None])


def entries(conv):
    return zip(conv.a.tolist(), conv.b.tolist(), conv.d.tolist(), strict=True)


def profile(conv, x):
    """[N, J], or zeros."""
    if conv.profile is None:
        return np.zeros((len(x), conv.heads))
    return conv.profile(x).detach().reshape(len(x), -1).numpy()


@pytest.mark.parametrize("transform", ["gft", "gfrft", "cddhf", "cm-cc-cm"])
@pytest.mark.parametrize("convention", ["invertible", "published"])
@every_mode
def test_the_spectrum_is_the_glct_of_each_head(transform, convention, num_nodes):
    options = {"transform": transform, "convention": convention, "normalization": None}
    conv, x = random_layer(2, 5, num_nodes=num_nodes, heads=3, **options), randn(4, 3, N, 2)
    options |= {"edge_index": EDGES, "edge_weight": WEIGHT}
    expected = [glct(x, a=a, b=b, d=d, **options) for a, b, d in entries(conv)]
    assert_close(conv.spectrum(x, EDGES, WEIGHT), torch.stack(expected))


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize(("shift", "normalization"), [*SHIFTS, ("laplacian", "rw")])
@pytest.mark.parametrize("directed", [False, True])
@every_mode
def test_gains_times_spectrum_give_the_output(transform, shift, normalization, directed, num_nodes):
    options = {"num_nodes": num_nodes, "heads": 2, "directed": directed}
    conv = random_layer(2, 3, transform, shift, normalization, **options)
    assert_explains_the_output(conv, randn(N, 2, complex=True))


@pytest.mark.parametrize("normalization", ["sym", None])
@pytest.mark.parametrize("directed", [False, True])
def test_edge_features_change_the_domain(normalization, directed):
    conv = random_layer(2, 3, normalization=normalization, edge_dim=2, directed=directed)
    assert_explains_the_output(conv, randn(N, 2, complex=True), randn(N, 2)[EDGES].sum(dim=0))


def assert_explains_the_output(conv, x, edge_attr=None):
    copies, gates = 1 + conv.directed, None if edge_attr is None else conv.gates(edge_attr).detach()
    ends = 2 * EDGES + torch.tensor([[0], [1]]) if conv.directed else EDGES
    normalization = "sym" if conv.normalization == "rw" else conv.normalization
    dense = Dense((ends, WEIGHT, copies * N), conv.shift, normalization, gates=gates)
    with torch.no_grad():
        frequencies, gains = conv.frequency_response(EDGES, WEIGHT, edge_attr=edge_attr)
        filtered = gains * conv.spectrum(x, EDGES, WEIGHT, edge_attr=edge_attr, mixed=True)
        expected = conv(x, EDGES, WEIGHT, edge_attr=edge_attr) - conv.bias
    np.testing.assert_allclose(frequencies, dense.lam, atol=1e-9)
    assert gains.shape == (conv.heads, copies * N, 3)
    out = 0
    for (a, b, d), head, v in zip(entries(conv), filtered.numpy(), profile(conv, x).T, strict=True):
        if conv.transform == "modulated":
            out += np.exp(1j * (d - 1) / b * np.repeat(v, copies))[:, None] * (dense.u @ head)
        else:
            out += dense.synthesis(conv.transform, a, b, d) @ head
    if conv.normalization == "rw":
        out /= np.sqrt(np.bincount(ends.flatten(), WEIGHT.repeat(2) / 2))[:, None]
    np.testing.assert_allclose(out.reshape(N, copies, 3).sum(axis=1), expected, atol=1e-8)


@pytest.mark.parametrize(("shift", "normalization"), SHIFTS)
@pytest.mark.parametrize("name", SYMMETRIC)
@pytest.mark.parametrize("fixed", [True, False])
def test_both_parts_add_up_to_the_gain_of_each_smooth_eigenvector(
    shift, normalization, name, fixed
):
    edges, _, n = graph = SYMMETRIC[name]
    options = {"num_eigenvectors": 5, "heads": 2, "num_nodes": n if fixed else None}
    conv = random_layer(1, None, "gft", shift, normalization, **options)
    frequencies, gains = conv.frequency_response(edges, num_nodes=n)
    columns = []
    for nodes, _, vectors in smoothest(graph, 5, shift, normalization):
        columns.append(np.zeros((n, vectors.shape[1])))
        columns[-1][nodes] = vectors
    vectors = torch.from_numpy(np.hstack(columns))
    assert gains.shape == (4, vectors.size(1), 1)
    matrix = torch.from_numpy(Dense(graph, shift, normalization).matrix)
    assert_close(matrix @ vectors, vectors * frequencies)
    signals = vectors.T.unsqueeze(-1)
    assert_close(conv(signals, edges), gains.sum(dim=0).real.unsqueeze(1) * signals)


@every_mode
def test_the_low_heads_explain_the_low_part_under_its_chirps(num_nodes):
    conv, x = random_layer(2, 3, num_nodes=num_nodes, num_eigenvectors=5, heads=2), randn(N, 2)
    conv.requires_grad_(False).response.weight.zero_()
    if num_nodes is None:
        conv.low.share.weight.zero_()
        phases = conv.low.profile(x).view(N, 2, 3).transpose(0, 1)
    else:
        phases = (((conv.a - 1) / conv.b).unsqueeze(1) * conv.profile.weight).unsqueeze(-1)
    filtered = conv.frequency_response(EDGES, WEIGHT)[1] * conv.spectrum(x, EDGES, WEIGHT)
    vectors = eigenbasis(EDGES, WEIGHT, num_eigenvectors=5)[1].cdouble()
    out = (torch.exp(-1j * phases) * (vectors @ filtered[2:])).sum(dim=0)
    assert_close(out.real + conv.bias, conv(x, EDGES, WEIGHT))


@pytest.mark.parametrize(
    "options",
    [
        {"normalization": None},
        {"transform": "cddhf", "directed": True},
        {"num_nodes": N},
        {"num_nodes": N, "profile": torch.arange(N), "num_eigenvectors": 4},
        {"num_eigenvectors": 4, "normalization": None, "improved": True},
    ],
    ids=str,
)
def test_in_a_batch_graph_follows_graph(options):
    conv = random_layer(2, 3, **options)
    graphs = [Data(randn(N, 2), e, edge_weight=w) for e, w, _ in map(sensors, [N] * 3, [0, 1, 0])]

    def look(data):
        edges = data.edge_index, data.edge_weight, data.batch
        frequencies, gains = conv.frequency_response(*edges)
        return frequencies.view(1, -1, 1), gains, conv.spectrum(data.x, *edges)

    alone = [torch.cat(parts, dim=1) for parts in zip(*map(look, graphs), strict=True)]
    assert_close(look(Batch.from_data_list(graphs)), alone)


@pytest.mark.parametrize("shift", ["laplacian", "adjacency"])
def test_a_polynomial_has_a_curve_without_any_graph(shift):
    conv, ring = random_layer(2, 3, shift=shift), from_networkx(nx.cycle_graph(6))[0]
    frequencies, gains = conv.frequency_response()
    on_ring = conv.frequency_response(ring)
    places = [0, 50, 50, 150, 150, 200]
    assert_close((frequencies[places], gains[:, places]), on_ring)


def test_looking_leaves_no_graph_behind_and_has_gradients_in_any_precision():
    conv = GLCTWienerConv(2, 3, cached=True).half()
    weight = WEIGHT.clone().requires_grad_()
    spectrum = conv.spectrum(torch.randn(N, 2).half().to_sparse(), EDGES, weight)
    gains = conv.frequency_response(EDGES, weight)[1]
    assert spectrum.dtype == gains.dtype == torch.complex64
    (spectrum.abs().sum() + gains.abs().sum()).backward()
    assert conv.a.grad.any()
    assert conv.response.weight.grad.any()
    assert conv(torch.randn(5, 2).half(), sensors(5)[0]).shape == (5, 3)


@pytest.mark.parametrize(
    ("options", "inputs", "message"),
    [
        ({"transform": "gfrft"}, (), "Pass its edges"),
        ({"num_eigenvectors": 3}, (), "Pass its edges"),
        ({"in_channels": -1}, (EDGES,), "Call it once first"),
        ({}, (EDGES, WEIGHT.expand(3, -1)), "one snapshot at a time"),
        ({}, (torch.ones(3, N, N),), "one snapshot at a time"),
        ({"max_dense_nodes": 5}, (EDGES,), r"call frequency_response\(\) without one"),
        ({"num_nodes": 5}, (EDGES,), "num_nodes=5"),
        ({"num_nodes": 5}, (EDGES, None, torch.zeros(N).long()), "num_nodes=5"),
    ],
)
def test_bad_input(options, inputs, message):
    with pytest.raises(ValueError, match=message):
        GLCTWienerConv(**{"in_channels": 2} | options).frequency_response(*inputs)
