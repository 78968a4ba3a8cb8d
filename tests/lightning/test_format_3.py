"""What the last release of format 3 saved and returned, for each kind of model, G and noise."""

import io
from pathlib import Path

import pytest
import torch
from fields import quiet_trainer
from format_3 import outputs_of, outputs_of_one_call

from pyg_glct import knn_graph
from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule

SAVED = torch.load(Path(__file__).parents[1] / "fixtures/denoisers-31ba02c.pt", weights_only=False)
PRETRAINED = Path(__file__).parents[1] / "fixtures/pretrained-31ba02c.ckpt"
GRAPH, SIZE = SAVED["graph"], SAVED["clean"].size(1)
# Rounding can end an iterative solve a step sooner or later.
ROUNDING = {"atol": 2e-3, "rtol": 0}


def assert_as_recorded(found, recorded, has_level):
    """Without a level, only one snapshot counts. The estimate from several has since improved."""
    forms = recorded if has_level else ["one"]
    torch.testing.assert_close(
        *({f: own[f] for f in forms} for own in (found, recorded)), **ROUNDING
    )


@pytest.mark.parametrize("name", SAVED["models"])
def test_a_pickle_a_state_dict_and_a_file_give_what_they_gave(name):
    saved = SAVED["models"][name]
    pickled, readings = saved["model"], saved["readings"]
    found = outputs_of(pickled, readings, GRAPH, SIZE)
    assert_as_recorded(found, saved["outputs"], pickled.hparams["noise_range"] is None)

    from_state = GLCTDenoiser(**pickled.hparams)
    from_state.load_state_dict(saved["state"])
    pickled.save("again.ckpt")
    files = ["again.ckpt", *([io.BytesIO(saved["file"])] if "file" in saved else [])]
    for model in from_state, *map(GLCTDenoiser.load_from_checkpoint, files):
        assert torch.equal(model.denoise(readings), found["stack"])
        assert (model.report, model.node_names) == (pickled.report, pickled.node_names)


@pytest.mark.parametrize("name", SAVED["one_call"])
def test_a_checkpoint_of_the_pretrained_model_gives_what_the_one_call_gave(name):
    readings, options, expected = SAVED["one_call"][name].values()
    graph = SAVED["other_graph"]
    kind = {"noise": options["noise"]} if "noise" in options else {}
    model = GLCTDenoiser.load_from_checkpoint(PRETRAINED, **kind)

    def denoise(*arguments, noise=None, **others):
        return model.denoise(*arguments, **others)

    found = outputs_of_one_call(denoise, readings, graph, int(graph[0].max()) + 1, options)
    assert_as_recorded(found, expected, bool(options))


def test_a_point_cloud_comes_back_as_it_did():
    model = GLCTDenoiser.from_pretrained()
    model.load_state_dict(torch.load(PRETRAINED)["state_dict"])
    found = model.denoise(SAVED["cloud"], *knn_graph(SAVED["cloud"], 10), noise_std=0.03)
    torch.testing.assert_close(found, SAVED["cloud_restored"], atol=1e-4, rtol=0)


@pytest.mark.parametrize("name", SAVED["runs"])
def test_a_run_resumes_to_the_result_that_it_had(name):
    Path("run.ckpt").write_bytes(SAVED["runs"][name]["file"])
    model = GLCTDenoiser(**torch.load("run.ckpt")["hyper_parameters"])
    data = SnapshotDataModule(SAVED["clean"], *GRAPH, batch_size=12)
    quiet_trainer(max_epochs=3).fit(model, data, ckpt_path="run.ckpt")
    found = model.denoise(SAVED["models"]["deep"]["readings"])
    torch.testing.assert_close(found, SAVED["runs"][name]["restored"], **ROUNDING)
