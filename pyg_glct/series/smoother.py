"""The time–vertex GLCT Wiener filter, as an estimator."""

import inspect
import os
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_glct.graph.checks import check_choice, check_count
from pyg_glct.graph.graph import Graph
from pyg_glct.readings.alignment import check_coverage, check_orientation, read_graph
from pyg_glct.readings.arrays import Readings, read_noise_std
from pyg_glct.readings.bounds import Bounds, read_bounds
from pyg_glct.readings.names import read_names
from pyg_glct.readings.record import Record
from pyg_glct.readings.screening import Flag
from pyg_glct.readings.similarity import similarity_graph
from pyg_glct.series import legacy
from pyg_glct.series.field import Run
from pyg_glct.series.file import FORMAT, FittedSmoother, from_content, to_content
from pyg_glct.series.fitting import fit_variable
from pyg_glct.series.gaps import MaxGap, read_max_gap
from pyg_glct.series.kinds.choice import KINDS
from pyg_glct.series.report import Restoration, SmootherReport
from pyg_glct.series.settings import Request, SmootherSettings
from pyg_glct.series.station_graph import StationGraph
from pyg_glct.series.transformer import SklearnTransformer, not_fitted_error
from pyg_glct.series.warnings import warn_of_departures, warn_of_self_check, warn_unless_converged
from pyg_glct.storage.versioned import Source


class GLCTSmoother(SklearnTransformer):
    r"""Restores a record of a sensor network: removes noise, fills gaps and finds faults.

    It is the Wiener filter of a signal that, at each temporal frequency :math:`\omega`, is diagonal
    in a few :obj:`"modulated"` GLCT domains. The readings then have the cross-spectrum

    .. math::
        \mathbf{R}(\omega) = \sum_j \mathbf{D}_j \mathbf{U} \,\mathrm{diag}(p_j(\lambda, \omega))\,
        \mathbf{U}^\top \mathbf{D}_j^{\mathsf{H}} + \mathrm{diag}(\mathbf{q}(\omega) +
        \boldsymbol{\sigma}^2), \quad \mathbf{D}_j = \mathrm{diag}(\mathbf{g}_j e^{i \xi(\omega)
        \mathbf{v}_j}),

    with each station's gain :math:`g`, delay :math:`v`, own power :math:`q` and noise
    :math:`\sigma`. All are learned from the record itself.

    Readings are a tensor, an array or a DataFrame of shape :math:`(T, N)`, oldest first, in which
    NaN is a gap. The same kind comes back. A DataFrame's columns are matched by name, and its index
    gives the times, in any order. With :math:`(T, N, C)`, each variable gets a model of its own.

    It is also a scikit-learn transformer. Large networks are fitted in patches through joblib, so
    :func:`joblib.parallel_config` can spread them over processes or a Dask cluster.

    Args:
        edge_index (torch.Tensor, optional): The edges. Two directions are merged.
            (default: each station is joined to the six that read most like it)
        edge_weight (torch.Tensor, optional): Their weights, of shape :math:`(E)`.
        noise_std (float or array, optional): The noise level, or one per station. For several
            variables it may have the shape :math:`(N, C)` or :math:`(1, C)`. (default: estimated)
        kind (str, optional): What is measured: a :obj:`"level"` such as a temperature, an
            :obj:`"amount"` such as rain or a count, an :obj:`"angle"`, or a running :obj:`"total"`.
            (default: :obj:`"auto"`, which tells them apart for each variable)
        refine (bool, optional): Whether to train a network that corrects the filled gaps. It takes
            minutes, and is kept only if it wins on hidden readings. (default: :obj:`False`)
        find_faults (bool, optional): Whether to look for spikes, gap codes and stuck sensors,
            and to warn of stations that drift. If not, every reading is trusted.
            (default: :obj:`True`)
        delays (bool, optional): Whether to learn :math:`\mathbf{v}`, or leave it at 0.
            (default: :obj:`True`)
        seed (int, optional): Fixes the result. (default: :obj:`0`)
        node_names (sequence of str, optional): The stations' names, in the nodes' order.
            (default: the columns of the DataFrame that it is fitted on)
        progress (bool, optional): Whether long work shows a bar on a terminal.
            (default: :obj:`True`)

    Example:
        >>> import torch
        >>> edge_index = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
        >>> readings = torch.sin(torch.arange(100.0)[:, None] / 2 - torch.arange(3))
        >>> lost, readings[40:50, 1] = readings[40:50, 1].clone(), torch.nan
        >>> result = GLCTSmoother(edge_index).fit(readings).restore(readings)
        >>> torch.allclose(result.values[40:50, 1], lost, atol=0.1)
        True
    """

    def __init__(
        self,
        edge_index: Tensor | None = None,
        edge_weight: Tensor | None = None,
        noise_std: Readings | None = None,
        *,
        kind: str = "auto",
        refine: bool = False,
        find_faults: bool = True,
        delays: bool = True,
        seed: int = 0,
        node_names: Sequence[str] | None = None,
        progress: bool = True,
    ) -> None:
        self.edge_index, self.edge_weight, self.noise_std = edge_index, edge_weight, noise_std
        self.kind, self.refine, self.find_faults = kind, refine, find_faults
        self.delays, self.seed, self._node_names, self.progress = delays, seed, node_names, progress
        self._fitted: FittedSmoother | None = None
        self._read_settings()
        self._read_names()
        self._read_graph()

    @property
    def report(self) -> SmootherReport | list[SmootherReport]:
        """What :meth:`fit` found. After a fit on :math:`(T, N, C)`, a list of one per variable."""
        return self._state.reports if self._state.has_variables else self._state.reports[0]

    @property
    def node_names(self) -> list[str] | None:
        """The stations' names, in the nodes' order, if the fitted model has any."""
        return self._state.names

    @node_names.setter
    def node_names(self, names: Sequence[str] | None) -> None:
        self._node_names = names

    def fit(self, readings: Readings, y: Any = None, *, times: Any = None) -> Self:
        """Learns the model, and warns if it loses to interpolation on readings that it hid.

        :obj:`times` labels the rows, in place of a DataFrame's index. :obj:`y` is ignored, and is
        there for scikit-learn's pipelines.
        """
        settings, record = self._read_settings(), Record.read(readings, times, self._read_names())
        names, (_, size, variables) = record.names, record.values.shape
        if len(record.shape) == 1:
            raise ValueError(
                "'readings' has one dimension, which stands for a single time. Pass [T, N], and "
                "one station as a column: readings.to_frame() or readings[:, None]."
            )
        graph = self._graph_for(record)
        levels = _noise_levels(self.noise_std, size, variables, names)
        run = Run(StationGraph.of(graph), settings, self.progress)
        fits = [fit_variable(record.values[..., c], levels[c], run) for c in range(variables)]
        models = [model for model, _ in fits]
        reports = [replace(report, graph_from_readings=self._graph is None) for _, report in fits]
        self._fitted = FittedSmoother(
            settings, graph, names, record.step, record.has_variables, models, reports
        )
        for variable, report in enumerate(reports):
            warn_unless_converged(report.converged)
            warn_of_self_check(report, record, variable)
        return self

    def denoise(
        self,
        readings: Readings,
        *,
        bounds: Bounds = (None, None),
        fill_only: bool = False,
        max_gap: MaxGap = None,
        times: Any = None,
    ) -> Any:
        """The :obj:`values` of :meth:`restore`, without the cost of the error bars."""
        return self.restore(
            readings, None, bounds=bounds, fill_only=fill_only, max_gap=max_gap, times=times
        ).values

    def restore(
        self,
        readings: Readings,
        level: float | None = 0.9,
        *,
        bounds: Bounds = (None, None),
        fill_only: bool = False,
        max_gap: MaxGap = None,
        times: Any = None,
    ) -> Restoration[Any]:
        r"""Restores a record of any length, with error bars and flags.

        Args:
            readings (torch.Tensor, array or DataFrame): The record. One row may come as
                :math:`(N)`. A DataFrame may lack some stations.
            level (float, optional): The share that the error bars should hold. With :obj:`None`
                they are not computed, and equal the values. (default: :obj:`0.9`)
            bounds (tuple, optional): The least and the greatest value. In place of :obj:`None`
                come the floor and the ceiling on which the readings pile up, if any. Readings that
                are never negative, here or in the fit, have a floor at 0.
            fill_only (bool, optional): Keep each sound reading exactly as it is, and fill the rest.
                (default: :obj:`False`)
            max_gap (int, str or timedelta, optional): The longest gap to fill, in steps or as a
                duration such as :obj:`"6h"`. Longer ones stay NaN, with :obj:`Flag.UNFILLED`, and
                so do the times before a station's first reading and after its last.
                (default: fill all)
            times (sequence, optional): Labels the rows, in place of a DataFrame's index.
        """
        if level is not None and not 0 < level < 1:
            raise ValueError(f"'level' must lie between 0 and 1, such as 0.9, but got {level!r}.")
        state, bounds = self._state, read_bounds(bounds)
        record = Record.read(readings, times, state.names, state.step)
        steps = read_max_gap(max_gap, record.step or state.step)
        request = Request(level, bounds, bool(fill_only), steps)
        if record.values.shape[1:] != (state.graph.num_nodes, len(state.models)):
            expected = ["T", state.graph.num_nodes, len(state.models)][: 2 + state.has_variables]
            raise ValueError(
                f"The smoother was fitted on readings of shape [{', '.join(map(str, expected))}], "
                f"but got {list(record.shape)}. Pass every station, with NaN for its gaps."
            )
        run, results = Run(StationGraph.of(state.graph), state.settings, self.progress), []
        for c, model in enumerate(state.models):
            result, converged = model.restore(record.values[..., c], request, run)
            warn_unless_converged(converged)
            if state.settings.find_faults:
                sound = np.where(result.flags == Flag.SOUND, record.values[..., c], np.nan)
                warn_of_departures(model.departures(sound, run), record, c)
            results.append(vars(result).values())
        parts = (np.stack(part, axis=-1) for part in zip(*results, strict=True))
        return Restoration(*(record.like_input(part) for part in parts))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the fitted model to a file that loads with :obj:`weights_only=True`."""
        FORMAT.write(to_content(self._state), path)

    @classmethod
    def load(cls, path: Source) -> Self:
        """Opens a file of :meth:`save`, from this release or an earlier one."""
        content = FORMAT.read(path)
        with FORMAT.rebuilding(path):
            fitted = from_content(content)
        given = [report.noise_std for report in fitted.reports if not report.noise_estimated]
        has_graph = not fitted.reports[0].graph_from_readings
        smoother = cls(
            fitted.graph.edge_index if has_graph else None,
            fitted.graph.edge_weight if has_graph else None,
            np.array(given).T if given else None,
            node_names=fitted.names,
            **vars(fitted.settings),
        )
        smoother._fitted = fitted
        return smoother

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments, by name."""
        names = [name for name in inspect.signature(type(self)).parameters if name != "node_names"]
        return {name: getattr(self, name) for name in names} | {"node_names": self._node_names}

    def __sklearn_is_fitted__(self) -> bool:
        return self._fitted is not None

    def _fitted_stations(self) -> tuple[int, list[str] | None]:
        return self._state.graph.num_nodes, self._state.names

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the versioned content of a file, and so names no inner class."""
        self._read_graph()
        inner = ("_fitted", "_graph", "_graph_source", "_table", "_node_names")
        parameters = {name: x for name, x in vars(self).items() if name not in inner}
        return {
            "parameters": parameters | {"node_names": self._node_names},
            "graph": self._graph and {f.name: getattr(self._graph, f.name) for f in fields(Graph)},
            "fitted": self._fitted and to_content(self._fitted),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "parameters" not in state:
            state = legacy.pickle_to_state(state, FORMAT.key)
        for name, value in ({"kind": "auto", "refine": False} | state["parameters"]).items():
            setattr(self, name, value)
        graph = state["graph"]
        self._keep_graph(graph and Graph(*(graph[field.name] for field in fields(Graph))))
        self._fitted = state["fitted"] and from_content(state["fitted"])

    def _read_settings(self) -> SmootherSettings:
        check_count("seed", self.seed, minimum=0)
        check_choice("kind", self.kind, KINDS)
        if self.kind == "total" and self.noise_std is not None:
            raise ValueError("A total's sound readings are never moved, so drop 'noise_std'.")
        return SmootherSettings(
            bool(self.find_faults), bool(self.delays), int(self.seed), self.kind, bool(self.refine)
        )

    def _read_names(self) -> list[str] | None:
        names = self._node_names
        return None if names is None else read_names(names, len(names))

    def _read_graph(self) -> None:
        """Copies the graph when it is given, so that later edits of the arrays cannot reach it."""
        source = getattr(self, "_graph_source", None)
        if self.edge_index is None:
            if self.edge_weight is not None:
                raise ValueError("'edge_weight' needs its edges. Pass 'edge_index', or drop it.")
            self._keep_graph(None)
        elif not source or source[0] is not self.edge_index or source[1] is not self.edge_weight:
            self._keep_graph(Graph.read(self.edge_index, self.edge_weight, None).own_copy())

    def _keep_graph(self, graph: Graph | None) -> None:
        self._graph, self._graph_source = graph, (self.edge_index, self.edge_weight)
        # A labelled adjacency matrix is put in order once the stations' names are known.
        self._table = self.edge_index.copy() if isinstance(self.edge_index, pd.DataFrame) else None

    @property
    def _state(self) -> FittedSmoother:
        if self._fitted is None:
            raise not_fitted_error("This smoother is not fitted yet. Call fit(readings) first.")
        return self._fitted

    def _graph_for(self, record: Record) -> Graph:
        self._read_graph()
        graph, (rows, size, _) = self._graph, record.values.shape
        if graph is None:
            return Graph.read(*similarity_graph(record.values), size)
        if graph.num_nodes > size:
            raise ValueError(
                f"The graph has {graph.num_nodes} nodes, but the readings have {size} columns. "
                "Pass [T, N] with a column for each node, and NaN where one is silent."
            )
        check_orientation("readings", rows, size, graph)
        if self._table is not None and self._table.shape == (size, size):
            return read_graph(self._table, None, size, record.names)
        graph = replace(graph, num_nodes=size)
        check_coverage("readings", record.source, graph)
        return graph


def _noise_levels(
    noise_std: Any, size: int, variables: int, names: list[str] | None
) -> list[np.ndarray | None]:
    """One [N] for each variable."""
    if noise_std is None:
        return [None] * variables
    columns = [noise_std] * variables
    if np.ndim(noise_std) == 2 and np.shape(noise_std)[1] == variables:
        table = noise_std.iloc if hasattr(noise_std, "iloc") else torch.as_tensor(noise_std)
        columns = [table[:, c].squeeze() for c in range(variables)]
    return [read_noise_std(level, size, names).expand(size).numpy().copy() for level in columns]
