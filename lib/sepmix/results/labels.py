"""Results as labelled arrays, for xarray."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from sepmix.model.labels import axis_name
from sepmix.support.arrays import Floats


def _attribute(value: Any) -> Any:
    """In a form that every netCDF file can hold, without losing a digit.

    The classic format has integers of 32 bits. A longer one becomes a float while that is exact,
    and otherwise text.
    """
    entries = value if isinstance(value, tuple) else (value,)
    if not all(isinstance(one, Real) and not isinstance(one, bool) for one in entries):
        return str(value)
    largest = max((abs(int(one)) for one in entries if isinstance(one, Integral)), default=0)
    if largest < 2**31:
        return value
    return np.array(value, float)[()] if largest <= 2**53 else str(value)


def labelled(
    content: dict[str, Any], axes: dict[str, tuple[str, ...]], sites: tuple[Floats, ...]
) -> Any:
    """A Dataset from a result's fields, the names of its arrays' axes, and its sites."""
    try:
        import xarray
    except ImportError as error:
        raise ImportError("to_xarray needs xarray; run 'pip install xarray'") from error

    rest = {name: value for name, value in content.items() if value is not None and name[0] != "_"}
    coords: dict[str, Any] = {}
    if "times" in rest:
        coords["time"] = rest.pop("times")
    if "names" in rest:
        coords["species"] = list(rest.pop("names"))
    for kind in ("reaction", "experiment"):
        if f"{kind}s" in rest:
            coords[kind] = rest.pop(f"{kind}s")
    if "parameters" in rest:
        coords["parameter"] = coords["other_parameter"] = list(rest.pop("parameters"))
    grid = tuple(map(axis_name, range(len(sites))))
    if grid:
        coords |= dict(zip(grid, sites, strict=True)) | {"axis": list(grid), "end": ["low", "high"]}
    if "axis" in rest:  # a profile keeps one axis of the grid
        grid = (axis_name(rest["axis"]),)
        coords[grid[0]] = rest.pop("x")

    variables = {
        name: (names[:-1] + grid if names[-1] == "..." else names, rest.pop(name))
        for name, names in axes.items()
        if name in rest
    }
    if "conversions" in variables:
        coords["new_species"] = coords["species"]
    attributes = {name: _attribute(value) for name, value in rest.items() if np.size(value)}
    return xarray.Dataset(variables, coords, attributes)
