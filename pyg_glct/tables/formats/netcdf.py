"""NetCDF station files, shown as a long table with a row for each element of the readings.

That one form serves all of the CF conventions' layouts for time series, the ragged ones included.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from pyg_glct.readings.names import listed
from pyg_glct.readings.spelling import Names
from pyg_glct.tables.formats import cf
from pyg_glct.tables.formats.edit import Edit
from pyg_glct.tables.formats.limits import check_size
from pyg_glct.tables.formats.sheet import BLOCK, STORED, Sheet
from pyg_glct.tables.options import ReadOptions
from pyg_glct.tables.vocabulary import ANY_TIME, LATITUDE, LONGITUDE, NAME, has_word

ORIGINAL = "_original"  # ends the name of a variable that could not hold its new values


class NetCDFSheet(Sheet):
    has_headings = True
    suffixes = (".nc", ".nc4")

    def __init__(self, path: Path, raw: bytes, options: ReadOptions) -> None:
        self._raw = raw
        with netCDF4.Dataset("memory", memory=raw) as root:
            main, twins = _main_variable(path, root, options.value)
            keys = [key for key in root.ncattrs() if has_word(key, NAME | LATITUDE | LONGITUDE)]
            self.attributes = [f"{key}: {root.getncattr(key)}" for key in keys]
            check_size(path, cells=math.prod(main.shape))
            owners = _stations_of_samples(path, main)
            variables = _columns(main, {*main.dimensions, *owners}, options)
            check_size(path, cells=math.prod(main.shape) * len(variables))
            check_size(path, unpacked=sum(math.prod(v.shape) for v in variables))
            self._places = list(map(_place, variables))
            self.counts_days = any(map(cf.counts_days, variables))
            columns = {_heading(v, main, options): cf.decode(v) for v in variables}
            sizes = dict(zip(main.dimensions, main.shape, strict=True))
            for name, size in sizes.items():
                # A dimension with no labels gets some. Stations are V1, V2, …, and go by order.
                if all(v.dims != (name,) for v in columns.values()) and name not in columns:
                    stem = "" if has_word(name, ANY_TIME) else "V"
                    columns[name] = xr.Variable(name, [f"{stem}{i + 1}" for i in range(size)])
            super().__init__(path, _rows(columns, sizes, owners))
        if twins:
            self.warn(f"other groups hold {listed(twins)}, which stay unread. --value picks one.")

    def check_edit(self, rows: np.ndarray, columns: np.ndarray, added: int) -> None:
        if added:
            advice = "Drop --add-rows, or end the output's name in .csv."
            raise ValueError(f"{self.path}: a NetCDF file cannot get new rows. {advice}")

    def write(self, path: Path, edit: Edit) -> None:
        path.write_bytes(self._raw)
        with netCDF4.Dataset(path, "r+") as root:
            for column, (numbers, texts) in edit.by_column(range(1, len(self.counts))).items():
                variable = root[self._places[column]]
                numbers, texts = numbers.reshape(variable.shape), texts.reshape(variable.shape)
                if edit.holds_text:
                    _put_words(variable, texts)
                else:
                    _put_numbers(variable, numbers, ~np.isnan(numbers) | (texts == ""))


def _main_variable(path: Path, root: Any, value: str | None) -> tuple[Any, list[str]]:
    """The variable that --value names, or else the largest, and its namesakes in other groups."""
    if not (numeric := list(_arrays_of_numbers(root))):
        raise ValueError(
            f"{path}: no variable holds an array of numbers. If this is HDF5 and not NetCDF, save "
            "the table as CSV or Parquet."
        )
    named = [v for v in numeric if value and _place(v) == value]
    named = named or [v for v in numeric if value and Names([v.name]).find(value) is not None]
    main = max(named or numeric, key=lambda v: (_may_be_readings(v), math.prod(v.shape)))
    twins = [_place(v) for v in numeric if v.name == main.name and v is not main]
    return main, [] if value == _place(main) else twins


def _arrays_of_numbers(group: Any) -> Iterator[Any]:
    """Those of a group and of the groups inside it, without the coordinates and their bounds."""
    bounds = {cf.attribute(variable, "bounds") for variable in group.variables.values()}
    for name, variable in group.variables.items():
        if variable.ndim and _is_numeric(variable) and name not in bounds | {*variable.dimensions}:
            yield variable
    for inner in group.groups.values():
        yield from _arrays_of_numbers(inner)


def _in_reach(main: Any) -> list[Any]:
    """The variables of its group, and of the groups around that."""
    found, group = dict[str, Any](), main.group()
    while group is not None:
        found |= {name: v for name, v in group.variables.items() if name not in found}
        group = group.parent
    return list(found.values())


def _stations_of_samples(path: Path, main: Any) -> dict[str, xr.Variable]:
    """In a ragged array: the stations' dimension, and the station of each sample, or −1."""
    sizes = dict(zip(main.dimensions, main.shape, strict=True))
    for variable in _in_reach(main):
        stations = cf.attribute(variable, "instance_dimension")
        if stations and {*variable.dimensions} <= {*sizes}:
            return {stations: cf.decode(variable).fillna(-1).astype(int)}
        if (samples := cf.attribute(variable, "sample_dimension")) in sizes:
            check_size(path, cells=math.prod(variable.shape))
            counts = cf.decode(variable).fillna(0).astype(int).values
            if (unused := sizes[samples] - counts.sum()) < 0:
                raise ValueError(f"{path}: {variable.name!r} counts more samples than there are.")
            owners = np.repeat([*range(len(counts)), -1], [*counts, unused])
            return {variable.dimensions[0]: xr.Variable(samples, owners)}
    return {}


def _columns(main: Any, dimensions: set[str], options: ReadOptions) -> list[Any]:
    """The variables that describe the readings, with the stations' names first."""
    described = {*_asked(options), *cf.attribute(main, "coordinates").split(), *dimensions}

    def is_shown(variable: Any) -> bool:
        own = variable.dimensions[: -1 if variable.dtype == "S1" else None]  # that spells words
        is_layout = {"instance_dimension", "sample_dimension", "grid_mapping_name"}
        if not dimensions.issuperset(own) or is_layout & {*variable.ncattrs()}:
            return False
        is_position = has_word(variable.name, LATITUDE | LONGITUDE) and variable.name.isalpha()
        is_label = is_position or cf.axis_of(variable) or cf.attribute(variable, "cf_role")
        if is_label or variable is main or (own and variable.name in described):
            return True
        if not _is_numeric(variable):
            return bool(variable.dimensions) or variable.dtype != "S1"
        is_other_value = own == main.dimensions and _may_be_readings(variable) and not options.value
        return is_other_value or (bool(own) and {*own} != {*main.dimensions})

    shown = list(filter(is_shown, _in_reach(main)))
    # Beside the time of the readings there may be others, such as that of a forecast's start.
    times = [v for v in shown if cf.axis_of(v) == "time" and v.name not in _asked(options)]
    times.sort(key=lambda v: (cf.attribute(v, "standard_name") == "time", v.name in described))
    spare = [v.name for v in times[:-1] if times[-1].name in described and times[-1].ndim]
    return sorted((v for v in shown if v.name not in spare), key=lambda v: not _names_stations(v))


def _heading(variable: Any, main: Any, options: ReadOptions) -> str:
    """Its name, followed by what its attributes say that it is, so that `tables` finds it."""
    if variable is main:
        return options.value if options.value == _place(main) else main.name
    role = "station" if _names_stations(variable) else cf.axis_of(variable)
    is_plain = has_word(variable.name, NAME if role == "station" else LATITUDE | LONGITUDE)
    if not role or is_plain or variable.name in (role, "x", "y", *_asked(options)):
        return variable.name
    return f"{variable.name} {role}"


def _rows(
    columns: dict[str, xr.Variable], sizes: dict[str, int], owners: dict[str, xr.Variable]
) -> Iterator[list[str]]:
    for name, owner in owners.items():
        for heading, column in columns.items():
            if name in column.dims:  # the added last entry, which −1 picks, is no station
                blank = np.nan if column.dtype.kind in "iuf" else ""
                kind = object if column.dtype.kind != "f" else column.dtype
                padded = column.astype(kind).pad({name: (0, 1)}, constant_values=blank)
                columns[heading] = padded.isel({name: owner})
    yield list(columns)
    spread = [column.set_dims(sizes).values for column in columns.values()]
    for start in range(0, math.prod(sizes.values()), BLOCK):
        texts = (_texts(values.flat[start : start + BLOCK]) for values in spread)
        yield from map(list, zip(*texts, strict=True))


def _asked(options: ReadOptions) -> list[str]:
    given = [options.station, options.time, options.lat_lon, options.xy]
    return ",".join([*filter(None, given), *(column for column, _ in options.where)]).split(",")


def _place(variable: Any) -> str:
    return f"{variable.group().path.rstrip('/')}/{variable.name}"


def _is_numeric(variable: Any) -> bool:
    return getattr(variable.dtype, "kind", "U") in "iuf"


def _names_stations(variable: Any) -> bool:
    return cf.attribute(variable, "cf_role") == "timeseries_id"


def _may_be_readings(variable: Any) -> bool:
    """Not a coordinate, another variable's quality flags or errors, or an earlier output's copy."""
    others = variable.group().variables.values()
    ancillary = " ".join(cf.attribute(other, "ancillary_variables") for other in others).split()
    is_aid = {"flag_meanings", "instance_dimension"} & {*variable.ncattrs()} or cf.axis_of(variable)
    return not (is_aid or variable.name in ancillary or variable.name.endswith(ORIGINAL))


def _texts(values: np.ndarray) -> list[str]:
    codes, distinct = pd.factorize(values)
    mark = STORED if values.dtype.kind in "iuf" else ""
    texts = [str(value).replace("\0", "") + mark for value in distinct]
    return np.array([*texts, ""], dtype=object)[codes].tolist()


def _put_numbers(variable: Any, new: np.ndarray, is_new: np.ndarray) -> None:
    """Keeps the variable's type and packing if they can hold the values, and else replaces it."""
    values, before = (np.where(is_new, new, cf.decode(variable).values), cf.stored(variable))
    if variable.dtype.kind == "f":  # a cell that was never written becomes a gap to every reader
        is_new = is_new | (before == netCDF4.default_fillvals[variable.dtype.str[1:]])
    variable[...] = np.where(is_new, cf.encode(variable, values), before)
    resolution = abs(float(getattr(variable, "scale_factor", 0)))
    if not np.allclose(cf.decode(variable), values, rtol=1e-6, atol=resolution, equal_nan=True):
        variable.set_auto_maskandscale(False)
        variable[...] = before
        variable = _replace_variable(variable, "f8", np.nan)
        variable[...] = values
    if "actual_range" in variable.ncattrs() and not np.isnan(values).all():
        written = cf.decode(variable).values
        variable.actual_range = np.array([np.nanmin(written), np.nanmax(written)])


def _put_words(variable: Any, new: np.ndarray) -> None:
    """Stores flags as numbers, with their meanings in the attributes of the CF conventions."""
    codes, words = pd.factorize(np.r_[[""], new.ravel()], sort=True)
    flags = _replace_variable(variable, "i2", -1)
    for name in {"units", "standard_name", "cell_methods", "actual_range"} & {*flags.ncattrs()}:
        flags.delncattr(name)
    flags.long_name = f"flags of {flags.name}"
    flags.flag_values = np.arange(len(words), dtype="i2")
    flags.flag_meanings = " ".join("_".join(word.split()) or "sound" for word in words)
    flags[...] = codes[1:].reshape(new.shape)


def _replace_variable(variable: Any, dtype: str, gap: float) -> Any:
    """A variable's type cannot change, so a new one takes its name and the old one is kept."""
    name, dimensions, kept = variable.name, variable.dimensions, variable.name + ORIGINAL
    attributes = {k: variable.getncattr(k) for k in variable.ncattrs() if k not in cf.STORAGE}
    data, is_compressed = variable.group(), bool((variable.filters() or {}).get("zlib"))
    while kept in data.variables:
        kept += ORIGINAL
    data.renameVariable(name, kept)
    successor = data.createVariable(name, dtype, dimensions, zlib=is_compressed, fill_value=gap)
    successor.setncatts(attributes)
    return successor
