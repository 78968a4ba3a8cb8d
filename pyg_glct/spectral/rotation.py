"""Uᵀ as plane rotations and reflections in a real basis, which gives its fractional powers."""

import math
from typing import NamedTuple

import scipy.linalg
import torch
from torch import Tensor

from pyg_glct.spectral.eigenbasis import close_runs

COSINE_TOLERANCE = 1e-6  # planes with closer cosines come out mixed, and Schur separates them
REFLECTION_TOLERANCE = 1e-7  # an angle this close to ±π is the eigenvalue −1


class Planes(NamedTuple):
    """What Uᵀ moves. It leaves the rest of the space as it is."""

    axes: Tensor  # [N, 2P], the two axes of each plane side by side
    angles: Tensor  # [P], in (−π, π), turning from the first axis toward the second
    mirrors: Tensor  # [N, M], the eigenvectors of −1
    phases: Tensor  # [N], the θ of all eigenvalues, ascending in (−π, π]


def find_planes(vectors: Tensor) -> Planes:
    """The eigenspaces of U + Uᵀ are the planes of Uᵀ, so a symmetric eigensolver finds them."""
    size = vectors.size(0)
    cosines, axes = torch.linalg.eigh((vectors + vectors.T) / 2)
    turned = vectors.T @ axes

    firsts: list[int] = []
    for run in close_runs(cosines, COSINE_TOLERANCE):
        if run.stop - run.start == 2:
            firsts.append(run.start)
        elif run.stop - run.start > 2:
            block = (axes[:, run].T @ turned[:, run]).numpy()
            form, change = (torch.from_numpy(part) for part in scipy.linalg.schur(block))
            axes[:, run], turned[:, run] = axes[:, run] @ change, turned[:, run] @ change
            firsts += (form.diagonal(-1).nonzero().flatten() + run.start).tolist()

    first = torch.tensor(firsts, dtype=torch.long, device=vectors.device)
    cosines = torch.linalg.vecdot(axes, turned, dim=0)
    sines = torch.linalg.vecdot(axes[:, 1:], turned[:, :-1], dim=0)
    angles = torch.atan2(sines[first], cosines[first])
    rotates = angles.abs() < math.pi - REFLECTION_TOLERANCE
    first, angles = first[rotates], angles[rotates]

    in_planes = torch.stack([first, first + 1], dim=1).flatten()
    mirrors = axes[:, (cosines < 0).index_fill(0, in_planes, False)]
    fixed = angles.new_zeros(size - len(in_planes) - mirrors.size(1))
    phases = torch.cat([angles, -angles, fixed, angles.new_full((mirrors.size(1),), math.pi)])
    return Planes(axes[:, in_planes].contiguous(), angles, mirrors, phases.sort().values)
