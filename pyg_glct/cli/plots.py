"""The command's figures. They use no pyplot, so they need no screen."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure
from torch import Tensor

from pyg_glct.storage.atomic import atomic_path

COLOURS = "RdYlBu_r"


def check_format(path: Path) -> None:
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"Cannot draw {path}. End the figure's name in .png, .svg or .pdf.")


def maps_and_errors(
    figure: SubFigure, points: Tensor, maps: dict[str, Tensor], errors: dict[str, Tensor]
) -> None:
    """Five maps, in the colours of the first, and each method's error on each day."""
    truth, readings, chart, *results = figure.subplots(2, 3).flat
    clean, axes = next(iter(maps.values())), [truth, readings, *results]
    dots = _maps(axes, points, maps, Normalize(float(clean.min()), float(clean.max())))
    figure.colorbar(dots, ax=[*axes, chart], label="°C", pad=0.01, extend="both")
    for name, error in errors.items():
        chart.plot(error, label=name)
    chart.set(title="RMS error in °C on each day", xticks=[], ylim=0)
    chart.legend(frameon=False, loc="lower left", fontsize="small")


def band_by_station(
    figure: SubFigure, truth: Tensor, values: Tensor, lower: Tensor, upper: Tensor, level: float
) -> None:
    """The stations stand in the order of their estimates, so that the band is one ribbon."""
    chart, order, places = figure.subplots(), values.argsort(), np.arange(len(values))
    chart.fill_between(places, lower[order], upper[order], alpha=0.25, label=f"{level:.0%} band")
    chart.plot(values[order], label="Pretrained model")
    chart.plot(truth[order], ".", color="0.2", markersize=4, label="The truth")
    chart.set(title="The band on that day, in °C", xlabel="Stations, coldest first", xticks=[])
    chart.legend(frameon=False, loc="upper left", fontsize="small")


def before_and_after(
    path: Path, noisy: np.ndarray, restored: np.ndarray, names: list[str], points: np.ndarray | None
) -> None:
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False).flat
    axes, norm = top.subplots(1, 2), Normalize(*np.percentile(restored, [1, 99]))
    if points is None:
        for ax, title, values in zip(axes, ("Before", "After"), (noisy, restored), strict=True):
            shown = ax.imshow(values.T[:, :: len(values) // 2000 + 1], COLOURS, norm, aspect="auto")
            ax.set(title=title, xlabel="Time", ylabel="Station", xticks=[])
    else:
        row = int(np.flatnonzero(np.isfinite(noisy).any(axis=1))[-1])
        maps = {f"Before, row {row + 1} (hollow: a gap)": noisy[row], "After": restored[row]}
        shown = _maps(axes, points, maps, Normalize(restored[row].min(), restored[row].max()))
    top.colorbar(shown, ax=axes, pad=0.01, extend="both")

    station, rows = int(np.isfinite(noisy).sum(axis=0).argmax()), np.arange(len(noisy))[-400:]
    series = bottom.subplots()
    series.plot(rows + 1, noisy[rows, station], ".", color="0.6", label="Before")
    series.plot(rows + 1, restored[rows, station], color="C3", label="After")
    series.set_title(f"Station {names[station]}", parse_math=False)
    series.set_xlabel("Row")
    series.legend(frameon=False)
    save_figure(figure, path)


def _maps(axes: list[Axes], points: Any, maps: dict[str, Any], norm: Normalize) -> Any:
    style: dict[str, Any] = {"s": 45, "edgecolors": "0.3", "linewidths": 0.4, "zorder": 2}
    x, y = points.T
    for ax, (title, values) in zip(axes, maps.items(), strict=True):
        dots = ax.scatter(x, y, c=values, cmap=COLOURS, norm=norm, plotnonfinite=True, **style)
        ax.set(title=title, xticks=[], yticks=[])
        ax.spines[:].set_color("0.85")
    return dots


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_path(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=110)
