"""Serves snapshots to a Trainer."""

from collections.abc import Iterable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import Dataset, IterableDataset, Subset, TensorDataset
from torch_geometric.data import Data
from torch_geometric.loader import DataLoader

from pyg_glct.fitting.parts import GraphParts
from pyg_glct.graph.checks import check_count
from pyg_glct.graph.forms import read_edges
from pyg_glct.graph.graph import Graph
from pyg_glct.readings.alignment import (
    check_coverage,
    find_places,
    read_graph,
    read_named_signals,
    spread,
)
from pyg_glct.readings.arrays import Readings
from pyg_glct.readings.faults import warn_of_faults
from pyg_glct.trainer.packages import LightningDataModule
from pyg_glct.trainer.resuming import LateLoader, ResumingSampler


class NodeReadings(TensorDataset):
    """Snapshots and their targets, which take their graph and names into any loader."""

    def __init__(self, *tensors: Tensor, graph: Graph | None, names: list[str] | None) -> None:
        super().__init__(*tensors)
        self.graph, self.names = graph, names


class SnapshotDataModule(LightningDataModule):
    r"""Splits snapshots by time into training, validation and test parts, and batches them.

    :meth:`Trainer.predict` gets all snapshots, whole and in their order.

    Args:
        snapshots (torch.Tensor, array, DataFrame or Dataset): Readings of shape :math:`(T, N)`
            or :math:`(T, N, C)`, where NaN is a gap. Or one :class:`~torch_geometric.data.Data`,
            or a data set or any finite iterable of them, each with :obj:`x`, :obj:`edge_index`,
            and optionally the clean signal :obj:`y` and weights of shape :math:`(E)` as
            :obj:`edge_weight` or :obj:`edge_attr`.
        edge_index (torch.Tensor, optional): The graph of the readings, as edges or as an
            adjacency matrix.
        edge_weight (torch.Tensor, optional): Its weights, of shape :math:`(E)`.
        targets (torch.Tensor, optional): The clean signals, in the shape of the readings. Under a
            :obj:`degradation`, the readings have :math:`M` columns and the targets :math:`N`.
        part_size (int, optional): If set, each snapshot is cut into compact parts of about this
            many nodes, and the batches and the split are of those. It suits graphs too large for
            a step, and a denoiser without :obj:`num_nodes`. (default: :obj:`None`)
        batch_size (int, optional): Snapshots or parts per batch, in each process.
            (default: :obj:`32`)
        val_fraction, test_fraction (float, optional): The shares of the snapshots to hold out;
            the test part is the last. (default: :obj:`0.2`, :obj:`0`)
        num_workers (int, optional): The loaders' worker processes. (default: :obj:`0`)
        seed (int, optional): Fixes the shuffling of the training part. (default: :obj:`0`)

    Example:
        >>> import torch
        >>> edge_index = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
        >>> data = SnapshotDataModule(torch.randn(50, 3), edge_index, batch_size=8)
        >>> len(data.train_dataloader()), len(data.val_dataloader())
        (5, 2)
    """

    def __init__(
        self,
        snapshots: Dataset | Iterable[Any] | Readings,
        edge_index: Tensor | None = None,
        edge_weight: Tensor | None = None,
        *,
        targets: Readings | None = None,
        part_size: int | None = None,
        batch_size: int = 32,
        val_fraction: float = 0.2,
        test_fraction: float = 0.0,
        num_workers: int = 0,
        seed: int = 0,
    ) -> None:
        super().__init__()
        check_count("batch_size", batch_size)
        check_count("num_workers", num_workers, minimum=0)
        if not (val_fraction >= 0 and test_fraction >= 0 and val_fraction + test_fraction < 1):
            raise ValueError(
                "'val_fraction' and 'test_fraction' must be 0 or more and add up to less than 1, "
                f"but got {val_fraction} and {test_fraction}."
            )
        self.batch_size, self.num_workers, self.seed = batch_size, num_workers, seed
        self.graph: Graph | None = None
        dataset = self._read(snapshots, edge_index, edge_weight, targets)

        if len(dataset) == 0:
            raise ValueError("'snapshots' is empty. Pass at least one.")
        self._all = Subset(dataset, range(len(dataset)))
        if part_size is not None:
            check_count("part_size", part_size)
            dataset = GraphParts(dataset, self.graph, part_size, seed)

        count = len(dataset)
        test_start = count - int(count * test_fraction)
        val_start = test_start - int(count * val_fraction)
        self._train = Subset(dataset, range(val_start))
        self._val = Subset(dataset, range(val_start, test_start))
        self._test = Subset(dataset, range(test_start, count))

    def train_dataloader(self) -> DataLoader:
        sampler = ResumingSampler(self._train, self.trainer, self.batch_size, self.seed)
        return LateLoader(
            self._train, self.batch_size, sampler=sampler, num_workers=self.num_workers
        )

    def val_dataloader(self) -> DataLoader | list[DataLoader]:
        return self._loader(self._val) if len(self._val) else []

    def test_dataloader(self) -> DataLoader:
        if not len(self._test):
            raise ValueError("The test part is empty. Raise test_fraction.")
        return self._loader(self._test)

    def predict_dataloader(self) -> DataLoader:
        return self._loader(self._all)

    def _loader(self, part: Subset) -> DataLoader:
        # By keyword, because Lightning builds a loader again in order to predict.
        return DataLoader(part, batch_size=self.batch_size, num_workers=self.num_workers)

    def _read(
        self, snapshots: Any, edge_index: Tensor | None, weight: Tensor | None, targets: Any
    ) -> Any:
        snapshots = _with_length(snapshots)
        is_list = isinstance(snapshots, list | tuple)
        if isinstance(snapshots, Dataset) or (is_list and all(hasattr(s, "x") for s in snapshots)):
            if not (edge_index is None and weight is None and targets is None):
                raise ValueError(
                    "A data set's items hold their own edges and targets. Drop 'edge_index', "
                    "'edge_weight' and 'targets'."
                )
            return snapshots
        signals, names = read_named_signals("snapshots", snapshots)
        for channel in signals.unbind(-1):
            warn_of_faults("snapshots", channel, names)
        tensors, size = [signals], signals.size(1)
        if targets is not None:
            clean, own_names = read_named_signals("targets", _with_length(targets))
            if clean.size(1) == size or (names and own_names and set(own_names) <= set(names)):
                places = find_places("targets", targets, names)
                clean = spread(clean, places, size)
            else:  # the snapshots are readings under a G, and the targets have the nodes
                size, names = clean.size(1), own_names
            if (len(clean), clean.size(2)) != (len(signals), signals.size(2)):
                raise ValueError(
                    f"'targets' must have the shape of 'snapshots', "
                    f"{list(signals.squeeze(-1).shape)}, but got {list(clean.squeeze(-1).shape)}."
                )
            tensors.append(clean)
        if edge_index is not None:
            # Only the denoiser knows whether a G stands between the nodes and the readings.
            nodes = read_edges(edge_index, weight, None)[2]
            nodes = nodes or max(size, Graph.read(edge_index, weight, None).num_nodes)
            names = names if nodes == size else None
            self.graph = read_graph(edge_index, weight, nodes, names)
            if nodes == signals.size(1):
                check_coverage("snapshots", snapshots, self.graph)
        tensors = [tensor.squeeze(-1) for tensor in tensors]
        return NodeReadings(*tensors, graph=self.graph, names=names)


def _with_length(snapshots: Any) -> Any:
    """Splitting by time needs the end, so what can only be iterated is read into memory."""
    if isinstance(snapshots, Data):
        return [snapshots]
    is_table = hasattr(snapshots, "shape") or isinstance(snapshots, Sequence | Dataset)
    is_stream = isinstance(snapshots, Iterable) and not is_table
    if not (is_stream or isinstance(snapshots, IterableDataset)):
        return snapshots
    items = [item for item in snapshots]  # noqa: C416 (list() would ask for a length)
    return torch.stack(items) if items and isinstance(items[0], Tensor) else items
