"""Random numbers for a batch, which do not depend on how the snapshots were batched."""

import copy
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

# Takes a generator and one snapshot's values [C, n], and returns numbers of that shape.
Draw = Callable[[np.random.Generator, np.ndarray], np.ndarray]
SCORING_STREAM = 2**31  # any number that no epoch reaches


class Draws:
    """Each snapshot has a generator, seeded by `key` and by its place in the global batch.

    So a resumed run, and a run on any number of processes, draw what one long run would.
    """

    def __init__(
        self, key: tuple[int, ...], sizes: Sequence[int], rank: int = 0, world_size: int = 1
    ) -> None:
        """`sizes` has the number of nodes in each snapshot."""
        self.key, self.sizes = key, list(sizes)
        places = range(rank, rank + len(sizes) * world_size, world_size)
        self._generators = [np.random.default_rng([*key, place]) for place in places]

    @classmethod
    def for_scoring(cls, sizes: Sequence[int], seed: int = 0, place: int = 0) -> "Draws":
        """Draws that cannot be the very noise which a caller has made with the same seed.

        NumPy ignores the zeros that end a key, and a probe that equals the noise spoils Stein's
        estimate.
        """
        return cls((seed, SCORING_STREAM, place), sizes)

    def of_group(self, group: int, count: int) -> "Draws":
        """Those of every `count`-th snapshot, from the one at the place `group` on."""
        own = copy.copy(self)
        own.sizes, own._generators = self.sizes[group::count], self._generators[group::count]
        return own

    def __call__(self, draw: Draw, values: Tensor) -> Tensor:
        """Numbers with the shape, dtype and device of `values`, which is [S, n, C]."""
        rows = values.detach().flatten(0, 1).cpu()
        # Under a G, the snapshots have equally many readings, but not as many as they have nodes.
        is_on_nodes = len(rows) == sum(self.sizes)
        parts = rows.split(self.sizes) if is_on_nodes else rows.chunk(len(self.sizes))
        drawn = [
            draw(rng, part.numpy().T).T for rng, part in zip(self._generators, parts, strict=True)
        ]
        numbers = torch.from_numpy(np.concatenate(drawn)).reshape(values.shape)
        return numbers.to(values.dtype).to(values.device)

    def normal(self, like: Tensor) -> Tensor:
        return self(lambda rng, part: rng.standard_normal(part.shape), like)
