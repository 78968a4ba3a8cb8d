"""Reads the covariates of a call: what is known at every node, and may explain the signal."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_glct.graph.numeric import as_dense_tensor
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.readings.names import listed, place_columns

MAX_COLUMNS = 200  # each adds an unknown to the search for the prior


def read_covariates(covariates: Any, batch: SignalBatch, names: Sequence[str] | None) -> Tensor:
    """[nodes, columns], on the host. A column of categories becomes one for each category.

    A covariate with more than two values also brings its ranks, so its effect may level off.
    """
    if isinstance(covariates, pd.Series | pd.DataFrame):
        covariates = _as_numbers(pd.DataFrame(covariates), names)
    table = as_dense_tensor("covariates", covariates).detach().cpu()
    table, size = table[:, None] if table.dim() == 1 else table, batch.graph.num_nodes
    if table.dim() != 2 or table.is_complex() or {len(table)} not in ({size}, set(batch.sizes)):
        raise ValueError(
            f"'covariates' must be real, with a row for each of the {size} nodes, read or not, and "
            f"a column for each covariate. It has shape {list(table.shape)}."
        )
    _check_width(table.size(1))
    _check_complete([place for place, own in enumerate(table.T) if not own.isfinite().all()])
    values = table.double().tile(size // len(table), 1).numpy()
    is_graded = np.array([len(np.unique(column)) > 2 for column in values.T], dtype=bool)
    ranks = values[:, is_graded].copy()
    for nodes, _ in batch.by_graph():
        own = nodes if isinstance(nodes, slice) else nodes.cpu().numpy()
        ranks[own] = pd.DataFrame(ranks[own]).rank().to_numpy()
    return torch.from_numpy(np.hstack([values, ranks]))


def _as_numbers(frame: pd.DataFrame, names: Sequence[str] | None) -> np.ndarray:
    if len(names or ()) == len(frame) and (places := place_columns("covariates", frame.T, names)):
        frame = frame.iloc[np.argsort(places)]
    _check_complete(list(frame.columns[frame.isna().any()]))
    words = frame.select_dtypes(exclude=["number", "bool"])
    _check_width(frame.shape[1] - words.shape[1] + int(words.nunique().sum()))
    return pd.get_dummies(frame, columns=list(words.columns)).to_numpy(float)


def _check_complete(columns_with_gaps: list[Any]) -> None:
    if columns_with_gaps:
        raise ValueError(
            "'covariates' must be known at every node, but has gaps or infinite values in the "
            f"columns {listed(columns_with_gaps)}. Fill them first, or pass such a column as a "
            "further channel of the readings."
        )


def _check_width(count: int) -> None:
    if count > MAX_COLUMNS:
        raise ValueError(
            f"'covariates' has {count} columns, counting each category as one, but at most "
            f"{MAX_COLUMNS} can be fitted. Drop columns of names, and turn text into numbers."
        )
