"""The signals that the pretrained model is scored on, and what happens to them."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse
import skimage
import torch
import trimesh
from scipy.spatial import KDTree
from torch import Tensor

from pyg_glct import knn_graph
from pyg_glct.data import SensorDataset, meshes, photographs

sys.path.append(str(Path(__file__).parents[1] / "lightning"))
import node_data

SNAPSHOTS, SNAPSHOT_NODES = 24, 10_000  # at most so many of a record, with so many nodes in all
CROP = 96  # the side of the square from the middle of a photograph
DEPTH_POINTS = 5000
CLOUD_POINTS = 10_000
# A point's distance to a surface is sought among the faces of the samples that are nearest to it.
NEAREST_SAMPLES, SURFACE_SAMPLES = 8, 200_000
BLUR_ROUNDS, READ_SHARE = 3, 0.3
Matrix: TypeAlias = scipy.sparse.csr_array


class Signals(NamedTuple):
    clean: np.ndarray  # [N, S]: single signals, each of which is restored by itself
    edge_index: Tensor
    edge_weight: Tensor | None = None

    @property
    def weights(self) -> Matrix:
        count = self.edge_index.size(1)
        value = np.ones(count) if self.edge_weight is None else self.edge_weight.double().numpy()
        weights = Matrix((value, tuple(self.edge_index.numpy())), (len(self.clean),) * 2)
        return (weights + weights.T) / 2


class Task(NamedTuple):
    signals: Signals  # each of zero mean and unit deviation
    readings: np.ndarray  # [N, S], with NaN for gaps
    noise_std: float
    blur: Matrix | None


def sensors(name: str) -> Signals:
    data = SensorDataset(name=name, prepared=True)
    varied = data.signals[data.signals.std(dim=1) > 0]
    count = min(SNAPSHOTS, SNAPSHOT_NODES // varied.size(1) + 1)
    times = ((np.arange(count) + 0.5) / count * len(varied)).astype(int)
    return Signals(varied[times].T.numpy(), data.edge_index, data.edge_weight)


def crops(names: list[str]) -> Signals:
    squares = []
    for image in map(photographs.load_photograph, names):
        top, left = ((side - CROP) // 2 for side in image.shape)
        squares.append(image[top : top + CROP, left : left + CROP].flatten())
    return Signals(torch.stack(squares, dim=1).numpy(), photographs.pixel_edges(CROP, CROP))


def normals(name: str) -> Signals:
    data = meshes.face_graph(meshes.load_mesh(name))
    return Signals(data.x.numpy(), data.edge_index, data.edge_weight)


def at_random_points(image: np.ndarray) -> Signals:
    known = np.argwhere(np.isfinite(image))
    points = known[np.random.default_rng(0).choice(len(known), DEPTH_POINTS, replace=False)]
    return Signals(image[tuple(points.T)][:, None], *knn_graph(points, 8))


def labels(name: str) -> Signals:
    """Whether a node is in the class, for each class."""
    data = node_data.load(name)
    return Signals(torch.nn.functional.one_hot(data.y.long()).numpy(), data.edge_index)


TEST: dict[str, Callable[[], Signals]] = {
    "US weather": partial(sensors, "us-weather"),
    "SST": partial(sensors, "sst"),
    "PM2.5": partial(sensors, "pm25"),
    "COVID": partial(sensors, "covid"),
    "US counties": partial(sensors, "covid-usa"),
    "Los-loop": partial(sensors, "los-loop"),
    "Photographs": partial(crops, photographs.TEST),
    "Spot's normals": partial(normals, "spot"),
    "Wing nut's normals": partial(normals, "wingnut"),
    "Depth map": lambda: at_random_points(skimage.data.stereo_motorcycle()[2]),
    "Cora's labels": partial(labels, "cora"),
}
# The model was chosen on these, and trained on none of them.
VALIDATION: dict[str, Callable[[], Signals]] = {
    "Australian weather": partial(sensors, "australia-weather"),
    "AQI-36": partial(sensors, "aqi-36"),
    "Photographs": partial(crops, ["astronaut", "chelsea"]),
    "Penguin's normals": partial(normals, "penguin"),
    "Phantom": lambda: at_random_points(skimage.data.shepp_logan_phantom()),
    "Chameleon's labels": partial(labels, "chameleon_filtered"),
}
# Each task's noise in deviations, the share of the nodes that are read, and the rounds of blur.
SPOILERS = {
    "noise 0.15": (0.15, 1.0, 0),
    "noise 0.5": (0.5, 1.0, 0),
    "noise 1": (1.0, 1.0, 0),
    "gaps": (0.15, READ_SHARE, 0),
    "blur": (0.05, 1.0, BLUR_ROUNDS),
}


def spoil(signals: Signals, spoiler: str) -> Task:
    noise_std, share, rounds = SPOILERS[spoiler]
    rng, clean = np.random.default_rng(0), signals.clean.astype(float)
    clean = (clean - clean.mean(axis=0)) / clean.std(axis=0)
    blur = blur_matrix(signals.weights, rounds) if rounds else None
    readings = (clean if blur is None else blur @ clean) + rng.normal(0, noise_std, clean.shape)
    readings[rng.random(clean.shape) > share] = np.nan
    return Task(signals._replace(clean=clean), readings, noise_std, blur)


def blur_matrix(weights: Matrix, rounds: int) -> Matrix:
    """In each round, a node moves halfway to the weighted mean of its neighbours."""
    degree = weights.sum(axis=1)
    laplacian = scipy.sparse.diags(degree) - weights
    half = scipy.sparse.diags(0.5 / np.where(degree > 0, degree, 1))
    matrix = once = Matrix(scipy.sparse.identity(len(degree)) - half @ laplacian)
    for _ in range(rounds - 1):
        matrix = matrix @ once
    return matrix


class Cloud(NamedTuple):
    points: np.ndarray  # [N, 3], with noise
    noise_std: float
    distance: Callable[[np.ndarray], float]  # the mean, from any points to the true surface


def cloud(name: str, share: float) -> Cloud:
    """Random points on a mesh. The noise on each coordinate is this share of their spacing."""
    mesh = meshes.load_mesh(name)
    samples, faces = trimesh.sample.sample_surface(mesh, SURFACE_SAMPLES, seed=0)
    tree = KDTree(samples)

    def distance(points: np.ndarray) -> float:
        triangles = mesh.triangles[faces[tree.query(points, NEAREST_SAMPLES)[1].ravel()]]
        repeated = points.repeat(NEAREST_SAMPLES, axis=0)
        offsets = trimesh.triangles.closest_point(triangles, repeated) - repeated
        return float(np.linalg.norm(offsets, axis=1).reshape(len(points), -1).min(axis=1).mean())

    clean = trimesh.sample.sample_surface(mesh, CLOUD_POINTS, seed=1)[0]
    noise_std = share * float(np.sqrt(mesh.area / CLOUD_POINTS))
    return Cloud(
        clean + np.random.default_rng(0).normal(0, noise_std, clean.shape), noise_std, distance
    )
