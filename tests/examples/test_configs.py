import re
from pathlib import Path

import pytest
import torch
import yaml
from examples import ROOT, files, run_briefly
from matplotlib.image import imread

from pyg_glct.data import meshes
from pyg_glct.denoising.pretrained import load_pretrained
from pyg_glct.lightning import GLCTDenoiser

pytestmark = pytest.mark.examples


@pytest.mark.parametrize("config", files("configs/*.yaml", "configs/paper/*.yaml"))
def test_a_config_trains_a_denoiser(config):
    run_briefly("pyg-glct", "fit", "--config", config)
    (checkpoint,) = Path("lightning_logs").rglob("*.ckpt")
    denoiser = GLCTDenoiser.load_from_checkpoint(checkpoint)
    assert denoiser.denoise(torch.randn(denoiser.conv.num_nodes)).isfinite().all()


def run_recipe(name):
    script = name.split("-")[0]  # a variant of a recipe is named RECIPE-VARIANT
    config = f"configs/recipes/{name}.yaml"
    return run_briefly("python", f"lightning/{script}.py", "--config", config)


RECIPES = [Path(config).stem for config in files("configs/recipes/*.yaml")]


@pytest.mark.parametrize("name", sorted({*RECIPES} - {"mesh_denoising", "pretraining"}))
def test_a_comparison_scores_each_of_its_layers(name):
    printed = run_recipe(name)
    for layer in yaml.safe_load((ROOT / f"configs/recipes/{name}.yaml").read_text())["layers"]:
        assert f"{layer}: " in printed
    assert "nan" not in printed.lower()


def test_the_mesh_recipe_restores_each_mesh():
    """Moving the vertices alone, with an untrained denoiser, leaves most of the error."""
    angles = re.findall(r"([\d.]+)° before, and ([\d.]+)° after", run_recipe("mesh_denoising"))
    assert len(angles) == len(meshes.TEST)
    assert all(float(after) < 0.45 * float(before) for before, after in angles), angles
    assert imread("meshes.png").std() > 0


def test_the_pretraining_recipe_trains_a_network_like_the_one_that_ships():
    run_recipe("pretraining")
    rebuilt, shipped = load_pretrained("results/pretraining/pretrained.pt"), load_pretrained()
    shipped.load_state_dict(rebuilt.state_dict())
    assert all(weight.isfinite().all() for weight in rebuilt.parameters())
    assert rebuilt.decoder.weight.any()  # it starts at 0
