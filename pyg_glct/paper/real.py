"""The real-data tables: Algorithm 2 on many independent problems at once.

The problems lie along two axes of one batch: G graphs, and K pairs of a time and a noise level.
Adam treats each number apart, so the sum of their losses trains each as it would be trained alone.
"""

from dataclasses import dataclass
from itertools import product

import pandas as pd
import torch
from torch import Tensor
from tqdm.auto import trange

from pyg_glct.data.sensors import SensorDataset
from pyg_glct.graph.graph import Graph
from pyg_glct.paper.methods import METHODS, NOT_IN_PAPER, beside_paper, options_of
from pyg_glct.paper.problems import NUM_NODES, real_graph, real_snapshots
from pyg_glct.spectral.basis import Basis
from pyg_glct.spectral.lookup import find_basis
from pyg_glct.transforms.base import Transform
from pyg_glct.transforms.parameters import ParameterMatrix
from pyg_glct.transforms.table import make_transform

TIMES = {"sst": (200, 500, 800), "pm25": (50, 125, 200), "covid": (50, 80, 110)}
NEIGHBOURS = (2, 6, 10)
NOISE_LEVELS = (0.5, 0.6, 0.7)
SETTINGS = ["data", "k", "t", "s"]
LATER_SNAPSHOTS = 20
STEPS, QUICK_STEPS, RATE = 5000, 200, 0.005


@dataclass(frozen=True)
class Filters:
    """G × K filters of one transform."""

    transform: Transform
    basis: Basis
    entries: Tensor  # [3, G, K], a, b and d
    weights: Tensor  # [G, n, K, 1, 1, 2]
    profile: Tensor  # [G, n, K, 1, 1]

    @classmethod
    def random(cls, transform: Transform, graphs: list[Graph], count: int) -> "Filters":
        options = transform.shift, transform.needs_rotation, torch.float32
        basis = Basis.stack([find_basis(graph, *options) for graph in graphs])
        generator = torch.Generator().manual_seed(0)
        shape = (len(graphs), basis.vectors.size(1), count, 1, 1)
        shapes = (3, len(graphs), count), (*shape, 2), shape
        starts = (torch.randn(s, generator=generator, requires_grad=True) for s in shapes)
        return cls(transform, basis, *starts)

    def expected_error(self, clean: Tensor, noise_std: Tensor) -> Tensor:
        """‖Ff − f‖² + s²‖F‖² as [G, K], averaged over the snapshots of `clean`, [G, n, K, S, 1]."""
        transform, basis, m = self.transform, self.basis, ParameterMatrix.of(*self.entries)
        weights = torch.view_as_complex(self.weights)
        response = transform.shape_response(weights, m, basis.relative_frequency)
        operator = transform.filter(
            basis, m, response, self.profile if transform.has_profile else None
        )
        bias = torch.view_as_real(operator(clean) - clean).square().sum(dim=(1, 4, 5)).mean(dim=2)
        return bias + noise_std**2 * operator.squared_norm(basis)

    def train(self, clean: Tensor, noise_std: Tensor, steps: int, title: str) -> None:
        optimizer = torch.optim.Adam([self.entries, self.weights, self.profile], lr=RATE)
        for _ in trange(steps, desc=title, unit="step"):
            optimizer.zero_grad()
            self.expected_error(clean, noise_std).sum().backward()
            optimizer.step()


def run(quick: bool = False) -> pd.DataFrame:
    """One row per problem and method: its error on the fitted snapshot, and on later ones."""
    settings, graphs, snapshots = [], [], []
    for name, times in TIMES.items():
        data = SensorDataset(name=name)
        for k in NEIGHBOURS:
            cases = list(product(times, NOISE_LEVELS))
            settings += [(name, k, *case) for case in cases]
            graphs.append(Graph(*real_graph(data, k), NUM_NODES))
            series = [real_snapshots(data, time, 1 + LATER_SNAPSHOTS) for time, _ in cases]
            snapshots.append(torch.stack(series).permute(2, 0, 1))
    problems = pd.DataFrame(settings, columns=SETTINGS)
    fitted, later = torch.stack(snapshots).float().unsqueeze(-1).tensor_split([1], dim=3)
    noise_std = torch.tensor(problems.s.tolist()).view(len(graphs), -1)

    results = []
    for method in METHODS | NOT_IN_PAPER:
        filters = Filters.random(make_transform(**options_of(method)), graphs, noise_std.size(1))
        filters.train(fitted, noise_std, QUICK_STEPS if quick else STEPS, method)
        with torch.no_grad():
            ours, unseen = (filters.expected_error(x, noise_std).flatten() for x in (fitted, later))
        results.append(problems.assign(method=method, ours=ours.tolist(), unseen=unseen.tolist()))
    return beside_paper(pd.concat(results), "real")
