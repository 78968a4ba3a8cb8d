"""A sample of the training data, taken before the model is set up."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from numbers import Integral
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Trainer
from pytorch_lightning.utilities import CombinedLoader
from torch.utils.data import DataLoader, IterableDataset
from torch_geometric.data import Data

from pyg_glct.denoising.reading import Reader
from pyg_glct.fitting.sample import Sample
from pyg_glct.lightning import sources
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.trainer import internals

# The sample ends at either limit. Both are far more than a mean and a deviation need.
MAX_SNAPSHOTS, MAX_VALUES = 2048, 2**22
MIN_SNAPSHOTS = 2  # however large, since one alone cannot show the baseline of each node


def take_sample(trainer: Trainer, loader: Any, reader: Reader) -> Sample:
    is_indexed = isinstance(loader, DataLoader) and not isinstance(loader.dataset, IterableDataset)
    # PyG's samplers are loaders over node numbers, and only a whole batch of those is a graph.
    is_part = is_indexed and len(loader.dataset) > 0 and isinstance(loader.dataset[0], Integral)
    is_part = is_part and isinstance(getattr(loader, "data", None), Data | tuple)
    if isinstance(loader, Iterator):
        head, rest = _head(iter(loader), reader)
        replay = _Replay(chain([batch for batch, _ in head], rest), loader)
        internals.replace_training_loader(trainer, replay)
    else:
        with torch.random.fork_rng(devices=[]):
            batches = _spaced(loader, reader) if is_indexed and not is_part else _iterate(loader)
            head, _ = _head(batches, reader)
    if not head:
        raise ValueError("The training data are empty. Pass at least one snapshot.")
    first = head[0][0]
    is_pyg = isinstance(first, Data)
    items = [item for _, batch in head for _, item in batch.on_host().by_graph()]
    whole, graph = None, sources.graph_behind_parts(loader)
    if snapshots := sources.snapshots_behind_parts(loader):
        places = _spaced_places(len(snapshots), _size(snapshots[0]))
        whole = Sample([snapshots[place] for place in places], is_pyg=True)
    return Sample(items, is_pyg, is_pyg and first.y is not None, is_part, whole, graph)


class _Replay:
    """An iterator's first epoch, with the batches that the sample took from it put back."""

    def __init__(self, first_epoch: Iterator[Any], loader: Iterable[Any]) -> None:
        self.pending, self.loader = [first_epoch], loader

    def __iter__(self) -> Iterator[Any]:
        yield from self.pending.pop() if self.pending else self.loader


def _head(
    batches: Iterator[Any], reader: Reader
) -> tuple[list[tuple[Any, SignalBatch]], Iterable[Any]]:
    """The first batches, as given and as read, and the rest."""
    head, snapshots, values = [], 0, 0
    while (batch := next(batches, None)) is not None:
        head.append((batch, read := reader.batch(batch, "train")))
        snapshots, values = snapshots + len(read), values + _size(read)
        if snapshots >= MAX_SNAPSHOTS or (values >= MAX_VALUES and snapshots >= MIN_SNAPSHOTS):
            # Some iterators start again when `iter` is called on them, so only `next` is used.
            return head, iter(lambda: next(batches, None), None)
    return head, ()


def _spaced(loader: DataLoader, reader: Reader) -> Iterator[Any]:
    """Items from all over the data set, whatever the sampler, so every process finds the same."""
    dataset: Any = loader.dataset

    def batch_of(place: int) -> Any:
        is_batched = loader.batch_sampler is not None
        return loader.collate_fn([dataset[place]] if is_batched else dataset[place])

    if len(dataset):
        yield from map(batch_of, _spaced_places(len(dataset), _size(reader.batch(batch_of(0)))))


def _spaced_places(count: int, values_each: int) -> list[int]:
    fitting = max(MIN_SNAPSHOTS, math.ceil(MAX_VALUES / values_each))
    return (
        np.linspace(0, count - 1, min(count, MAX_SNAPSHOTS, fitting)).round().astype(int).tolist()
    )


def _iterate(loader: Any) -> Iterator[Any]:
    """As in Lightning, a list or a dict of loaders gives a batch of each at every step."""
    if isinstance(loader, Data):
        raise TypeError("A Trainer takes no bare Data. Wrap it in SnapshotDataModule.")
    if hasattr(loader, "train_dataloader"):  # a Trainer unwraps only its own package's modules
        raise TypeError(
            f"This Trainer does not take {type(loader).__name__} for a data module. 'lightning' "
            "and 'pytorch_lightning' each take only their own, so use the other package's Trainer."
        )
    loader = getattr(loader, "iterables", loader)
    if not isinstance(loader, list | tuple | Mapping):
        return iter(loader)
    if any(isinstance(part, Data) for part in loader):
        raise TypeError("A Trainer takes no list of Data. Wrap it in SnapshotDataModule.")
    return (batch for batch, *_ in CombinedLoader(loader))


def _size(batch: SignalBatch) -> int:
    return batch.signals.numel()
