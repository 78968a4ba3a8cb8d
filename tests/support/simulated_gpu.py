"""A stand-in for a GPU: tensors that compute on the host, under a device's rules.

It mixes with no host tensor, and records every copy. By default it also has the limits of Apple's
MPS. It shows that our code keeps those rules, not that the real kernels exist.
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
        steps = (host.stride(), host.storage_offset()) if host.layout == torch.strided else ()
        tensor = cls._make_wrapper_subclass(
            cls, host.shape, *steps, dtype=host.dtype, device=DEVICE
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
    def __init__(self, to_host_only, like_mps):
        super().__init__()
        self.copies, self.to_host_only, self.like_mps = [], to_host_only, like_mps

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        there = any(isinstance(tensor, OnDevice) for tensor in tensors)
        target, given_out = kwargs.get("device"), kwargs.get("out")
        goes = there if target is None else target == DEVICE
        if not (there or goes):
            return func(*args, **kwargs)
        if func is aten._to_copy.default and there != goes:
            self.copies += [args[0].shape] * (there or not self.to_host_only)
        elif func is aten.copy_.default and type(args[0]) is not type(args[1]):
            self.copies.append(args[1].shape)
        elif there and func not in TAKE_HOST_INDICES:
            assert all(isinstance(t, OnDevice) or t.dim() == 0 for t in tensors), f"{func} mixes"
        if target is not None:
            kwargs["device"] = torch.device("cpu")
        host_args, kwargs = tree_map_only(OnDevice, lambda t: t.host, (args, kwargs))
        result = EAGER.get(func, func)(*host_args, **kwargs)
        if self.like_mps:
            _keep_to_mps(func, [*tensors[:2] * (func is aten.copy_.default), *tree_leaves(result)])
        if func._schema.is_mutable and (given_out is not None or result is host_args[0]):
            return args[0] if given_out is None else given_out
        return tree_map_only(torch.Tensor, OnDevice, result) if goes else result


def _keep_to_mps(func, values):
    assert "embedding_bag" not in str(func), "torch has it there only from 2.10 on"
    for tensor in (value for value in values if isinstance(value, torch.Tensor)):
        assert tensor.dtype not in (torch.float64, torch.complex128), f"float64 in {func}"
        assert tensor.layout == torch.strided, "a sparse tensor on the device"


class _Literals(TorchFunctionMode):
    """These functions fill a tensor before any dispatch, which loses the values on "meta"."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if func in (torch.tensor, torch.as_tensor) and str(kwargs.get("device")) == "meta":
            return func(*args, **kwargs | {"device": "cpu"}).to(DEVICE)
        if func is torch.sparse_csr_tensor and isinstance(args[0], OnDevice):
            parts = tree_map_only(OnDevice, lambda t: t.host, args)
            return OnDevice(func(*parts, **kwargs | {"device": "cpu"}))
        if func is torch.Tensor.new_tensor and isinstance(args[0], OnDevice):
            return func(args[0].host, *args[1:], **kwargs).to(DEVICE)
        if func is torch.Tensor.numpy and kwargs.get("force"):  # a real device copies to the host
            return func(args[0].detach().cpu(), force=True)
        return func(*args, **kwargs)


@contextmanager
def running(to_host_only=False, like_mps=True):
    """Yields the shapes of the tensors copied so far, by default in either direction."""
    with _Literals(), _Rules(to_host_only, like_mps) as rules:
        yield rules.copies


class Accelerator(CPUAccelerator):
    def setup_device(self, device):
        pass


def trainer_options():
    """A wrapped tensor cannot be viewed in inference mode."""
    strategy = SingleDeviceStrategy(DEVICE, Accelerator())
    return {"accelerator": "auto", "strategy": strategy, "inference_mode": False}
