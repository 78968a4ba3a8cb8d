"""With directed=True the layer takes a pair of node types."""

import numpy as np
import pytest
import torch
from graphs import TRANSFORMS, randn, random_layer
from reference import layer_output
from torch.nn.functional import pad
from torch.testing import assert_close
from torch_geometric import EdgeIndex

from pyg_glct import GLCTWienerConv

SOURCES, TARGETS = 7, 5
ADJACENCY = torch.rand(SOURCES, TARGETS).double() * (torch.rand(SOURCES, TARGETS) < 0.6)
EDGES, WEIGHT = ADJACENCY.nonzero().T, ADJACENCY[ADJACENCY != 0]
X = randn(SOURCES, 2), randn(TARGETS, 3)


def layer(**options):
    return random_layer((2, 3), 4, directed=True, **options)


@pytest.mark.parametrize(
    "options",
    [
        *({"transform": transform} for transform in TRANSFORMS),
        {"solver": "propagate", "heads": 2},
        {"num_eigenvectors": 4},
        {"cached": True},
        {"edge_dim": 2},
    ],
    ids=str,
)
def test_matches_the_reference_on_the_joined_graph(options):
    conv, features = layer(**options), randn(len(WEIGHT), 2) if "edge_dim" in options else None
    joined = EDGES + torch.tensor([[0], [SOURCES]]), WEIGHT, SOURCES + TARGETS
    expected = layer_output(conv, torch.cat([pad(X[0], (0, 1)), X[1]]), joined, features)
    for _ in range(2):
        out = conv(X, EDGES, WEIGHT, edge_attr=features)
        np.testing.assert_allclose(out.detach(), expected[SOURCES:], atol=1e-8)


def test_a_new_layer_gives_each_target_a_mix_of_its_own_sources():
    conv, sources = GLCTWienerConv((2, 3), 4, directed=True), X[0].float().requires_grad_()
    out = conv((sources, X[1].float()), EDGES)
    pull = torch.autograd.grad(out[0].sum(), sources)[0].norm(dim=1)
    assert torch.equal(pull > 1e-4, ADJACENCY[:, 0] != 0)


def test_other_forms_of_the_input():
    conv = layer()
    expected = conv(X, EDGES, WEIGHT)
    assert_close(conv(X, ADJACENCY.T.to_sparse()), expected)
    assert_close(conv(X, EdgeIndex(EDGES, sparse_size=(SOURCES, TARGETS)), WEIGHT), expected)
    assert_close(conv([X[0].to_sparse(), X[1]], EDGES.int().numpy(), WEIGHT), expected)
    stacked = conv([part.expand(2, -1, -1) for part in X], EDGES, torch.stack([WEIGHT**2, WEIGHT]))
    assert_close(stacked[1], expected)
    assert conv((X[0][:0], X[1]), EDGES[:, :0]).shape == (TARGETS, 4)
    assert conv((X[0], X[1][:0]), EDGES[:, :0]).shape == (0, 4)
    compiled = torch.compile(conv, backend="eager", fullgraph=True)
    assert_close(compiled(X, EDGES, WEIGHT), expected)


def test_the_other_flow_gives_rows_for_the_first_type():
    conv, reverse = layer(), random_layer((3, 2), 4, directed=True, flow="target_to_source")
    reverse.load_state_dict(conv.state_dict())
    assert_close(reverse(X[::-1], EDGES.flip(0), WEIGHT), conv(X, EDGES, WEIGHT))


def test_a_pair_of_batch_vectors_keeps_the_graphs_apart():
    conv, offset = layer(transform="gfrft"), torch.tensor([[SOURCES], [TARGETS]])
    batch = [torch.arange(2).repeat_interleave(size) for size in (SOURCES, TARGETS)]
    both = [part.repeat(2, 1) for part in X], torch.cat([EDGES, EDGES + offset], dim=1)
    out = conv(*both, torch.cat([WEIGHT, WEIGHT**2]), batch)
    assert_close(out, torch.cat([conv(X, EDGES, WEIGHT), conv(X, EDGES, WEIGHT**2)]))


@pytest.mark.parametrize("lazy", [-1, (-1, -1)])
def test_lazy_sizes_come_from_the_pair_or_a_state_dict(lazy):
    conv, trained = GLCTWienerConv(lazy, 4, directed=True).double(), layer()
    conv.load_state_dict(trained.state_dict())
    assert_close(conv(X, EDGES), trained(X, EDGES))
    assert conv.in_channels == (2, 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": (X[0], None)}, "pass zeros"),
        ({"x": X[::-1]}, r"3 and 2 channels.*in_channels=\(2, 3\)"),
        ({"x": X[1]}, r"in_channels=\(2, 3\)"),
        ({"x": (X[0][None], X[1])}, "same leading axes"),
        ({"x": (X[0][:-1], X[1])}, r"index 6, which is out of range for the 6 nodes of x\[0\]"),
        ({"edge_index": EDGES - torch.tensor([[0], [1]])}, r"edge_index\[1\] has the index -1"),
        ({"edge_index": ADJACENCY}, r"adjacency\.nonzero"),
        ({"edge_index": ADJACENCY.to_sparse()}, r"must be \[5, 7\]"),
        ({"batch": torch.zeros(TARGETS).long()}, "must be a pair too"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        layer()(**{"x": X, "edge_index": EDGES} | change)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"directed": False}, "directed=True"),
        ({"num_nodes": 12}, "without num_nodes"),
        ({"add_self_loops": True}, "or self-loops"),
        ({"out_channels": None}, "Give it out_channels"),
    ],
)
def test_settings_that_cannot_take_a_pair(options, message):
    options = {"out_channels": 4, "directed": True} | options
    with pytest.raises(ValueError, match=message):
        GLCTWienerConv((2, 3), **options)
    with pytest.raises(ValueError, match=message):
        GLCTWienerConv(-1, **options)(X, EDGES)


def test_the_domain_is_that_of_the_joined_graph():
    conv, size = layer(), SOURCES + TARGETS
    found = conv.frequency_response(EDGES, WEIGHT, num_nodes=(SOURCES, TARGETS))
    joined = random_layer(3, 4, directed=True)
    joined.load_state_dict(conv.state_dict())
    edges, x = EDGES + torch.tensor([[0], [SOURCES]]), torch.cat([pad(X[0], (0, 1)), X[1]])
    assert_close(found, joined.frequency_response(edges, WEIGHT, num_nodes=size))
    assert_close(conv.spectrum(X, EDGES, WEIGHT), joined.spectrum(x, edges, WEIGHT))
    with pytest.raises(ValueError, match=r"num_nodes=\(sources, targets\)"):
        conv.frequency_response(EDGES)
