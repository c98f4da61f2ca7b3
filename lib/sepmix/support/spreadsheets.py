"""A table from any library, as columns of cells that people have typed. No library is imported."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from sepmix.support import foreign

BLANK = {"", "nan", "na", "n/a", "#n/a", "<na>", "none"}  # in a column of numbers

Column = tuple[str, Any]  # a header, and its entries


def _is_row(entry: Any) -> bool:
    return isinstance(entry, Mapping) and not any(map(np.ndim, entry.values()))


def text(entry: Any) -> str:
    """A label. A spreadsheet may save the well 1 as 1.0, or with a space."""
    label = re.sub(r"^(\d+)\.0$", r"\1", foreign.words_of([entry])[0].strip())
    return "" if label.lower() in BLANK and not isinstance(entry, str | bytes) else label


def number(name: str, header: str, entry: Any) -> float:
    if type(entry) in (int, float):
        return entry
    foreign.refuse_units(f"the column {header!r} of {name}", entry)
    if (typed := text(entry)).lower() in BLANK:
        return np.nan
    with suppress(ValueError):
        return float(typed)
    raise ValueError(
        f"the column {header!r} of {name} must hold numbers, but has {typed!r:.40}; give one in "
        "each cell or leave it empty, remove totals, and read a decimal comma with decimal=','"
    )


def _filled(name: str, columns: list[Column]) -> list[Column]:
    """As lists of one length, without the rows that are wholly empty."""
    lists = []
    for header, entries in columns:
        if type(entries) is np.ndarray and entries.dtype.kind in "mM":
            entries = list(entries)  # so that they keep their unit, and are refused if used
        lists.append(entries.tolist() if type(entries) is np.ndarray else entries)
        if np.ndim(entries) > 1:
            raise ValueError(f"{name}[{header!r}] has several axes; give one entry for each row")
    lengths = {len(entries) for entries in lists if np.ndim(entries)} or {1}
    if len(lengths) > 1:
        raise ValueError(f"{name} has columns of the lengths {sorted(lengths)}; make them equal")
    lists = [list(one) if np.ndim(one) else [one] * max(lengths) for one in lists]
    rows = [row for row in zip(*lists, strict=True) if any(map(text, row))]
    if not rows:
        raise ValueError(f"{name} is a table without rows; check how it was read or selected")
    return [(header, [row[k] for row in rows]) for k, (header, _) in enumerate(columns)]


def columns_of(name: str, table: Any) -> list[Column] | None:
    """None for what is no table. A Series is a column of counts, beside those of its index."""
    if foreign.is_pandas(table):
        if table.axes[-1].nlevels > 1 and table.ndim == 2:
            raise ValueError(f"{name} has several labels on each column; move them with .stack()")
        columns = list(table.items()) if table.ndim == 2 else [("count", table)]
        for k, level in enumerate(table.index.names):
            if level is not None and level not in dict(columns):
                columns.append((level, table.index.get_level_values(k)))
    elif hasattr(type(table), "get_columns"):  # polars
        columns = [(one.name, one.to_list()) for one in table.get_columns()]
    elif hasattr(type(table), "to_pydict"):  # Arrow
        columns = [(key, table[k].to_pylist()) for k, key in enumerate(table.schema.names)]
    elif record := foreign.record_of(table):
        columns = list(zip(*record, strict=True))
        foreign.axes_of(name, record[1])  # Series are read by position, so must be in one order
    elif isinstance(table, list) and table and all(map(_is_row, table)):
        keys = dict.fromkeys(key for row in table for key in row)
        columns = [(key, [row.get(key) for row in table]) for key in keys]
    else:
        return None
    return _filled(name, [(foreign.words_of([header])[0], own) for header, own in columns])
