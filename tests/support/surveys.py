"""A made-up survey: scattered nodes, a smooth signal on them, and its restoration's error."""

import numpy as np

from pyg_glct import denoise, knn_graph

SIZE = 300
POINTS = np.random.default_rng(0).random((SIZE, 2))
GRAPH = knn_graph(POINTS)
WHITE, OTHER_WHITE = np.random.default_rng(1).standard_normal((2, SIZE))


def wave(points=POINTS):
    return np.sin(5 * points[:, 0]) + np.cos(4 * points[:, 1])


def read_at(count, values):
    return np.where(np.arange(len(values)) < count, values, np.nan)


def error_of(readings, truth, where=slice(None), graph=GRAPH, **options):
    return np.square(denoise(readings, *graph, **options).numpy() - truth)[where].mean()
