"""What the lowest eigenvectors add: fields on real meshes, and real readings from a few nodes.

Every layer gets the network, the draws and the training of lightning/mesh_fields.py. Each run is
saved as it ends, and a second call goes on from there. Delete results/reach.csv to start anew.
"""

import argparse
import sys
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse
import torch
from measure import RESULTS
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import spsolve
from torch_geometric.data import Data
from torch_geometric.utils import to_scipy_sparse_matrix

from pyg_glct.data import SensorDataset, meshes

sys.path.append(str(Path(__file__).parents[1] / "lightning"))
from mesh_fields import TEST_DRAWS, TRAINING_DRAWS, fit_and_predict, variance_left
from mesh_tasks import TASKS, fine_mesh, make_draws

MIN_VERTICES, STEPS, RATE, SEEDS = 10_000, 500, 0.01, 3
OURS, DEFAULT, DIFFUSION = "GLCTWienerConv-eigenvectors", "GLCTWienerConv", "Diffusion"
LAYERS = [
    OURS,
    DEFAULT,
    DIFFUSION,
    "GLCTWienerConv-gft-eigenvectors",
    "GLCTWienerConv-virtual-node",
    "GLCTWienerConv-order-32",
]
# The most that our layer may leave, over what a rival leaves.
TARGETS = {
    ("heat", DEFAULT): 0.1,
    ("hops", DEFAULT): 0.2,
    ("heat", DIFFUSION): 1.0,
    ("hops", DIFFUSION): 0.2,
}
RECORDS = ["los-loop", "covid-usa"]
READ_SHARE, TRAINING_SHARE, TEST_MASKS = 0.05, 0.7, 200
SAVED = RESULTS / "reach.csv"
COLUMNS = ["task", "graph", "layer", "seed", "left"]


@cache
def draws_of(task: str, graph: str) -> list[list[Data]]:
    if task in TASKS:
        return make_draws(fine_mesh(graph, MIN_VERTICES), task, [TRAINING_DRAWS, TEST_DRAWS])
    return few_readings(SensorDataset(name=graph, prepared=True))


def few_readings(record: SensorDataset) -> list[list[Data]]:
    """Each node's departure from its own mean, from those of a few nodes. The test comes later."""
    split, generator = int(TRAINING_SHARE * len(record)), torch.Generator().manual_seed(0)
    signals = record.signals - record.signals[:split].mean(dim=0)
    signals, size = signals / signals[:split].std(), signals.size(1)

    def draw(period: torch.Tensor) -> Data:
        truth = period[int(torch.randint(len(period), (), generator=generator))]
        read = (torch.randperm(size, generator=generator) < READ_SHARE * size).float()
        return Data(torch.stack([read * truth, read], dim=1), record.edge_index, y=truth)

    periods = (signals[:split], STEPS), (signals[split:], TEST_MASKS)
    return [[draw(period) for _ in range(count)] for period, count in periods]


def mean_of_readings(draw: Data) -> torch.Tensor:
    value, read = draw.x.T
    return torch.where(read > 0, value, value.sum() / read.sum())


def harmonic_fill(draw: Data) -> torch.Tensor:
    """Each unread node is the mean of its neighbours. A piece with no reading stays at 0."""
    value, read = draw.x.T.double().numpy()
    weights = to_scipy_sparse_matrix(draw.edge_index, num_nodes=len(value)).astype(float)
    matrix = (laplacian(weights) + 1e-9 * scipy.sparse.identity(len(value))).tocsr()
    unread = np.flatnonzero(read == 0)
    value[unread] = spsolve(matrix[unread][:, unread], -(matrix @ value)[unread])
    return torch.tensor(value).float()


UNTRAINED = {"mean of the readings": mean_of_readings, "harmonic fill": harmonic_fill}


def score(task: str, graph: str, layer: str, seed: int) -> float:
    training, test = draws_of(task, graph)
    if layer in UNTRAINED:
        return variance_left(torch.stack([UNTRAINED[layer](draw) for draw in test]), test)
    return variance_left(fit_and_predict(layer, training, test, STEPS, RATE, seed), test)


def saved_runs() -> pd.DataFrame:
    return pd.read_csv(SAVED, names=COLUMNS)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", default=[*TASKS, "readings"])
    parser.add_argument("--meshes", nargs="+", default=meshes.TEST)
    options = parser.parse_args()
    cases = [*product(TASKS, options.meshes), *product(["readings"], RECORDS)]
    runs = [(task, graph, *run) for task, graph in cases for run in product(LAYERS, range(SEEDS))]
    runs += product(["readings"], RECORDS, UNTRAINED, [0])

    RESULTS.mkdir(exist_ok=True)
    SAVED.touch()
    for run in runs:
        if run[0] in options.tasks and run not in saved_runs().set_index(COLUMNS[:-1]).index:
            row = pd.DataFrame([[*run, score(*run)]])
            row.to_csv(SAVED, mode="a", header=False, index=False)
            print(*row.iloc[0], flush=True)

    table = saved_runs().pivot_table("left", ["task", "graph"], "layer", sort=False)
    spread = saved_runs().pivot_table("left", ["task", "graph"], "layer", "std", sort=False)
    for title, figures in ("Mean over the seeds", table), ("Standard deviation", spread):
        print(title, figures.T.to_string(float_format="{:.4f}".format, na_rep=""), sep="\n")
    missed = False
    for (task, rival), most in TARGETS.items():
        for mesh in options.meshes if task in options.tasks else []:
            ratio = table.loc[(task, mesh), OURS] / table.loc[(task, mesh), rival]
            missed |= ratio > most
            verdict = "  MISSED" if ratio > most else ""
            print(f"{task} on {mesh}, over {rival}: {ratio:.3f} ≤ {most}{verdict}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
