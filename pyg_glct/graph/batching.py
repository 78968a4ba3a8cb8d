"""Splits a batch into its distinct graphs, and groups those of like size for batched products."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
import xxhash
from torch import Tensor

from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import Entries, symmetrize


@dataclass(frozen=True)
class Member:
    """One distinct graph. Its key does not depend on the order in which its edges were listed."""

    key: bytes
    weights: Entries


@dataclass(frozen=True)
class Group:
    """G distinct graphs, each padded to n nodes and to R repeats."""

    members: list[Member]
    nodes: Tensor  # [G, n, R], the row of x in each slot; padding points one past the last row

    def with_nodes(self, total: int) -> Iterator[tuple[Member, Tensor]]:
        """Each member with its nodes [n, R], on the host and unpadded. x has `total` rows."""
        for member, nodes in zip(self.members, self.nodes.cpu(), strict=True):
            yield member, nodes[: member.weights.size, nodes[0] < total]


@dataclass(frozen=True)
class Partition:
    """Moves node features into the padded layout of each group, and back."""

    groups: list[Group]
    slots: Tensor | None  # [N], where each node went; None if the batch is one graph, repeated
    sizes: frozenset[int]
    directed: bool

    @property
    def tensors(self) -> list[Tensor | None]:
        weights = [t for group in self.groups for m in group.members for t in m.weights[:3]]
        return [self.slots, *(group.nodes for group in self.groups), *weights]

    def split(self, x: Tensor) -> list[Tensor]:
        """[B, N, C] → one [G, n, R·B, C] tensor per group."""
        if self.slots is None:
            _, size, repeats = self.groups[0].nodes.shape
            return [x.unflatten(1, (repeats, size)).permute(2, 1, 0, 3).flatten(1, 2)[None]]
        padded = torch.nn.functional.pad(x.transpose(0, 1), (0, 0, 0, 0, 0, 1))  # [N + 1, B, C]
        return [
            padded.index_select(0, g.nodes.flatten()).unflatten(0, g.nodes.shape).flatten(2, 3)
            for g in self.groups
        ]

    def merge(self, parts: list[Tensor]) -> Tensor:
        """Undoes `split`."""
        parts = [
            part.unflatten(2, (group.nodes.size(2), -1))  # [G, n, R, B, C]
            for part, group in zip(parts, self.groups, strict=True)
        ]
        if self.slots is None:
            return parts[0].squeeze(0).permute(2, 1, 0, 3).flatten(1, 2)
        rows = torch.cat([part.flatten(0, 2) for part in parts])
        return rows.index_select(0, self.slots).transpose(0, 1)


def partition(graph: Graph, device: torch.device) -> Partition:
    graph.check_values(signed=True)
    total = graph.num_nodes
    batch = np.zeros(total, dtype=np.int64) if graph.batch is None else graph.batch.cpu().numpy()
    order = np.argsort(batch, kind="stable")
    sizes = np.unique(batch, return_counts=True)[1]

    edge_index = torch.from_numpy(np.argsort(order))[graph.edge_index.cpu().long()]
    edge_weight = None if graph.edge_weight is None else graph.edge_weight.detach().cpu()
    weights, directed = symmetrize(Graph(edge_index, edge_weight, total), torch.float64)

    # Powers of two keep the padding under a constant factor, and the groups few.
    alike = defaultdict(list)
    for member, starts in _distinct_members(weights, sizes):
        size = member.weights.size
        nodes = order[np.arange(size)[:, None] + starts]  # [n, R]
        alike[(size - 1).bit_length(), (len(starts) - 1).bit_length()].append((member, nodes))
    groups = [_pad(entries, total, device) for entries in alike.values()]

    slots = None
    if sum(len(group.members) for group in groups) > 1 or (np.diff(batch) < 0).any():
        slots = torch.cat([group.nodes.flatten() for group in groups]).argsort()[:total].clone()
    return Partition(groups, slots, frozenset(sizes.tolist()), directed)


def _distinct_members(weights: Entries, sizes: np.ndarray) -> list[tuple[Member, list[int]]]:
    """Each distinct graph, with the first node of each of its repeats."""
    row, col, value = (tensor[weights.value != 0].numpy() for tensor in weights[:3])
    starts = np.concatenate([[0], sizes.cumsum()])
    cuts = np.searchsorted(row, starts)

    found: dict[bytes, tuple[Member, list[int]]] = {}
    for i, (start, size) in enumerate(zip(starts.tolist(), sizes.tolist(), strict=False)):
        edges = slice(cuts[i], cuts[i + 1])
        arrays = (row[edges] - start, col[edges] - start, value[edges].copy())
        key = xxhash.xxh3_128_digest(b"".join(a.tobytes() for a in arrays), seed=size)
        if key not in found:
            rows, cols, values = (torch.from_numpy(array) for array in arrays)
            found[key] = (Member(key, Entries(rows, cols, values, size)), [])
        found[key][1].append(start)
    return list(found.values())


def _pad(entries: list[tuple[Member, np.ndarray]], total: int, device: torch.device) -> Group:
    shape = np.max([nodes.shape for _, nodes in entries], axis=0)
    padded = np.full((len(entries), *shape), total)
    for slot, (_, nodes) in zip(padded, entries, strict=True):
        slot[: nodes.shape[0], : nodes.shape[1]] = nodes
    return Group([member for member, _ in entries], torch.from_numpy(padded).to(device))
