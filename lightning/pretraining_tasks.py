"""The steps of pretraining: clean scenes, spoiled by noise, gaps or a G, and joined in a batch."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pretraining_scenes as scenes
import scipy.sparse
import torch
from numpy.random import Generator
from pretraining_graphs import Matrix, Site, log_uniform, row_means
from pretraining_signals import field, standardised
from torch import Tensor
from torch.utils.data import Dataset

from pyg_glct.graph.graph import Graph
from pyg_glct.observation.degradation import Degradation

# Each kind of scene, and its share of the graphs.
SCENES = {
    scenes.made_up: 0.75,
    scenes.picture: 0.1,
    scenes.sampled_picture: 0.04,
    scenes.normals: 0.04,
    scenes.point_cloud: 0.07,
}
# After the plain steps: each range of noise levels, in deviations of the signal, and its share.
LEVELS = {(0.1, 2.2): 0.85, (0.01, 5): 0.11, (1e-4, 0.01): 0.04}
WILD_SHARE = 0.03  # of those signals have values that are orders of magnitude above the rest
UNEVEN_SHARE = 0.15  # of the graphs have a noise level for each reading
# In the second stage, these shares of the degraded steps' graphs have very uneven levels, have
# very few nodes read, and carry only what a smooth trend has left of their signal.
MIXED_SHARE, SPARSE_SHARE, REMAINDER_SHARE = 0.2, 0.14, 0.06
LOUD_SHARE = 0.06  # of those graphs have more noise than signal
MIN_READINGS = 5
MAX_ENTRIES = 60  # of a blur, for each node; more would only slow the step down


class Task(NamedTuple):
    site: Site
    signal: np.ndarray
    readings: np.ndarray
    noise_std: np.ndarray
    degradation: Matrix | None


class Step(NamedTuple):
    readings: Tensor
    graph: Graph
    noise_std: Tensor
    degradation: Degradation | None
    signal: Tensor


@dataclass(frozen=True)
class Steps(Dataset):
    """Each step is drawn from its number alone, so a resumed run sees what it would have seen."""

    count: int
    plain_steps: int
    narrow_steps: int
    nodes: int
    degraded_share: float
    seed: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> Step:
        rng = np.random.default_rng([self.seed, index])
        # A step with noise alone needs no solves, so the two kinds are kept apart.
        is_degraded = (index * self.degraded_share) % 1 < self.degraded_share
        tasks: list[Task] = []
        while sum(len(task.site) for task in tasks) < self.nodes:
            scene = list(SCENES)[rng.choice(len(SCENES), p=list(SCENES.values()))](rng)
            scene = scene._replace(signal=scene.signal * (sign := rng.choice([-1, 1])))
            if is_degraded and scene.noise is not None:
                continue
            if is_degraded:
                spoil = degraded if index < self.narrow_steps else degraded_in_extremes
                tasks.append(spoil(scene.site, scene.signal, rng))
            elif scene.noise is None:
                spoil = noisy if index < self.plain_steps else noisy_in_extremes
                tasks.append(spoil(scene.site, scene.signal, rng))
            else:
                level = np.full(len(scene.site), scene.noise.std())
                tasks.append(Task(*scene[:2], scene.signal + sign * scene.noise, level, None))
        return joined(tasks)


def noisy(site: Site, signal: np.ndarray, rng: Generator) -> Task:
    level = log_uniform(rng, 0.1, 1.3) if rng.random() < 0.85 else log_uniform(rng, 0.01, 4)
    return _with_noise(site, signal, level, rng)


def noisy_in_extremes(site: Site, signal: np.ndarray, rng: Generator) -> Task:
    """A network that has met only usual levels smooths too little near the highest of them."""
    if rng.random() < WILD_SHARE:
        is_wild = rng.random(len(site)) < log_uniform(rng, 0.005, 3)
        signal = signal * np.exp(is_wild * rng.normal(0, rng.uniform(1, 4), len(site)))
    level = log_uniform(rng, *list(LEVELS)[rng.choice(len(LEVELS), p=list(LEVELS.values()))])
    return _with_noise(site, signal, level, rng)


def _with_noise(site: Site, signal: np.ndarray, level: float, rng: Generator) -> Task:
    noise_std = level * _unevenness(site, rng)
    return Task(site, signal, signal + noise_std * rng.standard_normal(len(site)), noise_std, None)


def degraded(site: Site, signal: np.ndarray, rng: Generator) -> Task:
    kind = rng.choice(["gaps", "blur", "both", "mixing"], p=[0.42, 0.42, 0.09, 0.07])
    matrix, level = Matrix(scipy.sparse.identity(len(site))), log_uniform(rng, 0.04, 0.7)
    if kind in ("blur", "both"):
        matrix, level = _blur(site, rng), log_uniform(rng, 0.015, 0.25)
    is_read = _read_nodes(site, rng) if kind in ("gaps", "both") else np.full(len(site), True)
    if rng.random() < 0.12:
        level = log_uniform(rng, 1e-5, 0.02) if kind == "gaps" else log_uniform(rng, 0.003, 1)
    if kind == "mixing":
        matrix, level = _mixing(site, rng), log_uniform(rng, 0.02, 0.5)
        noise_std = np.full(matrix.shape[0], level)
    else:
        matrix, noise_std = matrix[is_read], level * _unevenness(site, rng)[is_read]
    readings = matrix @ signal + noise_std * rng.standard_normal(len(noise_std))
    return Task(site, signal, readings, noise_std, matrix)


def degraded_in_extremes(site: Site, signal: np.ndarray, rng: Generator) -> Task:
    """Also far fewer nodes read, wider levels, and levels that differ by orders of magnitude."""
    if rng.random() < REMAINDER_SHARE:
        trend = signal
        for _ in range(round(log_uniform(rng, 8, 64))):
            trend = (trend + site.average @ trend) / 2
        signal = standardised(signal - trend)
    kind = rng.random()
    if kind < SPARSE_SHARE:
        count = min(len(site), max(MIN_READINGS, round(len(site) * log_uniform(rng, 0.015, 0.15))))
        matrix = Matrix(scipy.sparse.identity(len(site)))[rng.permutation(len(site))[:count]]
        noise_std = np.full(count, log_uniform(rng, 0.01, 1))
    elif kind < SPARSE_SHARE + MIXED_SHARE:
        is_read = _read_nodes(site, rng) if rng.random() < 0.3 else np.full(len(site), True)
        matrix = _blur(site, rng) if rng.random() < 0.15 else scipy.sparse.identity(len(site))
        matrix, noise_std = Matrix(matrix)[is_read], _mixed_levels(site, signal, rng)[is_read]
    else:
        task = degraded(site, signal, rng)
        if rng.random() > LOUD_SHARE:
            return task
        matrix, noise_std = task.degradation, task.noise_std / task.noise_std.mean()
        noise_std = noise_std * log_uniform(rng, 0.5, 3)
    readings = matrix @ signal + noise_std * rng.standard_normal(len(noise_std))
    return Task(site, signal, readings, noise_std, matrix)


def _mixed_levels(site: Site, signal: np.ndarray, rng: Generator) -> np.ndarray:
    """Two kinds of sensor, scattered or by region, or levels that vary as those of counts do."""
    if rng.random() < 0.3:
        driver = [signal, field(site, rng), rng.standard_normal(len(site))][rng.integers(3)]
        return log_uniform(rng, 0.05, 1.5) * np.exp(rng.uniform(0.4, 1.3) * driver.clip(-3, 3))
    order = field(site, rng) if rng.random() < 0.25 else rng.random(len(site))
    is_poor = order < np.quantile(order, rng.uniform(0.03, 0.97))
    poor = log_uniform(rng, 0.1, 30)
    return np.where(is_poor, poor, min(1, poor / log_uniform(rng, 3, 300)))


def joined(tasks: list[Task]) -> Step:
    sites, *columns, matrices = zip(*tasks, strict=True)
    signal, readings, noise_std = (
        torch.tensor(np.concatenate(c)).float()[:, None] for c in columns
    )
    weights = _block_diagonal([site.weights for site in sites]).tocoo()
    edge_index = torch.tensor(np.stack([weights.row, weights.col])).long()
    batch = torch.repeat_interleave(torch.tensor([len(site) for site in sites]))
    graph = Graph(edge_index, torch.tensor(weights.data).float(), len(batch), batch)
    degradation = None if matrices[0] is None else Degradation.read(_block_diagonal(matrices))
    return Step(readings, graph, noise_std, degradation, signal)


def _block_diagonal(blocks: list[Matrix] | tuple[Matrix, ...]) -> Matrix:
    """SciPy's own takes several times as long."""
    columns = np.cumsum([0, *(block.shape[1] for block in blocks)])
    values = np.concatenate([block.data for block in blocks], dtype=np.float32)
    indices = np.concatenate([b.indices + start for b, start in zip(blocks, columns, strict=False)])
    starts = np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)]).cumsum()
    return Matrix((values, indices, starts), (len(starts) - 1, columns[-1]))


def _unevenness(site: Site, rng: Generator) -> np.ndarray:
    if rng.random() > UNEVEN_SHARE:
        return np.ones(len(site))
    spread = rng.uniform(0, 0.7) * field(site, rng).clip(-3, 3)
    return np.exp(spread + log_uniform(rng, 0.05, 0.8) * rng.standard_normal(len(site)))


def _read_nodes(site: Site, rng: Generator) -> np.ndarray:
    """Gaps are scattered, or else whole regions. At times there are only a few."""
    share = log_uniform(rng, 0.12, 0.8) if rng.random() < 0.75 else rng.uniform(0.8, 1)
    order = rng.standard_normal(len(site))
    if rng.random() < 0.15:
        order, share = field(site, rng), max(share, 0.5)
    return order <= np.sort(order)[max(1, int(share * (len(site) - 1)))]


def _blur(site: Site, rng: Generator) -> Matrix:
    """Rounds of averaging over the neighbours, in which a node keeps a share of its own value."""
    identity = scipy.sparse.identity(len(site))
    if rng.random() < 0.25:
        once = row_means(site.weights + identity)
    else:
        own_share = rng.choice([0, 0.5, 0.5, rng.uniform(0.1, 0.7)])
        once = Matrix(own_share * identity + (1 - own_share) * site.average)
    matrix = once
    for _ in range(rng.choice([0, 1, 2, 2, 2, 3, 4])):
        wider = matrix @ once
        if wider.nnz > MAX_ENTRIES * max(len(site), 300):
            break
        matrix = wider
    return matrix


def _mixing(site: Site, rng: Generator) -> Matrix:
    """Sums of far-flung nodes, with or without signs, or else differences between neighbours."""
    size = len(site)
    if rng.random() < 0.25:
        samples = Matrix(scipy.sparse.identity(size))[_read_nodes(site, rng)]
        return Matrix(scipy.sparse.vstack([scipy.sparse.identity(size) - site.average, samples]))
    rows, terms = max(2, round(size * log_uniform(rng, 0.2, 1.5))), rng.integers(3, 30)
    values = rng.standard_normal(rows * terms) / np.sqrt(terms)
    values = np.abs(values) if rng.random() < 0.25 else values
    ends = np.arange(rows).repeat(terms), rng.integers(size, size=rows * terms)
    return Matrix((values, ends), (rows, size))
