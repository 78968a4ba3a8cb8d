"""The calls whose outputs the last release of format 3 recorded, for each kind of denoiser."""

import warnings

import torch
from torch_geometric.data import Batch, Data


def in_every_form(restore, readings, graph, size, has_batch=True, **options):
    """Snapshots [T, M, C] as a stack, one by one, with gaps, and as a PyG Batch."""
    gappy = readings.clone()
    gappy[0, 3], gappy[1, ::4, 0] = torch.nan, torch.nan
    items = [Data(x, graph[0], edge_weight=graph[1], num_nodes=size) for x in gappy]
    with warnings.catch_warnings(action="ignore"):
        forms = {"stack": readings, "one": readings[0], "gaps": gappy}
        found = {form: restore(values, *graph, **options) for form, values in forms.items()}
        if has_batch:
            found["batch"] = restore(Batch.from_data_list(items), **options)
    return found


def outputs_of(model, readings, graph, size):
    found = in_every_form(model.denoise, readings, graph, size)
    if model.noise_std is not None:
        lower = in_every_form(model.denoise, readings, graph, size, noise_std=model.noise_std / 2)
        found |= {f"{form}, less noise": values for form, values in lower.items()}
    return found


def outputs_of_one_call(denoise, readings, graph, size, options):
    """A Batch counts only where its level is neither estimated nor given for each node."""
    has_batch = bool(options) and not torch.is_tensor(options.get("noise_std"))
    return in_every_form(denoise, readings, graph, size, has_batch, **options)
