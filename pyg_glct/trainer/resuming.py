"""A training order that an interrupted run can pick up, even within an epoch."""

from collections.abc import Iterator
from typing import Any

from pytorch_lightning import Trainer
from torch.utils.data import DistributedSampler, Subset
from torch_geometric.loader import DataLoader

from pyg_glct.graph.devices import on_host
from pyg_glct.trainer import internals


class ResumingSampler(DistributedSampler):
    """Shuffles by seed and epoch, and skips the batches that the Trainer has already seen."""

    def __init__(
        self, dataset: Subset, trainer: Trainer | None, batch_size: int, seed: int
    ) -> None:
        self.trainer, self.batch_size = trainer, batch_size
        world = (1, 0) if trainer is None else (trainer.world_size, trainer.global_rank)
        super().__init__(dataset, *world, seed=seed)

    def __iter__(self) -> Iterator[int]:
        # A data module keeps its Trainer after the fit, whose progress then says nothing.
        state = self.trainer and self.trainer.state
        if self.trainer is None or not state or (state.fn, state.status) != ("fit", "running"):
            self.epoch += 1
            return iter(self._order())
        self.epoch = self.trainer.current_epoch
        order = self._order()
        seen = self.batch_size * internals.batches_begun(self.trainer)
        return iter(order[seen:] if seen < len(order) else order)

    def _order(self) -> list[int]:
        with on_host():
            return list(super().__iter__())


class LateLoader(DataLoader):
    """Starts its workers at the first batch.

    Lightning makes the iterator before it restores a checkpoint's progress, and workers would read
    the sampler at once.
    """

    def __iter__(self) -> Iterator[Any]:
        yield from super().__iter__()
