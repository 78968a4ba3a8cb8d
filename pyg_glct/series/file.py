"""A fitted smoother, and its file.

The file holds each patch's inverse covariance and not the parameters behind it, so the model can
change without a new format. Its keys are the fields of the dataclasses under `FittedSmoother`, so
renaming or adding a field needs a new format, and a migration in `legacy.py`.
"""

from dataclasses import dataclass, fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
import torch

from pyg_glct.graph.graph import Graph
from pyg_glct.readings.grid import Step
from pyg_glct.series import legacy
from pyg_glct.series.kinds.base import Quantity
from pyg_glct.series.kinds.choice import QUANTITIES
from pyg_glct.series.report import SmootherReport
from pyg_glct.series.settings import SmootherSettings
from pyg_glct.series.variable import VariableModel
from pyg_glct.storage.versioned import FileFormat

FORMAT = FileFormat("pyg_glct_smoother_format", 3, "GLCTSmoother")


@dataclass(frozen=True)
class FittedSmoother:
    settings: SmootherSettings
    graph: Graph
    names: list[str] | None
    step: Step | None  # between rows, if they had times
    has_variables: bool  # whether the readings were [T, N, C]
    models: list[VariableModel]
    reports: list[SmootherReport]


def to_content(fitted: FittedSmoother) -> dict[str, Any]:
    """Only tensors and plain values."""
    return {FORMAT.key: FORMAT.version, **_pack(fitted)}


def from_content(content: dict[str, Any]) -> FittedSmoother:
    FORMAT.check(content)
    if content[FORMAT.key] == 1:
        content = legacy.format_1_to_2(content)
    if content[FORMAT.key] <= 2:
        content = legacy.format_2_to_3(content)
    return _unpack(FittedSmoother, content)


def _pack(value: Any) -> Any:
    if is_dataclass(value):
        content = {field.name: _pack(getattr(value, field.name)) for field in fields(value)}
        return content | {"kind": value.name} if isinstance(value, Quantity) else content
    if isinstance(value, list):
        return [_pack(item) for item in value]
    return torch.from_numpy(value.copy()) if isinstance(value, np.ndarray) else value


def _unpack(annotation: Any, content: Any) -> Any:
    """Builds what a field's annotation names."""
    if content is None:
        return None
    if get_origin(annotation) is UnionType:
        annotation = next(option for option in get_args(annotation) if option is not NoneType)
    if get_origin(annotation) is list:
        return [_unpack(get_args(annotation)[0], item) for item in content]
    if annotation is Quantity:
        annotation = QUANTITIES[content["kind"]]
    if isinstance(annotation, type) and is_dataclass(annotation):
        hints, names = get_type_hints(annotation), [field.name for field in fields(annotation)]
        return annotation(**{name: _unpack(hints[name], content[name]) for name in names})
    return content.numpy() if annotation is np.ndarray else content
