"""Triangle meshes as graph signals: each face is a node, and its unit normal is the signal.

The meshes are from Oded Stein's collection, odedstein/meshes. Spot and the fish are by Keenan Crane
(public domain). Under CC BY 4.0 are the wing nut (Stein, Grinspun and Crane), the penguin (the
collection), the sword (The Oakeshott Institute) and the hammer (Andrea Spognetta). Under CC BY 3.0
are the goat's head (hugoelec) and the plane (YahooJAPAN). This module needs the ``mesh`` extra.
"""

import numpy as np
import torch
import trimesh
from scipy.spatial.transform import Rotation
from torch import Tensor
from torch.utils.data import Dataset
from torch_geometric.data import Data

from pyg_glct.data.download import fetch
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.parts import split_graph

URL = "https://raw.githubusercontent.com/odedstein/meshes/835213277571d625722d25880c9c3010c6f45a5a"
SHA256 = {
    "fish": "9fb9b91389918ac8fddd11a44ca2d35350e200f92a2151b4e892841e49aaa158",
    "goathead": "b0aa414ce3c46e5e30ee506261f1e3cb85025e2a33b5b18bc638b08a7c57a6cb",
    "hammer": "6afd245b8cf79768c4e7eca5b960119a476dc0a857f978d73dda94eb1279b723",
    "penguin": "ff6c992f97ea34c1a1f6a9477a2bcd68148a60fae68797d85765f7730d5ee9f2",
    "plane": "cdf398872bd22c86a12ac65265aef1ea939af4332f8d259219fe7ea5a1cf272c",
    "spot": "5fabbceb4fb27534f0a15077e305b65bf0fcab83f188c90fd71a9c86f9ca7e3a",
    "sword": "83cffb5170f69c094d6b2b8421de4730555784d25e2373dadecaaadb4b2a4abd",
    "wingnut": "ff8d168e9cf43194d3821eef1f6efeac5149eed8b1578e6d97bc6a6aba95254a",
}
TRAINING, VALIDATION = ["fish", "goathead", "hammer"], ["penguin", "plane"]
TEST = ["spot", "sword", "wingnut"]
PART_FACES = 450
NOISY_COPIES = 4  # of each training mesh, each with noise and parts of its own
MIN_CLOSENESS = 1e-3  # so that a long face is not cut off from all its neighbours
# For moving the vertices. These did best on the validation meshes.
VERTEX_STEPS, SLIDING_STEPS, SLIDING_RATE = 7, 5, 0.5
# A vertex slides no further in a step than this many times the mesh's mean offset from the planes,
# which measures its noise. A clean mesh therefore stays as it is.
SLIDING_REACH = 2.0


def load_mesh(name: str) -> trimesh.Trimesh:
    path = fetch(f"{URL}/objects/{name}/{name}.obj", SHA256[name], folder="meshes")
    mesh = trimesh.load_mesh(path, process=False)
    mesh.merge_vertices(merge_tex=True, merge_norm=True)  # a texture's seams split the surface
    return trimesh.Trimesh(mesh.vertices, mesh.faces, process=False)


def add_noise(mesh: trimesh.Trimesh, share: float, rng: np.random.Generator) -> trimesh.Trimesh:
    """Gaussian noise on each coordinate, of this share of the mean edge length."""
    surface, places = _welded(mesh)
    noise = share * surface.edges_unique_length.mean() * rng.standard_normal(surface.vertices.shape)
    return _moved(mesh, (surface.vertices + noise)[places])


def face_graph(mesh: trimesh.Trimesh) -> Data:
    """Faces that share a corner are joined, the more strongly the larger and closer they are.

    Noise on the vertices turns a small face further than a large one, hence the areas.
    """
    corners = _welded(mesh)[0].faces_sparse
    shared = (corners.T @ corners).tocoo()
    source, target = edges = np.stack([shared.row, shared.col])[:, shared.row != shared.col]
    centres, area = mesh.triangles_center, mesh.area_faces / mesh.area_faces.mean()
    distance = np.linalg.norm(centres[source] - centres[target], axis=1)
    closeness = np.exp(-((distance / distance.mean()) ** 2) / 2).clip(min=MIN_CLOSENESS)
    weight = torch.tensor(area[source] * area[target] * closeness).float()
    return Data(_normals(mesh), torch.tensor(edges).long(), edge_weight=weight)


def fit_to_normals(
    mesh: trimesh.Trimesh, normals: Tensor, steps: int = VERTEX_STEPS
) -> trimesh.Trimesh:
    """A copy of the mesh whose faces have about these normals. It keeps its texture and its seams.

    Each vertex moves by its mean offset from the planes that its faces should lie in. Noise along
    the surface folds small faces over, and a folded face still lies in its plane. So the first
    steps also slide each vertex toward the middle of its faces, by no more than about its noise.
    """
    given = normals.detach().cpu().double().numpy()
    if given.shape != mesh.faces.shape or not np.isfinite(given).all():
        raise ValueError(
            f"'normals' must be finite and of shape {list(mesh.faces.shape)}, with a row for each "
            f"face. It has shape {list(given.shape)}, and {np.isnan(given).sum()} NaN."
        )
    (surface, places), unit = _welded(mesh), trimesh.unitize(given)
    vertices, corners = np.array(surface.vertices), np.asarray(surface.faces)
    counts = np.bincount(corners.flatten(), minlength=len(vertices)).clip(min=1)[:, None]

    def by_vertex(moves: np.ndarray) -> np.ndarray:
        """The mean of moves [F, 3, 3] over the corners that are at each vertex."""
        total = np.zeros_like(vertices)
        np.add.at(total, corners, moves)
        return total / counts

    for step in range(steps):
        points = vertices[corners]
        to_centre = points.mean(axis=1, keepdims=True) - points
        offsets = np.einsum("fck,fk->fc", to_centre, unit)[..., None]
        if step == 0:
            reach = SLIDING_REACH * np.abs(offsets).mean()
        vertices += by_vertex(offsets * unit[:, None])
        if step < SLIDING_STEPS and reach > 0:
            slide = SLIDING_RATE * by_vertex(to_centre - offsets * unit[:, None])
            slide[_border(surface)] = 0  # all its faces are on one side, so it would only retreat
            vertices += slide * reach / np.linalg.norm(slide, axis=1, keepdims=True).clip(min=reach)
    return _moved(mesh, vertices[places])


def angles_between(mesh: trimesh.Trimesh, truth: trimesh.Trimesh) -> np.ndarray:
    """Of each face's two normals, in degrees."""
    cosines = (mesh.face_normals * truth.face_normals).sum(axis=1)
    return np.degrees(np.arccos(cosines.clip(-1, 1)))


class TurnedParts(Dataset):
    """Parts of noisy meshes with their clean normals, each turned at random. Meshes take turns."""

    def __init__(self, meshes: list[trimesh.Trimesh], noise: float, length: int) -> None:
        self.length, rng = length, np.random.default_rng(0)
        self.parts = [
            [part for seed in range(NOISY_COPIES) for part in _parts(mesh, noise, rng, seed)]
            for mesh in meshes
        ]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: int) -> Data:
        rng, parts = np.random.default_rng(index), self.parts[index % len(self.parts)]
        noisy, clean, graph = parts[rng.integers(len(parts))]
        turn = torch.tensor(Rotation.random(None, rng).as_matrix()).float()
        return Data(noisy @ turn, graph.edge_index, y=clean @ turn, edge_weight=graph.edge_weight)


def _parts(
    mesh: trimesh.Trimesh, noise: float, rng: np.random.Generator, seed: int
) -> list[tuple[Tensor, Tensor, Graph]]:
    data, clean = face_graph(add_noise(mesh, noise, rng)), _normals(mesh)
    parts = split_graph(Graph(data.edge_index, data.edge_weight, len(clean)), PART_FACES, seed)
    return [(data.x[faces], clean[faces], graph) for faces, graph in parts]


def _normals(mesh: trimesh.Trimesh) -> Tensor:
    return torch.tensor(mesh.face_normals).float()


def _welded(mesh: trimesh.Trimesh) -> tuple[trimesh.Trimesh, np.ndarray]:
    """The surface with one vertex at each position, and the place there of each given vertex.

    A file repeats a vertex wherever its texture has a seam, or for every face as STL does.
    """
    _, first, which = np.unique(mesh.vertices, axis=0, return_index=True, return_inverse=True)
    kept, places = np.unique(first[which.ravel()], return_inverse=True)  # in their given order
    return trimesh.Trimesh(mesh.vertices[kept], places[mesh.faces], process=False), places


def _border(surface: trimesh.Trimesh) -> np.ndarray:
    """The vertices of the edges that have only one face."""
    return surface.edges_unique[np.bincount(surface.edges_unique_inverse) == 1].ravel()


def _moved(mesh: trimesh.Trimesh, vertices: np.ndarray) -> trimesh.Trimesh:
    moved = mesh.copy()
    moved.vertices = vertices
    return moved
