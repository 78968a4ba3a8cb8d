import pytest
import torch
from graphs import sensors

from pyg_glct import GLCTWienerConv

EDGES, WEIGHT, N = sensors()


@pytest.mark.parametrize(
    "name", ["transform", "shift", "normalization", "convention", "solver", "init"]
)
def test_an_unknown_option_lists_the_known_ones(name):
    with pytest.raises(ValueError, match=f"Unknown {name} 'nope'. Use one of: '"):
        GLCTWienerConv(1, **{name: "nope"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"heads": 0}, "'heads' must be an integer of 1"),
        ({"order": 1.5}, "'order' must be an integer"),
        ({"transform": 4}, "pass it by name, as K=4"),
        ({"K": 0}, "'K' must be an integer of 1"),
        ({"K": 3, "order": 3}, "K=3 means order=2"),
        ({"a": float("nan")}, "'a' must be finite"),
        ({"solver": "sparse", "transform": "gfrft"}, "Use solver='auto'"),
        ({"solver": "sparse", "num_nodes": 3}, "Use solver='auto'"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        GLCTWienerConv(1, **options)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("root_weight", "learns how much of a node's own value"),
        ("fill_value", "improved=True"),
        ("head", "Did you mean 'heads'"),
        ("zzz", "Leave it out"),
    ],
)
def test_an_option_of_another_layer_says_what_to_do(option, message):
    with pytest.raises(TypeError, match=f"GLCTWienerConv has no option '{option}'.*{message}"):
        GLCTWienerConv(1, **{option: True})


def test_k_may_be_given_only_once():
    with pytest.raises(TypeError, match="Give each of these once"):
        GLCTWienerConv(1, 1, 3, K=3)


def spoiled(value):
    return WEIGHT.index_fill(0, torch.tensor(3), value)


@pytest.mark.parametrize("solver", ["eigen", "sparse", "propagate"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": torch.ones(N)}, "unsqueeze"),
        ({"x": torch.ones(N, 3)}, "in_channels=2"),
        ({"x": torch.ones(N, 2).long()}, r"x\.float"),
        ({"x": torch.ones(N - 1, 2)}, "index 11, which is out of range for 11 nodes"),
        ({"edge_index": EDGES - 1}, "index -1"),
        ({"edge_index": EDGES.T}, r"\[2, E\].*Transpose"),
        ({"edge_index": EDGES.float()}, r"edge_index\.long"),
        ({"edge_index": torch.eye(3).to_sparse(), "edge_weight": None}, r"shape \[12, 12\]"),
        ({"edge_index": torch.eye(N).to_sparse()}, "Drop 'edge_weight'"),
        ({"edge_weight": 2.0}, "If it is 'lambda_max', pass it by that name"),
        ({"edge_weight": WEIGHT[1:]}, "one entry per edge"),
        ({"edge_weight": spoiled(torch.nan)}, "edge 3 has the weight nan"),
        ({"edge_weight": spoiled(torch.inf)}, "edge 3 has the weight inf"),
        ({"edge_attr": WEIGHT}, "built without 'edge_dim'"),
        ({"edge_weight": torch.ones(len(WEIGHT), 3)}, "build the layer with 'edge_dim'"),
        ({"edge_weight": torch.ones(3, len(WEIGHT))}, r"leading axes of the graph are \[3\]"),
        ({"batch": torch.zeros(3).long()}, "one entry per node"),
        ({"batch": torch.arange(N)}, "joins graphs"),
    ],
)
def test_bad_input_names_the_cause_and_the_fix(solver, change, message):
    arguments = {"x": torch.ones(N, 2), "edge_index": EDGES, "edge_weight": WEIGHT} | change
    with pytest.raises((ValueError, TypeError), match=message):
        GLCTWienerConv(2, solver=solver)(**arguments)


@pytest.mark.parametrize("batch", [None, torch.zeros(N).long()])
def test_a_fixed_size_layer_refuses_another_size(batch):
    with pytest.raises(ValueError, match=r"num_nodes=6, but got a graph of 12.*num_nodes=None"):
        GLCTWienerConv(1, num_nodes=6)(torch.ones(N, 1), EDGES, batch=batch)
