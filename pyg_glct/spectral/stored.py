"""Truncated bases as plain tensors, which a DataLoader concatenates and an exported model reads."""

from typing import NamedTuple

import torch
import xxhash
from torch import Tensor

from pyg_glct.graph.batching import Member, Partition
from pyg_glct.graph.shift import Shift
from pyg_glct.graph.tracing import checking_shapes
from pyg_glct.spectral.truncated import BEYOND_CUT, ScatteredBasis, TruncatedBasis, find_eigenpairs


class StoredBasis(NamedTuple):
    """The P connected pieces of a graph, in the order of their first nodes."""

    frequencies: Tensor  # [P, k]
    vectors: Tensor  # [N, k], each row from the eigenvectors of its node's own piece
    # [N], how many nodes back the piece begins. Unlike a piece's number, that holds in any batch.
    offsets: Tensor
    keys: Tensor  # [P], a hash of each piece and of the options

    @classmethod
    def compute(
        cls, parts: Partition, size: int, shift: Shift, count: int, dtype: torch.dtype
    ) -> "StoredBasis":
        vectors = torch.zeros(size, count, dtype=dtype)
        offsets = torch.zeros(size, dtype=torch.long)
        by_first_node: dict[int, tuple[Tensor, int]] = {}
        for group in parts.groups:
            for member, nodes in group.with_nodes(size):
                basis = TruncatedBasis.of(find_eigenpairs(member, shift, count))
                kept = basis.frequencies.size(1)
                frequencies = torch.full((count,), BEYOND_CUT, dtype=dtype)
                frequencies[:kept] = basis.frequencies[0]
                vectors[nodes, :kept] = basis.vectors[0].unsqueeze(1).to(dtype)
                offsets[nodes] = nodes - nodes[0]
                piece = frequencies, _key(member, shift, count)
                by_first_node |= dict.fromkeys(nodes[0].tolist(), piece)
        rows, keys = zip(*(by_first_node[node] for node in sorted(by_first_node)), strict=True)
        return cls(torch.stack(rows), vectors, offsets, torch.tensor(keys))

    def piece_of_nodes(self) -> Tensor:
        """[N], in operations that any tool can record."""
        nodes = torch.arange(self.offsets.size(0), device=self.offsets.device)
        return ((self.offsets == 0).long().cumsum(0) - 1).index_select(0, nodes - self.offsets)

    def as_recorded(self, size: int, count: int, like: Tensor) -> TruncatedBasis | ScatteredBasis:
        """For a tool that records the call. Only the shapes can be checked then."""
        with checking_shapes():
            if self.vectors.size(0) != size or self.vectors.size(1) != count:
                raise ValueError(
                    f"'basis' has vectors of shape {list(self.vectors.shape)}, but this call needs "
                    f"[{size}, {count}]. Give AddEigenbasis the layer's options and its graph."
                )
        frequencies, vectors = self.frequencies.to(like.dtype), self.vectors.to(like.dtype)
        # A trace would keep this choice for a later input with more pieces, and not say so.
        if torch.jit.is_tracing() or frequencies.size(0) > 1:
            return ScatteredBasis(frequencies, vectors, self.piece_of_nodes())
        sizes = torch.ones_like(vectors[:, 0]).sum(dim=0, keepdim=True)
        return TruncatedBasis(frequencies, vectors.unsqueeze(0), sizes)

    def of_members(
        self, parts: Partition, size: int, shift: Shift, count: int
    ) -> list[list[TruncatedBasis]]:
        """The basis of each distinct piece, by group. It refuses that of another graph."""
        mismatch = ValueError(
            "'basis' was computed for other edges, weights or options. Apply AddEigenbasis("
            f"shift={shift.kind!r}, normalization={shift.normalization!r}, num_eigenvectors="
            f"{count}) after every transform that changes the edges, with the layer's 'directed', "
            "and pass the same 'edge_weight' to the layer."
        )
        if self.vectors.shape != (size, count):
            raise mismatch
        pieces, keys = self.piece_of_nodes().cpu().numpy(), self.keys.tolist()

        def basis_of(member: Member, nodes: Tensor) -> TruncatedBasis:
            piece, columns = pieces[nodes[0]], min(count, len(nodes))
            if keys[piece] != _key(member, shift, count) or (pieces[nodes.numpy()] != piece).any():
                raise mismatch
            vectors = self.vectors[:, :columns].index_select(0, nodes.to(self.vectors.device))
            frequencies = self.frequencies[int(piece), :columns]
            sizes = frequencies.new_full((1,), len(nodes), dtype=torch.float32)
            return TruncatedBasis(frequencies[None].clone(), vectors[None], sizes)

        return [
            [basis_of(member, nodes[:, 0]) for member, nodes in group.with_nodes(size)]
            for group in parts.groups
        ]


def _key(member: Member, shift: Shift, count: int) -> int:
    options = f"{shift.kind} {shift.normalization} {count}".encode()
    return int.from_bytes(xxhash.xxh3_64_digest(member.key + options), "little", signed=True)
