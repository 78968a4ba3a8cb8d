"""GCNConv's `improved`, `add_self_loops` and `normalize`."""

import pytest
import torch
from graphs import randn, random_layer, sensors
from recorders import RECORDERS
from torch.testing import assert_close
from torch_geometric.data import Data
from torch_geometric.nn import GCNConv
from torch_geometric.transforms import AddRemainingSelfLoops
from torch_geometric.utils import add_remaining_self_loops

from pyg_glct import AddEigenbasis, GLCTWienerConv

EDGES, WEIGHT, N = sensors()
# Node 3 has a loop of its own, and one more node has no edge at all.
EDGES, WEIGHT = torch.cat([EDGES, torch.tensor([[3], [3]])], 1), torch.cat([WEIGHT, WEIGHT[:1]])
N += 1


def with_and_without(loops, **options):
    conv, plain = random_layer(2, 3, **loops, **options), random_layer(2, 3, **options)
    plain.load_state_dict(conv.state_dict())
    return conv, plain


@pytest.mark.parametrize(
    ("loops", "fill"),
    [
        ({"add_self_loops": True}, 1.0),
        ({"improved": True}, 2.0),
        ({"improved": True, "add_self_loops": False}, 0.0),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"transform": "gfrft", "num_nodes": N},
        {"directed": True, "cached": True},
        {"num_eigenvectors": 5},
        {"solver": "propagate", "normalization": "rw"},
    ],
    ids=str,
)
def test_the_loops_are_those_that_pyg_adds(loops, fill, options):
    conv, plain = with_and_without(loops, **options)
    x, looped = randn(N, 2), add_remaining_self_loops(EDGES, WEIGHT, fill, N)
    for _ in range(2):
        assert_close(conv(x, EDGES, WEIGHT), plain(x, *looped))


@pytest.mark.parametrize("weight", [WEIGHT.float(), None])
def test_one_hop_with_the_right_curve_is_gcn(weight):
    gcn, conv = GCNConv(2, 3), GLCTWienerConv(2, 3, "gft", order=1, add_self_loops=True)
    conv.lin.weight = gcn.lin.weight
    conv.response.weight.data[0, :, :, 0] = torch.tensor([[1], [-1]]) / 2**0.5  # 1 − λ
    x = torch.randn(N, 2)
    assert_close(conv(x, EDGES, weight), gcn(x, EDGES, weight))


def test_loops_have_features_of_zero_in_every_snapshot():
    conv, plain = with_and_without({"add_self_loops": True}, edge_dim=2, directed=True)
    edges, x, features = EDGES[:, :-1], randn(4, N, 2), randn(4, len(WEIGHT) - 1, 2)
    looped = torch.cat([edges, torch.arange(N).expand(2, -1)], dim=1)
    expected = plain(x, looped, torch.cat([features, 0 * randn(4, N, 2)], dim=1))
    assert_close(conv(x, edges, features), expected)


@pytest.mark.parametrize("count", [None, 5])
def test_a_stored_basis_needs_the_loops_too(count):
    transform = "gft" if count else "gfrft"
    conv = GLCTWienerConv(2, 3, transform, num_eigenvectors=count, add_self_loops=True)
    data = Data(torch.randn(N, 2), EDGES)
    store = AddEigenbasis(num_eigenvectors=count)
    with pytest.raises(ValueError, match="AddEigenbasis"):
        conv(data.x, EDGES, basis=store(data).eigenbasis)
    stored = store(AddRemainingSelfLoops()(data))
    assert_close(conv(data.x, EDGES, basis=stored.eigenbasis), conv(data.x, EDGES))


@pytest.mark.parametrize("way", ["export", "trace"])
def test_a_recording_adds_the_loops_of_another_graph(way):
    conv, x = GLCTWienerConv(2, 3, improved=True), torch.randn(N, 2)
    recorded = RECORDERS[way](conv, (torch.randn(9, 2), sensors(9)[0]), [{0: "N"}, {1: "E"}])
    assert_close(recorded(x, EDGES), conv(x, EDGES))


def test_normalize_false_is_no_normalization():
    conv, plain = random_layer(2, 3, normalize=False), random_layer(2, 3, normalization=None)
    plain.load_state_dict(conv.state_dict())
    x = randn(N, 2)
    assert_close(conv(x, EDGES, WEIGHT), plain(x, EDGES, WEIGHT))
    with pytest.raises(ValueError, match="Pass only one"):
        GLCTWienerConv(2, 3, normalize=False, normalization="rw")


def test_a_flag_in_third_place_starts_the_arguments_of_gcnconv():
    for conv in (
        layer(2, 3, True, True, False, False, False) for layer in (GCNConv, GLCTWienerConv)
    ):
        found = conv.improved, conv.cached, conv.add_self_loops, conv.normalize, conv.bias
        assert found == (True, True, False, False, None)
