"""Opens the smoothers that earlier releases saved: files of formats 1 and 2, and whole pickles."""

from typing import Any

import numpy as np
import torch

from pyg_glct.storage.legacy import alias


class _Attributes:
    """Stands in for a class of 0.1.0 that is gone. Unpickling only sets its attributes."""


# The other classes that those pickles name are still where they were.
alias("pyg_glct.series.fitting", Settings=_Attributes)
alias("pyg_glct.series.file", Fitted=_Attributes)
alias("pyg_glct.series.network", Patch=_Attributes)
alias("pyg_glct.series.spikes", Judge=_Attributes)
alias("pyg_glct.series.self_check", Calibration=_Attributes)


def pickle_to_state(attributes: dict[str, Any], format_key: str) -> dict[str, Any]:
    """From the `__dict__` that 0.1.0 pickled to what `GLCTSmoother.__getstate__` gives."""
    graph, table, fitted = attributes["_graph"], attributes["_table"], attributes["_fitted"]
    settings = vars(attributes["_settings"])
    parameters = {
        "edge_index": graph.edge_index if table is None else table,
        "edge_weight": graph.edge_weight if table is None else None,
        "noise_std": attributes["_noise_std"],
        "node_names": attributes["_given_names"],
        "progress": attributes["progress"],
        **settings,
    }
    content = fitted and {format_key: 1, "settings": settings, **_as_format_1(fitted)}
    return {"parameters": parameters, "graph": _as_format_1(graph), "fitted": content}


def format_1_to_2(content: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had no kinds. What it modelled by square roots is an amount, and the rest levels."""
    models = [_variable(model) for model in content["models"]]
    added = {"longest_interpolated": 0, "refined": False, "unrefined_error": None}
    return content | {
        "settings": content["settings"] | {"kind": "auto", "refine": False},
        "models": models,
        "reports": [
            report | added | {"kind": model["quantity"]["kind"]}
            for report, model in zip(content["reports"], models, strict=True)
        ],
    }


def format_2_to_3(content: dict[str, Any]) -> dict[str, Any]:
    """Format 2 knew no recurring events, filled rain with medians, and always had a given graph."""
    events: dict[str, list[float]] = {"stations": [], "lowest": [], "highest": []}
    added = {"keeps_gap_totals": False, "recurring_events": [], "graph_from_readings": False}
    return content | {
        "models": [model | {"events": events, "mean_units": None} for model in content["models"]],
        "reports": [report | added for report in content["reports"]],
    }


def _variable(model: dict[str, Any]) -> dict[str, Any]:
    units = model["units"]
    floor = torch.full_like(units["offset"], 0 if model["never_negative"] else -np.inf)
    quantity = {"kind": "level", "floor": floor, "noise_given": model["noise_given"]}
    if units["square_roots"]:
        quantity |= {"kind": "amount", "ceiling": torch.full_like(floor, np.inf), "trace": None}
        quantity |= {"square_roots": True, "keeps_totals": False}
    field = {
        "units": units | {"offset_variance": units["doubt"]},
        "patches": model["patches"],
        "models": [patch | {"spike_test": patch["judge"]} for patch in model["models"]],
        "roughness": model["roughness"],
    }
    widths = model["calibration"]["widths"]
    return {
        "order": model["order"],
        "quantity": quantity,
        "fields": [field],
        "refiners": [],
        "calibration": {"heights": widths.new_zeros(1), "widths": widths[None]},
        "gap_codes": model["gap_codes"],
        "longest_interpolated": 0,
    }


def _as_format_1(value: Any) -> Any:
    """The keys of format 1 are the attributes of the classes that 0.1.0 pickled."""
    if isinstance(value, np.ndarray):
        return torch.from_numpy(value.copy())
    if isinstance(value, list):
        return [_as_format_1(item) for item in value]
    if type(value).__module__.startswith("pyg_glct."):
        return {name: _as_format_1(item) for name, item in vars(value).items()}
    return value
