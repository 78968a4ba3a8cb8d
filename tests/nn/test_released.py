"""What a release saved gives what it gave then."""

import copy
import pickle
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close
from torch_geometric.data import Data

from pyg_glct import AddEigenbasis, GLCTWienerConv, GLCTWienerNet, basis_cache

FIXTURES = Path(__file__).parents[1] / "fixtures"
SAVED = torch.load(FIXTURES / "layers-5d6d73b.pt", weights_only=False)
LATER = torch.load(FIXTURES / "layers-31ba02c.pt", weights_only=False)
LATEST = torch.load(FIXTURES / "layers-0.4.0.pt", weights_only=False)
INPUTS = SAVED["x"], SAVED["edge_index"], SAVED["edge_weight"]
every_case = pytest.mark.parametrize("case", SAVED["cases"], ids=lambda case: str(case["options"]))


def loaded(case, state):
    conv = GLCTWienerConv(3, **case["options"]).double()
    conv.load_state_dict(state)
    return conv


@every_case
def test_a_pickle_and_a_state_dict_survive_another_save(case):
    keys = list(case["state"])
    for conv in (case["layer"], loaded(case, case["state"])):
        for again in (conv, pickle.loads(pickle.dumps(conv)), loaded(case, conv.state_dict())):
            assert_close(again(*INPUTS), case["out"])
    assert list(case["state"]) == keys


@every_case
def test_an_optimizer_resumes(case):
    """The next step is Adam's formula on the saved moments, each with its own parameter."""
    conv, saved = loaded(case, case["state"]), case["optimizer"]
    optimizer = torch.optim.Adam(conv.parameters())
    optimizer.load_state_dict(copy.deepcopy(saved))
    conv(*INPUTS).square().sum().backward()
    optimizer.step()

    (group,) = saved["param_groups"]
    (first_decay, second_decay), moved = group["betas"], dict(conv.named_parameters())
    # The released state dict lists the parameters in the order in which the optimizer got them.
    for number, (name, before) in zip(group["params"], case["state"].items(), strict=True):
        state, grad = saved["state"][number], moved[name].grad
        step = int(state["step"]) + 1
        mean = grad.lerp(state["exp_avg"], first_decay) / (1 - first_decay**step)
        square = grad.square().lerp(state["exp_avg_sq"], second_decay) / (1 - second_decay**step)
        assert_close(before - moved[name], group["lr"] * mean / (square.sqrt() + group["eps"]))
    assert not torch.allclose(conv(*INPUTS), case["out"])


def test_a_reset_gives_an_old_layer_the_bounded_phase():
    old = SAVED["cases"][0]
    conv = loaded(old, old["state"])
    torch.manual_seed(1)
    conv.reset_parameters()
    new = GLCTWienerConv(3, **old["options"]).double()
    torch.manual_seed(1)
    new.reset_parameters()
    assert_close(conv(*INPUTS), new(*INPUTS))


@pytest.mark.parametrize("solver", ["auto", "sparse", "propagate", "eigen"])
def test_a_layer_from_before_it_sent_messages_takes_every_route(solver):
    saved = torch.load(FIXTURES / "layer-0.1.0.pt", weights_only=False)
    saved["layer"].solver = solver
    assert_close(saved["layer"](saved["x"], saved["edge_index"]), saved["out"])


@pytest.mark.parametrize("case", LATER["cases"], ids=lambda case: str(case["options"]))
def test_a_layer_of_version_0_3_gives_what_it_gave(case):
    for conv in (case["layer"], loaded(case, case["state"])):
        assert_close(conv(LATER["x"], LATER["edge_index"], LATER["edge_weight"]), case["out"])
    assert repr(case["layer"]) == repr(conv)


def test_a_transform_and_a_basis_of_version_0_3_still_serve():
    data = Data(LATER["x"], LATER["edge_index"], edge_weight=LATER["edge_weight"])
    assert repr(LATER["transform"]) == repr(AddEigenbasis()) == LATER["transform_repr"]
    case = LATER["cases"][-1]
    for basis in (LATER["eigenbasis"], LATER["transform"](data).eigenbasis):
        basis_cache.clear()
        out = case["layer"](data.x, data.edge_index, data.edge_weight, basis=basis)
        assert_close(out, case["out"])
        assert basis_cache.info().decompositions == 0


@pytest.mark.parametrize("case", LATEST["cases"], ids=lambda case: ", ".join(case["options"]))
def test_a_layer_of_version_0_4_gives_what_it_gave(case):
    x, edge_index, weight = LATEST["x"], LATEST["edge_index"], LATEST["edge_weight"]
    if case["options"].get("cached"):  # its pickle holds the graph, so other weights are ignored
        assert_close(case["layer"](x, edge_index, weight**2, **case["extra"]), case["out"])
    for conv in (case["layer"], loaded(case, case["state"])):
        assert_close(conv(x, edge_index, weight, **case["extra"]), case["out"])


def test_a_model_and_a_truncated_basis_of_version_0_4_still_serve():
    data, transform = LATEST["data"], LATEST["transform"]
    assert repr(transform) == LATEST["transform_repr"]
    rebuilt = GLCTWienerNet(3, 4, 2, num_eigenvectors=6).double().eval()
    rebuilt.load_state_dict(LATEST["net_state"])
    for net, basis in (LATEST["net"], data.eigenbasis), (rebuilt, transform(data).eigenbasis):
        basis_cache.clear()
        assert_close(net(data.x, data.edge_index, data.edge_weight, basis=basis), LATEST["net_out"])
        assert basis_cache.info().decompositions == 0
