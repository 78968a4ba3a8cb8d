"""The public data sets as a data module, for configs."""

from typing import Any

from pyg_glct.data.sensors import SensorDataset
from pyg_glct.lightning.datamodule import SnapshotDataModule


class SensorDataModule(SnapshotDataModule):
    r"""A prepared :class:`~pyg_glct.data.SensorDataset`, in batches of shape :math:`(B, N)`.

    Args:
        name: The data set.
        k: The neighbours per node.
        root: Where downloads are kept.
        **options: The arguments of :class:`SnapshotDataModule` from :obj:`batch_size` on.
    """

    def __init__(self, name: str, k: int = 6, root: str | None = None, **options: Any) -> None:
        data = SensorDataset(root, name, k, prepared=True)
        super().__init__(data.signals, data.edge_index, data.edge_weight, targets=None, **options)
