"""The caller's graph, in one form whatever form it came in."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import torch
import xxhash
from torch import Tensor
from torch_geometric.typing import Adj

from pyg_glct.graph.devices import HOST, has_float64
from pyg_glct.graph.forms import as_tensor, holds_integers, read_edges
from pyg_glct.graph.tracing import outside_checkpoint


@dataclass(frozen=True)
class Graph:
    """One graph, or several side by side. The tensors are the caller's and may change later."""

    edge_index: Tensor  # [2, E]
    edge_weight: Tensor | None  # [E]
    num_nodes: int
    batch: Tensor | None = None  # [N]

    @classmethod
    def read(
        cls,
        edge_index: Adj,
        edge_weight: Tensor | None,
        num_nodes: int | None,
        batch: Tensor | None = None,
    ) -> "Graph":
        """Takes any form that `read_edges` knows, and checks types and shapes.

        `check_values` costs more, so it runs once per new graph.
        """
        edge_index, edge_weight, num_nodes = read_edges(edge_index, edge_weight, num_nodes)
        if num_nodes is None:
            num_nodes = count_reached(edge_index)
        if edge_weight is not None and edge_weight.is_complex():
            raise TypeError("'edge_weight' is complex. Pass real weights.")
        if edge_weight is not None and edge_weight.dtype == torch.bool:
            edge_weight = edge_weight.float()
        if batch is not None:
            batch = read_batch(batch, num_nodes)
        return cls(edge_index, edge_weight, num_nodes, batch)

    @property
    def tensors(self) -> tuple[Tensor, Tensor | None, Tensor | None]:
        return self.edge_index, self.edge_weight, self.batch

    @property
    def is_fixed(self) -> bool:
        """Whether its tensors are private, and so cannot change."""
        return False

    @property
    def derived(self) -> dict[Hashable, Any] | None:
        """Where it keeps what was worked out from it, if it does."""
        return None

    @property
    def needs_grad(self) -> bool:
        weight = self.edge_weight
        return weight is not None and weight.requires_grad and torch.is_grad_enabled()

    def with_weights(self, weight: Tensor | None) -> "Graph":
        return Graph(self.edge_index, weight, self.num_nodes, self.batch)

    def on(self, device: torch.device, copy: bool = False) -> "Graph":
        """The same graph on a device, with its `batch` and its gradients."""
        edge_index, weight, batch = self.tensors
        if weight is not None and weight.dtype == torch.float64 and not has_float64(device):
            weight = weight.float()
        weight, batch = (None if t is None else t.to(device, copy=copy) for t in (weight, batch))
        return Graph(edge_index.to(device, copy=copy), weight, self.num_nodes, batch)

    def to(self, device: torch.device, copy: bool = False) -> "Graph":
        """The edges as one fixed graph: without `batch`, and without gradients."""
        edge_index, weight, _ = self.on(device, copy).tensors
        return Graph(edge_index, None if weight is None else weight.detach(), self.num_nodes)

    def own_copy(self) -> "Graph":
        """On the host, and safe from what the caller later does to the tensors."""
        self.check_values()
        return self.to(HOST, copy=True)

    def fingerprint(self) -> bytes:
        """Hashes every byte: identity and version counters miss writes through NumPy or `.data`."""
        digest = xxhash.xxh3_128(seed=self.num_nodes)
        for tensor in self.tensors:
            if tensor is None:
                digest.update(b"none")
                continue
            # NumPy has no bfloat16.
            plain = tensor.float() if tensor.dtype == torch.bfloat16 else tensor
            plain = plain if plain.is_cpu else plain.cpu()
            array = plain.numpy(force=plain.requires_grad or plain.is_neg())  # forcing is slower
            digest.update(b"%c %d;" % (ord(array.dtype.char), array.size))
            digest.update(array.ravel().data)
        return digest.digest()

    def check_values(self, signed: bool = False) -> None:
        """Only `signed` graphs may have negative weights: a model of smoothness cannot use them."""
        if not self.edge_index.is_cpu and self.passes_at_a_glance(*self._bad_weights(signed)):
            return
        if self.batch is not None and self.batch.numel() and int(self.batch.min()) < 0:
            raise ValueError("'batch' has a negative entry. Number the graphs from 0.")
        if self.edge_index.numel() == 0:
            return
        low, high = (int(end) for end in self.edge_index.aminmax())
        if low < 0 or high >= self.num_nodes:
            raise ValueError(
                f"'edge_index' has the node index {low if low < 0 else high}, which is out of "
                f"range for {self.num_nodes} nodes. Use indices from 0 to {self.num_nodes - 1}, "
                "and check that the signal has one entry per node."
            )
        self.check_weights(signed)
        if self.batch is not None:
            source, target = (self.batch.index_select(0, end.long()) for end in self.edge_index)
            if not torch.equal(source, target):
                edge = int((source != target).nonzero()[0])
                raise ValueError(
                    f"Edge {edge} joins graphs {int(source[edge])} and {int(target[edge])} of the "
                    "batch. Pass the 'batch' vector that belongs to this 'edge_index'."
                )

    def passes_at_a_glance(self, *doubts: Tensor) -> bool:
        """Whether the indices and `batch` are sound and no doubt is true, in one wait.

        After a "no", `check_values` finds out what is wrong, if anything is.
        """
        ends, last = self.edge_index, self.num_nodes - 1
        if ends.numel() == 0 or last < 0:
            return False
        low, high = ends.aminmax()
        first_graph = low
        if self.batch is not None:
            batch = self.batch.to(ends.device)
            first_graph = batch.min()
            doubts = *doubts, torch.ne(*batch[ends.long().clamp(0, last)]).any()
        found = torch.stack([high, low, first_graph, *doubts]).tolist()
        return found[0] <= last and min(found[1:3]) >= 0 and not any(found[3:])

    def _bad_weights(self, signed: bool) -> list[Tensor]:
        if (weight := self.edge_weight) is None:
            return []
        is_sound = weight.isfinite() if signed else weight.isfinite() & (weight >= 0)
        return [~is_sound.all().to(self.edge_index.device)]

    def check_weights(self, signed: bool) -> None:
        if self.edge_weight is None or self.edge_weight.numel() == 0:
            return
        weight = self.edge_weight.detach()
        low, high = torch.stack(weight.aminmax()).tolist()
        if not (math.isfinite(low) and math.isfinite(high)):
            edge, rule, fix = int((~weight.isfinite()).nonzero()[0]), "finite", "give it a number"
        elif low < 0 and not signed:
            edge, rule = int((weight < 0).nonzero()[0]), "finite and not negative"
            fix = "map the weights to similarities of 0 or more"
        else:
            return
        raise ValueError(
            f"'edge_weight' must be {rule}, but edge {edge} has the weight {float(weight[edge])}. "
            f"Drop that edge, or {fix}."
        )


@dataclass(frozen=True)
class FixedGraph(Graph):
    """A private copy, which cannot change. So it is hashed, and fetched to the host, only once."""

    @classmethod
    def of(cls, graph: Graph, device: torch.device) -> Self:
        # Tensors made in inference mode could never be saved for a later backward pass.
        with torch.inference_mode(False), torch.no_grad():
            own = graph.on(device, copy=True)
        return cls(own.edge_index, own.edge_weight, own.num_nodes, own.batch)

    @property
    def is_fixed(self) -> bool:
        return True

    def on(self, device: torch.device, copy: bool = False) -> Graph:
        is_download = device == HOST and not self.edge_index.is_cpu
        return self._on_host if is_download and not copy else super().on(device, copy)

    def fingerprint(self) -> bytes:
        return self.digest

    @cached_property
    def digest(self) -> bytes:
        return self._on_host.fingerprint()

    @cached_property
    def _on_host(self) -> Graph:
        with torch.inference_mode(False), outside_checkpoint():
            return super().on(HOST)

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle leaves out the tensors that were worked out from the graph."""
        return {key: item for key, item in vars(self).items() if key not in ("_on_host", "derived")}


class KeptGraph(FixedGraph):
    """The graph of a layer with `cached=True`. No other graph can push its matrices out."""

    @cached_property
    def derived(self) -> dict[Hashable, Any]:
        return {}


@dataclass(frozen=True)
class PerGraph:
    """Reduces values [*, N, C] to [*, graphs, C], and spreads those back over the nodes."""

    batch: Tensor | None = None  # [N], the graph of each node, or None for one graph
    count: int = 1

    @classmethod
    def of(cls, batch: Tensor | None) -> "PerGraph":
        if batch is None or batch.numel() == 0:
            return cls()
        return cls(batch.long(), int(batch.max()) + 1)

    def to(self, device: torch.device) -> "PerGraph":
        return self if self.batch is None else PerGraph(self.batch.to(device), self.count)

    def sum(self, values: Tensor) -> Tensor:
        """Never in half precision, in which a sum of ones stops growing at 256."""
        if values.dtype in (torch.float16, torch.bfloat16):
            values = values.float()
        if self.batch is None:
            return values.sum(dim=-2, keepdim=True)
        if values.size(-1) == 1:  # torch adds single numbers many times faster than short rows
            totals = values.new_zeros(*values.shape[:-2], self.count)
            return totals.index_add(-1, self.batch, values.squeeze(-1)).unsqueeze(-1)
        totals = values.new_zeros(*values.shape[:-2], self.count, values.size(-1))
        return totals.index_add(-2, self.batch, values)

    def mean(self, values: Tensor, weight: Tensor | None = None) -> Tensor:
        """It is 0 for a graph that has no weight."""
        if weight is None:
            return self.sum(values) / self.sizes(values)
        total = self.sum(weight)
        return self.sum(weight * values) / torch.where(total > 0, total, 1)

    def quantile(self, values: Tensor, share: float) -> Tensor:
        """The value that this share of a graph's lie below. NaN does not count."""
        ordered, order = values.sort(dim=-2)  # NaN comes last
        place = (share * (self.sum((~values.isnan()).long()) - 1)).long().clamp(min=0)
        if self.batch is not None:
            ordered = ordered.gather(-2, self.batch[order].argsort(dim=-2, stable=True))
            sizes = self.batch.bincount(minlength=self.count)
            place = (place + (sizes.cumsum(dim=0) - sizes)[:, None]).clamp(max=len(self.batch) - 1)
        return ordered.gather(-2, place)

    def sizes(self, like: Tensor) -> Tensor:
        """The nodes of each graph, as [graphs, 1]. An empty graph counts as having one."""
        return self.sum(like.new_ones(like.size(-2), 1)).clamp(min=1)

    def members(self) -> list[Tensor | slice]:
        """The rows that belong to each graph."""
        if self.batch is None:
            return [slice(None)]
        sizes = self.batch.bincount(minlength=self.count).tolist()
        return list(self.batch.argsort(stable=True).split(sizes))

    def spread(self, values: Tensor) -> Tensor:
        """Each graph's value at its nodes, in a shape that broadcasts to [*, N, C]."""
        if self.batch is None:
            return values
        if values.size(-1) == 1:
            return values.squeeze(-1).index_select(-1, self.batch).unsqueeze(-1)
        return values.index_select(-2, self.batch)


def count_reached(edge_index: Tensor) -> int:
    """The number of nodes up to the last one that an edge touches."""
    return int(edge_index.max()) + 1 if edge_index.numel() else 0


def read_batch(batch: Tensor, num_nodes: int) -> Tensor:
    batch = as_tensor("batch", batch)
    if not holds_integers(batch):
        raise TypeError(f"'batch' must hold integers, but got {batch.dtype}. Use batch.long().")
    if batch.dim() != 1 or batch.size(0) != num_nodes:
        raise ValueError(
            f"'batch' must have shape [{num_nodes}], one entry per node, but got "
            f"{list(batch.shape)}."
        )
    return batch
