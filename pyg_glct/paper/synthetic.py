"""The synthetic tables: Algorithm 1 on three graphs."""

from itertools import product

import pandas as pd
import torch
from tqdm.auto import tqdm

from pyg_glct.data.synthetic import GRAPHS, synthetic_graph
from pyg_glct.paper.methods import METHODS, beside_paper, options_of
from pyg_glct.paper.problems import synthetic_covariance
from pyg_glct.wiener.search import grid_search

NOISE_LEVELS = (0.5, 1.0, 1.5)
SETTINGS = ["graph", "s"]


def run(quick: bool = False) -> pd.DataFrame:
    """One row per graph, noise level and method. `quick` takes steps of 0.5 in a, b and d."""
    steps = torch.linspace(0, 2, 5)
    coarse = {"a": steps, "b": steps[1:], "d": steps} if quick else {}
    rows = []
    for name, s, method in tqdm(list(product(GRAPHS, NOISE_LEVELS, METHODS)), desc="Grid searches"):
        graph, options = synthetic_graph(name), options_of(method)
        options |= {} if options["transform"] == "gfrft" else coarse
        covariance = synthetic_covariance(graph)
        result = grid_search(
            graph.edge_index, graph.edge_weight, covariance, s**2, progress=False, **options
        )
        rows.append({"graph": name, "s": s, "method": method, "ours": result.error, **result.best})
    return beside_paper(pd.DataFrame(rows), "synthetic")
