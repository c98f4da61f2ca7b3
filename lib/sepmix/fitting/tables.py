"""The role of each column of a table of counts."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sepmix.support import checks, foreign, spreadsheets
from sepmix.support.arrays import Array, Floats
from sepmix.support.spreadsheets import Column, number, text

WORDS = {
    "time": ("time", "times", "t"),
    "position": ("position", "positions"),  # or the name of the axis
    "bin": ("bin", "bins"),
    "species": ("species",),
    "count": ("count", "counts"),
    "experiment": ("experiment", "run", "realisation", "realization", "replicate", "well"),
}
UNIT = r"[(\[].*[)\]]"


class Headers(NamedTuple):
    """What a table's headers are compared with."""

    names: Sequence[str]
    axis: str
    columns: dict[str, list[str]]  # those that the user has named, by role

    def role(self, header: str) -> str | None:
        """The user's word comes first. A column of one species' counts has no role."""
        if named := [role for role, own in self.columns.items() if header in own]:
            return named[0] if named[0] in WORDS else None
        word = "position" if plain(header) == self.axis else plain(header)
        role = next((role for role, words in WORDS.items() if word in words), None)
        return None if role in self.columns or header in self.names else role

    def species(self, label: str) -> int | None:
        named = [name for name in self.names if label in self.columns.get(name, [name])]
        if named:
            return self.names.index(named[0])
        forms = [{plain(name) + end for end in ("", *WORDS["count"])} for name in self.names]
        alike = [k for k, own in enumerate(forms) if plain(label) in own]
        return alike[0] if len(alike) == 1 and self.names[alike[0]] not in self.columns else None


class Titles(NamedTuple):
    """The table's own words, for a plot. They are empty where it has none."""

    time: str = ""
    position: str = ""
    counts: str = ""
    experiments: tuple[str, ...] = ()


class Rows(NamedTuple):
    """One entry per count. ``labels`` has an array for each role that the table fills."""

    labels: dict[str, Array]
    values: Floats
    unused: dict[str, list[Any]]
    units: dict[str, str]  # by role, where a header gives one
    titles: Titles


def plain(header: str) -> str:
    """Without case, spaces, a unit, or the ".1" that pandas adds to a repeated header."""
    return re.sub(rf"{UNIT}|[\s_\ufeff]|(?<=\D)\.\d$", "", header).casefold()


def checked_columns(columns: Any, names: Sequence[str]) -> dict[str, list[str]]:
    if not isinstance(columns, Mapping | None):
        raise ValueError("columns must be a dict of headers by role, such as {'time': 'Hours'}")
    named = {}
    for role, given in (columns or {}).items():
        checks.choice("role in columns:", role, [*WORDS, *names])
        named[role] = list(foreign.words_of(given if isinstance(given, list | tuple) else [given]))
    return named


def _frame_of_xarray(table: Any, headers: Headers, times: Floats | None) -> Any:
    """A dimension without labels follows the model's species, the given times, or the bins."""
    for dim in [dim for dim in table.dims if dim not in table.coords]:
        role = headers.role(str(dim))
        if role in [headers.role(str(k)) for k, one in table.coords.items() if one.dims == (dim,)]:
            table = table.rename({dim: f"unlabelled {dim}"})
        elif role == "position":
            table = table.rename({dim: "bin"})
        elif role in ("time", "species"):
            labels = list(headers.names) if role == "species" else times
            if labels is None or len(labels) != table.sizes[dim]:
                raise ValueError(f"counts has no labels along {dim!r}; give it coordinates")
            table = table.assign_coords({dim: labels})
    return table.to_dataframe() if hasattr(table, "data_vars") else table.to_dataframe("count")


def columns_of(table: Any, headers: Headers, times: Floats | None) -> list[Column] | None:
    """None for what is no table."""
    if foreign.is_xarray(table):
        table = _frame_of_xarray(table, headers, times)
    return spreadsheets.columns_of("counts", table)


def _sorted_out(columns: list[Column], headers: Headers) -> dict[Any, list[Column]]:
    """By role, by the number of a species, or under None. Each has one column unless told."""
    found = [header for header, _ in columns]
    for role, own in headers.columns.items():
        for header in own:
            checks.choice(f"header in columns[{role!r}]:", header, found)
    roles = [headers.role(header) for header in found]
    is_wide = "species" not in roles and "count" not in headers.columns
    by_role: dict[Any, list[Column]] = {}
    for column, given in zip(columns, roles, strict=True):
        key = headers.species(column[0]) if is_wide and not given else given
        key = 0 if key == "count" and "species" not in roles and len(headers.names) == 1 else key
        alike = by_role.setdefault(key, [])
        if alike and key is not None and not (key == "experiment" and key in headers.columns):
            what = f"the {key}" if key in WORDS else f"the counts of {headers.names[int(key)]!r}"
            raise ValueError(
                f"counts has both {alike[0][0]!r} and {column[0]!r} for {what}; drop one, or name "
                "the right one in columns=. That takes a list of columns for 'experiment'"
            )
        alike.append(column)
    return by_role


def _labels(role: str, columns: list[Column], headers: Headers) -> Array:
    for header, entries in columns:
        if not all(map(text, entries)):
            raise ValueError(f"counts has rows without a {header!r}; fill it in on every row")
    if role == "experiment":
        keys = list(zip(*([text(e).casefold() for e in own] for _, own in columns), strict=True))
        numbers = {key: k for k, key in enumerate(dict.fromkeys(keys))}
        return np.array([numbers[key] for key in keys])
    header, entries = columns[0]
    if role != "species":
        return checks.finite(
            f"the column {header!r}", [number("counts", header, e) for e in entries]
        )
    species = {label: headers.species(label) for label in set(map(text, entries))}
    for label in [label for label in species if species[label] is None]:
        checks.choice("species in counts:", label, headers.names)
    return np.array([species[text(entry)] for entry in entries])


def rows_of(columns: list[Column], headers: Headers) -> Rows:
    by_role = _sorted_out(columns, headers)
    unused = {header: own for header, own in by_role.pop(None, []) if any(map(text, own))}
    keys: list[Any] = ["count"] if "species" in by_role else list(range(len(headers.names)))
    if not (by_role.keys() >= set(keys) and by_role.keys() & {"position", "bin"}):
        raise ValueError(
            f"counts has the columns {[header for header, _ in columns]!r:.200}, and needs one for "
            f"{headers.axis!r} and one of counts for each of {list(headers.names)}, or else "
            "'species' and 'count'. Name other headers as in columns={'count': 'Cells'}, and give "
            "NaN for a species that was not counted. If there is a column for each time, well or "
            "place, melt them. If the headers are wrong, check the separator, and skip any title"
        )
    counted = [by_role.pop(key)[0] for key in keys]
    with_units = [header for header, _ in counted if header.strip() not in headers.names]
    if scaled := [header for header in with_units if re.search(r"[(\[].*[%\d/]", header)]:
        raise ValueError(
            f"counts has {scaled[0]!r}; give plain counts, under a header with no unit"
        )
    values = [[number("counts", header, entry) for entry in entries] for header, entries in counted]
    if "position" in by_role and "bin" in by_role:
        unused |= dict(by_role.pop("position" if "bin" in headers.columns else "bin"))
    labels = {
        role: np.tile(_labels(role, own, headers), len(keys)) for role, own in by_role.items()
    }
    labels.setdefault("species", np.repeat(keys, len(values[0])))
    labels.setdefault("experiment", 0 * labels["species"])
    units = {role: re.findall(UNIT, own[0][0]) for role, own in by_role.items()}
    stated = {role: found[0][1:-1].strip() for role, found in units.items() if found}
    _, firsts = np.unique(labels["experiment"], return_index=True)
    tags = by_role.get("experiment", [])
    time, position = (
        by_role[role][0][0] if role in by_role else "" for role in ("time", "position")
    )
    wells = (", ".join(f"{header} {text(own[k])}" for header, own in tags) for k in firsts)
    titles = Titles(time, position, counted[0][0] * (len(counted) == 1), tuple(wells))
    return Rows(labels, np.array(values, float).ravel(), unused, stated, titles)
