"""A triangle mesh as a picture."""

import numpy as np
import trimesh
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from scipy.spatial.transform import Rotation

VIEW = Rotation.from_euler("yx", [125, 25], degrees=True)  # shows each mesh's front and one side
LIGHT = np.array([-0.3, 0.5, 0.81])


def draw_mesh(
    ax: Axes, mesh: trimesh.Trimesh, colours: np.ndarray, title: str, shade: float = 0.1
) -> None:
    """Flat shading, which shows every face's normal. The farthest faces are drawn first.

    `colours` is one RGB colour, or one for each face. An unlit face keeps the share `shade` of it.
    """
    corners = VIEW.apply(np.array(mesh.vertices))[mesh.faces]
    order = corners[..., 2].mean(axis=1).argsort()
    light = np.abs(VIEW.apply(np.array(mesh.face_normals)) @ LIGHT)[:, None].clip(shade, 1)
    lit = (light * colours)[order]
    ax.add_collection(PolyCollection(list(corners[order, :, :2]), color=lit, linewidths=0.1))
    ax.set(title=title, aspect="equal")
    ax.autoscale()
    ax.axis("off")
