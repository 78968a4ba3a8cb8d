"""An observation from a level in any form, and a matrix."""

import torch

from pyg_glct.observation.degradation import Degradation
from pyg_glct.observation.observation import GaussianNoise, Observation


def observed(noise, degradation=None):
    std = torch.atleast_2d(torch.as_tensor(noise, dtype=torch.float64))
    matrix = None if degradation is None else Degradation.read(degradation)
    return Observation(GaussianNoise(std), matrix)
