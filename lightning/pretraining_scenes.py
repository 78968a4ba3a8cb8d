"""The clean examples of pretraining: made-up signals, pictures, mesh normals and point clouds.

The pictures ship with scikit-image. docs/pretrained.md credits them and the meshes.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import pretraining_graphs as graphs
import scipy.ndimage
import scipy.sparse
import skimage
from numpy.random import Generator
from pretraining_graphs import Matrix, Site, log_uniform
from pretraining_signals import random_signal, standardised
from skimage.util import img_as_float32

from pyg_glct.data import meshes
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.parts import split_graph

# Each picture and its share. None has copyright restrictions, and no benchmark scores one.
PICTURES = {
    "coffee": 0.26,
    "rocket": 0.14,
    "grass": 0.05,
    "brick": 0.04,
    "immunohistochemistry": 0.03,
    "hubble_deep_field": 0.02,
    "text": 0.03,
    "retina": 0.02,
    "clock": 0.01,
    "painted": 0.4,  # made up
}
PAINTINGS, PAINTING_SIDE, PAINTED_SHAPES = 48, 256, 500
SITES = 6000  # made-up graphs, each of which carries many signals in turn
MESH_PART_FACES = 500


class Scene(NamedTuple):
    site: Site
    signal: np.ndarray  # of about unit deviation
    noise: np.ndarray | None = None  # where the graph was built from the noisy readings


def made_up(rng: Generator) -> Scene:
    site = _site(rng.integers(SITES))
    return Scene(site, random_signal(site, rng))


def picture(rng: Generator) -> Scene:
    """A few patches as one graph, which then varies from place to place as a whole picture does."""
    side, count = rng.choice([20, 24, 28]), rng.choice([1, 2, 3], p=[0.3, 0.4, 0.3])
    patches = [_patch(side, rng) for _ in range(count)]
    # A photograph's deviation is about a quarter of the range from black to white.
    signal = 4 * np.concatenate([patch.ravel() for patch in patches])
    return Scene(_mosaic(side, count, rng.random() < 0.85), signal)


def sampled_picture(rng: Generator) -> Scene:
    """A picture's values at scattered points."""
    site = _site(rng.integers(SITES))
    if site.positions is None or site.positions.shape[1] != 2:
        return sampled_picture(rng)
    side = round(log_uniform(rng, 16, 100))
    where = (site.positions.clip(0, 1) * (side - 1)).T
    return Scene(
        site, standardised(scipy.ndimage.map_coordinates(_patch(side, rng), where, order=1))
    )


def normals(rng: Generator) -> Scene:
    """One component of the normals on a part of a mesh."""
    parts = _mesh_parts(str(rng.choice(meshes.TRAINING)))
    site, vectors = parts[rng.integers(len(parts))]
    direction = rng.standard_normal(3)
    return Scene(site, np.sqrt(3) * vectors @ direction / np.linalg.norm(direction))


def point_cloud(rng: Generator) -> Scene:
    """One coordinate of points on a surface, whose graph joins the nearest of the noisy points."""
    size = round(log_uniform(rng, 200, 700))
    flat = rng.random((size, 2))
    height = np.zeros(size)
    for _ in range(rng.integers(1, 4)):
        wave = np.sin(flat @ rng.normal(0, 3, 2) + rng.uniform(0, 7))
        height += rng.normal(0, 0.15) * (np.abs(wave) if rng.random() < 0.4 else wave)
    points = np.column_stack([flat, height])
    if rng.random() < 0.3:
        points = rng.standard_normal((size, 3))
        norm = np.linalg.norm(points, rng.choice([2, 4, np.inf]), axis=1, keepdims=True)
        points *= rng.uniform(0.15, 0.35, 3) / norm
    noise = log_uniform(rng, 0.15, 1.4) / np.sqrt(size) * rng.standard_normal(points.shape)
    direction = rng.standard_normal(3)
    direction /= (points @ direction).std()
    site = Site(graphs.nearest_neighbours(points + noise, rng))
    return Scene(site, points @ direction, noise @ direction)


@lru_cache(SITES)
def _site(seed: int) -> Site:
    rng = np.random.default_rng(seed)
    kind = list(graphs.KINDS)[rng.choice(len(graphs.KINDS), p=list(graphs.KINDS.values()))]
    low, high = rng.choice([(5, 40), (40, 300), (300, 1000)], p=[0.1, 0.68, 0.22])
    return kind(round(log_uniform(rng, low, high)), rng)


@cache
def _mosaic(side: int, count: int, diagonals: bool) -> Site:
    return Site(
        Matrix(scipy.sparse.block_diag([graphs.grid(side, side, diagonals).weights] * count))
    )


def _patch(side: int, rng: Generator) -> np.ndarray:
    name = str(rng.choice(list(PICTURES), p=list(PICTURES.values())))
    if name == "painted":
        image = _painting(rng.integers(PAINTINGS))
    else:
        image = _photograph(name, rng.choice([1.0, 0.7, 0.45]), rng.integers(3))
    side_fits = min(side, *image.shape)
    top, left = rng.integers(np.array(image.shape) - side_fits + 1)
    patch = image[top : top + side_fits, left : left + side_fits]
    return np.pad(patch, (0, side - side_fits), "reflect") * rng.uniform(0.8, 1.5)


@cache
def _photograph(name: str, zoom: float, colour: int) -> np.ndarray:
    image = img_as_float32(getattr(skimage.data, name)())
    image = image[..., colour] if image.ndim == 3 else image
    zoom *= min(1, 700 / len(image))
    return skimage.transform.rescale(image - 0.5, zoom, order=3, anti_aliasing=zoom < 0.5)


@cache
def _painting(seed: int) -> np.ndarray:
    """Shaded shapes of all sizes that hide each other. Such "dead leaves" resemble photographs."""
    rng, side = np.random.default_rng(seed), 2 * PAINTING_SIDE
    image = np.zeros((side, side), dtype=np.float32)
    grains = [
        standardised(scipy.ndimage.gaussian_filter(rng.standard_normal(image.shape), blur))
        for blur in (1, 2, 5, (1, 6))
    ]
    radii = log_uniform(rng, 4, 24) * (rng.pareto(rng.uniform(0.7, 1.3), PAINTED_SHAPES) + 1)
    for radius in np.sort(radii.clip(max=side / 2))[::-1] * rng.lognormal(0, 0.3, len(radii)):
        centre, turn = rng.integers(side, size=2), rng.uniform(0, np.pi)
        window = tuple(slice(max(0, c - int(1.5 * radius)), c + int(1.5 * radius)) for c in centre)
        rows, columns = (np.arange(side)[w] - c for w, c in zip(window, centre, strict=True))
        along = (np.cos(turn) * rows[:, None] + np.sin(turn) * columns) / radius
        across = (np.cos(turn) * columns - np.sin(turn) * rows[:, None]) / radius
        across *= log_uniform(rng, 1, max(1, radius / 2)) if rng.random() < 0.5 else 1
        is_round = rng.random() < 0.5
        inside = (np.hypot(along, across) if is_round else np.maximum(abs(along), abs(across))) < 1
        paint = rng.normal(0, 0.18) + rng.normal(0, 0.06) * along + rng.normal(0, 0.04) * across**2
        paint += log_uniform(rng, 0.003, 0.08) * grains[rng.integers(len(grains))][window]
        if rng.random() < 0.1:
            paint += rng.normal(0, 0.1) * np.sin(along * radius / rng.uniform(1.2, 5))
        image[window][inside] = paint[inside]
    return scipy.ndimage.gaussian_filter(image, rng.uniform(0.7, 1.8))[::2, ::2]


@cache
def _mesh_parts(name: str) -> list[tuple[Site, np.ndarray]]:
    """Faces are joined by their corners with weights, or by their edges without."""
    mesh = meshes.load_mesh(name)
    data, size = meshes.face_graph(mesh), len(mesh.faces)
    by_corners = graphs.from_edges(size, data.edge_index.numpy(), data.edge_weight.numpy())
    by_edges = graphs.from_edges(size, mesh.face_adjacency.T)
    return [
        (Site(weights[faces.numpy()][:, faces.numpy()]), data.x[faces].numpy())
        for seed, weights in enumerate([by_corners, by_corners, by_edges])
        for faces, _ in split_graph(Graph(data.edge_index, None, size), MESH_PART_FACES, seed)
        if len(faces) > MESH_PART_FACES / 10
    ]
