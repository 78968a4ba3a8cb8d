"""Restores a point cloud by the heights of its points over small patches of its surface.

Noise along a surface cannot be told from the spacing of the points, so only the noise across it can
be removed. That direction turns from place to place, and no single coordinate shows it. Within a
patch it is the least principal axis, and the height along that axis is an ordinary graph signal.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from pyg_glct.denoising.edges_from_readings import edges_follow_readings
from pyg_glct.denoising.estimate import Estimate
from pyg_glct.denoising.wrappers import Estimator, Model
from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.knn import knn_graph
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.observation import GaussianNoise, Observation, like

# These did best on the validation meshes. Each pass takes its patches and their edges from the
# result of the pass before, so that they depend less and less on the noise.
PATCH_SIZES, NEIGHBOURS, PASSES = (96, 192, 384, 768, 1536), 8, 3
CORE_SHARE = 0.5  # every point is in this inner share of some patch
# A patch's thickness is the variance along its least axis, over that along its longest. Points that
# fill a volume have about 0.6. Where noise alone makes patches too thick, the next size is tried.
MAX_THICKNESS = 0.45
# Heights of noise alone lie between these two, in units of its level. A patch cuts off some of the
# noise, which is why the first is so low.
MIN_NOISE_HEIGHT, MAX_NOISE_HEIGHT = 0.6, 1.2
RIDGE = 1e-9  # it settles the fit to a patch whose points coincide, or lie on a line
POINTS_AT_ONCE = 2**15  # in the patches that go through the network together


@dataclass(frozen=True)
class PointClouds(Estimator):
    """Restores point clouds by their heights, and leaves all else to the model, their gaps too."""

    model: Estimator
    network: Model  # of one channel

    def estimate(self, readings: Tensor, graph: Graph, observation: Observation) -> Estimate:
        if not (clouds := find_clouds(SignalBatch(readings, graph, observation))):
            return self.model.estimate(readings, graph, observation)
        # Along its surface a point keeps its noise, so that is its error.
        noise = observation.level(readings, graph).expand_as(readings)
        is_all = all(surface for *_, surface in clouds) and not readings.isnan().any()
        found = (
            Estimate(readings, noise)
            if is_all
            else self.model.estimate(readings, graph, observation)
        )
        restored, error = found.map(torch.clone)
        for place, cloud, surface in clouds:
            if surface is not None:
                is_read, own = cloud.signals.isfinite().all(dim=-1), restored[place].clone()
                points, level = cloud.signals[is_read], noise[place][is_read]
                own[is_read] = _restore(self.network, points, level, surface.patch_size).to(own)
                restored[place] = own
                if error is not None:
                    error[place] = like(noise[place], error).where(is_read[..., None], error[place])
        return Estimate(restored, error)


@dataclass(frozen=True)
class Patches:
    """P patches of n points in C dimensions, in units of the noise and on the host."""

    members: Tensor  # [P, n]
    weight: Tensor  # [P, n, 1], which falls to 0 at the rim
    places: Tensor  # [P, n, C], along the patch's own axes from the least, in units of its radius
    normal: Tensor  # [P, C, 1]
    radius: Tensor  # [P, 1, 1]

    @classmethod
    def cover(cls, points: Tensor, size: int) -> Iterator["Patches"]:
        """In groups, each of which is spread over the whole cloud."""
        tree = KDTree(points.numpy())
        centres = _centres(tree, round(CORE_SHARE * size))
        groups = math.ceil(len(centres) * size / POINTS_AT_ONCE)
        for group in range(groups):
            nearest = tree.query(tree.data[centres[group::groups]], size)
            distance, members = map(torch.from_numpy, nearest)
            radius = distance[:, -1:, None].clamp(min=torch.finfo(points.dtype).tiny)
            weight = (1 - (distance[..., None] / radius).square()).square()
            near = (points[members] - points[members[:, :1]]) / radius
            near = near - (weight * near).sum(dim=1, keepdim=True) / weight.sum(dim=1, keepdim=True)
            axes = torch.linalg.eigh((weight * near).mT @ near).eigenvectors
            yield cls(members, weight, near @ axes, axes[..., :1], radius)

    def heights(self, points: Tensor) -> Tensor:
        """[P, n, 1], over the quadric that fits each patch best."""
        height = (points[self.members] - points[self.members[:, :1]]) @ self.normal
        factors = torch.ones_like(self.places[..., 0]), *self.places[..., 1:].unbind(-1)
        terms = torch.stack([a * b for a, b in combinations_with_replacement(factors, 2)], dim=-1)
        weighted = (self.weight * terms).mT
        gram = weighted @ terms + RIDGE * torch.eye(terms.size(-1), device=HOST)
        return height - terms @ torch.linalg.solve(gram, weighted @ height)

    def mean_square(self, values: Tensor) -> Tensor:
        return (self.weight * values.square()).sum(dim=1) / self.weight.sum(dim=1)

    def graph(self) -> Graph:
        """One graph, in which a further coordinate keeps the patches apart.

        Where the noise rivals the spacing of the points, the heights count for less in finding
        neighbours. Neighbours would otherwise share their noise.
        """
        count, size, _ = self.places.shape
        spacing = self.radius * math.sqrt(math.pi / size)
        heights = self.places[..., :1] * spacing / (1 + spacing.square()).sqrt()
        apart = 3.0 * torch.arange(count, device=HOST).view(-1, 1, 1).expand_as(heights)
        positions = torch.cat([heights, self.places[..., 1:], apart], dim=-1).flatten(0, 1)
        return Graph(*knn_graph(positions, NEIGHBOURS), count * size)


class Surface(NamedTuple):
    patch_size: int
    height: float  # the root mean square in a typical patch, in units of the noise


def find_clouds(batch: SignalBatch) -> list[tuple[Any, SignalBatch, Surface | None]]:
    """Each snapshot with its place and its surface, if any of them has one, and else nothing.

    One has a surface if its edges join the nearest of noisy points on a curve or a surface.
    """
    if batch.observation.is_counted or max(batch.sizes, default=0) < PATCH_SIZES[0]:
        return []
    found = [(place, one, _surface_of(one)) for place, one in batch.one_by_one()]
    return found if any(surface for *_, surface in found) else []


def _restore(network: Model, readings: Tensor, level: Tensor, patch_size: int) -> Tensor:
    """Moves points [N, C] along their normals. A gradient treats the patches as fixed."""
    unit = _unit(level := level.expand_as(readings).cpu().double())
    points = restored = readings.cpu().double() / unit
    power = (level / unit).square()
    for _ in range(PASSES):
        moves, total = torch.zeros_like(points), torch.zeros_like(points[:, :1])
        for patches in Patches.cover(restored.detach(), patch_size):
            heights, members = patches.heights(points), patches.members.flatten()
            across = (power[patches.members] @ patches.normal.square()).sqrt()
            given, across = (like(part.flatten(0, 1), readings) for part in (heights, across))
            found = network(given, patches.graph(), Observation(GaussianNoise(across)))
            change = like(found - given, heights)
            along_normal = patches.weight * change.view_as(heights) * patches.normal.mT
            moves.index_add_(0, members, along_normal.flatten(0, 1))
            total.index_add_(0, members, patches.weight.flatten(0, 1))
        restored = points + moves / total.where(total > 0, 1)
    return readings + like((restored - points) * unit, readings)


def _unit(level: Tensor) -> Tensor:
    """[C]. In these units the noise is alike in all directions."""
    return level.log().mean(dim=0).exp()


def _surface_of(snapshot: SignalBatch) -> Surface | None:
    if snapshot.graph.num_nodes < PATCH_SIZES[0] or not edges_follow_readings([snapshot]):
        return None
    snapshot = snapshot.on_host()
    readings, is_read = snapshot.signals.double(), snapshot.signals.isfinite().all(dim=-1)
    points = readings[is_read] / _unit(snapshot.level.expand_as(readings)[is_read].double())
    for size in (size for size in PATCH_SIZES if size <= len(points)):
        patches = next(Patches.cover(points, size))
        variances = patches.mean_square(patches.places)
        height = float(patches.mean_square(patches.heights(points)).median().sqrt())
        if (variances[:, 0] / variances[:, -1]).median() < MAX_THICKNESS:
            return Surface(size, height)
        if height > MAX_NOISE_HEIGHT:
            break
    return None


def _centres(tree: KDTree, core: int) -> list[int]:
    """Points are taken from the middle outward, so that their numbering does not matter."""
    is_covered, centres = np.zeros(tree.n, bool), []
    for point in np.square(tree.data - tree.data.mean(axis=0)).sum(axis=1).argsort().tolist():
        if not is_covered[point]:
            centres.append(point)
            is_covered[tree.query(tree.data[point], core)[1]] = True
    return centres
