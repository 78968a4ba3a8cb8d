"""The data sets behind `SnapshotDataModule`."""

from collections.abc import Iterable
from typing import Any

from torch import Tensor
from torch.utils.data import Dataset, TensorDataset
from torch_geometric.data import Data

from pyg_glct.data.parts import split_graph
from pyg_glct.denoising.batch import SignalBatch
from pyg_glct.graph.graph import Graph


class NodeReadings(TensorDataset):
    """Snapshots and their targets, which take their graph and names into any loader."""

    def __init__(self, *tensors: Tensor, graph: Graph | None, names: list[str] | None) -> None:
        super().__init__(*tensors)
        self.graph, self.names = graph, names


class GraphParts(Dataset):
    """The parts of each snapshot in turn, as `Data`. Snapshots of one graph are cut alike."""

    def __init__(self, snapshots: Any, size: int, seed: int) -> None:
        self.whole = snapshots.graph if isinstance(snapshots, NodeReadings) else None
        self.items: list[tuple[SignalBatch, Tensor, Graph]] = []
        last, parts = None, []
        for snapshot in self._read(snapshots):
            key = b"" if self.whole else snapshot.graph.fingerprint()
            if key != last:
                snapshot.graph.check_values()
                last, parts = key, split_graph(snapshot.graph, size, seed)
            self.items += [(snapshot, nodes, graph) for nodes, graph in parts]

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, index: int) -> Data:
        snapshot, nodes, graph = self.items[index]
        y = None if snapshot.targets is None else snapshot.targets[0, nodes]
        return Data(
            snapshot.signals[0, nodes], graph.edge_index, y=y, edge_weight=graph.edge_weight
        )

    def _read(self, snapshots: Any) -> Iterable[SignalBatch]:
        for item in map(snapshots.__getitem__, range(len(snapshots))):
            batch = item if isinstance(item, Data) else [part[None] for part in item]
            yield from SignalBatch.read(batch, self.whole).by_graph()
