"""A stand-in for Apple's GPUs: tensors that compute on the host, under that device's rules.

It has no float64 and no sparse tensors, mixes with no host tensor, and records every copy. It shows
that our code keeps those rules, not that the real kernels exist.
"""

from contextlib import contextmanager

import torch
from pytorch_lightning.accelerators import CPUAccelerator
from pytorch_lightning.strategies import SingleDeviceStrategy
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

DEVICE = torch.device("meta")  # the only other device that every build of torch can name
aten = torch.ops.aten
TAKE_HOST_INDICES = (aten.index.Tensor, aten.index_put_.default, aten.index_put.default)
# The wrapper does not carry the bits of these lazy views.
EAGER = {aten._conj.default: aten.conj_physical.default, aten._neg_view.default: aten.neg.default}


class OnDevice(torch.Tensor):
    @staticmethod
    def __new__(cls, host):
        assert host.dtype not in (torch.float64, torch.complex128), "float64 on the device"
        assert host.layout == torch.strided, "a sparse tensor on the device"
        tensor = cls._make_wrapper_subclass(
            cls, host.shape, host.stride(), host.storage_offset(), dtype=host.dtype, device=DEVICE
        )
        tensor.host = host
        return tensor

    __torch_function__ = torch._C._disabled_torch_function_impl
    is_meta = False  # it has values

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        raise AssertionError("used outside running()")

    def tolist(self):
        return self.cpu().tolist()

    def __repr__(self):
        return f"OnDevice({self.shape})"


class _Rules(TorchDispatchMode):
    def __init__(self, to_host_only):
        super().__init__()
        self.copies, self.to_host_only = [], to_host_only

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        there = any(isinstance(tensor, OnDevice) for tensor in tensors)
        target = kwargs.get("device")
        goes = there if target is None else target == DEVICE
        if not (there or goes):
            return func(*args, **kwargs)
        if func is aten._to_copy.default and there != goes:
            assert kwargs.get("dtype") != torch.float64, "a cast to float64 in a copy"
            self.copies += [args[0].shape] * (there or not self.to_host_only)
        elif func is aten.copy_.default and type(args[0]) is not type(args[1]):
            assert torch.float64 not in (args[0].dtype, args[1].dtype), "float64 in a copy"
            self.copies.append(args[1].shape)
        elif there and func not in TAKE_HOST_INDICES:
            assert all(isinstance(t, OnDevice) or t.dim() == 0 for t in tensors), f"{func} mixes"
        if target is not None:
            kwargs["device"] = torch.device("cpu")
        host_args, kwargs = tree_map_only(OnDevice, lambda t: t.host, (args, kwargs))
        result = EAGER.get(func, func)(*host_args, **kwargs)
        if func._schema.is_mutable and args and result is host_args[0]:
            return args[0]
        return tree_map_only(torch.Tensor, OnDevice, result) if goes else result


class _Literals(TorchFunctionMode):
    """These functions fill a tensor before any dispatch, which loses the values on "meta"."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if func in (torch.tensor, torch.as_tensor) and str(kwargs.get("device")) == "meta":
            return func(*args, **kwargs | {"device": "cpu"}).to(DEVICE)
        if func is torch.Tensor.new_tensor and isinstance(args[0], OnDevice):
            return func(args[0].host, *args[1:], **kwargs).to(DEVICE)
        if func is torch.Tensor.numpy and kwargs.get("force"):  # a real device copies to the host
            return func(args[0].detach().cpu(), force=True)
        return func(*args, **kwargs)


@contextmanager
def running(to_host_only=False):
    """Yields the shapes of the tensors copied so far, by default in either direction."""
    with _Literals(), _Rules(to_host_only) as rules:
        yield rules.copies


class Accelerator(CPUAccelerator):
    def setup_device(self, device):
        pass


def trainer_options():
    """A wrapped tensor cannot be viewed in inference mode."""
    strategy = SingleDeviceStrategy(DEVICE, Accelerator())
    return {"accelerator": "auto", "strategy": strategy, "inference_mode": False}
