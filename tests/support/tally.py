"""Counts what sets the pace on an accelerator: the operators launched, and the waits for it."""

from collections import Counter

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

# The host needs the result of these, if only its size.
READ_BACK = {"_local_scalar_dense", "equal", "allclose", "nonzero", "_unique2", "bincount"}
READ_BACK |= {"unique_consecutive", "masked_select"}
NO_LAUNCH = ("empty", "new_empty", "_unsafe_view", "_sparse_compressed", "sparse_compressed")


class Tally(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.operators, self.waits = Counter(), Counter()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        out, name = function(*args, **kwargs or {}), function._schema.name.split("::")[1]
        given, made = (
            [leaf for leaf in tree_leaves(tree) if isinstance(leaf, torch.Tensor)]
            for tree in (args, out)
        )
        if all(tensor.is_cpu for tensor in given + made):
            return out
        is_masked = name == "index" and any(index.dtype == torch.bool for index in given[1:])
        is_download = name in ("_to_copy", "copy_") and made[0].is_cpu
        if name in READ_BACK or is_masked or is_download:
            self.waits[name] += 1
        if not (function.is_view or name.startswith(NO_LAUNCH) or name == "_local_scalar_dense"):
            self.operators[name] += not is_download
        return out
