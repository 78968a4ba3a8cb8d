"""Two tasks on a real mesh whose answer at a vertex depends on vertices far away."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
import torch
import trimesh
from scipy.sparse.csgraph import dijkstra, laplacian
from scipy.sparse.linalg import spsolve
from torch_geometric.data import Data
from torch_geometric.utils import to_undirected

from pyg_glct.data.meshes import load_mesh

WAVES = 32  # so many plane waves add up to a field that is close to Gaussian
WAVE_NUMBER = 6.0  # their typical radians along the side of a square of the mesh's area
CONDUCTIVITIES = 1.0, 4.0
HEAT_LOSS = 0.01  # to the surroundings, which lets heat travel ten to twenty hops

Draw = tuple[np.ndarray, np.ndarray]  # the features [N, F] and the answer [N]


def fine_mesh(name: str, min_vertices: int) -> trimesh.Trimesh:
    mesh = load_mesh(name)
    while len(mesh.vertices) < min_vertices:
        mesh = mesh.subdivide()
    return mesh


def steady_heat(mesh: trimesh.Trimesh, rng: np.random.Generator) -> Draw:
    """The temperature in two materials, from the material and the heat source at each vertex."""
    material, source = np.sign(_smooth_field(mesh, rng)), _smooth_field(mesh, rng)
    conductivity = np.where(material > 0, *CONDUCTIVITIES)[mesh.edges_unique].mean(axis=1)
    loss = HEAT_LOSS * scipy.sparse.identity(len(source))
    matrix = laplacian(_weights(mesh, conductivity)) + loss
    return np.stack([material, source], axis=1), spsolve(matrix.tocsc(), source)


def hops_to_marks(mesh: trimesh.Trimesh, rng: np.random.Generator) -> Draw:
    """The number of edges to the nearer of two marked vertices."""
    marks = rng.choice(len(mesh.vertices), 2, replace=False)
    hops = dijkstra(_weights(mesh, np.ones(len(mesh.edges_unique))), indices=marks, min_only=True)
    is_reached = np.isfinite(hops)  # a piece with no mark counts as the farthest place
    return (hops == 0)[:, None], np.where(is_reached, hops, hops[is_reached].max())


TASKS: dict[str, Callable[[trimesh.Trimesh, np.random.Generator], Draw]] = {
    "heat": steady_heat,
    "hops": hops_to_marks,
}


def make_draws(mesh: trimesh.Trimesh, task: str, sizes: list[int]) -> list[list[Data]]:
    """Sets of these sizes. The answers are standardised by the mean and spread of the first."""
    rng, edges = np.random.default_rng(0), to_undirected(torch.tensor(mesh.edges_unique).T)
    sets = [[TASKS[task](mesh, rng) for _ in range(size)] for size in sizes]
    answers = np.stack([answer for _, answer in sets[0]])
    mean, spread = answers.mean(), answers.std()
    return [
        [
            Data(torch.tensor(x).float(), edges, y=torch.tensor((y - mean) / spread).float())
            for x, y in draws
        ]
        for draws in sets
    ]


def _smooth_field(mesh: trimesh.Trimesh, rng: np.random.Generator) -> np.ndarray:
    """Of variance 1. It is smooth in space, and so owes nothing to the graph's eigenvectors."""
    directions = WAVE_NUMBER / np.sqrt(mesh.area) * rng.standard_normal((3, WAVES))
    waves = np.cos(mesh.vertices @ directions + rng.uniform(0, 2 * np.pi, WAVES))
    return np.sqrt(2 / WAVES) * waves.sum(axis=1)


def _weights(mesh: trimesh.Trimesh, values: np.ndarray) -> scipy.sparse.csr_matrix:
    size = len(mesh.vertices)
    one_way = scipy.sparse.csr_matrix((values, tuple(mesh.edges_unique.T)), (size, size))
    return one_way + one_way.T
