"""The readings behind the loader that a Trainer is running, with their graph and names.

`trainer.datamodule` cannot tell: it stays set when a later call passes plain loaders.
"""

from collections.abc import Mapping
from typing import Any

from pytorch_lightning import Trainer
from torch.utils.data import Subset

from pyg_glct.fitting.parts import GraphParts
from pyg_glct.graph.graph import Graph
from pyg_glct.lightning.datamodule import NodeReadings, SnapshotDataModule
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.readings.names import listed, renames
from pyg_glct.trainer import internals


def running_graph(
    trainer: Trainer, index: int, own: Graph | None, names: list[str] | None
) -> Graph | None:
    """That of the data at hand, or else the denoiser's own."""
    if (readings := _running_readings(trainer, index)) is None:
        return own or graph_of_custom_loader(trainer)
    _check_order(readings.names, names)
    return readings.graph or own


def _running_readings(trainer: Trainer, index: int) -> NodeReadings | None:
    if trainer.state.stage is None:
        return None
    prefix = trainer.state.stage.dataloader_prefix
    attribute = "train_dataloader" if prefix == "train" else f"{prefix}_dataloaders"
    return readings_of(getattr(trainer, attribute), index)


def readings_of(loaders: Any, index: int = 0) -> NodeReadings | None:
    dataset = _dataset_of(loaders, index)
    return dataset if isinstance(dataset, NodeReadings) else None


def graph_behind_parts(loader: Any) -> Graph | None:
    """The `edge_index` of a data module that serves parts of it."""
    dataset = _dataset_of(loader, 0)
    return dataset.whole if isinstance(dataset, GraphParts) else None


def snapshots_behind_parts(loader: Any) -> list[SignalBatch]:
    """The snapshots that a data module cut this loader's parts from, scored on those parts."""
    subset, dataset = getattr(_flatten(loader)[0], "dataset", None), _dataset_of(loader, 0)
    is_cut = isinstance(dataset, GraphParts) and isinstance(subset, Subset)
    return dataset.snapshots_of(subset.indices) if is_cut else []  # type: ignore[union-attr]


def graph_of_custom_loader(trainer: Trainer) -> Graph | None:
    """A subclass of the data module may serve its own data set, on the module's graph."""
    data = getattr(trainer, "datamodule", None)
    if trainer.state.stage is None or not isinstance(data, SnapshotDataModule):
        return None
    hook = internals.loader_hook(trainer)
    return None if getattr(type(data), hook) is getattr(SnapshotDataModule, hook) else data.graph


def _check_order(columns: list[str] | None, names: list[str] | None) -> None:
    if columns is None or names is None or columns == names or len(columns) != len(names):
        return
    if not renames(names, columns):
        raise ValueError(
            f"The data module's columns are {listed(columns)}, but the denoiser's nodes are "
            f"{listed(names)}. Give it frame[denoiser.node_names], and edges in that order."
        )


def _dataset_of(loaders: Any, index: int) -> Any:
    dataset = getattr(_flatten(loaders)[index], "dataset", None)
    while isinstance(dataset, Subset):
        dataset = dataset.dataset
    return dataset


def _flatten(loaders: Any) -> list[Any]:
    loaders = list(loaders.values()) if isinstance(loaders, Mapping) else loaders
    if not isinstance(loaders, list | tuple) or not loaders:
        return [loaders]
    return [loader for part in loaders for loader in _flatten(part)]
