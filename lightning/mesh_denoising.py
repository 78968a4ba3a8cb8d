"""Denoising triangle meshes: train on parts of some, then restore and draw others of any size."""

from pathlib import Path

import numpy as np
import pytorch_lightning as pl
from jsonargparse import auto_cli
from matplotlib.figure import Figure
from mesh_drawing import draw_mesh
from torch_geometric.loader import DataLoader

from pyg_glct.data import meshes
from pyg_glct.lightning import GLCTDenoiser

COLOUR = np.array([0.8, 0.87, 0.98])


def main(depth: int, noise: float, steps: int, batch_size: int, picture: Path) -> None:
    """
    Args:
        depth: The network's stages.
        noise: The noise on each coordinate, as a share of the mean edge length.
        steps: Training steps.
        batch_size: Parts of meshes in a step.
        picture: Where to draw the meshes, before and after.
    """
    pl.seed_everything(0)
    training = [meshes.load_mesh(name) for name in meshes.TRAINING]
    parts = meshes.TurnedParts(training, noise, steps * batch_size)
    model = GLCTDenoiser(depth=depth, loss="l1")
    pl.Trainer(max_epochs=1, devices=1, log_every_n_steps=1).fit(
        model, DataLoader(parts, batch_size)
    )
    restore_and_draw(model, noise, picture)


def restore_and_draw(model: GLCTDenoiser, noise: float, picture: Path) -> None:
    figure, rng = Figure(figsize=(11, 9), layout="constrained"), np.random.default_rng(0)
    for name, axes in zip(meshes.TEST, figure.subplots(len(meshes.TEST), 3), strict=True):
        clean = meshes.load_mesh(name)
        noisy = meshes.add_noise(clean, noise, rng)
        restored = meshes.fit_to_normals(noisy, model.denoise(meshes.face_graph(noisy)))
        before, after = (meshes.angles_between(mesh, clean).mean() for mesh in (noisy, restored))
        print(f"{name}: the normals are off by {before:.1f}° before, and {after:.1f}° after")
        titles = f"Noisy, {before:.1f}°", f"Restored, {after:.1f}°", f"Clean {name}"
        for ax, mesh, title in zip(axes, (noisy, restored, clean), titles, strict=True):
            draw_mesh(ax, mesh, COLOUR, title)
    figure.savefig(picture, dpi=110)
    print(f"Saved {picture}")


if __name__ == "__main__":
    auto_cli(main, as_positional=False)
