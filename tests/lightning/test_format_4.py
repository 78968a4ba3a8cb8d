"""What version 0.4.0 saved in format 4, and what those denoisers returned."""

import io
from pathlib import Path

import pytest
import torch
from format_3 import outputs_of

from pyg_glct.lightning import GLCTDenoiser

SAVED = torch.load(Path(__file__).parents[1] / "fixtures/denoisers-0.4.0.pt", weights_only=False)


@pytest.mark.parametrize("name", SAVED["models"])
def test_a_file_a_pickle_and_a_state_dict_give_what_they_gave(name):
    saved, graph = SAVED["models"][name], SAVED["graph"]
    assert torch.load(io.BytesIO(saved["file"]))["pyg_glct_format"] == 4
    model = GLCTDenoiser.load_from_checkpoint(io.BytesIO(saved["file"]))
    found = outputs_of(model, saved["readings"], graph, SAVED["size"])
    # Rounding can end an iterative solve a step sooner or later.
    torch.testing.assert_close(found, saved["outputs"], atol=2e-3, rtol=0)

    if "model" in saved:  # the pretrained one is large, and is kept only as a file
        from_state = GLCTDenoiser(**saved["model"].hparams)
        from_state.load_state_dict(saved["state"])
        for other in saved["model"], from_state:
            torch.testing.assert_close(other.denoise(saved["readings"], *graph), found["stack"])
