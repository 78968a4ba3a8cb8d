"""A weight whose size may wait for the first input."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.nn.parameter import Parameter, UninitializedParameter, is_lazy

from pyg_glct.graph.tracing import outside_checkpoint


class LazyWeight(torch.nn.Module, ABC):
    """Holds `weight`. A size of −1 in its shape stands for the number of input channels.

    The lazy modules of torch and PyG would create the weight in inference mode if the first call
    is made there, as Lightning's sanity check does, and it could then never be trained.
    """

    weight: Tensor

    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.shape = shape
        self.lazy_axis = shape.index(-1) if -1 in shape else None
        self.weight = UninitializedParameter() if -1 in shape else Parameter(torch.empty(shape))

    @abstractmethod
    def start_value(self) -> Tensor: ...

    def reset_parameters(self) -> None:
        if not is_lazy(self.weight):
            with torch.no_grad():
                self.weight.copy_(self.start_value())

    def materialize(self, in_channels: int) -> None:
        if isinstance(self.weight, UninitializedParameter):
            shape = tuple(in_channels if size == -1 else size for size in self.shape)
            with torch.inference_mode(False):
                self.weight.materialize(shape)
                self.reset_parameters()

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        detach = not (keep_vars or is_lazy(self.weight))
        destination[prefix + "weight"] = self.weight.detach() if detach else self.weight

    def _load_from_state_dict(self, state: Any, prefix: str, *args: Any) -> None:
        saved = state.get(prefix + "weight")
        if is_lazy(self.weight) and is_lazy(saved):
            return
        if is_lazy(self.weight) and saved is not None and saved.dim() == len(self.shape):
            self.materialize(saved.size(self.lazy_axis))
        super()._load_from_state_dict(state, prefix, *args)


class RevisedWeight(LazyWeight):
    """A weight that earlier releases read in another way. One number, saved with it, says which.

    That number is no buffer, for DDP would then broadcast it at every call.
    """

    OLD_READING: ClassVar[float]  # for a state dict that lacks the number

    @property
    @abstractmethod
    def reading(self) -> float: ...

    @abstractmethod
    def read_as(self, reading: float) -> None: ...

    def get_extra_state(self) -> Tensor:
        return torch.tensor([self.reading], device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        if not state.is_meta:
            self.read_as(float(state))

    def _load_from_state_dict(self, state: Any, prefix: str, *args: Any) -> None:
        if prefix + "weight" in state:
            old = torch.tensor([self.OLD_READING], device="cpu")
            state.setdefault(prefix + "_extra_state", old)
        super()._load_from_state_dict(state, prefix, *args)

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        destination[prefix + "_extra_state"] = self.get_extra_state()


@torch.compiler.disable
def materialize(weights: list[LazyWeight], size: int) -> int:
    """Returns the size that the weights now have, which a state_dict may have fixed already."""
    with outside_checkpoint():
        for weight in weights:
            weight.materialize(size)
    sizes = [w.weight.size(w.lazy_axis) for w in weights if w.lazy_axis is not None]
    return int(sizes[0] if sizes else size)
