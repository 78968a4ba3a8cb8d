"""Values for each channel, or for each node and channel, beside signals [..., n, C]."""

from torch import Tensor


def like(values: Tensor, signals: Tensor) -> Tensor:
    """The cast takes place on the host, because not every device has float64."""
    if signals.is_cpu:
        return values.cpu().to(signals.dtype)
    return values.to(signals.dtype).to(signals.device)


def per_node(table: Tensor, signals: Tensor) -> Tensor:
    """A table [1, C] or [N, C] for signals [..., n, C]. A PyG Batch holds snapshots end to end."""
    table = like(table, signals)
    return table if len(table) == 1 else table.repeat(signals.size(-2) // len(table), 1)
