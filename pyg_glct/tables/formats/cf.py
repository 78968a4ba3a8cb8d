"""What the CF conventions say about a NetCDF variable. xarray decodes and encodes its values."""

import re
import warnings
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from pyg_glct.readings.times import datetime_text

PACKING = ("_FillValue", "_Unsigned", "missing_value", "scale_factor", "add_offset")
STORAGE = {*PACKING, "valid_range", "valid_min", "valid_max", "least_significant_digit"}
# Each axis by the word that `tables` knows it by: its units, and its standard name.
AXES = {"latitude": "degrees?_?n(orth)?|latitude", "longitude": "degrees?_?e(ast)?|longitude"}
AXES |= {"easting": "projection_x_coordinate", "northing": "projection_y_coordinate"}
ODD_CALENDARS = ("360_day", "366_day", "all_leap")  # they have dates that do not exist


def attribute(variable: Any, name: str) -> str:
    return str(variable.getncattr(name)).strip() if name in variable.ncattrs() else ""


def axis_of(variable: Any) -> str | None:
    told = [attribute(variable, name).lower() for name in ("units", "standard_name")]
    found = (axis for axis, form in AXES.items() if any(re.fullmatch(form, x) for x in told))
    by_letter = {"T": "time", "X": "easting", "Y": "northing"}.get(attribute(variable, "axis"))
    return next(found, "time" if " since " in told[0] or told[1] == "time" else by_letter)


def counts_days(variable: Any) -> bool:
    """Whether its times are shown as days since 1970, because its calendar is not the real one."""
    return attribute(variable, "calendar").lower() in ODD_CALENDARS and not re.match(
        "month|year", attribute(variable, "units")
    )


def stored(variable: Any) -> np.ndarray:
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    return np.asarray(variable[...])


def decode(variable: Any) -> xr.Variable:
    """Numbers with NaN for gaps, or texts. Dates become texts in UTC, as the conventions say."""
    attributes = {key: variable.getncattr(key) for key in variable.ncattrs()}
    found = xr.Variable(variable.dimensions, stored(variable), attributes)
    found = _decoded(found, decode_times=False)
    if found.dtype.kind == "S":
        return found.copy(data=np.char.decode(found.values, errors="replace"))
    if found.dtype.kind in "iuf":
        # xarray does not mask what was never written, or lies outside the valid range.
        variable.set_auto_maskandscale(True)
        if (is_gap := np.ma.getmaskarray(variable[...])).any():
            found = found.where(~is_gap)
        if " since " in attribute(variable, "units"):
            return found.copy(data=_times(found.values, variable))
    return found


def encode(variable: Any, values: np.ndarray) -> np.ndarray:
    """In the variable's type and packing, which may not be able to hold them."""
    packing = {key: variable.getncattr(key) for key in PACKING if key in variable.ncattrs()}
    if "missing_value" in packing:  # it may be a list, and may differ from the fill value
        packing.setdefault("_FillValue", np.ravel(packing.pop("missing_value"))[0])
    plain = xr.Variable(variable.dimensions, values, encoding=packing | {"dtype": variable.dtype})
    with warnings.catch_warnings(action="ignore"):  # the caller reads the values back to check them
        return xr.conventions.encode_cf_variable(plain).values


def _decoded(variable: xr.Variable, decode_times: bool) -> xr.Variable:
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        options = {"decode_times": decode_times, "decode_timedelta": False, "decode_coords": False}
        return xr.decode_cf(xr.Dataset({"": variable}), **options).variables[""].load()


def _times(numbers: np.ndarray, variable: Any) -> np.ndarray:
    codes, distinct = pd.factorize(numbers.ravel())
    calendar = attribute(variable, "calendar").lower() or "standard"
    told = {"units": attribute(variable, "units"), "calendar": calendar}
    try:
        times = _decoded(xr.Variable("time", distinct, told), decode_times=True).values
    except (ValueError, OverflowError):  # such as 'months since', which have no fixed length
        return numbers
    if calendar in ODD_CALENDARS:
        days = np.r_[netCDF4.date2num(times, "days since 1970-01-01", calendar), np.nan]
        return (days[codes] if counts_days(variable) else numbers).reshape(numbers.shape)
    if times.dtype.kind == "M":
        times = times.astype("M8[us]").tolist()
    elif calendar in ("standard", "gregorian", "julian"):  # before 1582, the first two are Julian
        times = [time.change_calendar("proleptic_gregorian") for time in times]
    texts = [text + " 00:00" * (" " not in text) + "Z" for text in map(datetime_text, times)]
    return np.array([*texts, ""], dtype=object)[codes].reshape(numbers.shape)
