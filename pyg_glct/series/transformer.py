"""scikit-learn's protocol for transformers, which needs no import of scikit-learn."""

import sys
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
import pandas as pd

from pyg_glct.graph.checks import check_choice
from pyg_glct.readings.arrays import Readings
from pyg_glct.readings.labelled import is_data_array, time_first
from pyg_glct.readings.names import place_columns


class SklearnTransformer(ABC):
    """A subclass keeps each argument of its constructor, unchanged, in an attribute of its name."""

    @abstractmethod
    def fit(self, readings: Readings, y: Any = None, *, times: Any = None) -> Self: ...

    @abstractmethod
    def denoise(self, readings: Readings, *, times: Any = None) -> Any: ...

    @abstractmethod
    def get_params(self, deep: bool = True) -> dict[str, Any]: ...

    @abstractmethod
    def __sklearn_is_fitted__(self) -> bool: ...

    @abstractmethod
    def _fitted_stations(self) -> tuple[int, list[str] | None]:
        """Their number, and their names if they have any."""

    @property
    def n_features_in_(self) -> int:
        """The number of stations that it was fitted on."""
        if not self.__sklearn_is_fitted__():
            raise AttributeError("'n_features_in_' is there only after a fit.")
        return self._fitted_stations()[0]

    @property
    def feature_names_in_(self) -> np.ndarray:
        """Their names, in the nodes' order."""
        if not self.__sklearn_is_fitted__() or not (names := self._fitted_stations()[1]):
            raise AttributeError("'feature_names_in_' is there only after a fit with names.")
        return np.asarray(names, dtype=object)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the columns that :meth:`transform` gives."""
        count, names = self._fitted_stations()
        if input_features is None:
            return np.asarray(names or [f"x{i}" for i in range(count)], dtype=object)
        if names and place_columns("input_features", pd.DataFrame(columns=input_features), names):
            return np.asarray(names, dtype=object)
        if len(input_features) != count:
            raise ValueError(
                f"input_features should have length equal to the number of stations, {count}, but "
                f"has {len(input_features)}."
            )
        return np.asarray(input_features, dtype=object)

    def transform(self, readings: Readings, **options: Any) -> Any:
        """Like :meth:`denoise`, but always with the columns of :meth:`get_feature_names_out`.

        The next step of a pipeline takes columns by their position. So a DataFrame comes back with
        every station, in the nodes' order, whatever order it had.
        """
        names = self._fitted_stations()[1]
        values = self.denoise(_in_order(readings, names), **options)
        if not self._wants_frame() or (isinstance(values, pd.DataFrame) and names):
            return values
        index = values.index if isinstance(values, pd.DataFrame) else None
        return pd.DataFrame(np.asarray(values), index, self.get_feature_names_out())

    def fit_transform(
        self, readings: Readings, y: Any = None, *, times: Any = None, **options: Any
    ) -> Any:
        """Fits, and then denoises the same readings with the options of :meth:`denoise`."""
        return self.fit(readings, times=times).transform(readings, times=times, **options)

    def set_params(self, **parameters: Any) -> Self:
        """Changes some of the constructor's arguments. They take effect at the next fit."""
        for name in parameters:
            check_choice("parameter", name, list(self.get_params()))
        for name, value in parameters.items():
            setattr(self, name, value)
        return self

    def set_output(self, *, transform: str | None = None) -> Self:
        """With :obj:`"pandas"`, :meth:`transform` gives a DataFrame even for an array."""
        if transform is not None:
            check_choice("transform", transform, ["default", "pandas"])
            self._sklearn_output_config = {"transform": transform}  # the name that `clone` copies
        return self

    def _wants_frame(self) -> bool:
        """By :meth:`set_output`, or else by scikit-learn's global setting."""
        sklearn = sys.modules.get("sklearn")
        usual = sklearn.get_config()["transform_output"] if sklearn else "default"
        return getattr(self, "_sklearn_output_config", {}).get("transform", usual) == "pandas"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        return Tags(
            estimator_type=None,
            target_tags=TargetTags(required=False),
            transformer_tags=TransformerTags(preserves_dtype=["float64", "float32"]),
            input_tags=InputTags(allow_nan=True, sparse=True, three_d_array=True),
        )


def not_fitted_error(message: str) -> ValueError:
    """scikit-learn's own kind of ValueError, if the caller has imported it and so can catch it."""
    return getattr(sys.modules.get("sklearn.exceptions"), "NotFittedError", ValueError)(message)


def _in_order(readings: Any, names: list[str] | None) -> Any:
    """Labelled readings in the nodes' order. A frame gets gaps for the stations that it lacks."""
    if names is None or not (isinstance(readings, pd.DataFrame) or is_data_array(readings)):
        return readings
    if (places := place_columns("readings", readings, names)) is None:
        return readings
    if is_data_array(readings):
        stations = time_first(readings).dims[min(1, readings.ndim - 1)]
        return readings.isel({stations: np.argsort(places)})
    if len(places) == len(names):
        return readings.iloc[:, np.argsort(places)]
    return readings.set_axis([names[place] for place in places], axis=1).reindex(columns=names)
