"""The names of stations, and the columns that they head."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from typing import Any

from pyg_glct.readings.caller import warn_caller
from pyg_glct.readings.labelled import is_data_array, station_labels
from pyg_glct.readings.spelling import Names


def read_names(names: Iterable[object] | None, num_nodes: int | None) -> list[str] | None:
    if names is None:
        return None
    texts = [str(name) for name in names]
    if len(texts) != num_nodes or len(set(texts)) != num_nodes:
        raise ValueError(
            f"'node_names' must hold num_nodes={num_nodes} different names, but has {len(texts)}, "
            f"of which {len(set(texts))} differ."
        )
    return texts


def column_names(values: object) -> list[str] | None:
    """The names of a frame's columns or of a Series' entries. None if they are just 0, 1, …"""
    labels = _labels(values)
    if labels is None or labels == list(range(len(labels))):
        return None
    return [str(label) for label in labels]


def unique_names(values: object) -> list[str] | None:
    """The columns' names, if they can tell the columns apart."""
    names = column_names(values)
    return names if names and len(set(names)) == len(names) else None


def match_columns(columns: Sequence[str], known: Sequence[str]) -> list[int]:
    """Each column's place among the known names, some of which may have no column.

    The spelling may differ as far as `Names` allows.
    """
    places = _find(columns, known)
    if unknown := [name for name, place in zip(columns, places, strict=True) if place is None]:
        unused = sorted(set(known) - set(columns)) or known
        nearest = get_close_matches(unknown[0], unused, n=1, cutoff=0.5)
        raise ValueError(
            f"No station is named {listed(unknown)}. "
            + (f"The nearest to {unknown[0]!r} is {nearest[0]!r}. " if nearest else "")
            + f"Rename or drop what is not one of the stations {listed(known)}."
        )
    found = [place for place in places if place is not None]
    if repeated := [known[place] for place, count in Counter(found).items() if count > 1]:
        raise ValueError(f"More than one column is named {listed(repeated)}. Keep one of each.")
    return found


def place_columns(name: str, values: object, known: Sequence[str] | None) -> list[int] | None:
    """`match_columns` for any input. None means that its columns go by position.

    They do if either side has no names or, with a warning, if the two have none in common.
    """
    labels = _labels(values)
    if labels is None:
        return None
    columns, numbers = [str(label) for label in labels], list(range(len(labels)))
    if known is None:
        if labels != numbers and set(labels) == set(numbers):
            _warn_by_position(name, "is labelled with the nodes' numbers out of order")
        return None
    if labels == numbers and set(columns) != set(known):
        return None
    if len(columns) == len(known) and set(_find(columns, known)) == {None}:
        _warn_by_position(name, f"has none of the stations' names, {listed(known)}")
        return None
    return match_columns(columns, known)


def renames(names: Sequence[str], columns: Sequence[str]) -> bool:
    """Whether `names` are new names for the columns as they stand, rather than another order."""
    places = enumerate(_find(columns, names))
    return len(names) == len(columns) and all(found in (None, own) for own, found in places)


def listed(items: Iterable[object], most: int = 5, show: Callable[[Any], str] = repr) -> str:
    """The first few items for a message, such as "'A', 'B' and 7 more"."""
    items = list(items)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(show, items[:most])) + more


def _labels(values: Any) -> list[object] | None:
    if is_data_array(values):
        return station_labels(values) if values.ndim else None
    if not (hasattr(values, "columns") or hasattr(values, "iloc")):
        return None
    labels = values.columns if hasattr(values, "columns") else values.index
    # A pivot leaves a level that holds only the variable's name.
    for level in reversed(range(getattr(labels, "nlevels", 1))):
        if getattr(labels, "nlevels", 1) > 1 and len(labels.unique(level)) == 1:
            labels = labels.droplevel(level)
    return list(labels)


def _find(columns: Sequence[str], known: Sequence[str]) -> list[int | None]:
    exact, names = {name: place for place, name in enumerate(known)}, Names(known)
    return [exact[name] if name in exact else names.find(name) for name in columns]


def _warn_by_position(name: str, reason: str) -> None:
    warn_caller(
        f"'{name}' {reason}, so it is read by position. If that is right, pass its to_numpy()."
    )
