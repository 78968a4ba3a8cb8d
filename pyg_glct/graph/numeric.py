"""Whatever NumPy, SciPy and pandas hold numbers in, as an array that torch can take."""

from decimal import Decimal
from numbers import Complex, Real
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

# The nearest type with full support in torch, by kind and size in bytes.
WIDER = {"u2": np.int64, "u4": np.int64, "u8": np.float64}
NARROWER = {"f12": np.float64, "f16": np.float64, "c24": np.complex128, "c32": np.complex128}


def as_array(name: str, values: Any, copy: bool = True) -> np.ndarray:
    """A writable array in C order, with NaN for whatever is masked, None or NA."""
    array = _frame_numbers(name, values) if hasattr(values, "columns") else _numbers(name, values)
    code = f"{array.dtype.kind}{array.dtype.itemsize}"
    dtype = (WIDER | NARROWER).get(code, code)
    if copy or any(stride < 0 for stride in array.strides):
        array = np.array(array, dtype, order="C")
    # Where a long double is a double, as on Windows and Apple's chips, only a view renames it.
    return np.require(array, dtype, ["C", "A", "W"]).view(dtype)


def as_dense(values: Tensor) -> Tensor:
    # Compiled by torch 2.6, a needless to_dense detaches.
    return values if values.layout == torch.strided else values.to_dense()


def as_dense_tensor(name: str, values: Any, copy: bool = True) -> Tensor:
    """Any numeric array or frame, as `as_array` reads it. A dense tensor is never copied."""
    if isinstance(values, Tensor):
        return as_dense(values)
    return torch.from_numpy(as_array(name, values, copy))


def scipy_entries(matrix: Any) -> Any:
    """In COO form. Repeated numbers are left to add up, but a repeated True is still only True."""
    return (matrix.tocoo().tocsr() if matrix.dtype == bool else matrix).tocoo()


def _frame_numbers(name: str, frame: Any) -> np.ndarray:
    if not hasattr(frame, "iloc"):  # another library's frame
        return _numbers(name, frame)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iufc" for dtype in frame.dtypes):
        return frame.to_numpy()
    columns = [_try_numbers(column) for _, column in frame.items()]
    if others := [place for place, column in enumerate(columns) if column is None]:
        labels = frame.columns[others].tolist()
        example = _first_non_number(np.asarray(frame.iloc[:, others[0]], dtype=object))
        if len(labels) > 5:
            where, fix = f"{len(labels)} columns", "keep the others, with select_dtypes('number')"
        else:
            where, fix = f"the columns {labels}", f"use set_index({labels})"
        raise TypeError(
            f"'{name}' must hold numbers, but has {example!r} and the like in {where}. If these "
            f"label the rows, {fix}. If they are numbers with text among them, use "
            "apply(pandas.to_numeric, errors='coerce'). If each row is one reading, pivot first."
        )
    return np.stack([column for column in columns if column is not None], axis=1)


def _numbers(name: str, values: Any) -> np.ndarray:
    if hasattr(values, "matvec"):
        raise TypeError(
            f"'{name}' is a linear operator, but its entries are needed. Pass a dense or sparse "
            "matrix, such as operator @ numpy.eye(operator.shape[1]), or PyLops's tosparse()."
        )
    try:
        array = _try_numbers(values)
    except ValueError as error:
        raise ValueError(
            f"'{name}' has rows of different lengths. Fill the short ones up with NaN."
        ) from error
    if array is None:
        example = _first_non_number(np.asarray(values, dtype=object))
        raise TypeError(
            f"'{name}' must hold numbers, but has {example!r:.60}. Leave out times and labels, "
            "and mark a gap with NaN."
        )
    return array


def _try_numbers(values: Any) -> np.ndarray | None:
    if scipy.sparse.issparse(values):
        return values.toarray()
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        values = np.ma.stack(values)
    array = np.asanyarray(values)
    if array.dtype.names:
        fields = [_try_numbers(array[field]) for field in array.dtype.names]
        numbers = [field for field in fields if field is not None]
        return np.stack(numbers, axis=-1) if len(numbers) == len(fields) else None
    if isinstance(array, np.ma.MaskedArray) and array.dtype.kind in "biufcO":
        dtype = np.result_type(array.dtype, np.float64)
        array = np.ma.filled(array.astype(dtype), np.nan)
    if array.dtype.kind == "O":
        return _from_objects(np.asarray(array))
    return np.asarray(array) if array.dtype.kind in "biufc" else None


def _from_objects(objects: np.ndarray) -> np.ndarray | None:
    filled = np.where(_is_missing(objects), np.nan, objects)
    types = set(map(type, filled.flat))
    if all(issubclass(kind, Real | Decimal | np.bool_) for kind in types):
        return filled.astype(np.float64)
    return filled.astype(np.complex128) if all(issubclass(t, Complex) for t in types) else None


def _first_non_number(objects: np.ndarray) -> object:
    present = objects[~_is_missing(objects)]
    return next((item for item in present if not isinstance(item, Complex)), objects.flat[0])


def _is_missing(objects: np.ndarray) -> np.ndarray:
    import pandas as pd  # slow to import, and only object arrays need it

    return np.asarray(pd.isna(objects))
